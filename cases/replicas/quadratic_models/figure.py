"""The data profiles of a study: all problems, and each of its three groups."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cases.problems.literature_case import Published
from cases.replicas.quadratic_models.runs import TOLERANCE
from cases.replicas.quadratic_models.scores import Scores

# Colours of the Okabe-Ito palette, each with its own dashes.
_LINES = (
    ("#000000", (0, (1, 1.2))),
    ("#E69F00", (0, (5, 2))),
    ("#009E73", (0, (5, 1.5, 1, 1.5))),
    ("#0072B2", (0, ())),
    ("#CC79A7", (0, (2.5, 1))),
)


def draw(scores: Scores, path: Path) -> None:
    study = scores.study
    figure = Figure(figsize=(9, 6.5), dpi=120, layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for ax, (name, cases) in zip(panels.flat, scores.groups.items(), strict=True):
        _panel(ax, scores, cases)
        ax.set_title(f"{name.capitalize()}: {len(cases)} problems")
        ax.label_outer()
    figure.suptitle(f"{study.title}: {study.seeds} seeds, tolerance {TOLERANCE:g}")
    figure.legend(
        handles=panels[0, 0].lines, loc="outside lower center", ncols=len(_LINES), handlelength=3.5
    )
    figure.savefig(path)


def _panel(ax: Axes, scores: Scores, cases: Sequence[Published]) -> None:
    end = scores.study.gradients
    for variant, (colour, dashes) in zip(scores.study.variants, _LINES, strict=False):
        profile = scores.profile(cases, variant)
        # On a grid, since a step for every run would hide the dashes.
        costs = [end * step / 100 for step in range(101)]
        shares = [100 * profile.share(cost) for cost in costs]
        ax.plot(costs, shares, label=variant, color=colour, ls=dashes, lw=2)
    ax.set(xlabel="simplex gradients (n + 1 evaluations)", ylabel="runs solved (%)")
    ax.set(xlim=(0, end), ylim=(-2, 102))
    ax.grid(alpha=0.3)
