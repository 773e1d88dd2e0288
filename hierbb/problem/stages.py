"""The stages of a chain, and the outputs that they declare."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from hierbb.problem.checks import amount, blaming, number, unknown
from hierbb.problem.outputs import Output, check_flag
from hierbb.problem.scenarios import SCENARIO, Scenario, described, held, scenarios_of
from hierbb.problem.space import Space
from hierbb.problem.units import UNIT, units_of

#: The `cost` of a stage whose time is measured.
SECONDS = "seconds"
#: The keys that describe a constraint.
LIMITS = ("lower", "upper", "tol", "relaxable", "probability")
#: The entry `name + ERROR` of a noisy stage is the standard error of the entry `name`.
ERROR = "_error"


class _Unstated(float):
    """The cost of a stage that declares none."""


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

    cost: float | str = _Unstated(1)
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
    #: Whether it is pure and quick. Then it is free, and may be called on predicted `needs`.
    formula: bool = False
    #: A list of texts or numbers, or a mapping from names to values. The stage runs once for each.
    scenarios: Iterable[Any] | None = attrs.field(default=None, converter=held)
    #: A label for reports: the unit of its objective or its only output, or units by output.
    unit: str | Mapping[str, str] | None = None
    #: In a `Problem`, where each scenario is a stage: this one's, and what all of them run.
    scenario: Scenario | None = attrs.field(default=None, init=False, repr=False)
    shared: "BaseStage | None" = attrs.field(default=None, init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.formula and isinstance(self.cost, _Unstated):
            object.__setattr__(self, "cost", 0.0)

    @property
    def declared_name(self) -> str:
        return self.name if self.scenario is None else self.scenario.stage

    @property
    def cases(self) -> tuple[Scenario, ...]:
        """The scenarios in which it runs, checked."""
        if self.scenarios is not None:
            return scenarios_of(self.name, self.scenarios)
        return () if self.scenario is None else (self.scenario,)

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
        flags = {key: True for key in ("noisy", "formula") if getattr(self, key)}
        case = {SCENARIO: described(self.scenario.value)} if self.scenario else {}
        return {"version": self.version, **flags, **levels, **case}

    def scripts(self) -> dict[str, str]:
        """By name, a digest of each script that the stage runs. A change is worth a warning."""
        return {}

    def declare(self, index: int) -> list[Output]:
        """The checked outputs of this stage, which stands at `index` in the chain."""
        raise NotImplementedError

    def units(self, outputs: Sequence[Output]) -> dict[str, str]:
        """By name, of those that have one among the `outputs` that it declares."""
        return units_of(self.unit, getattr(self, "constraints", None), outputs)

    def check(self, space: Space) -> None:
        if self.timeout is not None and amount(self.timeout, "timeout") == 0:
            raise ValueError("timeout must be above 0, or None for no limit")
        if isinstance(self.version, float):
            amount(self.version, "version")
        elif not isinstance(self.version, str | int | None):
            raise TypeError(f"version must be text or a number, not {self.version!r}")
        if not isinstance(self.noisy, bool):
            raise TypeError(f"noisy must be True or False, not {self.noisy!r}")
        check_flag(self.formula, "formula")
        if self.formula:
            self._check_formula()
        self._check_cost(self.cost)
        if self.fidelities is not None:
            self._check_levels(self.fidelities)
        taken = [*self.keywords, *[SCENARIO] * bool(self.cases)]
        if clash := [need for need in self.needs if need in taken]:
            raise ValueError(f"it takes its own {clash[0]}, so rename the stage that it needs")

    def _check_formula(self) -> None:
        if self.cost != 0:
            raise ValueError(f"a formula costs nothing, so leave out cost={self.cost!r}")
        given = {
            "timeout": self.timeout is not None,
            "noisy": self.noisy,
            "fidelities": self.fidelities is not None,
            "folder": self.uses_folder,
        }
        for key in (key for key, is_given in given.items() if is_given):
            raise ValueError(f"a formula is pure and quick, so it cannot take {key}=")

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
        if self.formula and inspect.isgeneratorfunction(self.fn):
            raise TypeError("a formula must return its values, and cannot be a generator")
        super().check(space)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Constraint(FunctionStage):
    """`fn(x)` returns a number or a vector that must lie in `[lower - tol, upper + tol]`.

    With neither limit, it must be at most 0. With `lower == upper` it is an equality, and needs
    `tol`. Once a constraint with `relaxable=False` is violated, no stage declared after it runs.
    `lower`, `upper` and `tol` may be arrays, with an entry for each element.
    """

    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    tol: ArrayLike | None = None
    relaxable: bool = True
    #: Of a noisy stage: whether each replication gives 0 or 1.
    probability: bool = False

    def declare(self, index: int) -> list[Output]:
        limits = {key: getattr(self, key) for key in LIMITS}
        return [Output.constraint(self.declared_name, index, **limits)]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Objective(FunctionStage):
    """`fn(x)` returns the number to minimize, or to maximize.

    With `minimax`, it returns one or more pieces, and the objective is the worst piece of all
    such stages. With `least_squares`, it is the sum of the squares of all their pieces, each taken
    as `(value - measured) / sigma`.
    """

    maximize: bool = False
    minimax: bool = False
    least_squares: bool = False
    measured: ArrayLike | None = None
    sigma: ArrayLike | None = None

    def declare(self, index: int) -> list[Output]:
        return _objectives(self, [self.declared_name], index)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class MappingStage(BaseStage):
    """A stage whose outputs are named entries of what it returns."""

    returns_mapping: ClassVar[bool] = True

    constraints: Sequence[str] | Mapping[str, Mapping[str, Any] | None] = ()
    #: With `minimax` or `least_squares`, it may list several pieces.
    objective: str | Sequence[str] | None = None
    maximize: bool = False
    minimax: bool = False
    least_squares: bool = False
    #: For several pieces, these two map their names to their data.
    measured: ArrayLike | Mapping[str, ArrayLike] | None = None
    sigma: ArrayLike | Mapping[str, ArrayLike] | None = None

    def declare(self, index: int) -> list[Output]:
        if isinstance(self.constraints, Mapping):
            entries = list(self.constraints.items())
        else:
            entries = [(name, None) for name in _names(self.constraints)]
        outputs = [_constraint(name, index, limits) for name, limits in entries]
        if self.objective is not None:
            names = self.objective if isinstance(self.objective, list | tuple) else [self.objective]
            outputs += _objectives(self, names, index)
        elif flags := [k for k in ("maximize", "minimax", "least_squares") if getattr(self, k)]:
            raise ValueError(f"{flags[0]}=True needs objective=")
        else:
            _refuse_data(self)
        if odd := [o.name for o in outputs if not isinstance(o.name, str) or not o.name]:
            raise TypeError(f"an output's name must be text, not {odd[0]!r}")
        return outputs


@attrs.frozen(eq=False, slots=False)
class Stage(FunctionStage, MappingStage):
    """`fn(x)` returns a mapping, whose entries named in `constraints` and `objective` are outputs.

    `constraints` lists names, which must be at most 0, or maps each name to its own `lower`,
    `upper`, `tol`, `relaxable`, `probability` and `unit`. If `fn` is a generator of mappings, it is
    closed as soon as the point is hopeless.
    """


def _objectives(stage: Objective | MappingStage, names: Sequence[Any], index: int) -> list[Output]:
    check_flag(stage.least_squares, "least_squares")
    if stage.least_squares:
        if stage.maximize or stage.minimax:
            other = "maximize" if stage.maximize else "minimax"
            raise ValueError(f"least_squares=True cannot go with {other}=True")
        measured, sigma = (_by_piece(getattr(stage, k), k, names) for k in ("measured", "sigma"))
        return [Output.residuals(name, index, measured[name], sigma[name]) for name in names]
    _refuse_data(stage)
    if len(names) > 1 and not stage.minimax:
        raise ValueError(
            "several objectives need minimax=True, to minimize the largest, or least_squares=True"
        )
    maximize, pieces = bool(stage.maximize), int(stage.minimax)
    return [Output(name, index, True, maximize, pieces=pieces) for name in names]


def _refuse_data(stage: Objective | MappingStage) -> None:
    for key in (key for key in ("measured", "sigma") if getattr(stage, key) is not None):
        raise ValueError(f"{key}= needs least_squares=True")


def _by_piece(data: Any, what: str, names: Sequence[Any]) -> Mapping[Any, Any]:
    if not isinstance(data, Mapping):
        if len(names) > 1 and np.iterable(data):
            raise TypeError(f"with several objectives, {what} must map each name to its own data")
        return dict.fromkeys(names, data)
    if extra := [name for name in data if name not in names]:
        raise ValueError(f"{what} has an {unknown('objective', extra[0], names)}")
    if missing := [name for name in names if name not in data]:
        raise ValueError(f"{what} has nothing for the objective {missing[0]!r}")
    return data


def _constraint(name: str, index: int, limits: Mapping[str, Any] | None) -> Output:
    with blaming(f"constraint {name!r}"):
        if isinstance(limits, tuple | list) and len(limits) == 2:
            limits = {"lower": limits[0], "upper": limits[1]}
        if limits is not None and not isinstance(limits, Mapping):
            raise TypeError(f"limits must be a mapping such as {{'upper': 1}}, not {limits!r}")
        given = {key: value for key, value in (limits or {}).items() if key != UNIT}
        if extra := [key for key in given if key not in LIMITS]:
            raise ValueError(unknown("key", extra[0], (*LIMITS, UNIT)))
        return Output.constraint(name, index, **given)
