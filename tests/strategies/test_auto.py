"""The default strategy, through the public interface. Ceilings are about twice what it pays."""

import math
from itertools import dropwhile
from statistics import median

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierbb as hb
from cases.problems import find
from tests.support import (
    DISK_BEST,
    NO_MODELS,
    OUTSIDE,
    SQUARE,
    Witness,
    chains,
    disk,
    point,
    trace,
)


def solve(case, problem=None, starts=3, **settings):
    settings = {"budget": case.budget, "target": case.target, "strategy": "auto"} | settings
    return [hb.minimize(problem or case.problem(), x0, **settings) for x0 in case.starts(starts)]


def median_cost(results):
    return median(r.cost if r.status == "target" else math.inf for r in results)


def steps(result):
    return [e.step for e in result.history]


def test_it_is_the_default():
    default = hb.minimize(disk(), OUTSIDE, budget=64)
    assert trace(default) == trace(hb.minimize(disk(), OUTSIDE, budget=64, strategy="auto"))
    assert trace(default) != trace(hb.minimize(disk(), OUTSIDE, budget=64, strategy="int"))


@pytest.mark.parametrize("order", ["declared", "adaptive"])
def test_the_spring_is_solved_to_a_tenth_of_a_percent(order):
    results = solve(find("tcsd"), budget=2400, order=order)
    assert {result.status for result in results} == {"target"}
    assert median_cost(results) < 1200


@pytest.mark.parametrize(
    ("name", "ceiling"),
    [
        ("g06", 130),
        ("pressure_vessel/noisy", 550),
        ("pressure_vessel/crashing", 600),
        ("pressure_vessel/failing_region", 1200),
        ("pressure_vessel/pass_fail", 1000),
        ("g04/hidden", 7700),
        ("hs34", 430),
        ("tcsd/steep", 62_000),
    ],
)
def test_known_optima_are_reached_cheaply(name, ceiling):
    assert median_cost(solve(find(name), starts=5, budget=ceiling)) <= ceiling


@pytest.mark.parametrize("outside", [1.0, math.nan], ids=["flag", "failure"])
def test_without_bounds_a_distant_pass_fail_limit_is_followed_to_the_optimum(outside):
    stages = [
        hb.Constraint(lambda x: outside if x @ x > 1e8 else 0.0, name="inside", cost=1),
        hb.Objective(lambda x: x[0] + 2 * x[1], name="f", cost=1),
    ]
    problem, target = hb.Problem([(None, None)] * 2, stages), -0.99e4 * math.sqrt(5)
    runs = [hb.minimize(problem, [0, 0.1], budget=800, target=target, seed=s) for s in range(3)]
    assert median_cost(runs) <= 800


def test_a_descent_that_crawls_short_of_feasibility_does_not_use_up_the_budget():
    def violation(x):
        """A winding valley falls gently away from the feasible region, and never below 0.99."""
        return -1 if x[0] > 3 else 1 + 1e-3 * x[0] + 0.1 * (x[1] - math.sin(3 * x[0])) ** 2

    problem = hb.Problem([(-10, 10), (-2, 2)], [hb.Constraint(violation, cost=1)])
    runs = [hb.minimize(problem, [0, 0], budget=2000, seed=seed) for seed in range(5)]
    assert all(run.success for run in runs)
    assert median(run.cost for run in runs) < 350


def test_the_thrust_bearing_is_made_feasible_from_hard_starts():
    bearing = find("thrust_bearing")
    starts, any_feasible = bearing.starts(30, 6), 1e30
    settings = {"budget": 4 * bearing.budget, "target": any_feasible}
    runs = [
        hb.minimize(bearing.problem(), starts[start], seed=seed, **settings)
        for seed, start in enumerate([23, 29, 23])
    ]
    assert all(run.success for run in runs)
    assert median(run.cost for run in runs) <= bearing.budget


def test_the_units_of_constraints_do_not_matter():
    spring = find("tcsd")
    stages = [
        hb.Constraint(lambda x, c=c, unit=unit: unit * c(x), name=f"c{j}", cost=spring.costs[j])
        for j, (c, unit) in enumerate(zip(spring.functions[:-1], [1e-9, 1e9] * 2, strict=True))
    ]
    stages.append(hb.Objective(spring.functions[-1], name="f", cost=spring.costs[-1]))
    problem = hb.Problem(list(zip(spring.lower, spring.upper, strict=True)), stages)
    assert median_cost(solve(spring, problem, budget=1200)) < 1200


def test_the_largest_of_several_constraints_is_followed_into_its_kink():
    assert median_cost(solve(find("g06/kinked"), starts=5, budget=600)) <= 600


def test_a_smooth_row_that_curves_sharply_is_soon_cleared_of_having_kinks():
    beam = find("cantilever")
    pieces = [steps(result).count("design") // beam.n - 1 for result in solve(beam, starts=8)]
    assert sum(pieces) / len(pieces) <= 10  # about 16 if no row is ever cleared


def test_under_steep_costs_the_dear_stage_runs_far_less_often():
    def wavy_rim(x):
        return x[0] ** 2 + x[1] ** 2 - 1 + 0.3 * math.sin(4 * (x[0] - x[1])) ** 2

    stages = [
        hb.Constraint(wavy_rim, name="cheap", cost=1),
        hb.Objective(lambda x: x[0] + x[1], name="dear", cost=1000),
    ]
    problem = hb.Problem(SQUARE, stages)
    runs = [hb.minimize(problem, OUTSIDE, budget=15_000, seed=seed) for seed in range(5)]
    assert all(run.success for run in runs)
    assert median(run.calls["cheap"] / run.calls["dear"] for run in runs) > 1.5
    steps = [e for run in runs for e in run.history if e.step in ("model", "poll")]
    assert not any("dear" in e.values for e in steps if e.values["cheap"] > 0)


def two_wells():
    """The well at the start is 1 deep, and the one across the box is 2 deep."""

    def depth(x):
        return min(np.sum((x - 1) ** 2) - 1, np.sum((x + 1) ** 2) - 2)

    return hb.Problem(SQUARE, [hb.Objective(depth)])


def test_a_restart_escapes_a_local_optimum_when_budget_is_left():
    result = hb.minimize(two_wells(), [1.2, 1.3], budget=1000, target=-1.999)
    assert result.status == "target"
    before = result.history[: steps(result).index("restart")]
    assert min(e.fun for e in before) == pytest.approx(-1)


def test_without_a_budget_a_feasible_run_does_not_restart():
    result = hb.minimize(two_wells(), [1.2, 1.3])
    assert (result.status, result.fun) == ("converged", pytest.approx(-1))
    assert "restart" not in steps(result)


def test_without_a_budget_an_infeasible_run_restarts_a_few_times_and_ends():
    problem = hb.Problem([(-2, 2)], [hb.Constraint(lambda x: x[0] + 3)])
    result = hb.minimize(problem, [1.0])
    assert result.status == "infeasible"
    assert 1 <= steps(result).count("restart") <= 5 * 2 * 2  # five rounds of 2 (n + 1) trials


def test_a_huge_budget_is_not_spent():
    problem = hb.Problem([(-2, 2)], [hb.Objective(lambda x: (x[0] - 0.3) ** 2)])
    result = hb.minimize(problem, [1.0], budget=1e15, callback=lambda e: e.spent > 1000)
    assert (result.status, result.fun) == ("converged", pytest.approx(0, abs=1e-12))
    assert "restart" in steps(result)


def test_unbounded_variables_reach_an_optimum_far_from_the_start():
    far = np.array([1e5, -1e5])
    stages = [hb.Objective(lambda x: np.sum((x - far) ** 2))]
    problem = hb.Problem([(None, None)] * 2, stages)
    result = hb.minimize(problem, [0.0, 0.0], budget=340, target=1e-4)
    assert result.status == "target"


def test_bounds_of_1e20_stand_for_none():
    problem = hb.Problem([(-1e20, 1e20)] * 2, disk().stages)
    result = hb.minimize(problem, OUTSIDE, budget=400, target=DISK_BEST + 1e-3)
    assert result.status == "target"


def test_without_models_it_is_a_direct_search():
    result = hb.minimize(disk(), OUTSIDE, budget=2000, options=NO_MODELS)
    assert result.fun == pytest.approx(DISK_BEST, rel=1e-2)
    assert {"poll"} <= set(steps(result)) <= {"start", "poll", "speculative", "restart"}


def test_convergence_is_declared_by_the_poll():
    result = hb.minimize(disk(), OUTSIDE)
    assert (result.status, result.fun) == ("converged", pytest.approx(DISK_BEST))
    assert "model" in steps(result)
    last = [e for e in result.history if e.step == "poll"][-4:]
    assert max(math.dist(point(e.x), point(result.x)) for e in last) < 1e-6


def test_the_poll_finds_what_no_model_can_see():
    problem = hb.Problem(SQUARE, [hb.Objective(lambda x: float(x[0] <= 0 or x[1] <= 0))])
    result = hb.minimize(problem, [0.0, 0.0], target=0.5)
    assert (result.status, result.history[-1].step) == ("target", "poll")


def interruptions(history):
    """Each interrupted model or poll step, with its descent's best feasible value so far."""
    best = None
    for e in dropwhile(lambda e: e.outcome == "interrupted", history):  # skips the opening
        best = None if e.step == "restart" else best
        if e.outcome == "interrupted" and e.step in ("model", "poll"):
            yield e, best
        if e.feasible and e.fun is not None:
            best = e.fun if best is None else min(best, e.fun)


def unproven(result, objective="f"):
    """The interruptions that neither a violation nor a better point explains."""
    for e, best in interruptions(result.history):
        violated = any(value > 0 for name, value in e.values.items() if name != objective)
        beaten = best is not None and e.fun is not None and e.fun >= best
        if not (violated or beaten):
            yield e


@pytest.mark.parametrize("order", ["declared", "adaptive"])
@pytest.mark.parametrize("name", ["tcsd", "tcsd/steep"])
def test_the_springs_evaluations_stop_only_when_futile(name, order):
    case = find(name)
    (result,) = solve(case, starts=1, budget=15 * case.chain_cost, target=None, order=order)
    assert list(interruptions(result.history))
    assert not list(unproven(result))


@settings(max_examples=6)
@given(chain=chains(), order=st.sampled_from(["declared", "adaptive"]))
def test_any_chains_evaluations_stop_only_when_futile(chain, order):
    problem = chain.problem(Witness())
    result = hb.minimize(problem, list(chain.x0), budget=8 * chain.cost, order=order)
    assert not list(unproven(result))
