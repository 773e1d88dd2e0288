"""Algorithm 1 of Fasano, Morales and Nocedal (2009) beside COBYQA, on problems of its Table 1."""

from collections.abc import Sequence
from pathlib import Path

from cases.replicas.geometry_phase import published, report
from cases.replicas.geometry_phase.runs import race
from cases.runner import check_figure

RESULTS = Path(__file__).with_name("results")


def main(
    problems: Sequence[str] = tuple(published.PROBLEMS),
    budget: int = published.LIMIT,
    out: Path = RESULTS,
) -> None:
    check_figure(figure := out / "conditioning.png")
    races = [race(published.PROBLEMS[name], budget) for name in dict.fromkeys(problems)]
    text = report.tables(races)
    print(text, end="")
    (out / "tables.txt").write_text(text, encoding="utf-8")
    if plotted := [one for one in races if one.case.name in published.PLOTTED]:
        report.draw(plotted, figure)
    print(f"\nThe results are in {out}")
