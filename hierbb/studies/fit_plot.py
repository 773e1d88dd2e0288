"""The picture of a least-squares fit."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from hierbb.problem import Array
from hierbb.problem.checks import unknown
from hierbb.results.figures import titled
from hierbb.results.fit import Curve, curves_of
from hierbb.results.result import legend_of
from hierbb.running import Result
from hierbb.studies.plots import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, axes, note

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, SKY, BLACK)


def plot_fit(
    result: Result, ax: "Axes | None" = None, *, against: Any = None, piece: str | None = None
) -> "Axes":
    """The fitted values with the measured ones, and the residuals in a panel below.

    against: where the data were taken, such as their times. By default, their index.
    piece: the name of the one piece of the objective to draw.
    """
    if result.fit is None:
        return note(axes(ax), "the objective is no sum of squares")
    if not (curves := curves_of(result.fit)):
        return note(axes(ax), "no point has all its residuals")
    if piece is not None and piece not in (names := list(dict.fromkeys(c.piece for c in curves))):
        raise ValueError(unknown("piece", piece, names))
    curves = tuple(curve for curve in curves if piece in (None, curve.piece))
    places = _places(curves, against)
    ax = axes(ax)
    has_data = any(curve.measured is not None for curve in curves)
    below = _panel_below(ax) if has_data else ax
    for curve, x, colour in zip(curves, places, cycle(COLOURS)):
        dots: dict[str, Any] = {"color": colour, "ms": 4 if len(x) < 200 else 1.5}
        below.plot(x, curve.residuals, "o", **dots, label=None if has_data else curve.name)
        if has_data:
            order = np.argsort(x, kind="stable")
            ax.plot(
                x[order],
                curve.values[order],
                "-" if len(x) > 1 else "_",
                color=colour,
                label=curve.name,
            )
        if curve.measured is not None:
            ax.plot(x, curve.measured, "o", **dots, mfc="none", alpha=0.7)
    if has_data:
        ax.plot([], [], "o", color=GREY, ms=4, mfc="none", label="measured")
        units = {legend_of(result).unit_of(curve.piece) for curve in curves}
        ax.set_ylabel(titled("value", units.pop() if len(units) == 1 else ""), parse_math=False)
        ax.tick_params(labelbottom=False)
    below.axhline(0, color=GREY, lw=1, zorder=0)
    below.set_ylabel("residual" + " / sigma" * all(curve.weighted for curve in curves))
    below.set_xlabel("element" if against is None else "")
    ax.set_title("Fit and data" if has_data else "Residuals")
    for panel in (ax, below):
        panel.grid(alpha=0.3)
    if len(curves) <= len(COLOURS):
        lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
        for text in ax.legend(lines, [str(line.get_label()) for line in lines]).get_texts():
            text.set_parse_math(False)
    return ax


def _panel_below(ax: "Axes") -> "Axes":
    """It takes the lower part of the room of `ax`."""
    if (room := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.3 * height, width, 0.7 * height))
        return ax.figure.add_axes((left, bottom, width, 0.26 * height), sharex=ax)
    grid = room.subgridspec(2, 1, height_ratios=(5, 2))
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)


def _places(curves: tuple[Curve, ...], against: Any) -> list[Array]:
    """Without `against`, pieces stand side by side, since they need not be of one kind."""
    if against is None:
        lengths = {curve.piece: len(curve.values) for curve in curves}
        starts = dict(zip(lengths, np.cumsum([0, *lengths.values()]), strict=False))
        return [starts[c.piece] + np.arange(len(c.values), dtype=float) for c in curves]
    x = np.asarray(against, float).squeeze()
    for curve in curves:
        if np.atleast_1d(x).shape != curve.values.shape:
            raise ValueError(
                f"against has shape {x.shape}, but {curve.name!r} has {len(curve.values)} values"
            )
    return [np.atleast_1d(x)] * len(curves)
