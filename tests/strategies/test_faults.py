"""The guarantees of a run, on problems that are hostile in every way at once."""

import math
from collections import Counter

import numpy as np
import pytest

import hierbb as hb
from hierbb.strategies import NAMES
from tests.strategies.hostile import EXTREMES, Scenario
from tests.support import Witness, point, seeds


def check_points(scenario, result, witness):
    controls = Counter(point(e.x) for e in result.history if e.step == "control run")
    for (_, x), calls in Counter(witness.log).items():
        assert calls <= 1 + controls[x], "a stage ran twice at one point"
    assert result.status != "broken"
    for x in {x for _, x in witness.log}:
        assert all(axis.has(value) for axis, value in zip(scenario.axes, x, strict=True))
        for linear in scenario.linear:
            with np.errstate(over="ignore"):
                terms = np.multiply(linear.coefficients, x)
                level, slack = terms.sum(), 1e-11 * (np.abs(terms).sum() + abs(linear.upper))
            assert level <= linear.upper + slack
            assert linear.lower is None or level >= linear.lower - slack


def holds(constraint, values):
    try:
        value, tol = values[constraint.name], constraint.tol
    except KeyError:
        return False
    return bool(((constraint.lower - tol <= value) & (value <= constraint.upper + tol)).all())


def check_chain(scenario, result, witness):
    problem = scenario.problem
    known = {point(e.x): e.values for e in result.history if e.step != "control run"}
    names = [stage.name for stage in problem.stages]
    for name, x in witness.log:
        assert all(holds(g, known[x]) for g in problem.gates if g.stage < names.index(name))
    for e in result.history:
        assert e.feasible == all(holds(c, e.values) for c in problem.constraints)
        assert (e.outcome == hb.Outcome.FAILED) == (e.error is not None)
        assert e.fun is None or math.isfinite(e.fun)


def check_best(problem, result):
    assert result.feasible == any(e.feasible for e in result.history)
    if problem.objective is None:
        assert result.success == result.feasible
        return
    values = [e.fun for e in result.history if e.feasible and e.fun is not None]
    assert result.success == bool(values)
    if values:
        assert result.fun == (max if problem.objective.maximize else min)(values)


def run_and_check(seed, strategy, most_calls):
    witness = Witness()
    scenario = Scenario(seed, strategy, witness)
    result = hb.minimize(
        scenario.problem,
        scenario.x0,
        callback=lambda _: len(witness.log) >= most_calls,
        **scenario.settings,
    )
    budget = scenario.settings["budget"]
    assert result.cost == pytest.approx(witness.paid)
    assert budget is None or result.cost <= budget
    check_points(scenario, result, witness)
    check_chain(scenario, result, witness)
    check_best(scenario.problem, result)
    return result


@pytest.mark.parametrize("strategy", NAMES)
@pytest.mark.parametrize("seed", seeds(6, 20))
def test_the_guarantees_hold(seed, strategy):
    run_and_check(len(NAMES) * seed + NAMES.index(strategy), strategy, most_calls=80)


@pytest.mark.parametrize("axis", EXTREMES, ids=lambda axis: repr(axis.variable))
@pytest.mark.parametrize("strategy", ["auto", "pb"])
def test_a_range_of_any_size_is_searched(axis, strategy):
    def slope(x):
        return (axis.start - float(x[0])) / axis.size

    problem = hb.Problem([axis.variable], [hb.Objective(slope)])
    assert hb.minimize(problem, [axis.start], budget=15, strategy=strategy).fun < 0


def test_steps_keep_growing_on_a_slope_without_end():
    problem = hb.Problem([(None, None)] * 2, [hb.Objective(lambda x: x[0])])
    assert hb.minimize(problem, [2, 2], budget=100).fun < -1e15


@pytest.mark.parametrize("strategy", ["auto", "pb"])
def test_a_run_that_diverges_ends_without_a_budget(strategy):
    problem = hb.Problem([(0, None)], [hb.Objective(lambda x: -x[0])])
    result = hb.minimize(problem, [1e-30], strategy=strategy, callback=lambda e: e.spent > 3000)
    assert result.status is hb.Status.CONVERGED
