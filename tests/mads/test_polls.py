"""The five polls: their geometry, what sets each apart, and what they solve."""

import math

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

import hierbb as hb
from hierbb.evaluation import Record
from hierbb.mads.mesh import SIZINGS, Mesh
from hierbb.mads.options import POLLS
from hierbb.mads.poll import basis_of, poll_points
from tests.mads.kit import POLLING, check_guarantees, poll_only
from tests.running.test_resuming import assert_resumes
from tests.support import DISK_BEST, OUTSIDE, SQUARE, bowl, chains, disk

every_poll = pytest.mark.parametrize("poll", POLLS)


def mesh_of(poll, n, halvings=0):
    far = np.full(n, np.inf)
    return Mesh(-far, far, 10.0 ** np.arange(n), sizing=SIZINGS[poll]).shrink(halvings)


def steps_of(poll, mesh, seed=0, heading=None):
    return basis_of(poll).directions(mesh, np.random.default_rng(seed), heading)


def minimize(fn, bounds, x0, options, **settings):
    problem = hb.Problem(bounds, [hb.Objective(fn, name="f")])
    return hb.minimize(problem, x0, strategy="eb", options=options, **settings)


@given(st.sampled_from(POLLS), st.integers(1, 6), st.integers(0, 12), st.integers(0, 999))
def test_steps_span_positively_on_the_mesh_and_in_the_frame(poll, n, halvings, seed):
    mesh = mesh_of(poll, n, halvings)
    steps = steps_of(poll, mesh, seed, heading=mesh.frame)
    assert len(steps) == (n + 1 if poll in ("gps", "ortho_n+1") else 2 * n)
    for axis in np.vstack([np.eye(n), -np.eye(n)]):
        assert nnls((steps / mesh.frame).T, axis)[1] < 1e-7
    assert steps / mesh.size == pytest.approx(np.round(steps / mesh.size), abs=1e-6)
    reach = np.tile(mesh.frame + mesh.size / 2, (len(steps), 1))
    reach[-1] *= n if poll == "ortho_n+1" else 1
    assert (np.abs(steps) <= reach * (1 + 1e-12)).all()


@pytest.mark.parametrize(
    ("poll", "ratio", "grown"),
    [
        ("ortho2n", 16, [4, 1 / 4]),
        ("ortho_n+1", 16, [4, 1 / 4]),
        ("ltmads", 8, [1, 1]),
        ("gps", 1, [4, 4]),
        ("coordinate", 1, [1 / 4, 1 / 4]),
    ],
)
def test_how_mesh_and_frame_follow_failures_and_successes(poll, ratio, grown):
    mesh = mesh_of(poll, 4, halvings=3)
    assert (mesh.frame / mesh.size).tolist() == [ratio] * 4
    mesh = mesh_of(poll, 2, halvings=2)
    for _ in range(4):
        mesh = mesh.enlarge(np.array([1.0, 0.0]))
    assert (mesh.frame / mesh.unit).tolist() == grown


def test_ltmads_keeps_one_direction_for_each_mesh_size():
    mesh, rng = mesh_of("ltmads", 4, halvings=9), np.random.default_rng(0)
    directions = basis_of("ltmads").directions
    polls = [set(map(tuple, directions(mesh, rng, None))) for _ in range(5)]
    assert len(set.intersection(*polls)) == 2
    assert np.linalg.matrix_rank(directions(mesh.shrink(200), rng, None) / mesh.unit) == 4


def test_n_of_the_n_plus_1_steps_follow_the_last_success():
    mesh = mesh_of("ortho_n+1", 5, halvings=4)
    ahead = (steps_of("ortho_n+1", mesh, heading=mesh.frame) / mesh.frame).sum(axis=1)
    assert (ahead > 0).tolist() == [True] * 5 + [False]


@every_poll
def test_the_second_centre_is_polled_along_every_variable(poll):
    mesh, rng, basis = mesh_of(poll, 3, halvings=4), np.random.default_rng(0), basis_of(poll)
    centres = [Record(np.full(3, 1e6)), Record(np.zeros(3))]
    points = np.vstack([poll_points(centres, mesh, rng, None, basis) for _ in range(9)])
    near = points[points[:, 0] < 1e3]
    assert (near.min(axis=0) < 0).all()
    assert (near.max(axis=0) > 0).all()


@pytest.mark.parametrize(
    ("poll", "escapes"),
    [
        ("coordinate", False),
        ("gps", False),
        ("ltmads", True),
        ("ortho2n", True),
        ("ortho_n+1", True),
    ],
)
def test_only_dense_directions_leave_a_ridge(poll, escapes):
    def ridge(x):
        return max(x[0], -x[1])

    result = minimize(ridge, SQUARE, [1, -1], poll_only(poll=poll), budget=150)
    assert (result.fun < 1) == escapes


def test_gps_follows_the_diagonal_that_stops_coordinate_search():
    ends = [minimize(max, SQUARE, [1, 1], poll_only(poll=p)).fun for p in ("coordinate", "gps")]
    assert ends == [1, -2]


def test_gps_slides_along_a_bound():
    def slope(x):
        return x[1] - 5 * x[0]

    assert minimize(slope, SQUARE, [2, 1], poll_only(poll="gps")).fun == -12


@every_poll
def test_the_poll_alone_finds_the_bottom_of_a_bowl(poll):
    options = poll_only(poll=poll, anisotropic=False)
    result = minimize(bowl, SQUARE, [1.47, 1.03], options, budget=180, target=1e-8)
    assert result.fun <= 1e-8


@every_poll
@pytest.mark.parametrize("strategy", POLLING)
def test_every_strategy_reaches_the_rim(poll, strategy):
    target, options = DISK_BEST + 1e-3, hb.Options(poll=poll)
    result = hb.minimize(
        disk(), OUTSIDE, budget=600, target=target, strategy=strategy, options=options
    )
    assert result.success
    assert result.fun <= target


@every_poll
@pytest.mark.parametrize("sufficient", [False, True])
def test_every_kind_of_variable_and_a_linear_constraint(poll, sufficient):
    def loss(x):
        assert x["a"] + x["b"] <= 1
        smooth = math.log(x["rate"] / 3) ** 2 + 1 - math.cos(x["angle"] - 6)
        return smooth + (x["a"] - 1) ** 2 + (x["b"] - 1) ** 2 + abs(x["n"] - 7) + (x["c"] != "q")

    variables = {
        "a": (-2, 2),
        "b": (-2, 2),
        "n": hb.Integer(0, 40),
        "rate": hb.Real(0.01, 100, log=True),
        "angle": hb.Real(0, 2 * math.pi, period=2 * math.pi),
        "c": hb.Categorical(["p", "q"]),
    }
    problem = hb.Problem(
        variables, [hb.Objective(loss)], linear=hb.Linear([1, 1, 0, 0, 0, 0], upper=1)
    )
    x0 = {"a": 1, "b": 0, "n": 15, "rate": 1, "angle": 0.5, "c": "p"}
    options = poll_only(poll=poll, sufficient_decrease=sufficient, extended_poll=0)
    result = hb.minimize(problem, x0, budget=600, target=0.52, strategy="int", options=options)
    assert result.fun <= 0.52
    assert all(e.error is None for e in result.history)


@settings(max_examples=12)
@given(chains(), st.sampled_from(POLLS[1:]), st.sampled_from(POLLING), st.sampled_from([1, 3]))
def test_guarantees_hold_on_any_chain(chain, poll, strategy, width):
    check_guarantees(chain, strategy, hb.Options(poll=poll), width)


@every_poll
def test_a_resumed_run_is_one_never_stopped(tmp_path, poll):
    settings = {"budget": 200, "strategy": "pb", "options": poll_only(poll=poll)}
    assert_resumes(disk, OUTSIDE, tmp_path / "run.jsonl", 0.6, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"poll": "ltmad"}, "did you mean 'ltmads'"), ({"searches": ["vsn", "rbf"]}, "'vns'")],
)
def test_a_misspelt_value_is_refused_with_the_nearest_name(settings, message):
    with pytest.raises(ValueError, match=message):
        attrs.evolve(hb.Options(), **settings)
