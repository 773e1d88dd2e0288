"""Where a point lies within its bounds."""

import math
from typing import Any

import attrs

from hierbb.problem import Categorical, Point, Space
from hierbb.problem.space import labelled
from hierbb.problem.text import visible
from hierbb.problem.variables import Variable
from hierbb.results.figures import DIGITS, figure, range_text

#: A variable is near a bound within this share of its range, and on it within that.
NEAR, ON = 1e-3, 1e-6


@attrs.frozen
class Position:
    """One variable within its bounds."""

    name: str
    unit: str
    bounds: str = ""
    #: From 0 at the lower bound to 1 at the upper one, if it has both.
    share: float | None = None
    #: Such as "on its lower bound", if it is on one or near one.
    remark: str = ""
    #: How many digits of a value to show. None for a step or a choice, which is shown whole.
    digits: int | None = None

    def text(self, value: Any) -> str:
        if self.digits is not None:
            return figure(value, self.digits)
        return repr(float(value)).removesuffix(".0") if isinstance(value, float) else _named(value)


def positions(space: Space, x: Point) -> list[Position]:
    units = space.units
    return [
        _position(Position(name, units.get(name, "")), value, variable)
        for (name, value), variable in zip(labelled(x).items(), space.variables, strict=True)
    ]


def _named(choice: object) -> str:
    return visible(str(getattr(choice, "__name__", choice)))


def _position(blank: Position, value: Any, variable: Variable) -> Position:
    if isinstance(variable, Categorical):
        return attrs.evolve(blank, bounds=f"{len(variable.choices)} choices")
    low, high = variable.bounds()
    if low == high:
        return attrs.evolve(blank, bounds="fixed")
    x, *ends = map(math.log, (value, low, high)) if variable.log else (value, low, high)
    bounded = math.isfinite(width := ends[1] - ends[0])
    scale = 0 if variable.step else width if bounded else abs(x)
    remarks = (
        f"{word} its {side} bound"
        for word, reach in (("on", ON), ("near", NEAR))
        for side, end in zip(("lower", "upper"), ends, strict=True)
        if variable.period is None and abs(x - end) <= reach * scale
    )
    # Narrow bounds far from 0 share their first digits.
    shared = math.log10(max(min(abs(low), abs(high)) / (high - low), 1)) if bounded else 0
    return attrs.evolve(
        blank,
        bounds=range_text(low, high),
        share=(x - ends[0]) / width if bounded else None,
        remark=next(remarks, ""),
        digits=None if variable.step else max(DIGITS, int(shared) + 4),
    )
