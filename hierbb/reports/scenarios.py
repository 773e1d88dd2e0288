"""A design's margins by scenario, and the worst scenario of each limit."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from hierbb.evaluation.trial import CONTROL
from hierbb.problem import Array, Output, Problem
from hierbb.problem.space import labelled
from hierbb.reports.margins import STATES, Elements, Margin, not_computed, typical_sizes
from hierbb.results.figures import titled
from hierbb.results.history import unflattened
from hierbb.results.misses import value_of
from hierbb.running import Evaluation, Result
from hierbb.studies.objectives import is_freed


@attrs.frozen
class Column:
    """One declared output in all of its scenarios."""

    name: str
    #: By scenario's name: of a vector, the tightest element. A piece of the objective has no
    #: `distance`, and its value is that scenario's worst piece, or its sum of squares.
    cells: Mapping[str, Margin]
    #: None if it was computed in no scenario.
    worst: str | None
    is_objective: bool
    unit: str
    limit: str


@attrs.frozen(slots=False)
class Table:
    """The outputs that have the same scenarios."""

    columns: Sequence[Column]

    @cached_property
    def scenarios(self) -> list[str]:
        """First those that are the worst of something, and then the tightest."""
        worst = {column.worst for column in self.columns}

        def urgency(name: str) -> tuple[bool, int, float]:
            cells = [c.cells[name] for c in self.columns if not c.is_objective]
            tightest = min(((STATES.index(m.state), m.share) for m in cells), default=(0, 0.0))
            return name not in worst, *tightest

        return sorted(self.columns[0].cells, key=urgency)

    def count(self, state: str) -> int:
        """How many scenarios have a cell in that state."""
        return sum(any(c.cells[s].state == state for c in self.columns) for s in self.scenarios)


def tables(problem: Problem, result: Result, freed: Collection[str] = ()) -> list[Table]:
    """Of the best design. `freed` names constraints whose limits a front has dropped."""
    if not (problem.scenario_stages and result.history):
        return []
    values = best_values(result)
    families: dict[frozenset[str], list[Column]] = {}
    for name, outputs in by_declared_name(problem).items():
        if name not in freed and not all(map(is_freed, outputs.values())):
            dropped = {s for s, o in outputs.items() if o.name in freed or is_freed(o)}
            column = _column(problem, outputs, values, dropped, result.history)
            families.setdefault(frozenset(outputs), []).append(column)
    return [Table(columns) for columns in families.values()]


def best_values(result: Result) -> Mapping[str, Any]:
    """The exact outputs of the best design, with the pieces of its objective."""
    exact = (e for e in reversed(result.history) if not e.accuracy and e.step != CONTROL)
    return next((unflattened(e) for e in exact if labelled(e.x) == labelled(result.x)), {})


def worst_margins(found: Sequence[Table]) -> Iterator[Margin]:
    for column in (c for table in found for c in table.columns if not c.is_objective):
        if column.worst is None:
            yield attrs.evolve(next(iter(column.cells.values())), name=column.name)
        else:
            yield column.cells[column.worst]


def as_json(found: Sequence[Table]) -> dict[str, Any]:
    return {
        column.name: {
            "objective": column.is_objective,
            "worst": column.worst,
            "scenarios": {
                name: {"value": cell.value, "margin": cell.distance, "state": cell.state or None}
                for name, cell in column.cells.items()
            },
        }
        for table in found
        for column in table.columns
    }


def worst_by_point(problem: Problem, points: Sequence[Evaluation]) -> dict[str, list[Any]]:
    """Columns for a table of points: each declared output's value in the worst scenario run."""
    declared = by_declared_name(problem)
    owners = {o.name: (name, s, o) for name, own in declared.items() for s, o in own.items()}
    counts: list[int] = []
    columns: dict[str, list[Any]] = {name: [] for name in declared}
    for values in map(unflattened, points):
        worst: dict[str, tuple[float, float]] = {}
        ran = set()
        for key in {key if key in owners else key.rpartition("[")[0] for key in values}:
            if key in owners and (value := value_of(values, key)) is not None:
                name, scenario, output = owners[key]
                slack, shown, _ = _tightest(output, value)
                worst[name] = min(worst.get(name, (slack, shown)), (slack, shown))
                ran.add(scenario)
        counts.append(len(ran))
        for name, column in columns.items():
            column.append(worst[name][1] if name in worst else None)
    units = {name: _unit(problem, output) for name, _, output in owners.values()}
    named = {titled(f"worst {name}", units[name]): own for name, own in columns.items()}
    return {"scenarios": counts, **named} if owners else {}


def by_declared_name(problem: Problem) -> dict[str, dict[str, Output]]:
    """The outputs that have scenarios, by declared name and scenario's name."""
    found: dict[str, dict[str, Output]] = {}
    for output in problem.outputs:
        if (scenario := problem.scenarios[output.stage]) is not None:
            found.setdefault(problem.entry(output), {})[scenario.name] = output
    return found


def _tightest(output: Output, value: Array) -> tuple[float, float, int]:
    """How far the value is from being bad, the number to show, and its element."""
    rows = output.rows(value)
    if output.squares:
        return -(total := float(rows @ rows)), total, 0
    row = int(np.argmax(rows))
    k = int(output.elements(len(rows))[row]) if value.size > 1 else 0
    return -float(rows[row]), float(value.flat[k]), k


def _column(
    problem: Problem,
    outputs: Mapping[str, Output],
    values: Mapping[str, Any],
    dropped: Collection[str],
    history: Sequence[Evaluation],
) -> Column:
    arrays = {s: v for s, o in outputs.items() if (v := value_of(values, o.name)) is not None}
    found = {s: _tightest(outputs[s], value) for s, value in arrays.items()}
    worst = min((s for s in found if s not in dropped), key=lambda s: found[s][0], default=None)
    first, scale = next(iter(outputs.values())), 1.0
    if worst is not None and not first.is_objective:  # the search has seen the most of that one
        scale = typical_sizes(outputs[worst], arrays[worst].size, history)[found[worst][2]]
    cells = {}
    for scenario, output in outputs.items():
        if scenario not in found:
            cells[scenario] = not_computed(problem, output)
        elif first.is_objective or scenario in dropped:
            state, value = "" if first.is_objective else "slack", found[scenario][1]
            cells[scenario] = Margin(output.name, "", state, value, share=np.inf, scenario=scenario)
        else:
            elements = Elements(problem, output, arrays[scenario], float(scale))
            cells[scenario] = elements.margin(found[scenario][2])
    limit = "objective" if first.is_objective else not_computed(problem, first).limit
    unit = _unit(problem, first)
    return Column(problem.entry(first), cells, worst, first.is_objective, unit, limit)


def _unit(problem: Problem, output: Output) -> str:
    """A piece of a fit stands for the sum of its squares."""
    return "" if output.squares else problem.unit(output)
