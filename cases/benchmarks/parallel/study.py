"""Time `auto` with 1 to 256 workers on a simulated clock."""

import time
from collections.abc import Sequence
from pathlib import Path

from cases.benchmarks.parallel import scenarios
from cases.benchmarks.parallel.clock import simulate
from cases.benchmarks.parallel.scores import Score, Timings, score, table
from cases.problems import DEVELOPMENT
from cases.runner import check_figure
from hierbb.studies import plots

RESULTS = Path(__file__).with_name("results")
WORKERS = (2, 4, 8, 16, 32, 64, 128, 256)
#: The solver plans a point for every worker, so beyond this many each case gets one start only.
MANY = 16


def main(
    parts: Sequence[str] = ("chains", "scenarios"),
    workers: Sequence[int] = WORKERS,
    starts: int = 3,
    cases: Sequence[str] = tuple(DEVELOPMENT),
    out: Path = RESULTS,
) -> None:
    if "chains" in parts:
        _chains(workers, starts, cases, out)
    if "scenarios" in parts:
        (out / "scenarios.md").write_text(text := scenarios.report(), encoding="utf-8")
        print(text)


def _chains(counts: Sequence[int], starts: int, cases: Sequence[str], out: Path) -> None:
    check_figure(out / "speed-up.png")
    alone = _timings(cases, starts, 1)
    scores = [score(1, alone, alone)]
    for workers in sorted({*counts} - {1}):
        timings = _timings(cases, starts if workers <= MANY else 1, workers)
        scores.append(score(workers, timings, alone))
        _write(scores, out)  # now, since the next row takes longer than all before it
    _write(scores, out)
    print(f"\n{table(scores)}\nThe table and the figure are in {out}")


def _timings(cases: Sequence[str], starts: int, workers: int) -> Timings:
    began = time.process_time()
    timings = {
        (name, index): simulate(DEVELOPMENT[name], start, index, workers)
        for name in cases
        for index, start in enumerate(DEVELOPMENT[name].starts(starts))
    }
    seconds = time.process_time() - began
    print(f"workers {workers}: {len(timings)} runs in {seconds:.0f} s of CPU", flush=True)
    return timings


def _write(scores: Sequence[Score], folder: Path) -> None:
    (folder / "table.md").write_text(table(scores), encoding="utf-8")
    ax, workers = plots.file_axes(), [s.workers for s in scores]
    ax.figure.set_size_inches(5, 3.2)
    ax.loglog(workers, [s.speed_up for s in scores], "o-", base=2, c="#0072B2", label="speed-up")
    ax.loglog(workers, [s.cost for s in scores], "s--", base=2, c="#E69F00", label="total cost")
    ax.set(xlabel="workers", ylabel="relative to one worker", xticks=workers)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.grid(alpha=0.3)
    ax.legend()
    plots.save(ax, folder / "speed-up.png")
