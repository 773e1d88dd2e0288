"""What is known about one point."""

import math
from collections.abc import Iterable, Mapping
from typing import Self

import attrs

from hierbb.evaluation.accuracy import EXACT, Accuracy
from hierbb.problem import Array, Output, Problem

Key = bytes


def key_of(x: Array) -> Key:
    return (x + 0.0).tobytes()  # adding 0.0 turns -0.0 into 0.0


@attrs.frozen(eq=False)
class Record:
    """A point in the free variables, with its outputs so far. Each stage makes a new record."""

    x: Array
    key: Key = attrs.field(default=attrs.Factory(lambda self: key_of(self.x), takes_self=True))
    #: The stages that ran to their end.
    done: frozenset[int] = frozenset()
    failed: bool = False
    #: By output name: the value as the stage gave it.
    values: Mapping[str, Array] = attrs.Factory(dict)
    #: By output name: the value as `Output.rows` gives it.
    rows: Mapping[str, Array] = attrs.Factory(dict)
    #: By constraint name: the norm of its violated rows. Unlike `h`, it cannot underflow to 0.
    excess: Mapping[str, float] = attrs.Factory(dict)
    #: The objective to minimize; infinite until it is known.
    f: float = math.inf
    #: The largest piece of the objective so far, which is a floor under it.
    floor: float = -math.inf
    #: At any other accuracy than the exact one, a record is a sample, and never enters a cache.
    accuracy: Accuracy = EXACT
    #: By output name: the standard error, if a noisy stage reported one.
    errors: Mapping[str, Array] = attrs.Factory(dict)
    #: Whether the point was ruled out on an estimate, or by a program that skipped its rest.
    rejected: bool = False
    #: Of a finished sample: the step that asked for it.
    step: str = ""

    @property
    def is_sample(self) -> bool:
        return self.accuracy != EXACT

    def learn(self, outputs: Iterable[Output], values: Mapping[str, Array]) -> Self:
        """This record with those `outputs` that have a value in `values`."""
        known, rows, excess = dict(self.values), dict(self.rows), dict(self.excess)
        pieces = 0
        for output in outputs:
            if (name := output.name) in values:
                known[name], rows[name] = values[name], output.rows(values[name])
                if output.is_objective:
                    pieces = output.pieces or 1
                else:
                    excess[name] = math.hypot(*(c for c in rows[name].tolist() if c > 0))
        f, floor = self.f, self.floor
        if pieces:
            tops = [max(row.tolist()) for name, row in rows.items() if name not in excess]
            f, floor = max(tops) if len(tops) == pieces else math.inf, max(tops)
        return attrs.evolve(self, values=known, rows=rows, excess=excess, f=f, floor=floor)

    def holds(self, constraints: Iterable[Output]) -> bool:
        """Whether all of `constraints` were computed and hold."""
        return all(self.excess.get(constraint.name) == 0 for constraint in constraints)

    def horizon(self, problem: Problem) -> int:
        """The last stage that may run here: a violated unrelaxable constraint bars later ones."""
        for gate in problem.gates:
            if self.excess.get(gate.name):
                return gate.stage
        return len(problem.stages) - 1

    def solves(self, problem: Problem) -> bool:
        """Whether the point is feasible and has its objective, if the problem has one."""
        scored = problem.objective is None or self.f < math.inf
        return scored and not self.failed and self.holds(problem.constraints)
