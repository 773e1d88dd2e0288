"""The kinds of variable, and how a declaration is read."""

import bisect
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from hierbb.problem.checks import OutsideError, number, unknown

#: Values of a catalogue that differ by this share are one: a spreadsheet keeps only 15 digits.
SAME_VALUE = 1e-14


@attrs.frozen
class Real:
    """A continuous variable. `None` or an infinity means no bound; `low == high` fixes it.

    step: only multiples of this are tried.
    log: move in ratios, for a positive variable that spans decades.
    period: `low` and `low + period` are the same design, as with an angle.
    unit: a label for reports.
    """

    low: float | None = None
    high: float | None = None
    step: float | None = attrs.field(default=None, kw_only=True)
    log: bool = attrs.field(default=False, kw_only=True)
    period: float | None = attrs.field(default=None, kw_only=True)
    unit: str | None = attrs.field(default=None, kw_only=True)

    def bounds(self) -> tuple[float, float]:
        """The checked bounds, with infinities for missing ones, moved inward onto the steps."""
        low = -math.inf if self.low is None else number(self.low, "the lower bound")
        high = math.inf if self.high is None else number(self.high, "the upper bound")
        if low > high:
            raise ValueError(f"the lower bound {low!r} is above the upper bound {high!r}")
        if low == math.inf or high == -math.inf:
            raise ValueError(f"the bounds ({low}, {high}) hold no finite value")
        if self.period is not None:
            low, high = self._one_turn(low, high, _positive(self.period, "period"))
        if self.log and not (low > 0 and self.period is None):
            raise ValueError("log=True needs a lower bound above 0, and no period")
        return (low, high) if self.step is None else self._on_steps(low, high)

    def snap(self, x: float) -> float:
        """The nearest multiple of the step, as it would be written in decimals."""
        if self.step is None or not math.isfinite(x):
            return x
        return self._multiple(round(Fraction(x) / self._grain))

    def to_user(self, x: float) -> Any:
        return x

    def from_user(self, value: object, label: str) -> float:
        if not math.isfinite(x := number(value, label)):
            raise ValueError(f"{label} must be finite, not {x}")
        if self.step is not None and abs(self.snap(x) - x) > 1e-9 * self.step + 4 * math.ulp(x):
            raise OutsideError(f"{label} = {x!r} is not a multiple of its step {self.step!r}")
        return self.snap(x)

    def identity(self) -> dict[str, Any]:
        """The arguments that make this variable again, as plain data. A label is none of them."""
        settings = attrs.asdict(self, filter=lambda f, value: f.init and f.kw_only and bool(value))
        settings.pop("unit", None)
        plain = {key: True if key == "log" else float(value) for key, value in settings.items()}
        return dict(zip(("low", "high"), self.bounds(), strict=True)) | plain

    @property
    def _grain(self) -> Fraction:
        return _as_written(float(self.step or 0))

    def _multiple(self, count: int) -> float:
        try:
            return float(count * self._grain)
        except OverflowError:
            return math.inf if count > 0 else -math.inf

    def _on_steps(self, low: float, high: float) -> tuple[float, float]:
        step = _positive(self.step, "step")
        first, last = self.snap(low), self.snap(high)
        if self.period is not None and not math.isclose(last - first, self.period):
            raise ValueError(f"the period {self.period!r} is not a multiple of the step {step!r}")
        first = self.snap(first + step) if first < low - 4 * math.ulp(low) else first
        last = self.snap(last - step) if last > high + 4 * math.ulp(high) else last
        if self.period is not None and not math.isclose(last - first, self.period):
            raise ValueError(f"with a period, the bounds must be multiples of the step {step!r}")
        if first > last:
            raise ValueError(f"no multiple of {step!r} lies between {low!r} and {high!r}")
        return first, last

    @staticmethod
    def _one_turn(low: float, high: float, period: float) -> tuple[float, float]:
        if math.isinf(low):
            low = 0.0 if math.isinf(high) else high - period
        if math.isfinite(high) and not math.isclose(high - low, period):
            raise ValueError(f"the bounds ({low}, {high}) must span one period of {period!r}")
        return low, low + period if math.isinf(high) else high


@attrs.frozen
class Integer(Real):
    """A whole number. Named variables reach a stage as `int`."""

    step: float | None = attrs.field(default=1, init=False, repr=False)

    def to_user(self, x: float) -> Any:
        return int(x) if math.isfinite(x) else x

    def from_user(self, value: object, label: str) -> float:
        if math.isfinite(x := number(value, label)) and not x.is_integer():
            raise OutsideError(f"{label} must be a whole number, not {value!r}")
        return super().from_user(value, label)


@attrs.frozen(slots=False)
class Discrete:
    """One of a catalogue of numbers, such as plate thicknesses. Solvers see the number itself.

    If all are integers, a named variable reaches a stage as `int`.
    """

    values: Sequence[float]
    unit: str | None = attrs.field(default=None, kw_only=True)
    log, period = False, None

    def __attrs_post_init__(self) -> None:
        if np.iterable(self.values) and not isinstance(self.values, str | bytes | Mapping):
            listed = list(self.values)
            if all(map(is_magnitude, listed)):  # `bounds` names any other, and its variable
                whole = all(isinstance(value, numbers.Integral) for value in listed)
                listed = sorted(map(int if whole else float, listed))
            object.__setattr__(self, "values", tuple(listed))

    def bounds(self) -> tuple[float, float]:
        if not isinstance(self.values, tuple) or not self.values:
            raise TypeError(f"values must be a list with at least one number, not {self.values!r}")
        for value in self.values:
            if not math.isfinite(number(value, "each value")):
                raise ValueError(f"each value must be finite, not {value!r}")
        for value, following in pairwise(self.values):
            if following - value <= SAME_VALUE * abs(value):
                raise ValueError(f"the value {value!r} is listed twice")
        return float(self.values[0]), float(self.values[-1])

    @cached_property
    def step(self) -> float:
        """The least gap."""
        return float(min((b - a for a, b in pairwise(self.values)), default=1))

    def place(self, x: float) -> int:
        """The index of the nearest value."""
        above = min(bisect.bisect_left(self.values, x), len(self.values) - 1)
        return above - int(above > 0 and x - self.values[above - 1] < self.values[above] - x)

    def gaps(self, x: float) -> tuple[float, float]:
        """From the nearest value down and up to the next. Past an end, the last gap repeats."""
        k, last = self.place(x), len(self.values) - 1
        down, up = (self.values[j] - self.values[j - 1] for j in (max(k, 1), min(k + 1, last)))
        return down, up

    def snap(self, x: float) -> float:
        return float(self.values[self.place(x)]) if math.isfinite(x) else x

    def to_user(self, x: float) -> Any:
        return self.values[self.place(x)] if math.isfinite(x) else x

    def from_user(self, value: object, label: str) -> float:
        if not math.isfinite(x := number(value, label)):
            raise ValueError(f"{label} must be finite, not {x}")
        if abs(self.snap(x) - x) > 1e-9 * self.step + SAME_VALUE * abs(x):
            nearest = self.to_user(x)
            raise OutsideError(f"{label} = {x!r} is not among its values: the nearest is {nearest}")
        return self.snap(x)

    def identity(self) -> dict[str, Any]:
        return {"values": list(self.values)}


@attrs.frozen(eq=False)
class Categorical:
    """One of `choices`, which have no order. Solvers see the index of the choice.

    neighbors: by choice, those worth trying from it, as a mapping or a function. By default, all.
    """

    choices: Sequence[Any]
    neighbors: Any = attrs.field(default=None, kw_only=True)
    unit: str | None = attrs.field(default=None, kw_only=True)
    step, log, period = 1, False, None

    def __attrs_post_init__(self) -> None:
        if isinstance(self.choices, Iterable) and not isinstance(self.choices, str | set):
            listed = self.choices.tolist() if hasattr(self.choices, "tolist") else self.choices
            object.__setattr__(self, "choices", tuple(listed))

    def bounds(self) -> tuple[float, float]:
        if not isinstance(self.choices, tuple) or not self.choices:
            raise TypeError(f"choices must be a list with at least one item, not {self.choices!r}")
        for k, choice in enumerate(self.choices):
            if self._index(choice) != k:
                raise ValueError(f"the choice {choice!r} is listed twice")
        self.neighbourhoods()
        return 0.0, len(self.choices) - 1.0

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(choice, numbers.Real) for choice in self.choices)

    def neighbourhoods(self) -> list[list[int]]:
        """By index: the indices of the neighbours."""
        if self.neighbors is None:
            everyone = range(len(self.choices))
            return [[j for j in everyone if j != k] for k in everyone]
        if isinstance(self.neighbors, Mapping):
            given = {self._known(choice): near for choice, near in self.neighbors.items()}
        elif callable(self.neighbors):
            given = dict(enumerate(map(self.neighbors, self.choices)))
        else:
            raise TypeError(f"neighbors must be a mapping or a function, not {self.neighbors!r}")
        return [
            [self._known(choice) for choice in ([near] if isinstance(near, str) else near)]
            for near in (given.get(k, ()) for k in range(len(self.choices)))
        ]

    def snap(self, x: float) -> float:
        return float(round(x)) if math.isfinite(x) else x

    def to_user(self, x: float) -> Any:
        return self.choices[int(x)] if math.isfinite(x) else x

    def from_user(self, value: object, label: str) -> float:
        if (index := self._index(value)) is None:
            index = self._written(value)
        if index is None:
            raise OutsideError(f"{label} is an {unknown('choice', value, self.choices)}")
        return float(index)

    def identity(self) -> dict[str, Any]:
        return {"choices": [_plain(choice, k) for k, choice in enumerate(self.choices)]}

    def _index(self, value: object) -> int | None:
        same = (k for k, c in enumerate(self.choices) if c is value or _equal(c, value))
        return next(same, None)

    def _written(self, value: object) -> int | None:
        """The choice that `value` stands for in a table, a command line or a journal."""
        for k, choice in enumerate(self.choices):
            forms = [str(choice), _plain(choice, k)]
            if isinstance(choice, numbers.Real):
                forms += [repr(float(choice)), f"{float(choice):.15g}"]
            if any(_equal(form, value) for form in forms):
                return k
        return None

    def _known(self, choice: object) -> int:
        return int(self.from_user(choice, "a neighbor"))


Variable = Real | Discrete | Categorical
KINDS: dict[str, type[Variable]] = {
    kind.__name__.lower(): kind for kind in (Real, Integer, Discrete, Categorical)
}


def as_variable(entry: object) -> Variable:
    """Read one entry of `Problem.variables`."""
    if isinstance(entry, Variable):
        return entry
    if not isinstance(entry, str | Mapping | set) and hasattr(entry, "__iter__"):
        pair = list(entry)
        if len(pair) == 2:
            return Real(*pair)
    raise TypeError(
        f"expected a pair (low, high), or a Real, Integer, Discrete or Categorical, not {entry!r}"
    )


def is_magnitude(value: object) -> bool:
    """Whether it could be a value of a catalogue."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


@lru_cache  # parsing would otherwise take most of the time of a snap
def _as_written(step: float) -> Fraction:
    """0.1 means a tenth."""
    return Fraction(repr(step))


def _positive(value: object, what: str) -> float:
    if not 0 < (result := number(value, what)) < math.inf:
        raise ValueError(f"{what} must be finite and above 0, not {value!r}")
    return result


def _equal(a: object, b: object) -> bool:
    try:
        return bool(a == b)
    except ValueError:  # arrays
        return False


def _plain(choice: object, index: int) -> Any:
    """A choice as plain data. An object is known by its name, or else by its place."""
    if choice is None or type(choice) in (bool, int, float, str):
        return choice
    name = getattr(choice, "__name__", None) or repr(choice)
    return f"choice {index}" if " at 0x" in name or name == "<lambda>" else name
