"""Finished runs on disk: a line of JSON for each solver on each problem."""

import hashlib
import json
from pathlib import Path

from attrs import frozen

from cases.benchmarks.formulas.meter import End
from cases.benchmarks.simulators.design import Design
from cases.benchmarks.simulators.meter import Meter, UnitBox
from cases.runner import UsageError


@frozen
class Entry:
    version: str
    stamp: str
    """Of the problem as it was run."""
    runs: tuple[tuple[int, End], ...]
    """By start: the calls that were paid, and how the run ended."""


Records = dict[str, dict[str, Entry]]
"""By problem, and then by solver."""


def stamp(design: Design) -> str:
    """A digest of the budget, the target, and the first start with its values."""
    values = UnitBox(Meter(design))(start := design.start(0))
    numbers = [design.budget, design.target, *design.point(start).values()]
    numbers += [design.total(values.terms), *map(max, values.limits)]
    # Rounded, since the last digits of a simulator differ between machines.
    return hashlib.sha256(" ".join(f"{n:.4g}" for n in numbers).encode()).hexdigest()[:8]


def load(path: Path) -> Records:
    records: Records = {}
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    for number, line in enumerate(lines, 1):
        try:
            problem, solver, version, digest, runs = json.loads(line)
            ends = tuple((int(calls), End(end)) for calls, end in runs)
        except (TypeError, ValueError) as error:
            raise UsageError(f"line {number} of {path} is no record of runs: {error}") from error
        records.setdefault(problem, {})[solver] = Entry(version, digest, ends)
    return records


def save(path: Path, records: Records) -> None:
    lines = [
        json.dumps([problem, solver, e.version, e.stamp, e.runs], separators=(",", ":")) + "\n"
        for problem, entries in sorted(records.items())
        for solver, e in sorted(entries.items())
    ]
    draft = path.with_suffix(".tmp")
    draft.write_text("".join(lines), encoding="utf-8")
    draft.replace(path)
