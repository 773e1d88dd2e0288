"""Write a table for each method."""

import argparse
from pathlib import Path

from cases.peers.report import table
from cases.survey import barriers, equalities, fronts, multimodal, subspaces
from hierbb.cli.arguments import whole_number

PARTS = {
    part.__name__.rpartition(".")[2]: part
    for part in (barriers, equalities, multimodal, subspaces, fronts)
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m cases.survey", description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--seeds", type=whole_number(1), default=3)
    parser.add_argument("--first-seed", type=whole_number(0), default=10)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("results"))
    args = parser.parse_args()
    for name in args.only or PARTS:
        part, rows = PARTS[name], []
        for row in part.rows(range(args.first_seed, args.first_seed + args.seeds)):
            rows.append(row)
            print(*row, sep="  ", flush=True)
        text = f"# {part.TITLE}\n\n{part.KEY} Medians of {args.seeds} starts.\n\n"
        (args.out / f"{name}.md").write_text(f"{text}{table(part.HEADER, rows)}\n", "utf-8")
