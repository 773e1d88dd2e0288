"""What `docs/reference.md` promises of every run, checked against the plant's own log."""

import math
import re
import tomllib
from collections import Counter

import numpy as np
import pytest

import hierbb as hb
from hierbb.reports.answer import has_design
from hierbb.reports.text import report
from tests.combinations.plans import BEST


def check(plant, result, driver):
    check_calls(plant, result)
    check_accounts(plant, result, driver)
    check_history(plant, result)
    if not plant.noisy:
        check_best(plant, result)
    check_answer(plant, result)
    check_report(plant, result)


def check_report(plant, result):
    """It names what is violated, and its line to copy is the best point."""
    problem = plant.problem
    if not has_design(result):
        return
    text = report(result, problem)
    x0 = tomllib.loads(re.search("^x0 = .*", text, re.M)[0])["x0"]
    assert np.array_equal(problem.space.starts(x0), [problem.space.from_user(result.x)])
    values = ((link, _value(result.constraints, link.name)) for link in plant.plan.constraints)
    missed = {link.entry for link, v in values if v is not None and link.excess(v).any()}
    assert set(re.findall(r"^(\w+).* violated$", text, re.M)) >= missed
    assert (" violated" in text) == bool(missed) and (not plant.unit or plant.unit in text)


def check_calls(plant, result):
    plan, links = plant.plan, {link.name: link for link in plant.plan.links}
    assert all(given == due for given, due in plant.handed)
    for call in plant.log:
        x = dict(call.x)
        for name, value in x.items():
            assert math.isfinite(value) and _admits(plan.axes[name].declared, value), call
        if call.stage in links and links[call.stage].is_formula:
            continue  # its slopes are differences, which cross a linear constraint
        for row, ends in (own for own in plan.linear if own[0].keys() <= x.keys()):
            total = sum(weight * x[name] for name, weight in row.items())
            assert ends.get("lower", -math.inf) - 1e-9 <= total <= ends["upper"] + 1e-9, call
        if call.stage in links and not call.fidelity and len(x) == len(plan.axes):
            for gate in (k for k in plan.links[: list(links).index(call.stage)] if k.is_gate):
                assert not gate.excess(plant.truth(gate, x)) and not plant.fails(gate, x), call
    _check_nothing_runs_twice(plant, result)
    if "order" not in plan.settings and not plant.noisy and not plan.has("uses", "levels"):
        _check_declared_order(plant)


def _admits(declared, value):
    if isinstance(declared, hb.Categorical):
        return value in declared.choices
    if isinstance(declared, hb.Discrete):
        return value in declared.values
    own = hb.Real(*declared) if isinstance(declared, tuple) else declared
    on_step = not own.step or abs(value / own.step - round(value / own.step)) < 1e-9
    return on_step and (own.low is None or own.low <= value <= own.high)


def _check_nothing_runs_twice(plant, result):
    """But for a control run, and a failure that other points would share."""
    problem = plant.problem
    shared = {stage.name for k, stage in enumerate(problem.stages) if problem.is_reusable(k)}
    formulas = {link.name for link in plant.plan.links if link.is_formula}
    calls = Counter(
        (call.stage, call.x, call.seed, call.fidelity, call.needed)
        for call in plant.log
        if call.stage not in formulas and not (call.failed and call.stage in shared)
    )
    controls = sum(e.step == "control run" for e in result.history)
    repeats = Counter(stage for stage, *_ in calls - Counter(calls.keys()))
    assert max(repeats.values(), default=0) <= controls, calls.most_common(3)
    assert max(calls.values(), default=0) <= 1 + controls, calls.most_common(3)


def _check_declared_order(plant):
    """Scenarios may be skipped, and end in any order."""
    names, ran = [k.name for k in plant.plan.links if not (k.is_formula or "@" in k.name)], {}
    for call in (call for call in plant.log if call.stage in names):
        ran.setdefault(call.x, {})[call.stage] = None
    assert all(list(own) == names[: len(own)] for own in ran.values())


def check_accounts(plant, result, driver):
    assert result.cost == pytest.approx(sum(call.cost for call in plant.log), rel=1e-9)
    assert result.cost == pytest.approx(sum(result.costs.values()), rel=1e-9)
    paid = {link.entry for link in plant.plan.links if not link.is_formula}
    calls = Counter(call.stage.partition("@")[0] for call in plant.log)
    assert all(result.calls[name] == calls[name] for name in paid)
    if plant.budget is not None:
        measured = sorted(c.cost for c in plant.log) if plant.plan.has("measured costs") else []
        assert result.cost <= plant.budget + sum(measured[-1 if driver == "serial" else -4 :])
    spent = [e.spent for e in result.history]
    assert spent == sorted(spent) and max(spent, default=0) <= result.cost
    if not plant.plan.has("surrogate"):
        assert sum(e.cost for e in result.history) == pytest.approx(result.cost, rel=1e-9)


def check_history(plant, result):
    plan = plant.plan
    for e in (e for e in result.history if not e.accuracy):
        x = plant.named(e.x)
        computed = [k for k in plan.links if _value(e.values, k.name) is not None]
        for link in (link for link in computed if "noisy" not in link.declared):
            assert not plant.fails(link, x)
            assert np.array_equal(_value(e.values, link.name), plant.truth(link, x))
        holds = all(
            k in computed and not k.excess(e.values[k.name]).any() for k in plan.constraints
        )
        assert e.feasible == holds
        assert (e.outcome == hb.Outcome.FAILED) == (e.error is not None)
        if e.error is not None:
            assert plant.fails(next(k for k in plan.links if k.name == e.stage), x), e.error
        if e.outcome == hb.Outcome.COMPLETE:
            assert len(computed) == len(plan.constraints + plan.pieces)


def _value(values, name):
    try:
        return values[name]
    except KeyError:
        return None


def check_best(plant, result):
    plan, sign = plant.plan, -1 if plant.plan.has("maximize") else 1
    solutions = [e for e in result.history if e.feasible and (e.fun is not None or not plan.pieces)]
    assert result.success == bool(solutions)
    assert result.feasible == any(e.feasible for e in result.history)
    if solutions and plan.pieces:
        assert sign * result.fun == min(sign * e.fun for e in solutions)
        assert sign * result.fun == pytest.approx(_objective(plant, plant.named(result.x)))
    elif not result.feasible and not plan.has("unrelaxable"):
        complete = [e.violation for e in result.history if e.outcome == hb.Outcome.COMPLETE]
        assert not complete or result.violation <= min(complete) * (1 + 1e-12)


def _objective(plant, x):
    """To be minimized."""
    values = [plant.truth(link, x) for link in plant.plan.pieces]
    if "least_squares" in plant.plan.pieces[0].aim:
        pieces = zip(values, plant.plan.pieces, strict=True)
        return sum(np.sum(((v - k.aim["measured"]) / k.aim["sigma"]) ** 2) for v, k in pieces)
    return max(-value if plant.plan.has("maximize") else value for value in values)


def _excess(plant, link, x):
    """Of a noisy limit, in standard deviations of one replication."""
    excess = link.excess(plant.truth(link, x)).max()
    return excess / (link.noise or 0.4) if "noisy" in link.declared else math.inf if excess else 0


def check_answer(plant, result):
    """By the true values, whatever the run says of them."""
    plan, x = plant.plan, plant.named(result.x)
    assert result.status not in ("running", "interrupted", "broken", "failed"), result.message
    ample = plan.chains is None or not (plan.has("small budget") or plan.near is None)
    if result.feasible:
        excess = max((_excess(plant, link, x) for link in plan.constraints), default=0)
        assert excess <= (0.25 if ample else 3), "an infeasible answer is called feasible"
    start_holds = not any(_excess(plant, link, plant.start) for link in plan.constraints)
    start_runs = not any(plant.fails(link, plant.start) for link in plan.links)
    if start_holds and start_runs and (ample or _is_complete(plant, result, plant.start)):
        assert result.success or plant.noisy, result.message
        if plan.pieces and (ample or not plant.noisy):
            assert _objective(plant, x) <= _objective(plant, plant.start), "worse than the start"
    if plan.near is not None and (plan.ample or result.status == "converged"):
        assert result.success or plant.noisy, result.message
        assert max((_excess(plant, link, x) for link in plan.constraints), default=0) <= 1
        assert not plan.pieces or _objective(plant, x) <= BEST + plan.near, "far from the optimum"


def _is_complete(plant, result, x):
    return any(e.outcome == "complete" and plant.named(e.x) == x for e in result.history)
