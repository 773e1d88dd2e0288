"""Calls of the simulator, counted and judged outside the solvers."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from attrs import Factory, define
from numpy.typing import ArrayLike

from cases.benchmarks.simulators.design import Design, Point, Response, SimulatorError, sizes
from cases.problems.case import Array


class Values(NamedTuple):
    """The objective's terms, and the rows of each limit."""

    terms: Array
    limits: tuple[Array, ...]

    @property
    def rows(self) -> Array:
        return np.concatenate([[], *self.limits])

    @property
    def feasible(self) -> bool:
        return bool((self.rows <= 0).all())


def values_of(design: Design, x: Point, response: Response) -> Values:
    return Values(design.terms(x, response), tuple(one.rows(x, response) for one in design.limits))


def joined(parts: Iterable[Values]) -> Values:
    terms, limits = zip(*parts, strict=True)
    return Values(np.concatenate(terms), tuple(map(np.concatenate, zip(*limits, strict=True))))


@define
class Meter:
    """A run is solved once a legal point has met the target and the limits in every scenario."""

    design: Design
    watch: Callable[["Meter"], None] = lambda meter: None
    """Is called after each call of the simulator."""
    calls: int = 0
    solved_at: int | None = None
    _passed: dict[tuple[float, ...], set[str]] = Factory(dict)

    def __call__(self, x: Point, scenario: str) -> Response:
        self.calls += 1
        try:
            response = self.design.simulate(x, self.design.scenarios[scenario])
            self._judge(x, scenario, values_of(self.design, x, response))
            return response
        finally:
            self.watch(self)

    def _judge(self, x: Point, scenario: str, values: Values) -> None:
        design = self.design
        legal = all(x[name] in sizes(v) for name, v in design.variables.items() if sizes(v))
        if legal and values.feasible and design.total(values.terms) <= design.target:
            passed = self._passed.setdefault(tuple(x.values()), set())
            passed.add(scenario)
            if len(passed) == len(design.scenarios) and self.solved_at is None:
                self.solved_at = self.calls


@define
class UnitBox:
    """The design as a peer sees it. It pays once for each point in each scenario."""

    meter: Meter
    _seen: dict[tuple[object, ...], Values | None] = Factory(dict)

    @property
    def design(self) -> Design:
        return self.meter.design

    def __call__(self, u: ArrayLike, scenarios: Iterable[str] | None = None) -> Values | None:
        """None where the simulator fails, which ends the point."""
        x, parts = self.design.point(u), []
        for scenario in scenarios or self.design.scenarios:
            if (key := (scenario, *x.values())) not in self._seen:
                self._seen[key] = self._values(x, scenario)
            if self._seen[key] is None:
                return None
            parts.append(self._seen[key])
        return joined(parts)

    def _values(self, x: Point, scenario: str) -> Values | None:
        if any(map(math.isnan, x.values())):
            return None
        try:
            return values_of(self.design, x, self.meter(x, scenario))
        except SimulatorError:
            return None
