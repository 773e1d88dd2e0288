"""A run's result, from its ledger."""

import math
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hierbb.evaluation import Accuracy, Estimate, Fidelity, Record
from hierbb.evaluation.estimate import CONFIRMATION
from hierbb.evaluation.levels import DEAREST, is_usable, level_price
from hierbb.problem import Array, Problem
from hierbb.results.history import KNOWN, Recommendation, ScenarioValues, Values, flattened
from hierbb.results.legend import Legend
from hierbb.results.result import MESSAGES, Result, Status
from hierbb.running.fit import fit_of
from hierbb.running.ledger import Ledger
from hierbb.running.outages import PATIENCE


def result_of(ledger: Ledger, status: Status, x0: Array, folder: Path | None = None) -> Result:
    problem, estimates = ledger.problem, ledger.truth.estimates
    best = estimates[-1].record(problem) if estimates else ledger.cache.best or Record(x0)
    sure = not estimates or estimates[-1].is_feasible(problem)
    names = [label for chain in problem.chains for label in chain.declared_labels]
    budgets = [fidelity.budget for fidelity in ledger.fidelities]
    work = [pair for b in budgets for pair in zip(b.calls, b.costs, strict=True)]
    for budget in budgets:
        names, work = [*names, *budget.dropped], [*work, *budget.dropped.values()]
    known = [c.name for c in problem.constraints if c.name in best.values]
    result = Result(
        x=ledger.point(best.x),
        fun=ledger.fun(best),
        constraints=_by_scenario(problem, flattened({name: best.values[name] for name in known})),
        violation=ledger.violation(best),
        feasible=sure and best.is_feasible(problem),
        success=sure and best.solves(problem),
        status=status,
        message="",
        cost=ledger.budget.spent,
        calls=_totals(names, (calls for calls, _ in work)),
        costs=_totals(names, (cost for _, cost in work)),
        folder=folder,
        history=tuple(ledger.history),
        errors=flattened(estimates[-1].errors if estimates else {}),
        confidence=estimates[-1].confidence(problem) if estimates else None,
        recommendations=tuple(_recommendation(ledger, estimate) for estimate in estimates),
        reused={name: ledger.reused[name] for name in names if ledger.reused[name]},
        responses=_responses(ledger, best),
        fit=fit_of(ledger.truth, best),
        legend=Legend.of(problem, ledger.point(best.x), best.values),
        effects=ledger.accounts.effects(),
    )
    remarks = [*_remarks(ledger, result), *dear_levels(ledger.truth), *ledger.erratic.values()]
    return attrs.evolve(result, message=" ".join([*remarks, problem.lineage.remark]).rstrip())


def _totals(names: Iterable[str], amounts: Iterable[Any]) -> dict[str, Any]:
    totals: dict[str, Any] = {}
    for name, amount in zip(names, amounts, strict=True):
        totals[name] = totals.get(name, 0) + amount
    return totals


def _by_scenario(problem: Problem, values: Values) -> Values:
    names: dict[str, dict[Any, str]] = {}
    for output in problem.constraints:
        if (scenario := problem.scenarios[output.stage]) is not None:
            names.setdefault(problem.entry(output), {})[scenario.key] = output.name
    return ScenarioValues(values, names) if names else values


def _responses(ledger: Ledger, best: Record) -> dict[str, Any]:
    """Under noise the best record is an estimate, and the samples at its point hold them."""
    problem, found = ledger.problem, dict(best.responses)
    samples = ledger.truth.samples.values() if problem.noisy and problem.wiring.readers else ()
    for record in (ledger.cache.at(best.x), *samples):
        if not record.accuracy.depth and np.array_equal(record.x, best.x):
            found |= record.responses
    responses: dict[str, Any] = {}
    for k in sorted(found):
        if (scenario := problem.scenarios[k]) is None:
            responses[problem.stages[k].name] = found[k].value()
        else:
            responses.setdefault(scenario.stage, {})[scenario.key] = found[k].value()
    return responses


def _recommendation(ledger: Ledger, estimate: Estimate) -> Recommendation:
    problem, worst = ledger.problem, (-math.inf, 0.0)
    record = estimate.record(problem)
    for piece in (piece for piece in problem.pieces if piece.name in record.rows):
        rows = record.rows[piece.name]
        errors = np.ravel(estimate.errors.get(piece.name, 0 * rows))
        worst = max(worst, *zip(rows.tolist(), errors.tolist(), strict=True))
    x, confidence = ledger.point(estimate.x), estimate.confidence(problem)
    return Recommendation(x, estimate.spent, ledger.fun(record), worst[1], confidence)


def _remarks(ledger: Ledger, result: Result) -> Iterator[str]:
    problem, status, history = ledger.problem, result.status, ledger.history
    if status is Status.BUDGET and not (history or ledger.budget.dropped):
        chain = sum(stage.declared_cost or 0 for stage in problem.stages)
        yield f"The budget of {ledger.budget.limit:g} does not cover one chain ({chain:g})."
        return
    spent = status is Status.BUDGET and ledger.truth.estimates
    yield "The budget is spent." if spent else MESSAGES[status]
    if status is Status.BROKEN:
        yield str(ledger.outages.cause)
        return
    if status is Status.TIME_LIMIT and not history:
        yield "No stage came to its end."
    if not result.success and problem.objective is None:
        yield "The problem has no objective, so every output is a constraint."
    if ledger.truth.estimates:
        yield from _on_noise(ledger, result)
    elif status is not Status.INFEASIBLE and not result.feasible:
        yield "No feasible point was found."
    if problem.scenario_stages and not any(r.ran_everywhere(problem) for r in ledger.cache):
        yield "No point has run in every scenario."
    history = [evaluation for evaluation in history if evaluation.step != KNOWN]
    failures = [evaluation for evaluation in history if evaluation.error]
    streak = sum(1 for _ in takewhile(lambda e: e.error, reversed(history)))
    if result.success and streak >= PATIENCE:
        yield f"But the last {streak} evaluations all failed, so it may have stopped short."
    if failures and (not result.success or streak >= PATIENCE):
        yield (
            f"{len(failures)} of {len(history)} evaluations failed; once the cause is "
            "mended, `retry` lets a resumed run try them again. The last was in stage "
            f"{failures[-1].stage!r}: {failures[-1].error}"
        )


def dear_levels(truth: Fidelity) -> list[str]:
    """A sentence for each level that is too dear to use, once the truth's cost is known."""
    stages = truth.problem.stages
    if any(s.declared_cost is None and not truth.budget.mean_cost(k) for k, s in enumerate(stages)):
        return []
    return [
        f"Level {_level_name(truth.problem, depth)} is too dear to use: its chain costs "
        f"{level_price(truth, depth):.1%} of the last level's, and may cost {DEAREST:.0%}."
        for depth in range(truth.problem.depth, 0, -1)
        if not is_usable(truth, depth)
    ]


def _level_name(problem: Problem, depth: int) -> str:
    told = {s.name: Accuracy(depth).arguments(problem, k) for k, s in enumerate(problem.stages)}
    return " with ".join(f"{own['fidelity']!r} of stage {s!r}" for s, own in told.items() if own)


def _on_noise(ledger: Ledger, result: Result) -> Iterator[str]:
    if ledger.truth.estimates[-1].confirmed:
        yield "The design was confirmed on fresh seeds."
    else:
        yield "The design is not confirmed: its estimates rest on few replications."
    if not result.feasible:
        wanted = ledger.problem.confidence
        yield f"Its limits could not be shown to hold at a confidence of {wanted:.4g}."
    calls = [item for item in ledger.history if item.step == CONFIRMATION]
    if failed := sum(item.error is not None for item in calls):
        yield f"The estimates leave out {failed} of {len(calls)} calls, which failed."
