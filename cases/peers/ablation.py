"""Measure what each mechanism of `auto` contributes, by switching it off from outside."""

import argparse
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache, partial
from pathlib import Path
from statistics import fmean, stdev
from unittest.mock import patch

from attrs import frozen

from cases.peers.groups import GROUPS, STARTS
from cases.peers.meter import End, Run, run_hierbb
from cases.peers.report import table
from cases.peers.scores import UNSOLVED_BUDGETS, price
from cases.peers.solvers import SOLVERS
from cases.peers.study import RESULTS
from cases.problems import find
from hierbb.cli.arguments import whole_number
from hierbb.mads import Barrier
from hierbb.models.transforms import Chart
from hierbb.strategies.auto.step import Planner

_KEY = f"""\
Each row switches one mechanism off, on {{starts}} starts of every case of a group where it can
matter. The cost is the geometric mean over the runs, relative to the same run with the mechanism,
with its standard error. Above 1 the mechanism pays. An unsolved run counts as {UNSOLVED_BUDGETS}
budgets. In the `hidden` cases, the last constraint only fails where it is violated."""

_GROUPS = {
    "smooth": GROUPS["development"] + GROUPS["held_out"],
    "steep": GROUPS["steep"],
    "rough": GROUPS["rough"],
    "hidden": tuple(f"{name}/hidden" for name in ("tcsd", "welded_beam", "pressure_vessel", "g04")),
}


@frozen
class Mechanism:
    name: str
    switch_off: Callable[[], AbstractContextManager[object]]
    groups: tuple[str, ...] = ("smooth", "steep", "rough")


MECHANISMS = (
    Mechanism(
        "chart",
        partial(patch.object, Chart, "logarithmic", lambda lower, upper, span: Chart.linear(span)),
    ),
    Mechanism("warp", partial(patch, "hierbb.models.selection.best_bend", lambda *_: 0)),
    Mechanism("back-off", partial(patch.object, Planner, "_margin", lambda *_: 0)),
    Mechanism(
        "free stages first", partial(patch, "hierbb.strategies.auto.algorithm.FREE", 0), ("steep",)
    ),
    Mechanism("interruption", partial(patch.object, Barrier, "cutoff", lambda *_: False)),
    Mechanism(
        "restarts",
        partial(patch, "hierbb.strategies.auto.algorithm.REPEATS", 0),
        ("smooth", "rough"),
    ),
    Mechanism(
        "kinks",
        partial(patch, "hierbb.strategies.auto.nonsmooth.STRIKES", math.inf),
        ("smooth", "rough"),
    ),
    Mechanism(
        "boundary",
        partial(patch, "hierbb.models.selection.boundary", lambda *_: None),
        ("rough",),
    ),
    Mechanism(
        "fence",
        partial(patch, "hierbb.strategies.auto.advisor.FAILURES", math.inf),
        ("rough", "hidden"),
    ),
    Mechanism(
        "dodging",
        partial(
            patch, "hierbb.strategies.auto.search.dodge", lambda core, mesh, plan, crashes: plan
        ),
        ("rough", "hidden"),
    ),
)


def main(argv: Sequence[str] | None = None) -> None:
    names = [mechanism.name for mechanism in MECHANISMS]
    parser = argparse.ArgumentParser(prog="python -m cases.peers.ablation", description=__doc__)
    parser.add_argument("--mechanisms", nargs="+", choices=names, default=names)
    parser.add_argument("--starts", type=whole_number(1), default=STARTS)
    parser.add_argument("--out", type=Path, default=RESULTS / "ablation.md")
    args = parser.parse_args(argv)
    if not args.out.parent.is_dir():
        parser.error(f"there is no folder {args.out.parent}")
    version = f"Version: {SOLVERS['auto'].version}."
    header = ["Switched off", "Group", "Solved with", "Solved without", "Cost without", "Extremes"]
    rows = [
        [mechanism.name, group, *compare(mechanism, _GROUPS[group], args.starts)]
        for mechanism in MECHANISMS
        if mechanism.name in args.mechanisms
        for group in mechanism.groups
    ]
    key = _KEY.format(starts=args.starts)
    text = "\n\n".join(["# What each mechanism contributes", key, version, table(header, rows)])
    args.out.write_text(text + "\n", encoding="utf-8")
    print(text)


def compare(mechanism: Mechanism, cases: Sequence[str], starts: int = STARTS) -> list[str]:
    """The solved runs with it and without, the cost without, and the cases at either extreme."""
    full = {name: _full_runs(name, starts) for name in cases}
    with mechanism.switch_off():
        without = {name: _runs(name, starts) for name in cases}
    logs = {name: _log_ratios(name, without[name], full[name]) for name in cases}
    pooled = [log for name in cases for log in logs[name]]
    ratio, error = math.exp(fmean(pooled)), stdev(pooled) / math.sqrt(len(pooled))
    by_case = sorted((math.exp(fmean(logs[name])), name) for name in cases)
    extremes = ", ".join(f"{name} {cost:.2f}" for cost, name in (by_case[0], by_case[-1]))
    return [_solved(full), _solved(without), f"{ratio:.2f} ± {ratio * error:.2f}", extremes]


def _runs(name: str, starts: int) -> list[Run]:
    case = find(name)
    return [run_hierbb(case, start, seed) for seed, start in enumerate(case.starts(starts))]


_full_runs = cache(_runs)


def _log_ratios(name: str, runs: Sequence[Run], others: Sequence[Run]) -> list[float]:
    cost = partial(price, find(name))
    return [math.log(cost(a) / cost(b)) for a, b in zip(runs, others, strict=True)]


def _solved(runs: dict[str, list[Run]]) -> str:
    ends = [run.end for case in runs.values() for run in case]
    return f"{ends.count(End.SOLVED)}/{len(ends)}"


if __name__ == "__main__":
    main()
