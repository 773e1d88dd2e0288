"""Cost to solution, counted outside the solvers."""

import math
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import Any

import numpy as np
from attrs import Factory, define, evolve, frozen
from numpy.typing import ArrayLike

import hierbb as hb
from cases.problems.case import Array, Case

PEER_TOLERANCE = 1e-8


class End(StrEnum):
    SOLVED = "solved"
    UNSOLVED = "unsolved"
    CUT = "cut"
    """The solver ran out of time, with budget left."""
    CRASHED = "crashed"


@frozen
class Run:
    chains: float
    """What was paid, in units of the cost of a whole chain."""
    end: End


def cost_to_solution(case: Case, start: Array, seed: int, **settings: Any) -> float | None:
    """What hierbb pays to solve the case, or None. `settings` go to `hierbb.minimize`."""
    return _metered_run(case, start, seed, settings).solved_at


def run_hierbb(case: Case, start: Array, seed: int, **settings: Any) -> Run:
    meter = _metered_run(case, start, seed, settings)
    if meter.solved_at is None:
        return Run(meter.spent / case.chain_cost, End.UNSOLVED)
    return Run(meter.solved_at / case.chain_cost, End.SOLVED)


@define
class StageMeter:
    """Charges every call of a stage, and notes when all of a solving point's values are in."""

    case: Case
    spent: float = 0.0
    solved_at: float | None = None
    _passed: dict[bytes, set[int]] = Factory(dict)

    def __call__(self, index: int, x: Array) -> float:
        self.spent += self.case.costs[index]
        value, count = self.case.value(index, x), len(self.case.functions)
        limit = self.case.target if index == count - 1 else 0.0
        if value <= limit and (self.case.lower <= x).all() and (x <= self.case.upper).all():
            passed = self._passed.setdefault(x.tobytes(), set())
            passed.add(index)
            if len(passed) == count and self.solved_at is None:
                self.solved_at = self.spent
        return value


@define
class ChainMeter:
    """The case on the unit box, as one function that charges a chain for each distinct point."""

    case: Case
    report: Callable[[Run, bool], None]
    """Gets the run so far after each new point, and whether it is over."""
    _seen: dict[bytes, Array] = Factory(dict)

    def __call__(self, point: ArrayLike) -> Array:
        u = np.array(point, dtype=float)
        if u.tobytes() not in self._seen:
            values = self._seen[u.tobytes()] = self._values(u)
            chains, solved = len(self._seen), self._solves(u, values)
            exhausted = (chains + 1) * self.case.chain_cost > self.case.budget
            self.report(Run(chains, End.SOLVED if solved else End.UNSOLVED), solved or exhausted)
        return self._seen[u.tobytes()].copy()

    def _values(self, u: Array) -> Array:
        try:
            return self.case.values(self.case.lower + u * (self.case.upper - self.case.lower))
        except TypeError:  # COBYLA leaves the box, where a fractional power can be complex.
            return np.full(len(self.case.functions), math.nan)

    def _solves(self, u: Array, values: Array) -> bool:
        violations = np.concatenate([values[:-1], -u, u - 1])
        return bool((violations <= PEER_TOLERANCE).all() and values[-1] <= self.case.target)


def _metered_run(case: Case, start: Array, seed: int, settings: dict[str, Any]) -> StageMeter:
    meter = StageMeter(case)
    functions = [partial(meter, index) for index in range(len(case.functions))]
    result = hb.minimize(
        evolve(case, functions=functions).problem(),
        start,
        budget=case.budget,
        seed=seed,
        callback=lambda _: meter.solved_at is not None,
        progress=False,
        **settings,
    )
    if not math.isclose(result.cost, meter.spent) or meter.spent > case.budget:
        raise RuntimeError(
            f"{case.name}: hierbb paid {meter.spent} of {case.budget} and reported {result.cost}"
        )
    return meter
