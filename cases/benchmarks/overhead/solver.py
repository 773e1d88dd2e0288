"""Measure the solver's own CPU time per point: beside COBYQA, over a long run, and by size."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from attrs import Factory, define, evolve

import hierbb as hb
from cases.benchmarks.formulas import adapters
from cases.benchmarks.formulas.meter import ChainMeter, Run
from cases.problems import noisy
from cases.problems.case import Array, Case
from cases.problems.constructed import rotated
from cases.tables import table

_POINTS_PER_GRADIENT = 20
_LONG_VARIABLES = 10
_PARTS = 10
_SIZED_START = (0.1, -0.2, 0.3)


@define
class Clock:
    """Notes at each new point the CPU time spent so far outside the stages, and the peak memory."""

    seconds: list[float] = Factory(list)
    megabytes: list[float] = Factory(list)
    _excluded: float = Factory(time.process_time)

    def watch(self, case: Case) -> Case:
        """In declared order, a call of the first stage is a new point."""
        functions = [self.timed(f, first=i == 0) for i, f in enumerate(case.functions)]
        return evolve(case, functions=functions)

    def ms_per_point(self, first: int = 0, last: int | None = None) -> float:
        marks = [0.0, *self.seconds][first : None if last is None else last + 1]
        return 1e3 * (marks[-1] - marks[0]) / (len(marks) - 1)

    def now(self) -> float:
        return time.process_time() - self._excluded

    def timed(self, function: Callable[..., Any], first: bool = False) -> Callable[..., Any]:
        def stage(x: Array, **inputs: Any) -> Any:
            began = time.process_time()
            if first:
                self.seconds.append(began - self._excluded)
                self.megabytes.append(_peak_megabytes())
            try:
                return function(x, **inputs)
            finally:
                self._excluded += time.process_time() - began

        return stage


class _EnoughError(Exception):
    """COBYQA has had its points."""


def beside_cobyqa(variables: Sequence[int], starts: int, strategy: str) -> str:
    header = ["Variables", strategy, "Points", "COBYQA", "Points", "Ratio", "By start"]
    lines = [_beside_cobyqa(n, starts, strategy) for n in variables]
    return f"CPU time per point, in ms:\n\n{table(header, lines)}"


def by_size(
    title: str, make: Callable[..., hb.Problem], sizes: Sequence[int], points: int, strategy: str
) -> str:
    header = [title, "Points", "Calls", "ms per point", "ms per call", "Peak MB", "Best"]
    lines = [_apart(make, size, points, strategy) for size in sizes]
    return f"{strategy} by size:\n\n{table(header, lines)}"


def long_chain(stages: int, timed: Callable[..., Any]) -> hb.Problem:
    """Pairs of a simulator and a limit on what it returns. Together they bound a disc."""
    chain: list[hb.Stage | hb.Constraint] = []
    for k, angle in enumerate(np.linspace(0, 2 * np.pi, (stages - 1) // 2, endpoint=False)):
        load = timed(lambda x, angle=angle: {"reach": x[0] * np.cos(angle) + x[1] * np.sin(angle)})
        reach = timed(lambda x, name=f"load{k}", **given: given[name]["reach"])
        chain.append(hb.Stage(load, name=f"load{k}"))
        chain.append(hb.Constraint(reach, upper=0.5, needs=[f"load{k}"], name=f"reach{k}"))
    return hb.Problem([(-1, 1)] * 3, [*chain, hb.Objective(timed(_bowl))])


def long_limit(rows: int, timed: Callable[..., Any]) -> hb.Problem:
    """The same disc, as the rows of one vector."""
    angles = np.linspace(0, 2 * np.pi, rows, endpoint=False)
    reach = timed(lambda x: x[0] * np.cos(angles) + x[1] * np.sin(angles))
    return hb.Problem([(-1, 1)] * 3, [hb.Constraint(reach, upper=0.5), hb.Objective(timed(_bowl))])


def long_response(values: int, timed: Callable[..., Any]) -> hb.Problem:
    """A curve in ten variables, with a formula that holds each of its values under a mask."""
    t = np.linspace(0, 1, values)
    shapes = np.cos(np.pi * np.outer(np.arange(10), t))
    curve = hb.Stage(timed(lambda x: {"y": np.sin(x) @ shapes + x[0] * x[1] * t}), name="curve")
    mask = hb.Constraint(lambda x, curve: curve["y"], upper=1 + t, needs=["curve"], formula=True)
    return hb.Problem([(-1, 1)] * 10, [curve, mask, hb.Objective(timed(_bowl))])


def many_scenarios(count: int, timed: Callable[..., Any]) -> hb.Problem:
    """The disc again, with a scenario for each tangent."""
    angles = dict(enumerate(np.linspace(0, 2 * np.pi, count, endpoint=False).tolist()))
    reach = timed(lambda x, scenario: x[0] * np.cos(scenario) + x[1] * np.sin(scenario))
    limit = hb.Constraint(reach, upper=0.5, scenarios=angles)
    return hb.Problem([(-1, 1)] * 3, [limit, hb.Objective(timed(_bowl))])


def _bowl(x: Array) -> float:
    return float(np.sum((x - 0.8) ** 2))


def _apart(make: Callable[..., hb.Problem], size: int, points: int, strategy: str) -> list[str]:
    """In a fresh process, whose peak memory is this run's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_at_size, make, size, points, strategy).result()


def _at_size(make: Callable[..., hb.Problem], size: int, points: int, strategy: str) -> list[str]:
    """The time includes making the problem and the result."""

    def run(size: int) -> tuple[hb.Result, float]:
        clock, left = Clock(), iter(range(points - 1))
        result = hb.minimize(
            problem := make(size, clock.timed),
            np.resize(_SIZED_START, len(problem.space.lower)),
            strategy=strategy,
            callback=lambda _: next(left, None) is None,
            progress=False,
        )
        return result, 1e3 * clock.now()

    run(9)  # for the imports
    result, ms = run(size)
    made, calls = len(result.history), sum(result.calls.values())
    figures = [f"{ms / made:.1f}", f"{ms / calls:.2f}", f"{_peak_megabytes():.0f}"]
    return [f"{size:,}", f"{made:,}", f"{calls:,}", *figures, f"{result.fun:.4f}"]


def time_hierbb(case: Case, start: Array, points: int, strategy: str) -> tuple[Clock, hb.Result]:
    clock = Clock()
    result = hb.minimize(
        clock.watch(case).problem(),
        start,
        budget=2 * points * case.chain_cost,
        strategy=strategy,
        callback=lambda _: len(clock.seconds) >= points,
        progress=False,
    )
    return clock, result


def time_cobyqa(case: Case, start: Array, points: int) -> Clock:
    def stop(run: Run, _: bool) -> None:
        if run.chains >= points:
            raise _EnoughError

    clock = Clock()
    with suppress(_EnoughError):
        u = (start - case.lower) / (case.upper - case.lower)
        adapters.cobyqa(ChainMeter(clock.watch(case), stop), u, 0)
    return clock


def _beside_cobyqa(n: int, count: int, strategy: str) -> list[str]:
    case, points = rotated(n), _POINTS_PER_GRADIENT * (n + 1)
    starts = case.starts(count)
    time_cobyqa(case, starts[0], 1)  # Both import some modules on first use.
    time_hierbb(case, starts[0], n + 3, strategy)
    # They take turns, so that a slow spell of the machine falls on both.
    pairs = [
        (time_hierbb(case, start, points, strategy)[0], time_cobyqa(case, start, points))
        for start in starts
    ]
    ours, theirs = (_pooled(clocks) for clocks in zip(*pairs, strict=True))
    ratios = [a.ms_per_point() / b.ms_per_point() for a, b in pairs]
    cells = [cell for ms, made in (ours, theirs) for cell in (f"{ms:.2f}", f"{made:,}")]
    return [str(n), *cells, f"{ours[0] / theirs[0]:.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}"]


def _pooled(clocks: Sequence[Clock]) -> tuple[float, int]:
    """The time per point in ms, and the number of points."""
    points = sum(len(clock.seconds) for clock in clocks)
    return 1e3 * sum(clock.seconds[-1] for clock in clocks) / points, points


def long_run(points: int, strategy: str) -> str:
    case = noisy(rotated(_LONG_VARIABLES))
    clock, result = time_hierbb(case, case.starts(1)[0], points, strategy)
    made = len(clock.seconds)
    edges = sorted({made * part // _PARTS for part in range(_PARTS + 1)})
    times = list(map(clock.ms_per_point, edges, edges[1:]))
    rows = [
        [f"{end:,}", f"{ms:.2f}", f"{clock.megabytes[end - 1]:.0f}"]
        for end, ms in zip(edges[1:], times, strict=True)
    ]
    title = f"{strategy} on {case.name}: {made:,} points."
    if made < points:
        title += f" It ended before {points:,}: {result.message}"
    return (
        f"{title}\n\n{table(['Up to point', 'ms per point', 'Peak MB'], rows)}\n\n"
        f"Late over early time per point: {times[-1] / times[0]:.2f}"
    )


def _peak_megabytes() -> float:
    with suppress(OSError):  # On Linux, the peak of `getrusage` starts at the parent's.
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
