"""The traits of real simulators, each in a formula. Ceilings are about twice what is paid."""

import math
from statistics import median

import numpy as np
import pytest

import hierbb as hb

SEEDS = range(5)


def cost(stages, n, target, budget, low=0.6):
    """The median cost to reach `target` from starts in the upper part of the unit box."""
    problem = hb.Problem([(0, 1)] * n, stages)
    starts = [np.random.default_rng(seed).uniform(low, 1, n) for seed in SEEDS]
    runs = [hb.minimize(problem, x0, budget=budget, target=target) for x0 in starts]
    return median(r.cost if r.status == "target" else math.inf for r in runs)


def supply(x):
    return np.sqrt(x + 0.01).mean()


#: The mean of x is least for a given supply where all x are equal, here 0.24.
LEAST = 0.24


@pytest.mark.parametrize(
    "shortfall",
    [
        pytest.param(lambda x: max(0.5 - supply(x), 0), id="clipped"),
        pytest.param(lambda x: max(math.ceil(200 * (0.5 - supply(x))), 0), id="counted"),
        pytest.param(lambda x: round(0.5 - supply(x), 3), id="rounded"),
        pytest.param(lambda x: min(0.5 - supply(x), 0.01), id="saturated"),
    ],
)
def test_a_limit_is_followed_however_it_is_reported(shortfall):
    stage = hb.Stage(lambda x: {"c": shortfall(x), "f": x.mean()}, constraints=["c"], objective="f")
    assert cost([stage], 6, 1.02 * LEAST, 140) <= 140


def test_an_objective_that_is_a_worst_case_is_followed_into_its_kink():
    assert cost([hb.Objective(lambda x: np.abs(x - 0.3).max())], 4, 0.005, 150) <= 150


def test_a_staircase_does_not_end_the_descent():
    stairs = hb.Objective(lambda x: math.floor(40 * ((x - 0.2) ** 2).sum()))
    assert cost([stairs], 5, 0, 60) <= 60


def test_the_opening_keeps_each_gain():
    n = 25
    result = hb.minimize(hb.Problem([(0, 1)] * n, [hb.Objective(np.sum)]), [0.9] * n, budget=n + 1)
    assert result.x == pytest.approx([0.85] * n, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_probes_cannot_take_the_budget_from_the_steps(seed):
    rng = np.random.default_rng(seed)
    n, waves = 20, rng.normal(size=20) * 1e4

    def plant(x):
        return {"c": max(0.5 - supply(x) + 0.01 * math.sin(waves @ x), 0), "f": x.mean()}

    problem = hb.Problem([(0, 1)] * n, [hb.Stage(plant, constraints=["c"], objective="f")])
    result = hb.minimize(problem, rng.uniform(0.6, 1, n), budget=8 * n, seed=seed)
    steps = [e.step for e in result.history[n + 1 :]]
    assert steps.count("design") < len(steps) / 4
    assert result.fun < 1.25 * LEAST
