"""The page's charts of a fit, of a front, and of a run's progress."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hierbb.problem import Problem
from hierbb.reports.drawing import Axis, Chart, Dot, Line, Pair, fitting, pairs, thinned
from hierbb.results.figures import titled
from hierbb.results.fit import MOST_CURVES, Curve, curves_of
from hierbb.results.history import feasible_values, unflattened
from hierbb.results.misses import NAMED, misses
from hierbb.results.result import legend_of
from hierbb.running import Result
from hierbb.studies import Front
from hierbb.studies.front import headings

#: A line keeps one corner in each of this many columns, so that a long run makes a small page.
COLUMNS = 1000


def fit_charts(result: Result) -> Iterator[Chart]:
    for curve in curves_of(result.fit)[:MOST_CURVES] if result.fit else ():
        if len(curve.residuals) and np.isfinite(curve.residuals).all():
            yield from _curve_charts(curve, legend_of(result).unit_of(curve.piece))


def _curve_charts(curve: Curve, unit: str) -> Iterator[Chart]:
    last, kept = len(curve.values) - 1.0, thinned(curve.residuals)
    across = Axis([0, last], whole=True)
    if curve.measured is not None:
        both = thinned(curve.values, curve.measured, curve.residuals)
        data = [Dot("datum", *point) for point in pairs(curve.measured, both)]
        data += [] if last else [Dot("value", 0, float(curve.values[0]))]
        title, line = f"Fit and data: {curve.name}", Line("value", pairs(curve.values, both))
        caption = "Blue is the model, and the circles are the measurements."
        yield Chart.of(titled(title, unit), "element", [line], data, across=across, caption=caption)
    title = f"Residuals{' over sigma' * curve.weighted}: {curve.name}"
    dots = [Dot("value", *point) for point in pairs(curve.residuals, kept)]
    zero = Line("other", [(0, 0), (last, 0)])
    yield Chart.of(
        titled(title, unit * (not curve.weighted)), "element", [zero], dots, across=across
    )


def front_chart(front: Front) -> Chart:
    first, second, *_ = headings(front)
    dots = [Dot("value", own[1], own[0]) for own in front.values]
    return Chart.of(f"Front: {first}", second, [], dots)


def progress_charts(problem: Problem, result: Result) -> Iterator[Chart]:
    unit, cost = legend_of(result).unit, Axis([0, result.cost])
    estimates = [(r.spent, r.fun, r.error) for r in result.recommendations if r.fun is not None]
    if dots := [Dot("value", *estimate) for estimate in estimates if np.isfinite(estimate).all()]:
        title, caption = titled("Recommended design's objective", unit), "± one standard error."
        yield Chart.of(title, "cost", [], dots, across=cost, caption=caption)
    sign = -1 if problem.objective and problem.objective.maximize else 1
    if corners := _records(feasible_values(result.history), sign, result.cost):
        yield _stairs(titled("Best feasible objective", unit), corners, result.cost)
    elif not result.recommendations:
        yield from _miss_charts(problem, result)


def _miss_charts(problem: Problem, result: Result) -> Iterator[Chart]:
    """What the best point still misses, each in its own unit, at the best point of the time."""
    least, leaders = math.inf, []
    for item in result.history:
        if item.violation is not None and item.violation < least:
            least = item.violation
            leaders.append((item.spent, misses(problem, unflattened(item))))
    for miss in legend_of(result).misses[: NAMED + 1] if leaders else ():
        corners = [
            (spent, next((abs(m.excess) for m in own if m.constraint == miss.constraint), 0.0))
            for spent, own in leaders
        ]
        if corners := _by_column([c for c in corners if math.isfinite(c[1])], result.cost):
            title = titled(f"Miss of {miss.constraint}", miss.unit)
            yield _stairs(title, corners, result.cost, "At the best point so far.")


def _records(values: Sequence[Pair], sign: int, end: float) -> list[Pair]:
    """The corners of the best value so far."""
    level, corners = math.inf, []
    for spent, value in values:
        if math.isfinite(value) and sign * value < level:
            level = sign * value
            corners.append((spent, value))
    return _by_column(corners, end)


def _by_column(corners: Sequence[Pair], end: float) -> list[Pair]:
    later = {int(COLUMNS * corner[0] / (end or 1)): corner for corner in corners[1:]}
    return [*corners[:1], *later.values()]


def _stairs(title: str, corners: Sequence[Pair], end: float, caption: str = "") -> Chart:
    ends = [*(spent for spent, _ in corners[1:]), end]
    points = [(x, y) for (start, y), stop in zip(corners, ends, strict=True) for x in (start, stop)]
    across, up = Axis([0, end]), fitting([y for _, y in corners])
    first = [Dot("value", *corners[0])]
    return Chart.of(
        title, "cost", [Line("value", points)], first, across=across, up=up, caption=caption
    )
