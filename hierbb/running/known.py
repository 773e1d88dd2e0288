"""Results from elsewhere: an earlier run, its journal, or a table of points."""

import numbers
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from hierbb.evaluation import Key, key_of
from hierbb.evaluation.trial import CONTROL
from hierbb.execution.outputs import OutputReader, Receipt, usable
from hierbb.journal import Entry, Kind, read_journal
from hierbb.problem import Array, BaseStage, Categorical, Problem
from hierbb.problem.checks import OutsideError, blaming
from hierbb.results.csv import read_points
from hierbb.results.history import Evaluation, Values
from hierbb.results.result import Result
from hierbb.results.text import is_journal
from hierbb.running.ledger import Ledger
from hierbb.running.replay import ingest

Source = Result | str | os.PathLike[str]


class _Row(NamedTuple):
    """A known point as its source gives it, before its values are checked."""

    where: str
    x: Any
    values: Mapping[str, float]
    #: The stage where the evaluation ended, and why it failed there, if it did.
    stage: str | None
    error: str | None


def known_entries(problem: Problem, known: Source | Iterable[Source]) -> list[Entry]:
    several = isinstance(known, Iterable) and not isinstance(known, str | bytes | Mapping)
    sources: Any = known if several else [known]
    points: dict[Key, tuple[Array, _Row]] = {}
    outside: list[str] = []
    for row in (row for source in sources for row in _rows(problem, source)):
        with blaming(f"known, {row.where}"):
            try:
                x = problem.space.from_user(row.x)
            except OutsideError as error:
                outside.append(f"{row.where}: {error}")
                continue
        if (key := key_of(x)) in points:
            row = row._replace(values={**points[key][1].values, **row.values})
        points[key] = x, row
    if outside:
        warnings.warn(
            f"known: {len(outside)} rows lie outside the bounds, and are left out ({outside[0]})",
            stacklevel=4,
        )
    if points and problem.noisy:
        warnings.warn("known: only the values of stages without noise are used", stacklevel=4)
    reader, widths = OutputReader(problem), _widths(problem, (row for _, row in points.values()))
    return [
        Entry(Kind.KNOWN, x, "known", receipt, first=k == 0)
        for x, row in points.values()
        for k, receipt in enumerate(_receipts(problem, reader, _whole_vectors(row, widths)))
    ]


def unseen(given: Sequence[Entry], stored: Sequence[Entry]) -> list[Entry]:
    """The known entries that add to a journal's, at points that have neither failed nor are out."""
    if not given:
        return []
    stored = [entry for entry in stored if entry.kind is not Kind.ESTIMATE]
    last = {entry.key: entry for entry in stored}
    seen = {(entry.key, entry.receipt.stage) for entry in stored}
    added = []
    for entry in given:
        if (before := last.get(key := entry.key)) is not None:
            closed = before.kind is Kind.ASKED or before.receipt.error is not None
            if closed or (key, entry.receipt.stage) in seen:
                continue
        added.append(attrs.evolve(entry, first=before is None or before.kind is not Kind.KNOWN))
        last[key] = entry
    return added


def _widths(problem: Problem, rows: Iterable[_Row]) -> dict[str, int]:
    """By name, how many elements each vector has."""
    widths: dict[str, int] = {}
    for name in {name for row in rows for name in row.values} - {o.name for o in problem.outputs}:
        if element := re.fullmatch(r"(.+)\[(\d+)\]", name):
            widths[element[1]] = max(widths.get(element[1], 0), int(element[2]) + 1)
    return widths


def _whole_vectors(row: _Row, widths: Mapping[str, int]) -> _Row:
    """A vector with a gap is not computed: its other elements must not pass for the whole."""
    values = dict(row.values)
    for name, width in widths.items():
        if not all(f"{name}[{k}]" in values for k in range(width)):
            values.pop(f"{name}[0]", None)
    return row._replace(values=values)


def _rows(problem: Problem, source: object) -> list[_Row]:
    if isinstance(source, Result):
        return _of_history(problem, source.history, len(problem.stages))
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"known must be a Result, or the path of a journal or CSV, not {source!r}")
    return _of_journal(problem, Path(source)) if is_journal(source) else _of_table(problem, source)


def _of_table(problem: Problem, path: str | os.PathLike[str]) -> list[_Row]:
    space, rows = problem.space, []
    kinds = dict(zip(space.labels, space.variables, strict=True))
    fixed = {
        label: kinds[label].to_user(low)
        for label, low, free in zip(space.labels, space.lower.tolist(), space.free, strict=True)
        if not free
    }
    choices = {k: kind.choices for k, kind in kinds.items() if isinstance(kind, Categorical)}
    text = [k for k, own in choices.items() if not all(map(_is_number, own))]
    blank = [k for k, own in choices.items() if "" in map(str, own)]
    outputs = [output.name for output in problem.outputs]
    objective = problem.pieces[0].name if len(problem.pieces) == 1 else None
    for row in read_points(
        path, space.labels, outputs, optional=fixed, text=text, blank=blank, objective=objective
    ):
        x = row.x if space.names else [(fixed | row.x)[label] for label in space.labels]
        rows.append(_Row(f"{path} line {row.line}", x, row.values, row.stage, row.error))
    return rows


def _is_number(choice: object) -> bool:
    return isinstance(choice, numbers.Real) and not isinstance(choice, bool)


def _of_journal(problem: Problem, path: Path) -> list[_Row]:
    stored, entries = read_journal(path)
    ledger = Ledger(stored, None)
    ingest(ledger, entries)
    # What a changed stage gave is stale, and so may be all that came after it.
    old = {stage.name: _essence(stage) for stage in stored.stages}
    same = [old.get(stage.name, _essence(stage)) == _essence(stage) for stage in problem.stages]
    return _of_history(problem, ledger.history, [*same, False].index(False))


def _essence(stage: BaseStage) -> dict[str, Any]:
    """A true value stays true if `uses` is declared later, or the lower levels change."""
    identity = {key: value for key, value in stage.identity().items() if key != "uses"}
    return identity | {"fidelities": identity.get("fidelities", [])[-1:]}


def _of_history(problem: Problem, history: Sequence[Evaluation], valid: int) -> list[_Row]:
    """Only the first `valid` stages are believed."""
    given = {name.partition("[")[0] for evaluation in history for name in evaluation.values}
    if given and given.isdisjoint(o.name.partition("[")[0] for o in problem.outputs):
        raise ValueError(f"known has none of this problem's outputs, only {sorted(given)}")
    stale = tuple(output.name for output in problem.outputs if output.stage >= valid)
    trusted = [stage.name for stage in problem.stages[:valid]]
    return [
        _Row(
            f"evaluation {k}",
            e.x,
            {
                n: v
                for n, v in e.values.items()
                if n not in stale and n.rpartition("[")[0] not in stale
            },
            e.stage if e.stage in trusted else None,
            e.error,
        )
        for k, e in enumerate(history)
        if e.step != CONTROL and not e.accuracy
    ]


def _receipts(problem: Problem, reader: OutputReader, row: _Row) -> Iterator[Receipt]:
    with blaming(f"known, {row.where}"):
        values = _arrays(problem, reader, Values(row.values))
    complete = len(values) == len(problem.outputs) and row.error is None
    last = max((output.stage for output in problem.outputs if output.name in values), default=-1)
    for index, (stage, outputs) in enumerate(zip(problem.stages, problem.produces, strict=True)):
        if stage.noisy:
            continue
        own = {output.name: values[output.name] for output in outputs if output.name in values}
        if row.error is not None and row.stage == stage.name:
            yield Receipt(index, own, error=row.error)
            return
        if own or (not outputs and (complete or index < last)):
            yield Receipt(index, own, closed=len(own) < len(outputs))


def _arrays(problem: Problem, reader: OutputReader, flat: Values) -> dict[str, Array]:
    values = {}
    for output in problem.outputs:
        if output.name in flat or f"{output.name}[0]" in flat:
            value = reader.value(output, np.array(flat[output.name]))
            if usable(output, value):
                values[output.name] = value
    return values
