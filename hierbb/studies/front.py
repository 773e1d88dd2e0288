"""A Pareto front: the result of `pareto` and `sensitivity`, and its dominance and gaps."""

import math
import operator
import os
from collections.abc import Iterable, Sequence
from itertools import pairwise, zip_longest
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import attrs
import numpy as np

from hierbb.problem import Problem
from hierbb.problem.checks import number
from hierbb.problem.space import labelled
from hierbb.results.csv import history_columns, write_csv
from hierbb.results.figures import titled
from hierbb.results.legend import common_unit
from hierbb.results.result import legend_of, objective_name
from hierbb.results.tables import cell, format_table, html_table, html_text
from hierbb.running import Evaluation, Result
from hierbb.studies.multipliers import holds
from hierbb.studies.objectives import Criterion
from hierbb.studies.plots import BLUE, axes, note

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The table shows this many points, and this many variables.
ROWS, VARIABLES = 20, 6

T = TypeVar("T")


@attrs.frozen(eq=False, repr=False)
class Front:
    """The undominated points of a run, in the order of the first objective, best first."""

    names: tuple[str, ...]
    maximize: tuple[bool, ...]
    points: tuple[Evaluation, ...]
    #: By point: its objectives, in the user's signs.
    values: tuple[tuple[float, ...], ...]
    #: What this call's run paid. Reading a history costs nothing.
    cost: float
    #: The run that the points come from, with its status, calls and history.
    result: Result
    #: For a constraint: the optimum's change per unit that the declared limit rises, if known.
    slope: float | None = None
    _units: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    def __len__(self) -> int:
        return len(self.points)

    def at(self, limit: float | Sequence[float]) -> Evaluation | None:
        """The best point whose further values are no worse than their limits, if there is one."""
        limits = [number(item, "limit") for item in (limit if np.iterable(limit) else [limit])]
        if len(limits) != len(self.names) - 1:
            raise ValueError(f"expected a limit on each of {', '.join(self.names[1:])}")
        signs = np.where(self.maximize[1:], -1, 1)
        pairs = zip(self.points, self.values, strict=True)
        return next((point for point, v in pairs if (signs * v[1:] <= signs * limits).all()), None)

    def columns(self) -> dict[str, list[Any]]:
        """The points as a table, in the form that `pandas.DataFrame` takes."""
        return history_columns(self.points)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the points as a table, which `known=` reads back."""
        write_csv(history_columns(self.points, plain=True), path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the front on `ax`, or on a new figure, and return the axes."""
        ax = axes(ax)
        better = ["higher" if maximize else "lower" for maximize in self.maximize]
        names = headings(self)
        ax.set_ylabel(f"{names[0]} ({better[0]} is better)", parse_math=False)
        ax.set_xlabel(f"{names[1]} ({better[1]} is better)", parse_math=False)
        ax.set_title("Trade-off front")
        if not self.points:
            return note(ax, "no feasible point has both values")
        first, second, *others = zip(*self.values, strict=True)
        if others:
            dots = ax.scatter(second, first, s=16, c=others[0], cmap="viridis")
            bar = ax.figure.colorbar(dots, ax=ax)
            bar.set_label(f"{names[2]} ({better[2]} is better)", parse_math=False)
        else:
            ax.plot(second, first, "o", color=BLUE, ms=4)  # no line: a front may have gaps
        ax.grid(alpha=0.3)
        return ax

    def __repr__(self) -> str:
        return "\n\n".join([self._caption(), *([format_table(*self._cells())] if self else [])])

    def _repr_html_(self) -> str:
        return html_text(self._caption()) + (html_table(*self._cells()) if self else "")

    def _caption(self) -> str:
        if not self.points:
            names = f"{'both' if len(self.names) == 2 else 'all of'} {' and '.join(self.names)}"
            return f"No feasible point has {names}. {self.result.message}"
        lines = [f"Undominated points: {len(self)}, at a cost of {self.cost:,.10g}."]
        if self.slope is not None:
            first, second = self.names
            lines.append(f"Slope of the best {first} in the limit of {second}: {self.slope:.4g}")
        if hidden := len(self) - len(self._spread()):
            lines.append(f"The table leaves out {hidden} more: see columns().")
        return "\n".join(lines)

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        shown = list(labelled(self.points[0].x))[:VARIABLES]
        rows = [
            [*self.values[k], *(labelled(self.points[k].x)[name] for name in shown)]
            for k in self._spread()
        ]
        units = {p.name: p.unit for p in legend_of(self.result).positions}
        header = [*headings(self), *(titled(name, units.get(name, "")) for name in shown)]
        return header, [list(map(cell, row)) for row in rows]

    def _spread(self) -> list[int]:
        """Points crowd where a run converged, so rows are chosen by distance along the front."""
        if len(self) <= ROWS:
            return list(range(len(self)))
        values = np.array(self.values)
        steps = np.abs(np.diff(values, axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
        way = np.r_[0, steps.sum(axis=1).cumsum()]
        return sorted({int(np.abs(way - goal).argmin()) for goal in np.linspace(0, way[-1], ROWS)})


def headings(front: Front) -> list[str]:
    """The names of its objectives, with their units."""
    return [titled(*pair) for pair in zip_longest(front.names, front._units, fillvalue="")]


def front_of(
    problem: Problem,
    result: Result,
    further: Sequence[Criterion],
    *,
    cost: float,
    slope: float | None = None,
    within: tuple[float, float] = (-math.inf, math.inf),
) -> Front:
    """The undominated points among those that meet every constraint but the further criteria."""
    criteria, offered = [Criterion.of_objective(problem), *further], []
    freed = {name for criterion in further for name in criterion.names}
    others = [c for c in problem.constraints if c.name not in freed]
    for item in result.history:
        first, second, *rest = (criterion.level(item.values) for criterion in criteria)
        if second <= within[1] and holds(item, others):
            offered.append(FrontPoint((first, max(second, within[0]), *rest), item))
    points = tuple(point.item for point in undominated(offered))
    return Front(
        names=tuple(objective_name(c.outputs, problem.entry) for c in criteria),
        maximize=tuple(criterion.sign < 0 for criterion in criteria),
        points=points,
        values=tuple(tuple(c.sign * c.level(item.values) for c in criteria) for item in points),
        cost=cost,
        result=result,
        slope=slope,
        units=tuple(common_unit(problem, c.outputs) for c in criteria),
    )


class FrontPoint(NamedTuple, Generic[T]):
    """An item with its levels of the criteria, all of which are better when smaller."""

    levels: tuple[float, ...]
    item: T


class Gap(NamedTuple):
    """A range of one criterion's levels in which nothing is known."""

    #: As a share of the front's span.
    width: float
    axis: int
    middle: float
    #: It lies between this point of the front and the next.
    after: int


def undominated(points: Iterable[FrontPoint[T]]) -> list[FrontPoint[T]]:
    """In the order of the first level. Of equal points, the earliest stays."""
    finite = (point for point in points if all(map(math.isfinite, point.levels)))
    front: list[FrontPoint[T]] = []
    for point in sorted(finite, key=lambda point: point.levels):
        rivals = front[-1:] if len(point.levels) == 2 else reversed(front)
        if not any(all(map(operator.le, rival.levels, point.levels)) for rival in rivals):
            front.append(point)
    return front


def span(front: Sequence[FrontPoint[T]], axis: int) -> float:
    return abs(front[-1].levels[axis] - front[0].levels[axis]) if front else 0.0


def widest_gap(front: Sequence[FrontPoint[T]], tried: Sequence[Sequence[float]]) -> Gap | None:
    """The widest gap that is left, given the limits `tried` on each criterion.

    A subproblem found nothing between its result and its limit, so a true break in the front
    narrows until it is left alone.
    """
    gaps = []
    for k, pair in enumerate(pairwise(front)):
        for axis in (0, 1):
            low, high = sorted(point.levels[axis] for point in pair)
            low = max([low, *(limit for limit in tried[axis] if limit < high)])
            if low < (middle := low / 2 + high / 2) < high:
                gaps.append(Gap((high - low) / span(front, axis), axis, middle, k))
    return max(gaps, default=None)


def advances(new: Sequence[FrontPoint[T]], old: Sequence[FrontPoint[T]], share: float) -> bool:
    """Whether some new point is ahead of all old ones by more than `share` of a span."""
    slack = [share * span(new, axis) for axis in (0, 1)]
    return not all(
        any(all(o.levels[k] <= point.levels[k] + slack[k] for k in (0, 1)) for o in old)
        for point in new
    )
