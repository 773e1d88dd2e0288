"""Which of two points is better, and when a partial evaluation proves it."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import attrs

from hierbb.evaluation.record import Record
from hierbb.problem import Array, Output, Problem


class Rank(NamedTuple):
    """Smaller is better, field by field."""

    #: Unrelaxable constraints that were not passed.
    gates: float
    #: The square root of `h`, which orders points as `h` does and cannot underflow.
    excess: float
    #: The objective of a feasible point. Infeasible points all have the same.
    f: float


WORST = Rank(math.inf, math.inf, math.inf)


@attrs.frozen(eq=False)
class Ranking:
    """The order of the extreme barrier on `min objective subject to constraints`."""

    problem: Problem
    constraints: tuple[Output, ...]
    #: A constraint in this place is minimized through its excess.
    objective: Output | None
    #: By constraint name: what to divide its rows by in `h`.
    scales: Mapping[str, Array] = attrs.Factory(dict)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(problem, problem.constraints, problem.objective)

    @property
    def outputs(self) -> tuple[Output, ...]:
        return (*self.constraints, *self.objectives)

    @property
    def objectives(self) -> tuple[Output, ...]:
        """The outputs whose largest value is minimized."""
        if self.objective is None:
            return ()
        return self.problem.pieces if self.objective.is_objective else (self.objective,)

    def bound(self, record: Record) -> Rank:
        """The best rank that the point can still reach. It only rises as stages run."""
        horizon = record.horizon(self.problem)
        gates, parts = 0, []
        for constraint in self.constraints:
            violated = bool(record.excess.get(constraint.name))
            if violated:
                parts.append(self._excess(record, constraint.name))
            if not constraint.relaxable and (violated or constraint.stage > horizon):
                gates += 1
        if parts:
            return Rank(gates, math.hypot(*parts), math.inf)
        return Rank(gates, 0.0, self._floor(record))

    def rank(self, record: Record) -> Rank | None:
        """The point's rank, or None while a missing output could change it."""
        horizon = record.horizon(self.problem)
        missing = (c.name not in record.excess for c in self.constraints if c.stage <= horizon)
        if any(missing) and not (record.rejected and not record.is_sample):  # none can come
            return None
        bound = self.bound(record)
        if bound.excess > 0:
            return bound
        scored = all(output.name in record.rows for output in self.objectives)
        return bound if scored and not record.failed else None

    def futile(self, record: Record, incumbent: Rank) -> bool:
        """The cutoff of Alarie et al. (2021), Algorithm 2.1: no missing output can matter."""
        bound = self.bound(record)
        if bound >= incumbent:
            return True
        return bound.excess > 0 and self.rank(record) is not None

    def _floor(self, record: Record) -> float:
        if self.objective is None:
            return 0.0
        if self.objective.is_objective:
            return record.floor
        return record.excess.get(self.objective.name, -math.inf)

    def _excess(self, record: Record, name: str) -> float:
        if name not in self.scales:
            return record.excess[name]
        rows = zip(record.rows[name].tolist(), self.scales[name].tolist(), strict=True)
        return max(math.hypot(*(c / scale for c, scale in rows if c > 0)), math.ulp(0))


def standing(record: Record, problem: Problem) -> tuple[float, ...]:
    """The order in which a run's result is chosen. It also places points that are unfinished."""
    horizon = record.horizon(problem)
    missing = sum(c.name not in record.excess for c in problem.constraints if c.stage <= horizon)
    return (
        not record.holds(problem.constraints),
        sum(record.excess.get(gate.name) != 0 for gate in problem.gates),
        missing,
        math.hypot(*record.excess.values()),
        not record.solves(problem),
        record.f,
        record.failed,
    )
