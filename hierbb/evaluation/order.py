"""The order in which a trial's stages run."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import attrs

from hierbb.problem import Output, Problem
from hierbb.problem.checks import unknown


@attrs.frozen(eq=False)
class Order:
    """An order of a problem's stages, in which each comes after those that it requires."""

    problem: Problem
    stages: tuple[int, ...]
    #: Whether a stage may rely on every earlier one, and not only on those that it needs.
    is_declared: bool = False
    #: Whether each trial gets an order of its own, from `adapted`.
    is_adaptive: bool = False

    @classmethod
    def declared(cls, problem: Problem) -> Self:
        return cls(problem, tuple(range(len(problem.stages))), is_declared=True)

    @classmethod
    def adaptive(cls, problem: Problem) -> Self:
        return cls(problem, tuple(range(len(problem.stages))), is_adaptive=True)

    @classmethod
    def listed(cls, problem: Problem, names: Sequence[str]) -> Self:
        """The named stages first, as given. The others follow as declared."""
        declared = [stage.name for stage in problem.stages]
        stages: list[int] = []
        for name in names:
            if name not in declared:
                raise ValueError(f"order names an {unknown('stage', name, declared)}")
            if declared.index(name) in stages:
                raise ValueError(f"order names stage {name!r} twice")
            stages.append(declared.index(name))
        stages += [stage for stage in range(len(declared)) if stage not in stages]
        for place, stage in enumerate(stages):
            if late := problem.requires[stage].difference(stages[:place]):
                first = min(late.intersection(problem.needs[stage]) or late)
                reason = "it needs" if first in problem.needs[stage] else "must hold first"
                raise ValueError(
                    f"order puts {declared[stage]!r} before {declared[first]!r}, which {reason}"
                )
        return cls(problem, tuple(stages))

    @classmethod
    def by_cost(cls, problem: Problem) -> Self:
        costs = []
        for stage in problem.stages:
            if stage.declared_cost is None:
                raise ValueError(
                    f"order='cost' needs declared costs, and stage {stage.name!r} has "
                    f"cost={stage.cost!r}"
                )
            costs.append(stage.declared_cost)
        return cls._sorted(problem, costs)

    @classmethod
    def by_infeasibility(cls, problem: Problem, shares: Mapping[str, float]) -> Self:
        """`shares` gives, by constraint name, how often it holds."""
        keys = [
            min((shares.get(o.name, 1.0) for o in own), default=1.0) for own in problem.produces
        ]
        return cls._sorted(problem, keys)

    @classmethod
    def _sorted(cls, problem: Problem, keys: Sequence[float]) -> Self:
        """Constraints by rising key and the objective last, each after what it requires."""

        def place(stage: int) -> tuple[bool, bool, float]:
            own = problem.produces[stage]
            return any(output.is_objective for output in own), not own, keys[stage]

        stages: dict[int, None] = {}
        for stage in sorted(range(len(keys)), key=place):
            stages |= dict.fromkeys([*sorted(problem.requires[stage]), stage])
        return cls(problem, tuple(stages))

    def plan(self, outputs: Iterable[Output]) -> tuple[int, ...]:
        """The stages that it takes to compute `outputs`."""
        wanted = {output.stage for output in outputs}
        if self.is_declared:
            return self.stages[: max(wanted, default=-1) + 1]
        wanted = wanted.union(*(self.problem.requires[stage] for stage in wanted))
        return tuple(stage for stage in self.stages if stage in wanted)

    def adapted(
        self, stages: Sequence[int], costs: Sequence[float], chances: Mapping[int, float]
    ) -> tuple[int, ...]:
        """`stages` by cost over chance of rejecting, each counted with what must run before it."""
        chosen: dict[int, None] = {}

        def with_required(stage: int) -> list[int]:
            return [s for s in sorted({stage, *self.problem.requires[stage]}) if s not in chosen]

        def price(group: list[int]) -> float:
            chance = 1 - math.prod(1 - chances.get(stage, 0) for stage in group)
            return sum(costs[stage] for stage in group) / chance if chance else math.inf

        while len(chosen) < len(stages):
            groups = (with_required(stage) for stage in stages if stage not in chosen)
            chosen |= dict.fromkeys(min(groups, key=price))
        return tuple(chosen)

    def cheapest(self, costs: Sequence[float], allowance: float) -> tuple[int, ...]:
        """The stages that can run first for at most `allowance` in all."""
        chosen: list[int] = []
        stages = self.stages
        if self.is_adaptive:
            stages = self.adapted(stages, costs, dict.fromkeys(stages, 1.0))
        for stage in stages:
            if (allowance := allowance - costs[stage]) < 0:
                break
            chosen.append(stage)
        return tuple(chosen)
