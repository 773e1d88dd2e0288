"""Measure what each mechanism of `auto` contributes, by switching it off in its parameters."""

import math
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from statistics import fmean, stdev

from attrs import frozen

from cases.benchmarks.formulas.groups import GROUPS, STARTS
from cases.benchmarks.formulas.meter import End, Run, run_hierbb
from cases.benchmarks.formulas.scores import UNSOLVED_BUDGETS, price
from cases.benchmarks.formulas.solvers import SOLVERS
from cases.problems import find
from cases.tables import table
from hierbb.models.output_models import ModelParameters
from hierbb.step.margins import BackOff
from hierbb.strategies.auto import auto
from hierbb.strategies.auto.parameters import (
    DEFAULTS,
    HiddenConstraints,
    Nonsmooth,
    Opening,
    Parameters,
    Restarts,
)

RESULTS = Path(__file__).with_name("results")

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
    """A mechanism, the parameters under which it never acts, and the groups where it can matter."""

    name: str
    without: Parameters
    groups: tuple[str, ...] = ("smooth", "steep", "rough")


MECHANISMS = (
    Mechanism("input transform", Parameters(models=ModelParameters(input_transform=False))),
    Mechanism("output warp", Parameters(models=ModelParameters(output_warp=False))),
    Mechanism("back-off", Parameters(back_off=BackOff(dear=0, cheap=0))),
    Mechanism("free stages first", Parameters(opening=Opening(free=0)), ("steep",)),
    Mechanism("interruption", Parameters(interruption=False)),
    Mechanism("restarts", Parameters(restarts=Restarts(repeats=0)), ("smooth", "rough")),
    Mechanism("censoring", Parameters(models=ModelParameters(censoring=False)), ("rough",)),
    Mechanism("kinks", Parameters(nonsmooth=Nonsmooth(misses=math.inf)), ("smooth", "rough")),
    Mechanism("classifier", Parameters(models=ModelParameters(classifier=False)), ("rough",)),
    Mechanism(
        "hidden constraint",
        Parameters(hidden=HiddenConstraints(failures=math.inf)),
        ("rough", "hidden"),
    ),
    Mechanism("retries", Parameters(hidden=HiddenConstraints(shortening=0)), ("rough", "hidden")),
)


def main(
    mechanisms: Sequence[str] = tuple(mechanism.name for mechanism in MECHANISMS),
    starts: int = STARTS,
    out: Path = RESULTS,
) -> None:
    version = f"Version: {SOLVERS['auto'].version}."
    header = ["Switched off", "Group", "Solved with", "Solved without", "Cost without", "Extremes"]
    rows = [
        [mechanism.name, group, *compare(mechanism, _GROUPS[group], starts)]
        for mechanism in MECHANISMS
        if mechanism.name in mechanisms
        for group in mechanism.groups
    ]
    key = _KEY.format(starts=starts)
    text = "\n\n".join(["# What each mechanism contributes", key, version, table(header, rows)])
    (out / "table.md").write_text(text + "\n", encoding="utf-8")
    print(text)


def compare(mechanism: Mechanism, cases: Sequence[str], starts: int = STARTS) -> list[str]:
    """The solved runs with it and without, the cost without, and the cases at either extreme."""
    full = {name: _full_runs(name, starts) for name in cases}
    without = {name: _runs(name, starts, mechanism.without) for name in cases}
    logs = {name: _log_ratios(name, without[name], full[name]) for name in cases}
    pooled = [log for name in cases for log in logs[name]]
    ratio, error = math.exp(fmean(pooled)), stdev(pooled) / math.sqrt(len(pooled))
    by_case = sorted((math.exp(fmean(logs[name])), name) for name in cases)
    extremes = ", ".join(f"{name} {cost:.2f}" for cost, name in (by_case[0], by_case[-1]))
    return [_solved(full), _solved(without), f"{ratio:.2f} ± {ratio * error:.2f}", extremes]


def _runs(name: str, starts: int, parameters: Parameters = DEFAULTS) -> list[Run]:
    case, strategy = find(name), partial(auto, parameters=parameters)
    return [
        run_hierbb(case, start, seed, strategy=strategy)
        for seed, start in enumerate(case.starts(starts))
    ]


_full_runs = cache(_runs)


def _log_ratios(name: str, runs: Sequence[Run], others: Sequence[Run]) -> list[float]:
    cost = partial(price, find(name))
    return [math.log(cost(a) / cost(b)) for a, b in zip(runs, others, strict=True)]


def _solved(runs: dict[str, list[Run]]) -> str:
    ends = [run.end for case in runs.values() for run in case]
    return f"{ends.count(End.SOLVED)}/{len(ends)}"
