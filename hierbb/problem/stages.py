"""The stages of a chain, and the outputs that they declare."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from hierbb.problem.checks import Array, amount, blaming, number, unknown
from hierbb.problem.space import Space

#: The `cost` of a stage whose time is measured.
SECONDS = "seconds"
#: The keys that describe a constraint.
LIMITS = ("lower", "upper", "tol", "relaxable", "probability")
#: The entry `name + ERROR` of a noisy stage is the standard error of the entry `name`.
ERROR = "_error"


@attrs.frozen
class Output:
    """A constraint or the objective. A constraint may be a vector, with one pair of limits."""

    name: str
    stage: int
    is_objective: bool = False
    maximize: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    tol: float = 0.0
    relaxable: bool = True
    #: Of a piece of a minimax objective: how many outputs make up that objective. Otherwise 0.
    pieces: int = 0
    #: Whether each replication gives 0 or 1.
    probability: bool = False

    @property
    def is_equality(self) -> bool:
        return self.lower == self.upper

    @classmethod
    def constraint(
        cls,
        name: str,
        stage: int,
        *,
        lower: float | None = None,
        upper: float | None = None,
        tol: float | None = None,
        relaxable: bool = True,
        probability: bool = False,
    ) -> Self:
        if lower is None and upper is None:
            upper = 0.0
        low = -math.inf if lower is None else number(lower, "lower")
        high = math.inf if upper is None else number(upper, "upper")
        if low > high:
            raise ValueError(f"lower={low!r} is above upper={high!r}")
        if math.isinf(low) and math.isinf(high):
            raise ValueError("lower or upper must be finite")
        if low == high and tol is None:
            raise ValueError("an equality (lower == upper) needs tol=, the miss that is allowed")
        tol = 0.0 if tol is None else tol
        flags = {"relaxable": relaxable, "probability": probability}
        for key, flag in flags.items():
            if not isinstance(flag, bool | np.bool_):
                raise TypeError(f"{key} must be True or False, not {flag!r}")
        tol = amount(tol, "tol")
        if probability and not (low - tol < 1 and high + tol > 0):
            raise ValueError(
                "no sample can show that a probability is 0 or 1: give a limit between"
            )
        output = cls(name, stage, lower=low, upper=high, tol=tol)
        return attrs.evolve(output, relaxable=bool(relaxable), probability=bool(probability))

    def rows(self, value: Array) -> Array:
        """The solver's view: an objective to minimize, or one `c <= 0` per element and limit."""
        value = value.ravel()
        if self.is_objective:
            return -value if self.maximize else value
        sides = []
        with np.errstate(over="ignore"):
            if self.upper < math.inf:
                sides.append(value - (self.upper + self.tol))
            if self.lower > -math.inf:
                sides.append((self.lower - self.tol) - value)
        return np.concatenate(sides)


def _name(name: str | None) -> str:
    return "" if name is None else name


def _names(names: Iterable[str] | str) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _used(uses: Any) -> Any:
    if isinstance(uses, str | int):
        return (uses,)
    return tuple(uses) if isinstance(uses, Iterable) else uses  # `Problem` refuses the rest


def _levels(fidelities: Any) -> Any:
    if not isinstance(fidelities, Mapping):
        return fidelities  # `check` refuses it, and names the stage
    return {k.item() if isinstance(k, np.generic) else k: cost for k, cost in fidelities.items()}


@attrs.frozen(eq=False, slots=False, kw_only=True)
class BaseStage:
    """One costed step of a chain: the arguments and the interface of every kind of stage."""

    returns_mapping: ClassVar[bool] = False

    cost: float | str = 1.0
    name: str = attrs.field(default="", converter=_name)
    needs: tuple[str, ...] = attrs.field(default=(), converter=_names)
    #: Seconds after which the stage is ended, and counts as failed.
    timeout: float | None = None
    #: Change it when the simulator changes, so that stored results are not taken for new ones.
    version: str | int | float | None = None
    #: Whether it takes `seed` and `count`, and returns means. Its cost is per replication.
    noisy: bool = False
    #: By level, cheapest first: its cost. The stage takes `fidelity`, and the last is the truth.
    fidelities: Mapping[Any, float | str] | None = attrs.field(default=None, converter=_levels)
    #: The names or indices of the variables that it reads itself. By default, all.
    uses: tuple[str | int, ...] | None = attrs.field(default=None, converter=_used)

    @property
    def costs(self) -> list[float | str]:
        """By depth, so the truth's comes first."""
        return list(self.fidelities.values())[::-1] if self.fidelities else [self.cost]

    def depth(self, wanted: int) -> int:
        """How many levels below its last the stage can go, of the `wanted` ones."""
        return min(wanted, len(self.fidelities) - 1) if self.fidelities else 0

    def price(self, depth: int = 0) -> float | None:
        """The cost of a call or a replication, if it is known before the stage runs."""
        cost = self.costs[self.depth(depth)]
        return None if isinstance(cost, str) else float(cost)

    @property
    def declared_cost(self) -> float | None:
        return self.price()

    @property
    def takes_count(self) -> bool:
        """If not, a noisy stage gives one replication a call."""
        return False

    @property
    def keywords(self) -> list[str]:
        """What the stage is told of its accuracy."""
        noise = ["seed", *["count"] * self.takes_count] if self.noisy else []
        return [*noise, *["fidelity"] * bool(self.fidelities)]

    @property
    def uses_folder(self) -> bool:
        """Whether the stage works in its point's folder."""
        return False

    def default_name(self) -> str:
        raise NotImplementedError

    def identity(self) -> dict[str, Any]:
        """As JSON, what must stay the same for a stored result of this stage to stay true."""
        levels = {"fidelities": list(self.fidelities)} if self.fidelities else {}
        return {"version": self.version, **({"noisy": True} if self.noisy else {}), **levels}

    def scripts(self) -> dict[str, str]:
        """By name, a digest of each script that the stage runs. A change is worth a warning."""
        return {}

    def declare(self, index: int) -> list[Output]:
        """The checked outputs of this stage, which stands at `index` in the chain."""
        raise NotImplementedError

    def check(self, space: Space) -> None:
        if self.timeout is not None and amount(self.timeout, "timeout") == 0:
            raise ValueError("timeout must be above 0, or None for no limit")
        if isinstance(self.version, float):
            amount(self.version, "version")
        elif not isinstance(self.version, str | int | None):
            raise TypeError(f"version must be text or a number, not {self.version!r}")
        if not isinstance(self.noisy, bool):
            raise TypeError(f"noisy must be True or False, not {self.noisy!r}")
        self._check_cost(self.cost)
        if self.fidelities is not None:
            self._check_levels(self.fidelities)
        if clash := [need for need in self.needs if need in self.keywords]:
            raise ValueError(f"it takes its own {clash[0]}, so rename the stage that it needs")

    def _check_cost(self, cost: object) -> None:
        if not isinstance(cost, str):
            amount(cost, "cost")
        elif cost.strip().replace(".", "", 1).isdecimal():
            raise TypeError(f"cost is the text {cost!r}: write the number without quotes")
        elif not cost or (cost != SECONDS and not self.returns_mapping):
            raise ValueError(
                f"cost must be a number or {SECONDS!r}, not {cost!r}; "
                "only a stage that returns a mapping can report its own cost"
            )

    def _check_levels(self, levels: object) -> None:
        if not isinstance(levels, Mapping) or not levels:
            raise TypeError(f"fidelities must map each level to its cost, not {levels!r}")
        if self.cost != 1:
            raise ValueError("fidelities gives the cost of each level, so leave out cost")
        for level, cost in levels.items():
            with blaming(f"fidelity {level!r}"):
                if not isinstance(level, str):
                    number(level, "a level that is not text")
                self._check_cost(cost)
        declared = [cost for cost in levels.values() if not isinstance(cost, str)]
        if declared != sorted(declared):
            raise ValueError(f"fidelities must go cheapest first and end with the truth: {levels}")


@attrs.frozen(eq=False, slots=False)
class FunctionStage(BaseStage):
    """A stage that is a Python callable."""

    fn: Callable[..., Any]
    #: Whether `fn` takes the point's working folder, as the keyword argument `folder`.
    folder: bool = attrs.field(default=False, kw_only=True)

    @property
    def uses_folder(self) -> bool:
        return self.folder

    @cached_property
    def takes_count(self) -> bool:
        try:
            parameters = inspect.signature(self.fn).parameters.values()
        except (TypeError, ValueError):
            return False  # some compiled functions have no signature
        return any(p.name == "count" or p.kind is p.VAR_KEYWORD for p in parameters)

    def default_name(self) -> str:
        name = getattr(getattr(self.fn, "func", self.fn), "__name__", "")  # see through partial
        return name if name.isidentifier() else type(self).__name__.lower()

    def check(self, space: Space) -> None:
        if not callable(self.fn):
            raise TypeError(f"fn must be callable, not {self.fn!r}")
        super().check(space)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Constraint(FunctionStage):
    """`fn(x)` returns a number or a vector that must lie in `[lower - tol, upper + tol]`.

    With neither limit, it must be at most 0. With `lower == upper` it is an equality, and needs
    `tol`. Once a constraint with `relaxable=False` is violated, no stage declared after it runs.
    """

    lower: float | None = None
    upper: float | None = None
    tol: float | None = None
    relaxable: bool = True
    #: Of a noisy stage: whether each replication gives 0 or 1.
    probability: bool = False

    def declare(self, index: int) -> list[Output]:
        limits = {key: getattr(self, key) for key in LIMITS}
        return [Output.constraint(self.name, index, **limits)]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Objective(FunctionStage):
    """`fn(x)` returns the number to minimize, or to maximize.

    With `minimax`, it returns one or more pieces, and the objective is the worst piece of all
    such stages.
    """

    maximize: bool = False
    minimax: bool = False

    def declare(self, index: int) -> list[Output]:
        return [_objective(self.name, index, self.maximize, self.minimax)]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class MappingStage(BaseStage):
    """A stage whose outputs are named entries of what it returns."""

    returns_mapping: ClassVar[bool] = True

    constraints: Sequence[str] | Mapping[str, Mapping[str, Any] | None] = ()
    #: With `minimax`, it may list several pieces.
    objective: str | Sequence[str] | None = None
    maximize: bool = False
    minimax: bool = False

    def declare(self, index: int) -> list[Output]:
        if isinstance(self.constraints, Mapping):
            entries = list(self.constraints.items())
        else:
            entries = [(name, None) for name in _names(self.constraints)]
        outputs = [_constraint(name, index, limits) for name, limits in entries]
        if self.objective is not None:
            names = self.objective if isinstance(self.objective, list | tuple) else [self.objective]
            if len(names) > 1 and not self.minimax:
                raise ValueError("several objectives need minimax=True, to minimize the largest")
            outputs += [_objective(name, index, self.maximize, self.minimax) for name in names]
        elif self.maximize or self.minimax:
            raise ValueError(f"{'maximize' if self.maximize else 'minimax'}=True needs objective=")
        if odd := [o.name for o in outputs if not isinstance(o.name, str) or not o.name]:
            raise TypeError(f"an output's name must be text, not {odd[0]!r}")
        return outputs


@attrs.frozen(eq=False, slots=False)
class Stage(FunctionStage, MappingStage):
    """`fn(x)` returns a mapping, whose entries named in `constraints` and `objective` are outputs.

    `constraints` lists names, which must be at most 0, or maps each name to its own `lower`,
    `upper`, `tol`, `relaxable` and `probability`. If `fn` is a generator of mappings, it is closed
    as soon as the point is hopeless.
    """


def _objective(name: Any, index: int, maximize: bool, minimax: bool) -> Output:
    return Output(name, index, is_objective=True, maximize=bool(maximize), pieces=int(minimax))


def _constraint(name: str, index: int, limits: Mapping[str, Any] | None) -> Output:
    with blaming(f"constraint {name!r}"):
        if isinstance(limits, tuple | list) and len(limits) == 2:
            limits = {"lower": limits[0], "upper": limits[1]}
        if limits is not None and not isinstance(limits, Mapping):
            raise TypeError(f"limits must be a mapping such as {{'upper': 1}}, not {limits!r}")
        if extra := [key for key in limits or {} if key not in LIMITS]:
            raise ValueError(unknown("key", extra[0], LIMITS))
        return Output.constraint(name, index, **(limits or {}))
