"""`auto` searches on the scenarios that bind, and checks its answer on all."""

from collections import defaultdict
from statistics import median

import numpy as np
import pytest

import hierbb as hb


def ring(count, log=None, *, formula=False, fails=None):
    """The farthest point along (3, 4) within `count` tangents of an ellipsoid's equator."""
    log = defaultdict(set) if log is None else log

    def reach(x, scenario):
        log[x.tobytes()].add(scenario)
        if fails and fails(x, scenario):
            raise RuntimeError("diverged")
        angle = 2 * np.pi * scenario / count
        return x[0] * np.cos(angle) + x[1] * np.sin(angle) + np.square(x[2:] - 0.3).sum()

    each = {"scenarios": range(count)}
    stages = [hb.Constraint(reach, upper=1, **each)]
    if formula:
        stages = [
            hb.Stage(lambda x, scenario: {"r": reach(x, scenario)}, name="load", **each),
            hb.Constraint(
                lambda x, scenario, load: load["r"], upper=1, needs=["load"], formula=True, **each
            ),
        ]
    goal = hb.Objective(lambda x: -3 * x[0] - 4 * x[1], formula=True)
    return hb.Problem([(-2, 2)] * 6, [goal, *stages])


def start(seed):
    return np.random.default_rng(seed).uniform(-1, 1, 6)


@pytest.mark.slow
@pytest.mark.parametrize("formula", [False, True], ids=["limits", "formulas"])
def test_of_360_scenarios_a_verified_answer_costs_at_most_five_sweeps(formula):
    sweeps = []
    for seed in range(3):
        problem = ring(360, log := defaultdict(set), formula=formula)
        result = hb.minimize(problem, start(seed), budget=8 * 360, target=-4.975, seed=seed)
        assert result.status == "target" and len(log[result.x.tobytes()]) == 360
        sweeps.append(result.cost / 360)
    assert median(sweeps) <= 5


def test_convergence_covers_all_scenarios():
    result = hb.minimize(ring(4, log := defaultdict(set)), start(0))
    assert result.status == "converged" and result.fun == pytest.approx(-7, abs=1e-5)
    assert all(e.feasible == (e.outcome == "complete" and not e.violation) for e in result.history)
    assert all(len(log[e.x.tobytes()]) == 4 for e in result.history if e.feasible)


@pytest.mark.parametrize("sweeps", [6, 9])
def test_a_budget_is_kept_back_to_verify_a_recent_point(sweeps):
    runs = [hb.minimize(ring(40), np.zeros(6), budget=40 * sweeps, seed=s) for s in range(3)]
    assert all(run.feasible and run.cost <= 40 * sweeps for run in runs)
    assert median(run.fun for run in runs) < -4.5


def test_a_run_that_is_cut_short_has_verified_along_the_way():
    result = hb.minimize(ring(24), np.zeros(6), callback=lambda e: e.spent > 24 * 12)
    assert result.status == "callback" and result.feasible and result.fun < -4.5


def test_the_worst_case_is_found_on_few_of_its_pieces():
    sites = np.random.default_rng(0).uniform(-0.5, 0.5, (60, 2))
    sites[[7, 31]] = [1, 0.2], [-1, 0.2]
    far = hb.Objective(
        lambda x, scenario: np.square(x - sites[scenario]).sum(), minimax=True, scenarios=range(60)
    )
    result = hb.minimize(hb.Problem([(-2, 2)] * 2, [far]), [1.5, -1], budget=6000, target=1.001)
    assert result.status == "target" and result.cost < 10 * 60
    assert result.fun == np.square(result.x - sites).sum(axis=1).max()


def test_a_skipped_scenario_that_fails_there_is_never_the_answer():
    def fails(x, scenario):
        return scenario == 7 and x[1] > 0.5

    result = hb.minimize(ring(12, fails=fails), np.zeros(6), budget=12 * 60)
    assert result.feasible and result.x[1] <= 0.5 and result.fun < -3.5


def test_without_an_objective_the_first_point_that_holds_is_checked_at_once():
    def reach(x, scenario):
        return x[0] * np.cos(scenario) + x[1] * np.sin(scenario)

    problem = hb.Problem([(-2, 2)] * 6, [hb.Constraint(reach, upper=0.3, scenarios=range(50))])
    result = hb.minimize(problem, np.full(6, 1.5))
    assert result.status == "feasible" and result.cost < 4 * 50


@pytest.mark.parametrize(
    "options", [hb.Options(), hb.Options(models=False)], ids=["models", "polls"]
)
def test_where_nothing_is_feasible_the_result_has_run_in_every_scenario(options):
    limit = hb.Constraint(
        lambda x, scenario: 1 + (x[0] - scenario) ** 2, scenarios=[-1, 0, 1, 2, 3]
    )
    result = hb.minimize(hb.Problem([(-9, 9)], [limit]), [8.0], options=options)
    assert result.status == "infeasible" and len(result.constraints) == 5
    assert result.x[0] == pytest.approx(1, abs=0.3)  # the rows are weighed by their scales


@pytest.mark.parametrize("scenarios", [None, range(3)], ids=["plain", "scenarios"])
def test_a_stage_without_outputs_that_fails_in_a_check_joins_the_search(scenarios):
    def export(x, scenario=1):
        if scenario == 1 and x[1] > 0.5:
            raise RuntimeError("diverged")

    def reach(x, scenario):
        return x[0] * np.cos(scenario) + x[1] * np.sin(scenario)

    stages = [
        hb.Objective(lambda x: -x[0] - 2 * x[1]),
        hb.Constraint(reach, upper=1, scenarios=[0, 0.1, 3, 4]),
        hb.Stage(export, scenarios=scenarios),
    ]
    options = hb.Options(min_frame=1e-3)
    result = hb.minimize(hb.Problem([(-2, 2)] * 2, stages), [0, 0], options=options, seed=1)
    assert result.status == "converged" and result.fun == pytest.approx(-1.9549, abs=0.02)


def farthest(count):
    """The least is 1.8."""
    sites = np.random.default_rng(0).uniform(-1, 1, (count, 2))
    far = hb.Objective(
        lambda x, scenario: np.square(x - sites[scenario]).sum(),
        minimax=True,
        scenarios=range(count),
    )
    return hb.Problem([(-2, 2)] * 2, [far])


def test_a_run_that_is_extended_starts_with_the_scenarios_that_objected(tmp_path):
    def sitting(seed, budget):
        journal = tmp_path / f"{seed}.jsonl"
        return hb.minimize(farthest(30), [1.5, -1], seed=seed, budget=budget, journal=journal)

    def first_step(seed):
        old, new = sitting(seed, 100), sitting(seed, 150)
        return next(e.cost for e in new.history[len(old.history) :] if e.step == "model")

    assert median(map(first_step, range(3))) > 1


@pytest.mark.parametrize("budget", [70, 110])
def test_a_higher_piece_does_not_end_the_last_check_that_the_budget_covers(budget):
    for seed in range(3):
        result = hb.minimize(farthest(30), [1.5, -1], budget=budget, seed=seed)
        assert result.feasible and result.fun < 0.7 * result.history[0].fun


@pytest.mark.parametrize("seed", range(3))
def test_limits_on_two_simulators_of_a_scenario_join_and_leave_together(seed):
    def reach(x, scenario, **needs):
        return x[0] * np.cos(scenario) + x[1] * np.sin(scenario) + np.square(x[2:]).sum()

    each = {"scenarios": np.linspace(0, 6, 25).tolist()}
    stages = [
        hb.Objective(lambda x: -3 * x[0] - 4 * x[1], formula=True),
        hb.Constraint(reach, upper=1.01, name="first", **each),
        hb.Constraint(reach, upper=1, name="second", needs=["first"], **each),
    ]
    result = hb.minimize(hb.Problem([(-2, 2)] * 3, stages), start(seed)[:3], budget=900, seed=seed)
    assert result.feasible and result.fun < -5
