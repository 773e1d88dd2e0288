import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierbb.models.quadratic import LEAST_GAIN, Quadratics, basis, basis_size, fit, poised_subset
from hierbb.models.samples import CAPACITY, MOST_POINTS, Samples

dimensions, seeds = st.integers(1, 5), st.integers(0, 10_000)


def values_at(models, points):
    return np.array([models(point)[0] for point in points])


@given(dimensions, seeds, st.booleans())
def test_enough_points_recover_quadratics_whatever_the_scales(n, seed, well_poised):
    rng = np.random.default_rng(seed)
    truth = Quadratics.from_basis(rng.normal(size=(2, basis_size(n))), n)
    points, scale = rng.uniform(-1, 1, (2 * basis_size(n), n)), 10.0 ** rng.integers(-6, 6, n)
    models = fit(points * scale, values_at(truth, points), well_poised=well_poised)
    assert np.allclose(models.hessian * np.outer(scale, scale), truth.hessian, atol=1e-7)
    assert np.allclose(models.gradient * scale, truth.gradient, atol=1e-7)


@given(st.integers(2, 5), seeds)
def test_few_points_are_interpolated_with_the_least_curvature(n, seed):
    rng = np.random.default_rng(seed)
    truth = Quadratics.from_basis(rng.normal(size=(1, basis_size(n))), n)
    points = rng.uniform(-1, 1, (2 * n + 1, n))
    points /= np.abs(points).max(axis=0)
    models = fit(points, values_at(truth, points))
    assert np.allclose(values_at(models, points), values_at(truth, points), atol=1e-6)
    assert np.linalg.norm(models.hessian) <= np.linalg.norm(truth.hessian) + 1e-6


@given(dimensions, seeds)
def test_the_poised_subset_has_small_lagrange_polynomials_at_every_point(n, seed):
    matrix = basis(np.random.default_rng(seed).uniform(-1, 1, (3 * basis_size(n), n)))
    assert np.abs(matrix @ np.linalg.inv(matrix[poised_subset(matrix)])).max() <= LEAST_GAIN


def test_points_on_a_line_have_no_poised_subset():
    assert poised_subset(basis(np.outer(np.linspace(-1, 1, 9), [1, 2]))) is None


def test_a_long_run_keeps_the_neighbours_of_its_centre():
    samples = Samples(1, 1)
    for k in range(3 * CAPACITY * MOST_POINTS):
        samples.add(np.array([k]), np.array([-k]))
        points, values = samples.nearest(np.array([2.2]), np.ones(1), 3)
    assert points.ravel() == pytest.approx([2, 3, 1])
    assert values.ravel() == pytest.approx([-2, -3, -1])
