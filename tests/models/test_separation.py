"""The plane between passing and failing points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hierbb.models.chart import Chart
from hierbb.models.separation import LEAN, separating_plane


@pytest.fixture(autouse=True, scope="module")
def as_inside_a_solver():
    with np.errstate(all="ignore"):
        yield


def plane(points, failing, **least):
    points = np.array(points, float).reshape(len(points), -1)
    chart = Chart.linear(np.ones(points.shape[1]))
    return separating_plane(chart, points, np.array(failing, bool), **least)


def heights(fit, points):
    return fit.predict(np.array(points, float).reshape(len(points), -1))[0]


@settings(max_examples=25)
@given(seed=st.integers(0, 999), n=st.integers(1, 5), size=st.sampled_from([1, 1e-8, 1e8]))
def test_separable_points_lie_outside_the_margin_and_some_on_it(seed, n, size):
    rng = np.random.default_rng(seed)
    points, normal = rng.uniform(-1, 1, (20, n)), rng.normal(size=n)
    failing = points @ normal > np.median(points @ normal)
    points = size * (points + 0.02 * np.outer(failing, normal / np.linalg.norm(normal)))
    signed = (heights(plane(points, failing), points) - LEAN) * np.where(failing, 1, -1)
    assert signed.min() == pytest.approx(1, abs=1e-5)


def test_the_plane_runs_a_quarter_of_the_way_from_passing_to_failing_and_is_certain():
    fit = plane([[0, 0], [0, 1], [-3, 0.5], [2, 0], [2, 1]], [0, 0, 0, 1, 1])
    mean, deviation = fit.predict(np.array([[0.5, -5.0], [0.5, 5.0], [2.5, 0.0]]))
    assert mean == pytest.approx([0, 0, 2], abs=1e-6)
    assert not deviation.any()


def test_the_last_points_are_dropped_until_a_plane_separates_the_rest():
    fit = plane([0, 1, -1, 2, 9], [0, 1, 0, 1, 0])
    assert (heights(fit, [0, 1, -1, 2, 9]) > 0).tolist() == [False, True, False, True, True]


def test_a_logarithmic_chart_separates_along_a_power_law():
    lower, upper = np.full(2, 0.1), np.full(2, 10.0)
    points = np.exp(np.random.default_rng(0).uniform(-2, 2, (40, 2)))
    failing = points.prod(axis=1) > 1
    fit = separating_plane(Chart.logarithmic(lower, upper, upper - lower), points, failing)
    assert ((heights(fit, points) > 0) == failing).all()


@pytest.mark.parametrize(
    ("points", "failing", "least"),
    [
        pytest.param([0, 1, 2], [0, 0, 0], {}, id="none fails"),
        pytest.param([0, 1, 2], [1, 1, 1], {}, id="all fail"),
        pytest.param([1, 1], [0, 1], {}, id="one point on both sides"),
        pytest.param([0, 1, 2], [0, 1, 1], {"failures": 3}, id="too few failures"),
        pytest.param([0, 1, 2], [0, 1, 1], {"least": 4}, id="too few points"),
        pytest.param(range(8), [0, 1] * 4, {"least": 3}, id="scattered failures"),
    ],
)
def test_there_is_no_plane_without_two_clear_sides(points, failing, least):
    assert plane(points, failing, **least) is None
