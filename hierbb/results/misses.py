"""By how much a point misses its limits, each in its own unit.

`violation` adds the squares of all misses. That ranks points, but tells a person nothing.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from hierbb.problem import Array, Output, Problem
from hierbb.problem.text import visible
from hierbb.results.figures import MARGIN_DIGITS, figure, with_unit

#: A sentence names this many misses.
NAMED = 3


@attrs.frozen
class Miss:
    """A declared constraint that does not hold, at its worst element and scenario."""

    constraint: str
    #: With that element and scenario.
    name: str
    #: How far the value is above its upper limit, or if negative below its lower one, past `tol`.
    excess: float
    unit: str
    #: How many of the constraint's values miss.
    count: int = 1

    def __str__(self) -> str:
        size = with_unit(figure(abs(self.excess), MARGIN_DIGITS), self.unit)
        many = f" (the worst of {self.count:,})" * (self.count > 1)
        return f"{visible(self.name)} is {size} too {'high' if self.excess > 0 else 'low'}{many}"


def value_of(values: Mapping[str, Any], name: str) -> Array | None:
    """A whole output, whether or not `values` are flat. None if it was not computed."""
    with suppress(KeyError):
        if (value := np.asarray(values[name])).size:
            return value
    return None


def misses(
    problem: Problem, values: Mapping[str, Any], among: Iterable[Output] | None = None
) -> list[Miss]:
    """In the declared order, since sizes in different units cannot be compared."""
    found: dict[str, Miss] = {}
    for output in problem.constraints if among is None else among:
        if (value := value_of(values, output.name)) is None:
            continue
        if count := int(((rows := output.rows(value)) > 0).sum()):
            row, entry = int(rows.argmax()), problem.entry(output)
            name = output.name + f"[{output.elements(len(rows))[row]}]" * bool(value.ndim)
            excess = float(rows[row] * output.signs(len(rows))[row])
            new = Miss(entry, name, excess, problem.unit(output), 0)
            old = found.get(entry, new)
            worst = max(old, new, key=lambda miss: abs(miss.excess))
            found[entry] = attrs.evolve(worst, count=old.count + count)
    return list(found.values())


def misses_text(found: Sequence[Miss], most: int = NAMED) -> str:
    more = f", and {len(found) - most:,} more" * (len(found) > most)
    return ", ".join(map(str, found[:most])) + more
