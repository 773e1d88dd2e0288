"""What hierbb and its peers pay on real simulators, by kind of problem. This is `make bench`."""

import re
import shutil
import time
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from cases.benchmarks.formulas.solvers import SOLVERS
from cases.benchmarks.simulators import records
from cases.benchmarks.simulators.design import Design
from cases.benchmarks.simulators.problems import DESIGNS
from cases.benchmarks.simulators.report import details, summary
from cases.benchmarks.simulators.solvers import OURS, PEERS, calls, run_hierbb
from cases.runner import ROOT, UsageError

RESULTS = Path(__file__).with_name("results")
PAGE = ROOT.parent / "docs" / "benchmarks.md"
#: The part of the page that this study writes.
TABLES = re.compile(r"(?<=<!-- make bench -->\n\n).*?(?=\n\n<!-- end -->)", re.DOTALL)


def main(
    problems: Sequence[str] = tuple(DESIGNS),
    solvers: Sequence[str] = (OURS, *PEERS),
    starts: int = 5,
    redo: bool = False,
    report: bool = False,
    out: Path = RESULTS,
) -> None:
    """hierbb always runs. A peer runs where it has no record, or with `redo`."""
    kept = records.load(path := out / "runs.jsonl")
    designs = [] if report else [DESIGNS[name] for name in dict.fromkeys(problems)]
    _require([design.package for design in designs])
    stamps = {design.name: records.stamp(design) for design in designs}
    jobs = [
        (design, solver)
        for design in designs
        for solver in _due(design, kept.get(design.name, {}), solvers, redo)
    ]
    _require([PEERS[solver].package for _, solver in jobs if solver != OURS])
    for design in designs:
        again = {solver for chosen, solver in jobs if chosen is design}
        others = {s: e for s, e in kept.get(design.name, {}).items() if s not in again}
        _check_comparable(design.name, others, stamps[design.name], starts)
    for design, solver in jobs:
        kept.setdefault(design.name, {})[solver] = _run(design, solver, starts, stamps[design.name])
        records.save(path, kept)
    _publish(kept, out)


def version_of(package: str) -> str | None:
    """None if it is not installed."""
    if package == "ngspice":
        return shutil.which(package) and package
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return None


def _require(packages: Sequence[str]) -> None:
    if missing := [name for name in dict.fromkeys(packages) if not version_of(name)]:
        raise UsageError(
            f"not installed: {', '.join(missing)}. ngspice is a system package, and the others "
            'come with pip install -e ".[bench]"'
        )


def _due(
    design: Design, kept: dict[str, records.Entry], solvers: Sequence[str], redo: bool
) -> list[str]:
    return [
        solver
        for solver in dict.fromkeys(solvers)
        if solver == OURS or (design.kind in PEERS[solver].kinds and (redo or solver not in kept))
    ]


def _check_comparable(name: str, kept: dict[str, records.Entry], stamp: str, starts: int) -> None:
    if stale := [
        s for s, entry in kept.items() if (entry.stamp, len(entry.runs)) != (stamp, starts)
    ]:
        raise UsageError(
            f"{name} or the number of starts has changed since {', '.join(stale)} ran on it. "
            "Run all solvers with --redo, or choose another --out"
        )


def _run(design: Design, solver: str, starts: int, stamp: str) -> records.Entry:
    began, run = time.perf_counter(), run_hierbb if solver == OURS else PEERS[solver].run
    done = (run(design, seed) for seed in range(starts))
    runs = tuple((calls(design, one), one.end) for one in done)
    shown = " ".join(str(paid) if end == "solved" else f"{end}@{paid}" for paid, end in runs)
    print(f"{design.name}, {solver}: {shown} ({time.perf_counter() - began:.0f} s)", flush=True)
    own = SOLVERS["auto"].version if solver == OURS else version_of(PEERS[solver].package)
    return records.Entry(f"{own}, {version_of(design.package)}", stamp, runs)


def _publish(kept: records.Records, out: Path) -> None:
    (out / "report.md").write_text(details(kept), encoding="utf-8")
    print(f"\n{(text := summary(kept))}\n\nEvery solver's figures are in {out / 'report.md'}")
    if out.resolve() == RESULTS.resolve():
        page = TABLES.sub(lambda _: text, PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(page, encoding="utf-8")
