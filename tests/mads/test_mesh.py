import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierbb.mads.mesh import REFINEMENT, Mesh, initial_frame
from hierbb.mads.poll import ortho_2n

INF = np.inf


def unbounded(x0, **settings):
    lower, upper = np.full(len(x0), -INF), np.full(len(x0), INF)
    return Mesh(lower, upper, initial_frame(np.array(x0), lower, upper), **settings)


def test_the_example_of_dynamic_scaling_section_3_3():
    root = 1 / np.sqrt(2)
    mesh = unbounded([10.0, 10.0])
    assert (mesh.frame.tolist(), mesh.size.tolist()) == ([1, 1], [root, root])
    mesh = mesh.enlarge(np.array([0, root]))
    assert (mesh.frame.tolist(), mesh.size.tolist()) == ([1, 2], [root, root])
    mesh = mesh.shrink()
    assert (mesh.frame.tolist(), mesh.size.tolist()) == ([0.5, 1], [root / 4, root])


@pytest.mark.parametrize(
    ("x0", "low", "high", "frame"),
    [(3, 0, 20, 2), (3, -7, INF, 1), (30, -INF, 30, 3), (-50, -INF, INF, 5), (0, 0, INF, 1)],
)
def test_each_rule_for_the_first_frame(x0, low, high, frame):
    assert initial_frame(*(np.array([v], float) for v in (x0, low, high))) == pytest.approx([frame])


def test_an_isotropic_mesh_grows_in_every_variable():
    mesh = unbounded([10.0, 10.0], anisotropic=False).enlarge(np.array([0.0, 1.0]))
    assert mesh.frame.tolist() == [2, 2]


def test_a_lagging_variable_is_pulled_along():
    mesh = unbounded([10.0, 10.0], index=np.array([-5, -1]))
    assert mesh.enlarge(np.array([0.0, 1.0])).index.tolist() == [-4, 0]


@given(st.lists(st.integers(-12, 3), min_size=1, max_size=8), st.integers(0, 1000))
def test_poll_steps_are_on_the_mesh_near_the_frame_and_span_the_space(index, seed):
    n = len(index)
    mesh = unbounded(10.0 ** np.arange(n), index=np.array(index))
    steps = ortho_2n(mesh, np.random.default_rng(seed))
    assert np.allclose(steps / mesh.size, np.round(steps / mesh.size), rtol=0, atol=1e-6)
    assert (np.abs(steps) <= mesh.frame + mesh.size / 2 * (1 + 1e-9)).all()
    assert np.linalg.matrix_rank(steps / mesh.frame) == n
    assert (steps[::2] == -steps[1::2]).all()


@given(st.floats(-2, 2), st.booleans())
def test_projection_finds_the_nearest_mesh_point_or_the_bound(x, fine):
    mesh = Mesh(np.array([-1.0]), np.array([1.0]), np.array([0.2]))
    size = mesh.size[0] / (REFINEMENT if fine else 1)
    (point,) = mesh.project(np.array([0.05]), np.array([x]), fine=fine)
    assert abs(point - np.clip(x, -1, 1)) <= size / 2 * (1 + 1e-9)
    assert abs(point) == 1 or (point - 0.05) / size == pytest.approx(round((point - 0.05) / size))
