"""Stages with `fidelities`: lower levels steer and screen, and only the last gives results."""

from functools import cache
from statistics import geometric_mean, median

import numpy as np
import pytest

import hierbb as hb
from cases.benchmarks.accuracy.levels import cost, optimum
from cases.benchmarks.accuracy.meshes import RESOLVED
from tests.strategies.test_noise import noise
from tests.support import every_strategy

STEPS, _, WALL, *_ = RESOLVED


@cache
def alone(name, seed):
    case = next(case for case in RESOLVED if case.name == name)
    return cost(case, "fine", optimum(case)[1], seed)


def shifted(log=None, levels=None):
    """A bowl under a limit, whose lower levels are off in place, scale and limit."""
    log = [] if log is None else log

    def solve(x, fidelity):
        log.append((tuple(x), fidelity))
        off = {"rough": 0.3, "fair": 0.1, "fine": 0}[fidelity]
        return {"f": (1 - off) * (1 + np.square(x - 1 - off).sum()), "g": x.sum() - 1.5 - off}

    levels = levels or {"rough": 0.01, "fair": 0.1, "fine": 1}
    stage = hb.Stage(solve, objective="f", constraints=["g"], fidelities=levels)
    return hb.Problem([(-2, 2)] * 3, [hb.Constraint(lambda x: -x[0] - 1, cost=0.01), stage])


@pytest.mark.parametrize(("levels", "least"), [("coarse", 2), ("erratic", 0.7), ("wrong", 0.6)])
@pytest.mark.slow
def test_a_good_level_saves_much_and_nonsense_costs_little(levels, least):
    savings = []
    for case in (STEPS, WALL):
        best = optimum(case)[1]
        savings += [alone(case.name, s) / cost(case, levels, best, s) for s in range(2)]
    assert geometric_mean(savings) > least


def test_results_come_from_the_last_level_and_all_levels_are_charged():
    result = hb.minimize(shifted(log := []), budget=60)
    assert result.fun == pytest.approx(1.75, abs=1e-5) and result.feasible
    assert (tuple(result.x), "fine") in log and len(set(log)) == len(log)
    prices = {"rough": 0.01, "fair": 0.1, "fine": 1}
    assert result.costs["solve"] == pytest.approx(sum(prices[level] for _, level in log))
    assert sum(e.cost for e in result.history) == pytest.approx(result.cost) and result.cost <= 60
    assert result.fun == min(e.fun for e in result.history if e.feasible)
    assert result.calls["constraint"] == len({tuple(e.x) for e in result.history})


def test_a_point_rejected_on_an_estimate_is_marked_and_convergence_rests_on_the_truth():
    result = hb.minimize(shifted())
    rejected = [e for e in result.history if e.outcome == "rejected"]
    assert rejected and all(e.accuracy and not e.feasible for e in rejected)
    assert result.status == "converged" and not result.history[-1].accuracy
    assert result.fun == pytest.approx(1.75, abs=1e-7)


def test_a_level_that_calls_the_optimum_infeasible_does_not_hide_it():
    def solve(x, fidelity):
        return {"f": np.square(x - 0.5).sum(), "g": -1.0 if fidelity else 0.2 + x[0]}

    stage = hb.Stage(solve, objective="f", constraints=["g"], fidelities={0: 0.01, 1: 1})
    assert hb.minimize(hb.Problem([(-1, 1)] * 2, [stage]), [-0.9, 0], budget=60).fun < 1e-6


def test_a_level_that_crashes_is_given_up():
    def solve(x, fidelity):
        return np.square(x - 0.5).sum() if fidelity else np.nan

    stage = hb.Objective(solve, fidelities={0: 0.01, 1: 1})
    result = hb.minimize(hb.Problem([(-1, 1)] * 2, [stage]), budget=40)
    assert result.fun < 1e-6 and sum(e.cost for e in result.history if e.accuracy) < 1


@every_strategy
def test_every_strategy_runs_and_the_classic_ones_stay_on_the_last_level(strategy):
    result = hb.minimize(shifted(log := []), budget=40, strategy=strategy)
    assert result.feasible and ({level for _, level in log} == {"fine"}) == (strategy != "auto")


def test_a_level_reaches_the_stages_that_need_it():
    def mesh(x, fidelity):
        return {"error": 1 / fidelity}

    def height(x, mesh):
        return np.square(x - 0.3 - mesh["error"]).sum()

    stages = [
        hb.Stage(mesh, fidelities={4: 0.01, 100: 1}),
        hb.Objective(height, needs=["mesh"], cost=0),
    ]
    result = hb.minimize(hb.Problem([(-1, 1)] * 2, stages), budget=30)
    assert result.x == pytest.approx([0.31, 0.31], abs=1e-3)


@pytest.mark.parametrize("sense", [1, -1], ids=["good", "misleading"])
def test_a_stage_may_have_noise_and_levels(sense):
    def solve(x, seed, count, fidelity):
        centre = 0.5 if fidelity else sense * 0.55
        return 1 + np.square(x - centre).sum() + noise([seed, abs(hash(x[0]))], count)

    problem = hb.Problem(
        [(-2, 2)] * 3, [hb.Objective(solve, noisy=True, fidelities={0: 0.01, 1: 1})]
    )
    runs = [hb.minimize(problem, [-1.5] * 3, budget=2000, seed=seed) for seed in range(3)]
    assert median(np.square(run.x - 0.5).sum() for run in runs) < 0.03
    for run in runs:
        assert {e.accuracy["solve"]["fidelity"] for e in run.history} == {0, 1}
        assert run.fun == pytest.approx(
            1 + np.square(run.x - 0.5).sum(), abs=5 * run.errors["solve"]
        )


@pytest.mark.slow
def test_a_level_that_favours_another_valley_does_not_hold_the_restarts():
    def camel(x, fidelity):
        a, b = x
        truth = (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2
        return truth + (fidelity == "coarse") * (0.1 * a**2 - 1.5 * a)

    stage = hb.Objective(camel, fidelities={"coarse": 1, "fine": 100})
    problem = hb.Problem([(-3, 3), (-2, 2)], [stage])
    runs = [hb.minimize(problem, [1.5, -0.5], budget=9000, target=-1.03, seed=s) for s in range(8)]
    assert sum(run.status == "target" for run in runs) >= 6
