"""What the terminal and the page both say of a run's best point."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from hierbb.evaluation.trial import CONTROL
from hierbb.problem import Array, Problem
from hierbb.problem.space import labelled
from hierbb.reports.margins import Margin, margins
from hierbb.reports.scenarios import Table, tables, worst_margins
from hierbb.results.figures import DIGITS, digits_apart, figure, with_error, with_unit
from hierbb.results.history import KNOWN, plain_point, unflattened
from hierbb.results.misses import misses, misses_text, value_of
from hierbb.results.result import legend_of, objective_name
from hierbb.running import Evaluation, Result
from hierbb.studies.objectives import Criterion


class Change(NamedTuple):
    """One quantity at the start and at the best point."""

    name: str
    start: str
    final: str
    unit: str = ""
    remark: str = ""


@attrs.frozen
class Answer:
    """A run's best point against its limits, and against its start."""

    #: Such as `max(power)`, and the scenario that decides it.
    objective: str
    scenario: str | None
    tables: Sequence[Table]
    margins: Sequence[Margin]
    changes: Sequence[Change]
    #: What there is to say of the start.
    start_note: str


def has_design(result: Result) -> bool:
    """Whether some stage came to its end. If none did, the best point is no better than any."""
    return any(not item.error or unflattened(item) for item in result.history)


def answer_of(problem: Problem, result: Result, freed: Collection[str] = ()) -> Answer:
    """`freed` names constraints whose limits a front has dropped."""
    found = tables(problem, result, freed)
    limits = margins(problem, result, worst_margins(found), freed) if result.history else []
    name = objective_name(problem.pieces, problem.entry) if problem.pieces else ""
    worst = (c.cells[c.worst] for t in found for c in t.columns if c.is_objective and c.worst)
    summed = any(piece.squares for piece in problem.pieces)
    scenario = next((m.scenario for m in worst if m.value == result.fun and not summed), None)
    return Answer(name, scenario, found, limits, *_against_start(problem, result, name, limits))


def _against_start(
    problem: Problem, result: Result, objective: str, limits: Sequence[Margin]
) -> tuple[list[Change], str]:
    if (start := _start(result.history, bool(problem.lineage.remark))) is None:
        return [], ""
    if labelled(start.x) == labelled(result.x):
        return [], "The best point is the start."
    items = [item for item in result.history if plain_point(item) == plain_point(start)]
    values, legend, changes = _values(problem, items), legend_of(result), []
    if problem.pieces and result.fun is not None:
        criterion = Criterion.of_objective(problem)
        before = criterion.sign * criterion.level(values)
        digits = digits_apart(before, result.fun) if math.isfinite(before) else DIGITS
        error = result.recommendations[-1].error if result.recommendations else 0
        texts = _figure(before, digits), with_error(result.fun, error or None, digits)
        if problem.pieces[0].squares:
            remark = _share(before, result.fun)
        else:
            remark = _difference(before, result.fun, legend.unit)
        changes.append(Change(objective, *texts, legend.unit, remark))
    for position, *pair in zip(
        legend.positions, labelled(start.x).values(), labelled(result.x).values(), strict=True
    ):
        if position.bounds != "fixed":
            texts = position.text(pair[0]), position.text(pair[1])
            changes.append(Change(position.name, *texts, position.unit))
    if any(item.error for item in items):
        return changes, "The chain failed at the start."
    return changes, _start_note(problem, values, limits, any(item.accuracy for item in items))


def _start_note(
    problem: Problem, values: Mapping[str, Any], limits: Sequence[Margin], sampled: bool
) -> str:
    asked = {margin.constraint for margin in limits}
    constraints = [output for output in problem.constraints if problem.entry(output) in asked]
    notes = ["The start's values are means of few replications."] * (sampled and problem.noisy)
    if missed := misses(problem, values, constraints):
        return " ".join([f"At the start: {misses_text(missed)}.", *notes])
    if any(value_of(values, output.name) is None for output in [*constraints, *problem.pieces]):
        return " ".join(["Not all outputs were computed at the start.", *notes])
    return " ".join(["The start met all limits."] * bool(constraints) + notes)


def _start(history: Sequence[Evaluation], changed: bool) -> Evaluation | None:
    """The run's first point, unless it was known before, or a `changed` question dropped it."""
    first = next((item for item in history if item.step != KNOWN), None)
    is_first = not changed and first is not None and first is history[0]
    return first if first and (is_first or first.step.endswith("start")) else None


def _values(problem: Problem, items: Sequence[Evaluation]) -> dict[str, Array]:
    """What the items of one point hold at the last level. Samples are pooled by their counts."""
    last = {s.name: list(s.fidelities)[-1] for s in problem.stages if s.fidelities}
    found: dict[str, list[tuple[Array, int]]] = {}
    for item in (item for item in items if item.step != CONTROL and not item.error):
        rough = (told.get("fidelity") != last.get(s) for s, told in item.accuracy.items())
        for output in () if any(rough) else problem.outputs:
            if (value := value_of(unflattened(item), output.name)) is not None:
                count = item.accuracy.get(problem.stages[output.stage].name, {}).get("count", 1)
                found.setdefault(output.name, []).append((value, count))
    noisy = {output.name for output in problem.outputs if problem.stages[output.stage].noisy}
    return {
        name: np.asarray(np.average([v for v, _ in own], 0, [count for _, count in own]))
        if name in noisy
        else own[-1][0]
        for name, own in found.items()
    }


def _figure(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else figure(value, digits)


def _difference(before: float, after: float, unit: str) -> str:
    """No share, since the zero of a scale such as dB or degrees Celsius is arbitrary."""
    if not 0 < (change := abs(after - before)) < math.inf:
        return ""
    return f"{with_unit(figure(change, 3), unit)} {'higher' if after > before else 'lower'}"


def _share(before: float, after: float) -> str:
    """Of a sum of squares. A percentage says little of a change by orders."""
    if not (before and 0 < (ratio := after / before) < math.inf) or ratio == 1:
        return ""
    if not 0.1 <= ratio <= 10:
        return f"{figure(ratio, 2)} times the start's"
    return f"{figure(100 * abs(ratio - 1), 3)} % {'higher' if after > before else 'lower'}"
