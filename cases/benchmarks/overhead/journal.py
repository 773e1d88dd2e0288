"""Times a journal beside a bare write and fsync, and `hb.load` at several lengths."""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median

import attrs
import numpy as np

import hierbb as hb
from hierbb.execution.outputs import Receipt
from hierbb.journal import Entry, Journal, Kind

VARIABLES = 10
BOX = [(-1.0, 1.0)] * VARIABLES
PROBLEM = hb.Problem(
    BOX,
    [
        hb.Constraint(lambda x: x[0] - 0.5, name="wall"),
        hb.Constraint(lambda x: x @ x - 1, name="ball"),
        hb.Objective(np.sum, name="height"),
    ],
)


def seconds(action: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    action()
    return clock() - start


def writing(path: Path, stages: int) -> tuple[float, float]:
    """Per stage: the seconds that a journal adds, and those that syncing the same bytes adds.

    The bare writes also happen during a run, since waiting for the disk slows what follows it.
    """
    run = partial(hb.minimize, budget=stages, strategy="eb", options=hb.Options(models=False))
    journaled, plain = seconds(partial(run, PROBLEM, journal=path)), seconds(partial(run, PROBLEM))
    lines = path.read_bytes().splitlines(keepends=True)[1:]
    with path.with_suffix(".bare").open("ab", buffering=0) as file:
        left = iter(lines)

        def synced(fn: Callable[[np.ndarray], float], x: np.ndarray) -> float:
            file.write(next(left))
            os.fsync(file.fileno())
            return fn(x)

        chain = [attrs.evolve(stage, fn=partial(synced, stage.fn)) for stage in PROBLEM.stages]
        bare = seconds(partial(run, hb.Problem(BOX, chain)))
    return (journaled - plain) / len(lines), (bare - plain) / len(lines)


def fill(path: Path, records: int) -> None:
    """A journal of random points, written at once so as not to wait for a solver or the disk."""
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (records // 3 + 1, VARIABLES))
    entries = [
        Entry(Kind.RESULT, x, "poll", Receipt(k, {s.name: np.array(s.fn(x))}, 1.0), first=k == 0)
        for x in points
        for k, s in enumerate(PROBLEM.stages)
    ]
    journal = Journal(path, PROBLEM, 0)
    journal.write(entries[:records])
    journal.close()


def measure(folder: Path, stages: int, sizes: Sequence[int], repeats: int) -> str:
    pairs = [writing(folder / f"run-{k}.jsonl", stages) for k in range(repeats)]
    added, bare = (1e6 * median(column) for column in zip(*pairs, strict=True))
    lines = [
        f"Per stage, a journal adds {added:.0f} µs, a bare write and fsync takes {bare:.0f} µs.",
        "",
        "| Records | `hb.load`, CPU seconds | µs per record |",
        "|---|---|---|",
    ]
    for size in sizes:
        fill(path := folder / f"long-{size}.jsonl", size)
        taken = seconds(partial(hb.load, path), time.process_time)
        lines.append(f"| {size:,} | {taken:.1f} | {1e6 * taken / size:.0f} |")
    return "\n".join(lines)
