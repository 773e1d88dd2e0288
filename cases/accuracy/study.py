"""Measure what lower levels save, and how honest the estimates of noisy runs are."""

import argparse
from pathlib import Path

from cases.accuracy import coverage, levels
from cases.accuracy.meshes import RESOLVED, SHAPES
from hierbb.cli.arguments import whole_number


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m cases.accuracy", description=__doc__)
    parser.add_argument("--starts", type=whole_number(1), default=5, help="per mesh and level")
    parser.add_argument("--runs", type=whole_number(1), default=200, help="per noisy problem")
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).with_name("results") / "tables.md"
    )
    args = parser.parse_args()
    parts = [
        "# Accuracy as needed",
        "## Lower levels",
        f"The median cost to come within {levels.GAP:.1%} of the optimum from {args.starts} starts "
        "with the fine mesh alone,\nand that cost over the cost with each kind of lower level.",
        levels.report(RESOLVED + SHAPES, range(10, 10 + args.starts)),
        "## Standard errors",
        f"Over {args.runs} seeds, at the default confidence of 90 %. "
        "Honest errors cover 68 % and 95 %.",
        coverage.report(range(args.runs)),
    ]
    args.out.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
