"""The coordinates of a chart, in percent of the plotting area from its top left."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from hierbb.problem import Array
from hierbb.problem.outputs import Indices

#: A long curve is cut into this many stretches, each of which keeps a few points.
STRETCHES = 250
Pair = tuple[float, float]


class Line(NamedTuple):
    """`kind` is its class in the style sheet."""

    kind: str
    points: Sequence[Pair]

    @property
    def path(self) -> str:
        return "M" + "L".join(f"{x:g} {y:g}" for x, y in self.points)


class Dot(NamedTuple):
    kind: str
    x: float
    y: float
    #: Half the length of its error bar.
    error: float = 0.0
    #: What pointing at it shows.
    name: str = ""


@attrs.frozen
class Chart:
    """Lines, and dots above them."""

    title: str
    x_label: str
    #: Each a place and its label.
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    lines: list[Line]
    dots: list[Dot]
    caption: str = ""

    @classmethod
    def of(
        cls,
        title: str,
        x_label: str,
        lines: Sequence[Line],
        dots: Sequence[Dot] = (),
        *,
        across: "Axis | None" = None,
        up: "Axis | None" = None,
        caption: str = "",
    ) -> Self:
        """From the values themselves. An axis that is not given holds all of them."""
        points = [point for line in lines for point in line.points]
        points += [(dot.x, dot.y + k * dot.error) for dot in dots for k in (-1, 1)]
        across, up = across or Axis(x for x, _ in points), up or Axis(y for _, y in points)
        placed = (
            d._replace(x=across(d.x), y=up.down(d.y), error=round(up(d.y + d.error) - up(d.y), 1))
            for d in dots
        )
        return cls(
            title,
            x_label,
            across.ticks(),
            [(round(100 - place, 1), label) for place, label in up.ticks()],
            [Line(kind, [(across(x), up.down(y)) for x, y in own]) for kind, own in lines],
            list(dict.fromkeys(placed)),
            caption,
        )


class Axis:
    """A linear scale. It works in quarters, so that the span of huge values cannot overflow."""

    def __init__(self, values: Iterable[float], *, whole: bool = False) -> None:
        """A `whole` one counts, so it has no ticks between the whole numbers."""
        finite = [value / 4 for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        pad = max((high - low) / 25, 1e-9 * abs(low)) if high > low else abs(low) / 10
        pad = pad or 0.25
        self._low, self._span, self._whole = low - pad, high - low + 2 * pad, whole

    def __call__(self, value: float) -> float:
        return self._place(value)

    def _place(self, value: float) -> float:
        """What is far outside is drawn nearer, where it is cut off all the same."""
        return round(min(max(100 * ((value / 4 - self._low) / self._span), -100), 200), 1)

    def down(self, value: float) -> float:
        return round(100 - self(value), 1)

    def ticks(self) -> list[tuple[float, str]]:
        """Two to six round numbers."""
        power = 10.0 ** math.floor(math.log10(rough := min(max(self._span / 1.5, 1e-300), 1e308)))
        step = max(next(k * power for k in (1, 2, 5, 10) if k * power >= rough), self._whole)
        first = math.ceil(self._low / step * 4)
        values = [value for k in range(first, first + 7) if self._place(value := k * step) <= 100]
        size = max(map(abs, values), default=step)
        digits = int(np.clip(math.log10(size / step or 1) + 2, 6, 12))
        return [(self._place(value), f"{value:,.{digits}g}") for value in values]


class LogAxis(Axis):
    """For values above 0 that span several powers of ten."""

    def __init__(self, values: Iterable[float]) -> None:
        super().__init__(map(math.log10, values), whole=True)

    def __call__(self, value: float) -> float:
        return self._place(math.log10(value))

    def ticks(self) -> list[tuple[float, str]]:
        return [(place, f"{10.0 ** int(label):,g}") for place, label in super().ticks()]


def fitting(values: Sequence[float]) -> Axis:
    """In ratios if the values fall by so much that their later course would look flat."""
    return LogAxis(values) if 0 < 300 * min(values) < max(values) < math.inf else Axis(values)


def thinned(*curves: Array) -> Indices:
    """Of each stretch: the first index, and those of each curve's least and largest number."""
    size = len(curves[0])
    kept = {size - 1}
    for part in np.array_split(np.arange(size), min(size, STRETCHES)):
        kept.add(int(part[0]))
        for own in (curve[part] for curve in curves):
            finite = np.isfinite(own)
            kept.add(int(part[np.where(finite, own, np.inf).argmin()]))
            kept.add(int(part[np.where(finite, own, -np.inf).argmax()]))
            kept.add(int(part[finite.argmin()]))  # so that a gap stays one
    return np.array(sorted(kept))


def pairs(values: Array, kept: Indices) -> list[Pair]:
    return list(zip(kept.astype(float).tolist(), values[kept].tolist(), strict=True))
