"""Each number of workers against one worker, on the same runs."""

import math
from collections.abc import Mapping, Sequence
from statistics import geometric_mean

from attrs import frozen

from cases.benchmarks.parallel.clock import Timing

#: By the case's name and the index of the start.
Timings = Mapping[tuple[str, int], Timing]


@frozen
class Score:
    workers: int
    runs: int
    solved: int
    solved_alone: int
    """How many of the same runs one worker solved."""
    speed_up: float
    cost: float
    """Relative to one worker's. Both ratios are geometric means over the runs that both solved."""


def score(workers: int, timings: Timings, alone: Timings) -> Score:
    pairs = [(timing, alone[run]) for run, timing in timings.items()]
    both = [(many, one) for many, one in pairs if many.solved and one.solved]
    return Score(
        workers=workers,
        runs=len(pairs),
        solved=sum(many.solved for many, _ in pairs),
        solved_alone=sum(one.solved for _, one in pairs),
        speed_up=_mean([one.time / many.time for many, one in both]),
        cost=_mean([many.cost / one.cost for many, one in both]),
    )


def table(scores: Sequence[Score]) -> str:
    lines = [
        "| Workers | Runs | Solved | Solved by one worker | Speed-up | Total cost |",
        "|---:|---:|---:|---:|---:|---:|",
    ]
    lines += [
        f"| {s.workers} | {s.runs} | {s.solved} | {s.solved_alone} "
        f"| {s.speed_up:.2f} | {s.cost:.2f} |"
        for s in scores
    ]
    return "\n".join(lines) + "\n"


def _mean(ratios: Sequence[float]) -> float:
    return geometric_mean(ratios) if ratios else math.nan
