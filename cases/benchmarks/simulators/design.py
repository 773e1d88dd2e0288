"""A design problem on a real simulator, in a form that hierbb and every peer can be given."""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

import hierbb as hb
from cases.problems.case import Array

#: The share above the best known value that counts as solved, and the budget per variable.
GAP, SWEEPS = 0.005, 50

Point = Mapping[str, float]
Response = Mapping[str, Any]
Simulate = Callable[[Point, Any], Response]


class Kind(StrEnum):
    BLACK_BOX = "Black boxes"
    CALIBRATION = "Calibrations"
    SCENARIOS = "Scenarios"
    CATALOGUE = "Catalogue sizing"


class SimulatorError(Exception):
    """The simulator has no answer at this point."""


@frozen
class Limit:
    """A bound on every element of a value. Without a formula, the simulator returns the value."""

    name: str
    formula: Callable[[Point, Response], ArrayLike] | None = None
    lower: float | None = None
    upper: float | None = None

    def rows(self, x: Point, response: Response) -> Array:
        """Each holds when <= 0, and is a share of its bound."""
        value = np.ravel(self.formula(x, response) if self.formula else response[self.name])
        sides = [(self.lower, -1), (self.upper, 1)]
        return np.concatenate([s * (value - b) / abs(b) for b, s in sides if b is not None])


@frozen(kw_only=True)
class Design:
    name: str
    kind: Kind
    package: str
    """What installs the simulator."""
    variables: Mapping[str, hb.Real | hb.Discrete]
    simulate: Simulate
    scenarios: Mapping[str, Any] = field(factory=lambda: {"": None})
    objective: Callable[[Point, Response], ArrayLike] | None = None
    """Residuals in a calibration, and else values of which the largest counts."""
    price: Callable[[Point], float] | None = None
    """An objective that needs no simulator. With neither, the simulator returns `"objective"`."""
    limits: Sequence[Limit] = ()
    best: float
    """The least value that any solver has found, also in far longer runs."""
    optimum: Sequence[float]

    @property
    def n(self) -> int:
        return len(self.variables)

    @property
    def budget(self) -> int:
        """In calls of the simulator, of which a point takes one for each scenario."""
        return SWEEPS * (self.n + 1) * len(self.scenarios)

    @property
    def target(self) -> float:
        return self.best + GAP * abs(self.best)

    def terms(self, x: Point, response: Response) -> Array:
        if self.price:
            return np.array([self.price(x)])
        return np.ravel(self.objective(x, response) if self.objective else response["objective"])

    def total(self, terms: Array) -> float:
        return float(terms @ terms if self.kind is Kind.CALIBRATION else terms.max())

    def point(self, u: ArrayLike) -> dict[str, float]:
        """From the unit box. A catalogue is spread evenly, with a straight line between sizes."""
        shares = np.clip(u, 0, 1).tolist()
        return {
            name: _at(v, s) for (name, v), s in zip(self.variables.items(), shares, strict=True)
        }

    @property
    def steps(self) -> Array:
        """By variable, the steps of its catalogue, or 0 for a real number."""
        return np.array([len(sizes(v)) - 1 if sizes(v) else 0 for v in self.variables.values()])

    def rounded(self, u: Array) -> Array:
        return np.where(self.steps, np.round(u * self.steps) / np.maximum(self.steps, 1), u)

    def start(self, seed: int) -> Array:
        """A uniform point of the unit box at which the simulator does not fail."""
        rng = np.random.default_rng(seed)
        for _ in range(100):
            x = self.point(u := self.rounded(rng.uniform(size=self.n)))
            try:
                for scenario in self.scenarios.values():
                    self.simulate(x, scenario)
            except SimulatorError:
                continue
            return u
        raise SimulatorError(f"{self.name} fails at 100 random points")

    def problem(self, simulate: Callable[[Point, str], Response]) -> hb.Problem:
        """The declaration for hierbb. `simulate` takes the name of a scenario."""
        each = {"scenarios": list(self.scenarios)} if len(self.scenarios) > 1 else {}

        def run(x: Point, scenario: str = "") -> Response:
            return simulate(x, scenario)

        if self.kind is Kind.BLACK_BOX:
            bounds = {one.name: {"lower": one.lower, "upper": one.upper} for one in self.limits}
            stage = hb.Stage(run, objective="objective", constraints=bounds)
            return hb.Problem(self.variables, [stage])

        def of_response(formula: Callable[..., Any], name: str) -> dict[str, Any]:
            def fn(x: Point, run: Response, scenario: str = "") -> Any:
                return formula(x, run)

            return {"fn": fn, "name": name, "needs": ["run"], "formula": True, **each}

        stages = [hb.Stage(run, **each)]
        for one in self.limits:
            declared = of_response(one.formula, one.name)
            stages.append(hb.Constraint(**declared, lower=one.lower, upper=one.upper))
        if self.price:
            objective = hb.Objective(self.price, name="objective", formula=True)
            return hb.Problem(self.variables, [objective, *stages])
        how = {"least_squares" if self.kind is Kind.CALIBRATION else "minimax": True}
        objective = hb.Objective(**of_response(self.objective, "objective"), **how)
        return hb.Problem(self.variables, [*stages, objective])


def sizes(variable: hb.Real | hb.Discrete) -> tuple[float, ...]:
    return tuple(variable.values) if isinstance(variable, hb.Discrete) else ()


def _at(variable: hb.Real | hb.Discrete, share: float) -> float:
    if values := sizes(variable):
        index = round(share * (len(values) - 1), 9)
        return float(np.interp(index, range(len(values)), values))
    low, high = variable.bounds()
    value = low * math.pow(high / low, share) if variable.log else low + share * (high - low)
    return min(max(value, low), high)
