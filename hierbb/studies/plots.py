"""Plots of runs and of profiles. matplotlib is optional, so it is imported only to draw.

Each `plot_` function takes matplotlib axes, or makes new ones, and returns them.
"""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hierbb.results.figures import titled
from hierbb.results.history import feasible_values
from hierbb.results.misses import NAMED
from hierbb.results.result import legend_of
from hierbb.running import Result
from hierbb.studies.profiles import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
SKY, BLACK, GREY = "#56B4E9", "#000000", "#888888"

_MISSING = (
    "plots need matplotlib, which is in the extra hierbb[plot]: "
    "add that extra, or run pip install matplotlib"
)

#: By name, so that a strategy looks the same in every picture. The dashes are for print.
_LINES = {
    "auto": (BLUE, (0, ())),
    "eb": (ORANGE, (0, (5, 2))),
    "pb": (PURPLE, (0, (1, 1.2))),
    "int": (GREEN, (0, (5, 1.5, 1, 1.5))),
    "hier": (BLACK, (0, (8, 1.5, 1, 1.5, 1, 1.5))),
    "filter": (SKY, (0, (3, 1))),
}
_OTHER = RED, (0, (2, 2))


def plot_objective(result: Result, ax: "Axes | None" = None) -> "Axes":
    """The best feasible objective against cost, with each feasible point."""
    ax = axes(ax)
    ax.set(xlabel="cost", title="Best feasible objective")
    ax.set_ylabel(titled("objective", legend_of(result).unit), parse_math=False)
    if result.recommendations:
        return _plot_estimates(result, ax)
    points = feasible_values(result.history)
    if not points:
        return note(ax, "no feasible point has an objective")
    spent, values = zip(*points, strict=True)
    maximized = result.fun is not None and result.fun > min(values)
    best = list(accumulate(values, max if maximized else min))
    ax.step([*spent, result.cost], [*best, best[-1]], where="post", color=BLUE, label="best so far")
    if min(best) > 0 and max(best) > 100 * min(best):
        ax.set_yscale("log")
    ax.set_ylim(ax.get_ylim())  # a far worse point must not flatten the curve
    ax.plot(spent, values, ".", color=GREY, label="feasible point", zorder=1)
    return _finish(ax)


def _plot_estimates(result: Result, ax: "Axes") -> "Axes":
    ax.set_title("Objective of the recommended design")
    if not (known := [r for r in result.recommendations if r.fun is not None]):
        return note(ax, "no design has an objective")
    spent, values, errors = np.array([(r.spent, r.fun, r.error) for r in known], float).T
    bars = np.where(np.isfinite(errors), 2 * errors, np.nan)
    label = "estimate, with two standard errors" if bars.any() else "value"
    ax.errorbar(spent, values, bars, fmt=".-", color=BLUE, ecolor=GREY, label=label)
    return _finish(ax)


def _plot_confidence(result: Result, ax: "Axes") -> "Axes":
    ax.set(ylabel="confidence (%)", ylim=(-2, 102), title="Confidence that all limits hold")
    spent, chances = zip(
        *((r.spent, 100 * r.confidence) for r in result.recommendations), strict=True
    )
    ax.plot(spent, chances, ".-", color=ORANGE, label="recommended design")
    return _finish(ax)


def plot_violation(result: Result, ax: "Axes | None" = None) -> "Axes":
    """The least violation against cost, among points whose constraints were all computed."""
    ax = axes(ax)
    ax.set(xlabel="cost", ylabel="violation (sum of squared misses)", title="Least violation")
    if result.recommendations:
        return _plot_confidence(result, ax)
    feasible = next((e.spent for e in result.history if e.feasible), None)
    end = result.cost if feasible is None else feasible
    points = [(e.spent, e.violation) for e in result.history if e.violation and e.spent <= end]
    if not (points := [(spent, h) for spent, h in points if np.isfinite(h)]):
        ever = "no point had all its constraints computed"
        return note(ax, ever if feasible is None else f"feasible from a cost of {feasible:,.6g}")
    spent, values = zip(*points, strict=True)
    least = list(accumulate(values, min))
    ax.step([*spent, end], [*least, least[-1]], where="post", color=ORANGE, label="least so far")
    ax.plot(spent, values, ".", color=GREY, label="infeasible point")
    if feasible is not None:
        ax.axvline(feasible, color=BLUE, ls="--", label="first feasible point")
    if missed := legend_of(result).misses:  # the sum mixes units, so each is spelt out
        lines = ["cost", "", *(f"At the end, {miss}" for miss in missed[:NAMED])]
        ax.set_xlabel("\n".join(lines), parse_math=False)
    ax.set_yscale("log")
    return _finish(ax)


def plot_funnel(result: Result, ax: "Axes | None" = None) -> "Axes":
    """By stage: how many points reached it, and its share of the cost."""
    ax = axes(ax)
    calls, rows = list(result.calls.values()), np.arange(len(result.calls))
    costs = [result.costs[name] for name in result.calls]
    reused = [result.reused.get(name, 0) for name in result.calls]
    most = max(np.add(calls, reused)) or 1
    reached, shares = 100 * np.array(calls) / most, 100 * np.array(costs) / (result.cost or 1)
    bars = ax.barh(rows - 0.2, reached, 0.38, color=BLUE, label="points that reached the stage")
    if result.reused:
        widths = 100 * np.array(reused) / most
        bars = ax.barh(rows - 0.2, widths, 0.38, reached, color=GREEN, hatch="..", label="reused")
    labels = [
        f"{paid:,}" + f" + {free:,}" * bool(free) for paid, free in zip(calls, reused, strict=True)
    ]
    ax.bar_label(bars, labels, padding=3)
    bars = ax.barh(rows + 0.2, shares, 0.38, color=ORANGE, hatch="//", label="cost")
    ax.bar_label(
        bars, [f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}" for cost in costs], padding=3
    )
    ax.set_yticks(rows, list(result.calls), parse_math=False)
    ax.set(
        xlim=(0, 130 if result.reused else 112),
        ylim=(len(rows) - 0.5, -1.2),
        title="Where the cost went",
    )
    ax.set_xlabel("share of the points, and of the cost (%)")
    ax.legend(loc="upper center", ncols=2, frameon=False)
    return ax


def _finish(ax: "Axes") -> "Axes":
    ax.set_xlim(left=0)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def plot_data(profiles: Mapping[str, Profile], end: float, goal: str, ax: "Axes | None") -> "Axes":
    """From cost 0 to `end`. `goal` says what solves a run."""
    ax = _curves(profiles, 0.0, end, goal, axes(ax))
    ax.set_xlabel("cost")
    return ax


def plot_performance(profiles: Mapping[str, Profile], goal: str, ax: "Axes | None") -> "Axes":
    end = 1.2 * max([2.0, *(ratio for profile in profiles.values() for ratio in profile.costs)])
    ax = axes(ax)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("cost over that of the cheapest strategy from the same start")
    return _curves(profiles, 1.0, end, goal, ax)


def _curves(
    profiles: Mapping[str, Profile], start: float, end: float, goal: str, ax: "Axes"
) -> "Axes":
    for strategy, profile in profiles.items():
        colour, dashes = _LINES.get(strategy, _OTHER)
        costs = [start, *profile.costs, end]
        shares = [100 * profile.share(cost) for cost in costs]
        ax.step(costs, shares, where="post", label=strategy, color=colour, ls=dashes, lw=2)
    ax.set(ylabel="runs solved (%)", xlim=(start, end), ylim=(-2, 102))
    ax.set_title(f"Solved: {goal}", parse_math=False)
    ax.grid(alpha=0.3)
    ax.legend(handlelength=3.5, loc="lower right")
    return ax


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new pyplot figure."""
    if ax is None:
        ax = _matplotlib("pyplot").figure(layout="constrained").add_subplot()
    assert ax is not None
    return ax


def file_axes() -> "Axes":
    """Axes on a figure that opens no window, for saving to a file."""
    ax: Axes = _matplotlib("figure").Figure(dpi=150, layout="constrained").add_subplot()
    return ax


def note(ax: "Axes", text: str) -> "Axes":
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def check_saving(path: Path) -> None:
    """Raise now, and not after the runs, if matplotlib is missing or lacks the file's format."""
    formats = file_axes().figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"cannot save a plot as {path.name!r}: end the name in .png, .svg or .pdf")


def save(ax: "Axes", path: Path) -> None:
    """Write the figure that holds `ax`, in the format that the file's name gives."""
    ax.figure.canvas.print_figure(path)


def save_panels(panels: Sequence[Callable[["Axes"], object]], path: Path) -> None:
    """Draw pictures side by side in one file."""
    size = 5 * len(panels), 4.2
    figure = _matplotlib("figure").Figure(size, dpi=130, layout="constrained")
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ax)
    figure.savefig(path)


def _matplotlib(module: str) -> Any:
    try:
        import_module("matplotlib")  # a loaded submodule would hide that the package is barred
        return import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise ImportError(_MISSING) from error
