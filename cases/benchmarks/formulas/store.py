"""Finished runs on disk: a line of JSON for each solver on each case."""

import fcntl
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from attrs import frozen

from cases.benchmarks.formulas.groups import STARTS
from cases.benchmarks.formulas.meter import End, Run
from cases.benchmarks.formulas.solvers import Solver
from cases.problems import find


@frozen
class Entry:
    solver: str
    case: str
    version: str
    stamp: str
    runs: tuple[Run, ...]


Entries = dict[tuple[str, str], Entry]
"""By the names of the solver and the case."""


def stamp(solver: Solver, case_name: str) -> str:
    """A digest of the settings, starts, values at the starts, costs, budget and target."""
    return hashlib.sha256(f"{solver.settings} {_describe(case_name)}".encode()).hexdigest()[:8]


def current(entries: Entries, solver: Solver, case_name: str) -> Entry | None:
    """The entry, unless it is missing or stale. A peer that is not installed keeps its runs."""
    name = solver.recorded_as(case_name)
    entry = entries.get((solver.name, name))
    if entry is None or entry.stamp != stamp(solver, name):
        return None
    return entry if solver.version in (None, entry.version) else None


def load(path: Path) -> Entries:
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return {(entry.solver, entry.case): entry for entry in map(_parse, lines)}


def save(path: Path, entry: Entry) -> None:
    """Add or replace one entry. Several recordings may share the file, and any may be killed."""
    with _locked(path.parent):
        entries = load(path) | {(entry.solver, entry.case): entry}
        draft = path.with_suffix(".tmp")
        draft.write_text("".join(_line(entries[key]) for key in sorted(entries)), encoding="utf-8")
        draft.replace(path)


@cache
def _describe(case_name: str) -> str:
    case = find(case_name)
    numbers = [case.budget, case.target, *case.costs, *case.lower, *case.upper]
    for start in case.starts(STARTS):
        numbers += [*start, *case.values(start)]
    # Rounded, since the last digits of a function differ between machines.
    return " ".join(f"{number:.7g}" for number in numbers)


def _line(entry: Entry) -> str:
    runs = [[round(run.chains, 4), run.end] for run in entry.runs]
    fields = [entry.solver, entry.case, entry.version, entry.stamp, runs]
    return json.dumps(fields, separators=(",", ":")) + "\n"


def _parse(line: str) -> Entry:
    solver, case, version, digest, runs = json.loads(line)
    return Entry(solver, case, version, digest, tuple(Run(paid, End(end)) for paid, end in runs))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
