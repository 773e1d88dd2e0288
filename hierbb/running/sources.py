"""The rows that an earlier run, its journal or a table gives to `known=`.

Whatever a source holds that is not used goes into `notes`.
"""

import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from hierbb.evaluation.trial import CONTROL
from hierbb.journal import read_journal
from hierbb.problem import BaseStage, Categorical, Problem
from hierbb.problem.expansion import flat
from hierbb.problem.responses import Response
from hierbb.problem.scenarios import SCENARIO
from hierbb.results.csv import Row, read_points
from hierbb.results.history import Evaluation, flattened, responses_of, unflattened
from hierbb.results.result import Result
from hierbb.results.text import is_journal
from hierbb.running.formulas import with_response
from hierbb.running.ledger import Ledger
from hierbb.running.replay import ingest


class KnownRow(NamedTuple):
    """A known point as its source gives it, before its values are checked."""

    where: str
    x: Any
    values: Mapping[str, float]
    #: The stage where the evaluation ended, and why it failed there, if it did.
    stage: str | None
    error: str | None
    #: Whether it is of a table that marks no row as a sample.
    unmarked: bool = False
    #: By stage that a formula needs: what it returned.
    responses: Mapping[int, Response] = {}


def rows_of(problem: Problem, source: object, notes: list[str]) -> list[KnownRow]:
    if isinstance(source, Result):
        return _of_history(problem, "the result", source.history, notes)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"known must be a Result, or the path of a journal or CSV, not {source!r}")
    return (_of_journal if is_journal(source) else _of_table)(problem, Path(source), notes)


def stage_of(problem: Problem, name: str) -> int | None:
    """The stage that gives an output, or the element of one."""
    stages = {output.name: output.stage for output in problem.outputs}
    return stages.get(name, stages.get(name.rpartition("[")[0]))


def _of_table(problem: Problem, path: Path, notes: list[str]) -> list[KnownRow]:
    space = problem.space
    kinds = dict(zip(space.labels, space.variables, strict=True))
    fixed = {
        label: kinds[label].to_user(low)
        for label, low, free in zip(space.labels, space.lower.tolist(), space.free, strict=True)
        if not free
    }
    choices = {k: kind.choices for k, kind in kinds.items() if isinstance(kind, Categorical)}
    read = read_points(
        path,
        space.labels,
        [output.name for output in problem.outputs],
        optional=fixed,
        text=[k for k, own in choices.items() if not all(map(_is_number, own))],
        choices={k: list(map(str, own)) for k, own in choices.items()},
        objective=_whole_objective(problem),
        levels={stage.name: list(stage.fidelities or ()) for stage in problem.stages},
    )
    notes += [f"{path} has no rows"] * (not read)
    marked = any(row.sample for row in read)
    _note_samples(str(path), [row.sample for row in read], notes)

    def converted(row: Row) -> KnownRow:
        x = {k: _choice(value, choices.get(k, ())) for k, value in row.x.items()}
        point = x if space.names else [(fixed | x)[label] for label in space.labels]
        where = f"{path} line {row.line}"
        return KnownRow(where, point, row.values, row.stage, row.error, unmarked=not marked)

    return [converted(row) for row in read if not row.sample]


def _whole_objective(problem: Problem) -> str | None:
    """The output that a column with the objective's value can stand for."""
    single = len(problem.pieces) == 1 and not problem.pieces[0].squares
    return problem.pieces[0].name if single else None


def _note_samples(source: str, samples: Sequence[bool], notes: list[str]) -> None:
    """Samples never were results, so it is news only if a source has nothing else."""
    if samples and all(samples):
        notes.append(f"all rows of {source} ran on a seed or at a lower level, and are left out")


def _choice(cell: object, choices: Sequence[object]) -> object:
    """A cell may be padded, and spreadsheets and R write `True` as `TRUE`."""
    if not isinstance(cell, str) or cell in map(str, choices):
        return cell
    bare = cell.strip()
    return next((c for c in choices if isinstance(c, bool) and str(c).upper() == bare), bare)


def _is_number(choice: object) -> bool:
    return isinstance(choice, numbers.Real) and not isinstance(choice, bool)


def _of_journal(problem: Problem, path: Path, notes: list[str]) -> list[KnownRow]:
    stored, entries = read_journal(path)
    ledger = Ledger(stored, None)
    if problem.wiring.readers:
        entries = [attrs.evolve(e, receipt=with_response(e.receipt)) for e in entries]
    ingest(ledger, entries)
    return _of_history(
        problem, str(path), ledger.history, notes, _stale(problem, stored, path, notes)
    )


def _stale(problem: Problem, stored: Problem, path: Path, notes: list[str]) -> set[int]:
    """What a changed simulator gave is stale, and so may be all that came after it.

    A scenario spoils only what it reaches, and so does a formula, which is run anew.
    """
    old, stale, end = {stage.name: k for k, stage in enumerate(stored.stages)}, set[int](), None
    for k, stage in enumerate(problem.stages):
        j, now = old.get(stage.name), _essence(stage)
        was = now if j is None else _essence(stored.stages[j])
        if end is None and not stage.formula and was | {SCENARIO: None} != now | {SCENARIO: None}:
            end = k
        gathered = {} if j is None else _gathered(stored, j)
        regrouped = any(
            gathered.get(name, own) != own for name, own in _gathered(problem, k).items()
        )
        if end is not None or was != now or regrouped or not stale.isdisjoint(problem.sources[k]):
            stale.add(k)
    listed = sorted(k for k in stale if problem.stages[k].name in old or end is not None)
    while listed and problem.stages[listed[0]].formula:
        del listed[0]
    if names := [problem.stages[k].name for k in listed]:
        others = "the stages after it" if listed[0] == end else "these stages"
        later = f", nor those of {others}: {', '.join(names[1:31])}" * (len(names) > 1)
        notes.append(
            f"stage {names[0]!r} has changed since {path}, so its results are not used{later}"
        )
    return stale


def _gathered(problem: Problem, stage: int) -> dict[str, list[str]]:
    """By need: the stages whose results it stands for."""
    takes = problem.takes[stage].items()
    return {name: [problem.stages[k].name for k in flat({name: need})] for name, need in takes}


def _essence(stage: BaseStage) -> dict[str, Any]:
    """A true value stays true if `uses` is declared later, or the lower levels change."""
    identity = {
        key: value for key, value in stage.identity().items() if key not in ("uses", "formula")
    }
    return identity | {"fidelities": identity.get("fidelities", [])[-1:]}


def _of_history(
    problem: Problem,
    source: str,
    history: Sequence[Evaluation],
    notes: list[str],
    stale: Collection[int] = (),
) -> list[KnownRow]:
    """What the `stale` stages gave is not believed."""
    read = {problem.stages[k].name: k for k in problem.wiring.readers if k not in stale}
    given = dict.fromkeys(name for evaluation in history for name in unflattened(evaluation))
    stages = {name: stage_of(problem, name) for name in given}
    foreign = list(dict.fromkeys(n.partition("[")[0] for n, k in stages.items() if k is None))
    responds = any(name in read for evaluation in history for name in responses_of(evaluation))
    if stages and all(k is None for k in stages.values()) and not responds:
        raise ValueError(f"known has none of this problem's outputs, only {sorted(foreign)}")
    if foreign:
        notes.append(f"{source} has outputs that are not used: {', '.join(foreign[:30])}")
    _note_samples(source, [bool(e.accuracy) for e in history], notes)
    unheeded = {problem.stages[k].name for k in stale}
    believed = {name for name, k in stages.items() if k is not None and k not in stale}

    def row(k: int, e: Evaluation) -> KnownRow:
        responses = {read[name]: own for name, own in responses_of(e).items() if name in read}
        anew = problem.wiring.ready(responses)
        values = {
            name: np.asarray(value)
            for name, value in unflattened(e).items()
            if name in believed and stages[name] not in anew
        }
        error = None if e.stage in unheeded else e.error
        where = f"evaluation {k} of {source}"
        return KnownRow(where, e.x, flattened(values), e.stage, error, responses=responses)

    return [row(k, e) for k, e in enumerate(history) if e.step != CONTROL and not e.accuracy]
