"""Problems on which a descent can come to rest far from the optimum."""

import itertools

import numpy as np
import pytest

import hierbb as hb

FREE = (None, None)


@pytest.mark.parametrize("tiny", [1e-300, -1e-17, 1e-9])
@pytest.mark.parametrize("bounds", [FREE, (-1, None)])
def test_a_tiny_start_is_no_scale(tiny, bounds):
    bowl = hb.Objective(lambda x: ((x - [3, -0.5, 7]) ** 2).sum())
    assert hb.minimize(hb.Problem([bounds] * 3, [bowl]), [1, tiny, tiny], budget=200).fun < 1e-6


def test_a_variable_that_is_truly_tiny_keeps_its_scale():
    bowl = hb.Objective(lambda x: (1e12 * x[0] - 3) ** 2 + (x[1] - 2) ** 2)
    result = hb.minimize(hb.Problem([FREE] * 2, [bowl]), [1e-12, 1], budget=60)
    assert result.fun < 1e-6
    assert max(abs(e.x[0]) for e in result.history) < 1e-9


def test_a_start_at_zero_reaches_a_huge_optimum():
    bowl = hb.Objective(lambda x: (x[0] / 1e13 - 3) ** 2 + (x[1] - 2) ** 2)
    assert hb.minimize(hb.Problem([FREE] * 2, [bowl]), [0, 1], budget=300).fun < 1e-6


@pytest.mark.parametrize("bound", [1e150, 1.7e308])
def test_bounds_beyond_all_physics_are_no_scale(bound):
    bowl = hb.Objective(lambda x: ((x - 4) ** 2).sum())
    assert hb.minimize(hb.Problem([(-bound, bound)] * 2, [bowl]), [0, 0], budget=100).fun < 1e-6


@pytest.mark.parametrize("room", [0, 1e-7])
def test_two_inequalities_that_leave_no_room_act_as_an_equality(room):
    stages = [
        hb.Constraint(lambda x: x.sum(), upper=1.5 + room, name="most"),
        hb.Constraint(lambda x: 2 * x.sum(), lower=3, name="least"),
        hb.Objective(lambda x: ((x - [0.9, 0.3, 0.6]) ** 2).sum()),
    ]
    result = hb.minimize(hb.Problem([(0, 1)] * 3, stages), [0.5] * 3, budget=900)
    assert result.feasible
    assert result.fun == pytest.approx(0.03, abs=1e-4)


@pytest.mark.parametrize("explicit", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_integers_are_exchanged_along_a_limit(seed, explicit):
    rng = np.random.default_rng(seed)
    wish, weights = rng.uniform(3, 8, 4), rng.uniform(1, 4, 4)

    def loss(x):
        return float((np.asarray(x) - wish) ** 2 @ weights)

    limit = [] if explicit else [hb.Constraint(np.sum, upper=13)]
    linear = [hb.Linear([1] * 4, upper=13)] if explicit else []
    problem = hb.Problem([hb.Integer(1, 8)] * 4, [*limit, hb.Objective(loss)], linear=linear)
    best = min(loss(p) for p in itertools.product(range(1, 9), repeat=4) if sum(p) <= 13)
    assert hb.minimize(problem, [1] * 4).fun == pytest.approx(best)


def test_a_narrow_curved_valley_is_followed_to_its_end():
    def valley(x):  # Powell's badly scaled function
        return (1e4 * x[0] * x[1] - 1) ** 2 + (np.exp(-np.maximum(x, -50)).sum() - 1.0001) ** 2

    problem = hb.Problem([FREE] * 2, [hb.Objective(valley)])
    runs = [hb.minimize(problem, [0, 1], budget=1000, target=1e-6, seed=s) for s in range(3)]
    assert sorted(run.fun for run in runs)[1] <= 1e-6
