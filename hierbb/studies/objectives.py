"""The criteria of a front, and the single-objective problems made of them."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from hierbb.problem import BaseStage, Output, Problem
from hierbb.problem.checks import unknown
from hierbb.problem.combinations import Setup, refuse
from hierbb.problem.expansion import changed

#: A limit that every number meets. A journal's one objective is the first, and this limit marks
#: the constraint that stands for each other one.
NO_LIMIT = sys.float_info.max


@attrs.frozen
class Criterion:
    """One of the objectives of a front: the worst element of some outputs."""

    outputs: tuple[Output, ...]
    #: 1 to minimize and -1 to maximize. A *level* is a value times this sign.
    sign: int

    @classmethod
    def of_objective(cls, problem: Problem) -> Self:
        if problem.objective is None:
            raise ValueError("a trade-off needs a problem with an objective")
        return cls(problem.pieces, -1 if problem.objective.maximize else 1)

    @classmethod
    def of_constraint(cls, *outputs: Output) -> Self:
        """Several are one constraint's scenarios, and so have the same limits."""
        output = outputs[0]
        if output.shape is not None:
            raise ValueError(
                f"constraint {output.name!r} has a limit for each element, and only one can be "
                "traced. Let the stage return its value less those limits"
            )
        return cls(outputs, 1 if output.upper < math.inf else -1)

    @property
    def name(self) -> str:
        return self.outputs[0].name

    @property
    def names(self) -> set[str]:
        return {output.name for output in self.outputs}

    def level(self, values: Mapping[str, Any]) -> float:
        """NaN if an output is missing."""
        try:
            if self.outputs[0].squares:
                rows = (o.rows(np.asarray(values[o.name])) for o in self.outputs)
                return sum(float(np.square(residuals).sum()) for residuals in rows)
            return max(float(np.max(self.sign * values[o.name])) for o in self.outputs)
        except (KeyError, ValueError):
            return math.nan

    def limited(self, level: float) -> list[Output]:
        limit: dict[str, Any] = {"upper": level} if self.sign > 0 else {"lower": -level}
        return [Output.constraint(o.name, o.stage, **limit) for o in self.outputs]

    def minimized(self, *, vector: bool) -> list[Output]:
        pieces = len(self.outputs) if vector or len(self.outputs) > 1 else 0
        return [
            Output(o.name, o.stage, is_objective=True, maximize=self.sign < 0, pieces=pieces)
            for o in self.outputs
        ]


def is_freed(output: Output) -> bool:
    return output.shape is None and NO_LIMIT in (output.upper, -output.lower)


def constraint_named(problem: Problem, name: str) -> list[Output]:
    """Its outputs: one, or one for each scenario."""
    constraints = by_entry(problem, problem.constraints)
    if not constraints:
        raise ValueError(f"the problem has no constraint, so none called {name!r}")
    if not (found := constraints.get(name) or [c for c in problem.constraints if c.name == name]):
        raise ValueError(unknown("constraint", name, constraints))
    return found


def by_entry(problem: Problem, outputs: Iterable[Output]) -> dict[str, list[Output]]:
    groups: dict[str, list[Output]] = {}
    for output in outputs:
        groups.setdefault(problem.entry(output), []).append(output)
    return groups


def with_further(
    problem: Problem, further: Sequence[BaseStage | str]
) -> tuple[Problem, list[Criterion]]:
    """The problem that a front's run journals. Its further criteria never reject a point."""
    refuse(Setup(problem, "pareto"))
    criteria: list[Criterion] = []
    for item in further:
        problem, criterion = _with_one_more(problem, item)
        if any(o.name in criterion.names for other in criteria for o in other.outputs):
            raise ValueError(f"objective {criterion.name!r} is given twice")
        criteria.append(criterion)
    return problem, criteria


def _with_one_more(problem: Problem, second: BaseStage | str) -> tuple[Problem, Criterion]:
    if isinstance(second, str):
        criterion = _freed(constraint_named(problem, second))
        return recast(problem, [criterion], criterion.limited(NO_LIMIT)), criterion
    if not isinstance(second, BaseStage):
        raise TypeError(f"second must be an Objective or a constraint's name, not {second!r}")
    space = problem.space
    # `Problem` checks and names the new stage, beside a chain whose objective is out of the way.
    first = Criterion.of_objective(problem)
    quiet = recast(problem, [first], first.limited(NO_LIMIT))
    chain = [
        _StandIn.of_stage(stage, [attrs.evolve(o, name=problem.entry(o)) for o in outputs])
        for stage, outputs in zip(problem.stages, quiet.produces, strict=True)
    ]
    named = dict(zip(space.labels, space.variables, strict=True))
    longer = Problem(named if space.names else list(space.variables), [*chain, second])
    if longer.objective is None or longer.objective.pieces:
        name = longer.stages[-1].declared_name
        raise ValueError(f"stage {name!r} must have one objective, not minimax or least_squares")
    criterion = Criterion.of_objective(longer)
    longer = longer.replaced(
        space=space,
        stages=(*problem.stages, longer.stages[-1]),
        title=problem.title,
        units={**problem.units, **longer.units},
    )
    return recast(
        longer, [first, criterion], [*first.outputs, *criterion.limited(NO_LIMIT)]
    ), criterion


def recast(problem: Problem, criteria: Iterable[Criterion], new: Iterable[Output]) -> Problem:
    """The same chain, with `new` in place of the outputs of `criteria`. The rest of those go."""
    old = {output.name for criterion in criteria for output in criterion.outputs}
    given = {output.name: output for output in new}
    produces = tuple(
        tuple(given.get(o.name, o) for o in group if o.name in given or o.name not in old)
        for group in problem.produces
    )
    outputs = tuple(output for group in produces for output in group)
    pieces = tuple(output for output in outputs if output.is_objective)
    return problem.replaced(
        produces=produces,
        outputs=outputs,
        constraints=tuple(output for output in outputs if not output.is_objective),
        pieces=pieces,
        objective=pieces[0] if pieces else None,
    )


def _freed(outputs: Sequence[Output]) -> Criterion:
    output = outputs[0]
    if not output.relaxable:
        raise ValueError(f"constraint {output.name!r} has relaxable=False: its limit cannot move")
    if output.shape is None and math.isfinite(output.lower) and math.isfinite(output.upper):
        raise ValueError(f"constraint {output.name!r} has two limits, and only one can be traced")
    return Criterion.of_constraint(*outputs)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class _StandIn(BaseStage):
    """A stage that only declares outputs, so that `Problem` can check a longer chain."""

    outputs: tuple[Output, ...]
    of: BaseStage

    @classmethod
    def of_stage(cls, of: BaseStage, outputs: Iterable[Output]) -> Self:
        stand_in = cls(name=of.name, needs=of.needs, uses=of.uses, outputs=tuple(outputs), of=of)
        return changed(stand_in, scenario=of.scenario)

    @property
    def uses_folder(self) -> bool:
        return self.of.uses_folder

    def declare(self, index: int) -> list[Output]:
        return list(self.outputs)
