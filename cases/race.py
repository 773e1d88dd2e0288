"""`auto` beside `eb`, from the same starts to the same target. The worked cases share it."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

import hierbb as hb

STRATEGIES = ("auto", "eb")

Box = Mapping[str, Sequence[float]]
#: Takes a start, and `strategy`, `seed`, `budget` and `target` by keyword.
Solve = Callable[..., hb.Result]


class Lap(NamedTuple):
    result: hb.Result
    wall: float


def draw_start(box: Box, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    return {name: float(rng.uniform(*bounds)) for name, bounds in box.items()}


def race(solve: Solve, box: Box, best: float, starts: int, budget: float, gap: float) -> None:
    """Print a row per run as it ends, then the medians."""
    target = best * (1 + gap / 100)
    print(f"target {target:.5g}, budget {budget:g}")
    print("seed  strategy  objective       cost   wall s  calls by stage")
    laps: dict[str, list[Lap]] = {strategy: [] for strategy in STRATEGIES}
    for seed in range(starts):
        start = draw_start(box, seed)
        for strategy in STRATEGIES:  # in turns, so that a busy machine slows both alike
            began = time.perf_counter()
            result = solve(start, strategy=strategy, seed=seed, budget=budget, target=target)
            laps[strategy].append(lap := Lap(result, time.perf_counter() - began))
            print(f"{seed:4}  {strategy:8}  {_row(lap)}", flush=True)
    for strategy, runs in laps.items():
        print(f"{strategy}: {_summary(runs, target)}")


def _row(lap: Lap) -> str:
    result = lap.result
    fun = f"{result.fun:.5g}" if result.success else "-"
    calls = " ".join(map(str, result.calls.values()))
    return f"{fun:>9} {result.cost:10.2f} {lap.wall:8.2f}  {calls}"


def _cost_to(target: float, result: hb.Result) -> float:
    reached = result.feasible and result.fun is not None and result.fun <= target
    return result.cost if reached else math.inf


def _summary(laps: Sequence[Lap], target: float) -> str:
    costs = [_cost_to(target, lap.result) for lap in laps]
    return (
        f"{sum(map(math.isfinite, costs))} of {len(laps)} reached the target; "
        f"median cost to it {median(costs):.2f}; "
        f"median wall time {median(lap.wall for lap in laps):.2f} s"
    )
