"""The design space, and the three forms of a point.

Users see a list or a dict. A *full* array holds every variable. Solvers see only the *free*
variables, those whose bounds differ.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from hierbb.problem.checks import Array, OutsideError, blaming, count, unknown
from hierbb.problem.domain import Domain
from hierbb.problem.labels import by_label, labels_of, rows_of
from hierbb.problem.linear import Polytope
from hierbb.problem.units import UNIT, label_text
from hierbb.problem.variables import Categorical, Variable, as_variable

Point = Array | dict[str, Any]


@attrs.frozen(eq=False)
class Space:
    """All declared variables, and the conversions between the forms of a point."""

    names: tuple[str, ...] | None
    variables: tuple[Variable, ...]
    lower: Array
    upper: Array
    free: NDArray[np.bool_]
    domain: Domain

    @classmethod
    def of(cls, declared: object, linear: object = ()) -> Self:
        if isinstance(declared, Mapping):
            names, entries = tuple(declared), list(declared.values())
            if odd := [name for name in names if not isinstance(name, str) or not name]:
                raise TypeError(f"a variable's name must be text, not {odd[0]!r}")
        elif isinstance(declared, Iterable) and not isinstance(declared, str):
            names, entries = None, list(declared)
        else:
            raise TypeError(f"variables must be a list or a dict of bounds, not {declared!r}")
        if not entries:
            raise ValueError("variables is empty: a problem needs at least one variable")
        variables, bounds = [], []
        for label, entry in zip(names or range(len(entries)), entries, strict=True):
            with blaming(f"variable {label!r}"):
                variables.append(as_variable(entry))
                bounds.append(variables[-1].bounds())
                label_text(variables[-1].unit, UNIT)
                if not names and isinstance(v := variables[-1], Categorical) and not v.is_numeric:
                    raise TypeError("choices that are not numbers need variables given as a dict")
        lower, upper = np.array(bounds).T
        labels, free = names or _numbered(len(lower)), lower < upper
        polytope = Polytope.of(linear, labels, np.where(free, np.nan, lower))
        domain = Domain.of(
            [v for v, is_free in zip(variables, free, strict=True) if is_free], polytope
        )
        if polytope.matrix[:, domain.categorical | (domain.periods > 0)].any():
            raise ValueError("a linear constraint cannot take a categorical or periodic variable")
        return cls(names, tuple(variables), lower, upper, free, domain)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.names or _numbered(len(self.lower))

    @property
    def units(self) -> dict[str, str]:
        """By label, of the variables that have one."""
        texts = (label_text(variable.unit, UNIT) for variable in self.variables)
        return {name: text for name, text in zip(self.labels, texts, strict=True) if text}

    @property
    def box(self) -> tuple[Array, Array]:
        """The bounds of the free variables."""
        return self.lower[self.free], self.upper[self.free]

    def used(self, uses: object) -> list[int]:
        """The indices of the variables in a stage's `uses`. None stands for all."""
        if uses is None:
            return list(range(len(self.lower)))
        if not isinstance(uses, tuple):
            raise TypeError(f"uses must be a list of names or indices, not {uses!r}")
        places = {label: k for k, label in enumerate(self.labels)}
        for item in uses:
            if isinstance(item, str) and item not in places:
                raise ValueError(f"uses an {unknown('variable', item, self.labels)}")
            if not isinstance(item, str) and count(item, "an index in uses", 0) >= len(places):
                raise ValueError(f"uses variable {item}, but the last is {len(places) - 1}")
        return sorted({places[item] if isinstance(item, str) else int(item) for item in uses})

    def require_bounds(self, purpose: str) -> None:
        for label, low, high in zip(self.labels, self.lower, self.upper, strict=True):
            if not (np.isfinite(low) and np.isfinite(high)):
                raise ValueError(f"{purpose} needs finite bounds, and variable {label!r} has none")

    def at(self, shares: Array) -> Array:
        """Free points from points of the unit cube."""
        return self.domain.between_shares(*self.box, shares)

    def expand(self, x: Array) -> Array:
        full = self.lower.copy()
        full[self.free] = x
        return full

    def to_user(self, full: Array) -> Point:
        """A fresh copy, in the form in which the variables were declared."""
        if self.names is None and not self.domain.steps.any() and self.free.all():
            return np.array(full, dtype=float)
        values = [v.to_user(x) for v, x in zip(self.variables, full.tolist(), strict=True)]
        if self.names is None:
            return np.array(values, dtype=float)
        return dict(zip(self.names, values, strict=True))

    def from_user(self, point: Any) -> Array:
        """The free variables of a user's point, which must be inside the bounds."""
        values = self.listed(point)
        if len(values) != len(self.lower):
            raise ValueError(f"expected {len(self.lower)} values, not {len(values)}")
        full = []
        for k, (label, variable) in enumerate(zip(self.labels, self.variables, strict=True)):
            full.append(x := variable.from_user(values[k], label))
            low, high = float(self.lower[k]), float(self.upper[k])
            if variable.period is None and not low <= x <= high:
                raise OutsideError(f"{label} = {x!r} is outside its bounds [{low!r}, {high!r}]")
        point = self.domain.snap(np.array(full)[self.free])
        if (source := self.domain.polytope.violated(point)) is not None:
            raise OutsideError(f"the point violates the constraint linear[{source}]")
        return np.asarray(point)

    def starts(self, x0: Any) -> list[Array]:
        """Read one start or several. With none, start in the middle of the box."""
        if x0 is None:
            self.require_bounds("a run without x0")
            if not self.domain.admits(middle := self.at(np.full(self.free.sum(), 0.5))):
                raise ValueError("no point of the box was found that meets the linear constraints")
            return [middle]
        x0 = rows_of(x0)
        if not isinstance(x0, Mapping) and labels_of(x0) is None:
            x0 = list(x0) if np.iterable(x0) and not isinstance(x0, str) else [x0]
            if x0 and all(np.iterable(item) and not isinstance(item, str) for item in x0):
                return [self._start(point, f"x0[{i}]") for i, point in enumerate(x0)]
        return [self._start(x0, "x0")]

    def _start(self, point: Any, label: str) -> Array:
        with blaming(label):
            return self.from_user(point)

    def listed(self, point: Any) -> list[Any]:
        """A user's values in the order of the variables. A dict may leave out the fixed ones."""
        point = by_label(point, self.labels, named=self.names is not None)
        if not isinstance(point, Mapping):
            return [math.nan if item is np.ma.masked else item for item in point]
        if self.names is None:
            raise TypeError("the variables have no names, so a point is a list, not a dict")
        if extra := [name for name in point if name not in self.names]:
            raise ValueError(unknown("variable", extra[0], self.names))
        given = {
            name: self.variables[k].to_user(float(self.lower[k]))
            for k, name in enumerate(self.names)
            if not self.free[k]
        } | dict(point)
        if missing := [name for name in self.names if name not in given]:
            raise ValueError(f"no value for variable {missing[0]!r}")
        return [given[name] for name in self.names]


def labelled(x: Point) -> dict[str, Any]:
    """A user's point by the labels of its variables."""
    return x if isinstance(x, dict) else dict(zip(_numbered(len(x)), x.tolist(), strict=True))


def _numbered(n: int) -> tuple[str, ...]:
    return tuple(f"x[{i}]" for i in range(n))
