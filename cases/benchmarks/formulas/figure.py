"""Data profiles, a panel for each group."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cases.benchmarks.formulas.meter import End
from cases.benchmarks.formulas.scores import Score
from cases.benchmarks.formulas.solvers import SOLVERS, Ours, Solver
from hierbb.studies.profiles import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIRST, _LAST = 0.5, 100.0
_COLOURS = {  # Okabe-Ito
    "auto": "#000000",
    "auto_adaptive": "#D55E00",
    "int": "#0072B2",
    "slsqp": "#E69F00",
    "cobyqa": "#009E73",
    "cobyla": "#56B4E9",
    "nomad": "#CC79A7",
}


def profile(scores: Sequence[Score], solver: str) -> Profile:
    """Costs are in units of n + 1 chains, the price of one finite-difference gradient."""
    runs = [(run, score.case.n) for score in scores for run in score.runs[solver]]
    costs = sorted(run.chains / (n + 1) for run, n in runs if run.end is End.SOLVED)
    return Profile(tuple(costs), len(runs))


def draw(groups: Mapping[str, Sequence[Score]], path: Path) -> None:
    from matplotlib.figure import Figure

    columns, rows = min(len(groups), 2), math.ceil(len(groups) / 2)
    figure = Figure(figsize=(5 * columns + 1.6, 3.6 * rows), dpi=130, layout="constrained")
    for place, (name, scores) in enumerate(groups.items(), start=1):
        _panel(figure.add_subplot(rows, columns, place), name, scores)
    lines = {line.get_label(): line for ax in figure.axes for line in ax.lines}
    if labels := [name for name in SOLVERS if name in lines]:
        figure.legend([lines[name] for name in labels], labels, loc="outside right center")
    figure.savefig(path)


def _panel(ax: "Axes", name: str, scores: Sequence[Score]) -> None:
    # Curves over different cases cannot be compared, so an unfinished solver is left out.
    for solver in SOLVERS.values():
        if all(solver.name in score.runs for score in scores):
            curve = profile(scores, solver.name)
            costs = sorted([_FIRST, *curve.costs, _LAST])
            shares = [100 * curve.share(cost) for cost in costs]
            ax.step(costs, shares, where="post", label=solver.name, **_style(solver))
    ax.set(xscale="log", xlim=(_FIRST, _LAST), ylim=(-2, 102), title=f"{name} ({len(scores)})")
    ax.set(xlabel="cost in chains / (n + 1)", ylabel="runs solved (%)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.grid(alpha=0.3)


def _style(solver: Solver) -> dict[str, Any]:
    if isinstance(solver, Ours):
        return {"color": _COLOURS[solver.name], "lw": 2.4, "zorder": 3}
    return {"color": _COLOURS[solver.family], "lw": 1.2, "ls": "--" if solver.scaled else "-"}
