"""Run a study, and write its tables and figure."""

from collections.abc import Callable, Sequence
from pathlib import Path

from attrs import evolve

from cases.replicas.quadratic_models.figure import draw
from cases.replicas.quadratic_models.report import tables
from cases.replicas.quadratic_models.runs import Outcome, Study, goals_found, run_all
from cases.replicas.quadratic_models.scores import Scores
from cases.runner import check_figure


def command(study: Study) -> Callable[..., None]:
    """The study's `main`."""

    def main(
        seeds: int = study.seeds,
        gradients: int = study.gradients,
        out: Path = study.folder / "results",
    ) -> None:
        check_figure(out / "profiles.png")
        sized = evolve(study, seeds=seeds, gradients=gradients)
        write(sized, run_all(sized), out)

    return main


def write(study: Study, outcomes: Sequence[Outcome], out: Path) -> None:
    scores = Scores(study, outcomes, goals_found(study.cases, outcomes))
    text = tables(scores)
    (out / "tables.txt").write_text(text, encoding="utf-8")
    draw(scores, out / "profiles.png")
    print(f"{text}\nThe tables and the figure are in {out}")
