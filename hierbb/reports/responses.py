"""Charts of the best design's vectors and scenarios against their limits."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hierbb.problem import Array, Output, Problem
from hierbb.problem.outputs import Indices
from hierbb.reports.answer import Answer
from hierbb.reports.drawing import Axis, Chart, Dot, Line, Pair, pairs, thinned
from hierbb.reports.margins import CURVE, Margin
from hierbb.reports.scenarios import best_values
from hierbb.results.figures import figure, titled, with_unit
from hierbb.results.misses import value_of
from hierbb.running import Result
from hierbb.studies.objectives import by_entry

#: The page has so many of these charts, and one of them so many scenarios beside the worst.
MOST_CHARTS, MOST_OTHERS = 12, 30
#: A limit is in the picture if it is within this many times the range of the values.
REACH = 3
#: A band is narrow if the range of the chart is this many times its own.
NARROW = 5
#: So many letters of the scenarios' names fit under a chart on a phone.
LETTERS = 32


@attrs.frozen(eq=False)
class _Response:
    """What one chart shows, flat."""

    values: Array
    low: Array
    high: Array
    #: By element: how far inside its limits it is, which is infinite without any. Of a
    #: piece of the objective, the worst has the least.
    slack: Array
    errors: Array | None = None
    #: The same output in other scenarios.
    others: Sequence[Array] = ()
    #: By element, if those are scenarios.
    names: Sequence[str] = ()

    @cached_property
    def missed(self) -> NDArray[np.bool_]:
        return (self.values < self.low) | (self.values > self.high)


def response_charts(problem: Problem, result: Result, answer: Answer) -> list[Chart]:
    """The constraints, the tightest first, and then the pieces of a worst case."""
    exact, charts = best_values(result), list[Chart]()
    tightest = {margin.constraint: margin for margin in reversed(answer.margins)}
    order = dict.fromkeys(margin.constraint for margin in answer.margins)
    constraints = by_entry(problem, problem.constraints)
    pieces = by_entry(problem, (piece for piece in problem.pieces if not piece.squares))
    for name in [*(name for name in order if name in constraints), *pieces]:
        outputs, margin = pieces.get(name) or constraints[name], tightest.get(name)
        values = exact if name in pieces else result.constraints
        if len(charts) < MOST_CHARTS and (own := _response(problem, outputs, values, result)):
            unit, worst = problem.unit(outputs[0]), int(own.slack.argmin())
            worst = worst if own.names or not margin or margin.element is None else margin.element
            caption = _caption(margin) if margin else _worst_piece(own, worst, unit)
            charts += _charts(titled(name, unit), own, worst, caption)
    return charts


def _response(
    problem: Problem, outputs: Sequence[Output], values: Mapping[str, Any], result: Result
) -> _Response | None:
    """None for one number, which the table of limits shows as well."""
    found = {o: _of(o, v.ravel()) for o in outputs if (v := value_of(values, o.name)) is not None}
    parts = list(found.values())
    if sum(len(part.values) for part in parts) < 2:
        return None
    if all(len(part.values) == 1 for part in parts):
        columns = zip(*((p.values, p.low, p.high, p.slack) for p in parts), strict=True)
        names = [case.name for o in found if (case := problem.scenarios[o.stage])]
        own, low, high, slack = map(np.concatenate, columns)
        return _Response(own, low, high, slack, names=names)
    worst, *rest = sorted(found, key=lambda output: found[output].slack.min())
    others = [found[output].values for output in rest[:MOST_OTHERS]]
    return attrs.evolve(found[worst], errors=value_of(result.errors, worst.name), others=others)


def _of(output: Output, values: Array) -> _Response:
    low, high, tol = output.limits(len(values))
    rows, slack = output.rows(values), np.full(len(values), np.inf)
    np.minimum.at(slack, output.elements(len(rows)), -rows)
    return _Response(values, low - tol, high + tol, slack)


def _charts(title: str, own: _Response, worst: int, caption: str) -> Iterator[Chart]:
    """A narrow band, such as a filter's passband, also gets a chart of its own."""
    least, most = _range(own, worst)
    across = Axis([-0.25, len(own.values) - 0.75], whole=True)
    yield _chart(title, own, worst, (across, Axis([least, most])), caption)
    banded = np.flatnonzero(np.isfinite(own.low) & np.isfinite(own.high) & np.isfinite(own.values))
    if len(banded) > CURVE and not own.names:
        held = np.concatenate([own.low[banded], own.high[banded], own.values[banded]])
        low, high = float(held.min()), float(held.max())
        if NARROW * (high - low) < most - least:
            room = (high - low) / 4
            axes = Axis(banded[[0, -1]].tolist(), whole=True), Axis([low - room, high + room])
            yield _chart(f"{title}, close up", own, worst, axes, "Where it has both limits.")


def _chart(title: str, own: _Response, worst: int, axes: tuple[Axis, Axis], caption: str) -> Chart:
    size, (across, up) = len(own.values), axes
    kept = np.union1d(thinned(own.values, own.slack, own.low, own.high), [worst])
    as_dots = size <= CURVE or bool(own.names)
    lines = [*_mask(own.high, kept, math.inf, as_dots), *_mask(own.low, kept, -math.inf, as_dots)]
    dots = []
    for other in own.others:
        points = pairs(other, thinned(other))
        dots += [Dot("other", x, y) for x, y in points if as_dots and math.isfinite(y)]
        lines += [] if as_dots else [Line("other", run) for run in _runs(points)]
    lines += [] if as_dots else [Line("value", run) for run in _runs(pairs(own.values, kept))]
    shown = (k for k in kept.tolist() if as_dots or own.missed[k])
    dots += [_dot(own, k, "value") for k in shown if math.isfinite(own.values[k])]
    dots += [_dot(own, worst, "ring")] if math.isfinite(own.values[worst]) else []
    caption += " Grey: other scenarios." * bool(own.others)
    dots = [dot for dot in dots if 0 <= across(dot.x) <= 100 and 0 <= up(dot.y) <= 100]
    x_label = "scenario, from 0 in the declared order" if own.names else "element"
    chart = Chart.of(title, x_label, lines, dots, across=across, up=up, caption=caption)
    if own.names and size * max(map(len, own.names)) <= LETTERS:
        ticks = [(across(k), name) for k, name in enumerate(own.names)]
        return attrs.evolve(chart, x_label="scenario", x_ticks=ticks)
    return chart


def _dot(own: _Response, k: int, kind: str) -> Dot:
    error = 0.0 if own.errors is None or not np.isfinite(own.errors[k]) else float(own.errors[k])
    name = f"{own.names[k] if own.names else f'element {k}'}: {figure(float(own.values[k]))}"
    return Dot(kind + " miss" * bool(own.missed[k]), k, float(own.values[k]), error, name)


def _mask(limits: Array, kept: Indices, beyond: float, steps: bool) -> Iterator[Line]:
    """A limit's line, which breaks off where elements have none, and the area beyond it."""
    for run in _runs(pairs(limits, kept)):
        ends = [(run[0][0] - 0.5, run[0][1]), *run, (run[-1][0] + 0.5, run[-1][1])]
        points = [(x + side, y) for x, y in run for side in (-0.5, 0.5)] if steps else ends
        yield Line("beyond", [(points[0][0], beyond), *points, (points[-1][0], beyond)])
        yield Line("limit", points)


def _runs(points: Sequence[Pair]) -> list[list[Pair]]:
    """The parts between the gaps."""
    return [list(run) for finite, run in groupby(points, lambda p: math.isfinite(p[1])) if finite]


def _range(own: _Response, worst: int) -> Pair:
    """It holds all values and the limit nearest to the worst. A far limit would flatten them."""
    bars = [] if own.errors is None else [own.values - own.errors, own.values + own.errors]
    ends = [end for end in (float(own.low[worst]), float(own.high[worst])) if math.isfinite(end)]
    nearest = sorted(ends, key=lambda end: abs(end - float(own.values[worst])))[:1]
    held = np.concatenate([own.values, *bars, *own.others, nearest])
    if not len(held := held[np.isfinite(held)]):
        return 0.0, 1.0
    least, most = float(held.min()), float(held.max())
    limits, reach = np.concatenate([own.low, own.high]), REACH * (most - least)
    near = limits[np.isfinite(limits) & (least - reach <= limits) & (limits <= most + reach)]
    least, most = float(near.min(initial=least)), float(near.max(initial=most))
    room = most / 20 - least / 20  # so that the side beyond a limit shows
    return max(least - room, -sys.float_info.max), min(most + room, sys.float_info.max)


def _caption(margin: Margin) -> str:
    where = f" in scenario {margin.scenario}" if margin.scenario else ""
    value, distance = (with_unit(t, margin.unit) for t in (margin.value_text, margin.distance_text))
    word = "Worst" if margin.state == "violated" else "Tightest"
    return f"{word}: {margin.label}{where} is {value}. Limit {margin.limit}, margin {distance}."


def _worst_piece(own: _Response, k: int, unit: str) -> str:
    where = f"in scenario {own.names[k]}" if own.names else f"at element {k}"
    return f"Of the objective. Worst: {with_unit(figure(float(own.values[k])), unit)} {where}."
