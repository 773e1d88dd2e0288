"""The CPU time and memory of hierbb itself: per point, by size, and in a journal."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from cases.benchmarks.overhead import journal, many_variables, solver
from cases.runner import UsageError

PARTS = ("long", "cobyqa", "sizes", "cantilever", "journal")


def main(
    parts: Sequence[str] = PARTS,
    long: int = 20_000,
    variables: Sequence[int] = (3, 10, 50),
    starts: int = 10,
    stages: Sequence[int] = (30, 300, 3000),
    rows: Sequence[int] = (100, 1000, 10_000, 100_000),
    response: Sequence[int] = (1000, 100_000),
    scenarios: Sequence[int] = (20, 200, 2000),
    points: int = 30,
    strategy: str = "auto",
    folder: Path = Path(),
) -> None:
    def show(text: str) -> None:
        print(text, end="\n\n", flush=True)

    if not folder.is_dir():
        raise UsageError(f"there is no folder {folder}")
    # The long run goes first, because the peak memory of a process never falls.
    if "long" in parts and long:
        show(solver.long_run(long, strategy))
    if "cobyqa" in parts and variables:
        show(solver.beside_cobyqa(variables, starts, strategy))
    for title, make, sizes in [
        ("Stages", solver.long_chain, stages),
        ("Rows", solver.long_limit, rows),
        ("Response", solver.long_response, response),
        ("Scenarios", solver.many_scenarios, scenarios),
    ]:
        if "sizes" in parts and sizes:
            show(solver.by_size(title, make, sizes, points, strategy))
    if "cantilever" in parts:
        show(many_variables.measure(200, strategy))
    if "journal" in parts:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            show(journal.measure(Path(scratch), 150, [25_000, 50_000, 100_000], repeats=15))
