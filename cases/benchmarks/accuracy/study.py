"""Measure what lower levels save, and how honest the estimates of noisy runs are."""

from pathlib import Path

from cases.benchmarks.accuracy import coverage, levels
from cases.benchmarks.accuracy.meshes import RESOLVED, SHAPES

RESULTS = Path(__file__).with_name("results")


def main(starts: int = 5, runs: int = 200, out: Path = RESULTS) -> None:
    parts = [
        "# Accuracy as needed",
        "## Lower levels",
        f"The median cost to come within {levels.GAP:.1%} of the optimum from {starts} starts "
        "with the fine mesh alone,\nand that cost over the cost with each kind of lower level.",
        levels.report(RESOLVED + SHAPES, range(10, 10 + starts)),
        "## Standard errors",
        f"Over {runs} seeds, at the default confidence of 90 %. Honest errors cover 68 % and 95 %.",
        coverage.report(range(runs)),
    ]
    (out / "tables.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
