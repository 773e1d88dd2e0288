"""Measure the solver's own CPU time per point: beside COBYQA, and over one long run."""

import argparse
import resource
import sys
import time
from collections.abc import Sequence
from contextlib import suppress

from attrs import Factory, define, evolve

import hierbb as hb
from cases.peers import adapters
from cases.peers.meter import ChainMeter, Run
from cases.peers.report import table
from cases.problems import noisy
from cases.problems.case import Array, Case, Function
from cases.problems.constructed import rotated
from hierbb.cli.arguments import whole_number

_POINTS_PER_GRADIENT = 20
_LONG_VARIABLES = 10
_PARTS = 10


@define
class Clock:
    """Notes at each new point the CPU time spent so far outside the stages, and the peak memory."""

    seconds: list[float] = Factory(list)
    megabytes: list[float] = Factory(list)
    _excluded: float = Factory(time.process_time)

    def watch(self, case: Case) -> Case:
        """In declared order, a call of the first stage is a new point."""
        functions = [self._timed(f, first=i == 0) for i, f in enumerate(case.functions)]
        return evolve(case, functions=functions)

    def ms_per_point(self, first: int = 0, last: int | None = None) -> float:
        marks = [0.0, *self.seconds][first : None if last is None else last + 1]
        return 1e3 * (marks[-1] - marks[0]) / (len(marks) - 1)

    def _timed(self, function: Function, first: bool) -> Function:
        def stage(x: Array) -> float:
            began = time.process_time()
            if first:
                self.seconds.append(began - self._excluded)
                self.megabytes.append(_peak_megabytes())
            try:
                return function(x)
            finally:
                self._excluded += time.process_time() - began

        return stage


class _EnoughError(Exception):
    """COBYQA has had its points."""


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m cases.peers.overhead", description=__doc__)
    parser.add_argument("--variables", type=whole_number(2), nargs="*", default=[3, 10, 50])
    parser.add_argument("--long", type=whole_number(0), default=20_000, help="points; 0 to skip")
    parser.add_argument("--starts", type=whole_number(1), default=10)
    parser.add_argument("--strategy", default="auto")
    args = parser.parse_args(argv)
    # The long run goes first, because the peak memory of a process never falls.
    if args.long:
        print(_long_run(args.long, args.strategy), end="\n\n", flush=True)
    if args.variables:
        header = ["Variables", args.strategy, "Points", "COBYQA", "Points", "Ratio", "By start"]
        rows = [_beside_cobyqa(n, args.starts, args.strategy) for n in args.variables]
        print(f"CPU time per point, in ms:\n\n{table(header, rows)}")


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


def _long_run(points: int, strategy: str) -> str:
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
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


if __name__ == "__main__":
    main()
