"""Trials that leave the inputs of every dear stage as some earlier point had them.

They cost only the cheap stages. So each dear step is followed by its mixtures with the point that
it left, by probes for the cheap outputs' slopes, and by steps in the cheap variables.
"""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from hierbb.evaluation import Record, Trial
from hierbb.evaluation.reuse import result_key
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array
from hierbb.strategies.auto.design import axis_points, probe
from hierbb.strategies.auto.local_models import LocalModels

Mask = NDArray[np.bool_]
#: Probes are this share of the dear step's length.
PROBE = 0.1
#: Steps in the cheap variables end after this many failures.
FAILURES = 2


@attrs.frozen(eq=False)
class Prices:
    """Which stages and variables are dear, by the costs so far."""

    #: The stages that are not among those that can run `n + 1` times for one chain.
    stages: list[int]
    #: The variables that they depend on, in sets that share none of them.
    blocks: list[Mask]
    #: The other variables, and the share of a chain that a step in those costs.
    cheap: Mask
    share: float

    @classmethod
    def of(cls, core: Core) -> Self | None:
        """None if every step runs every dear stage again."""
        depends, shares = core.problem.depends, np.array(core.budget.shares())
        if depends.all():
            return None
        order = np.argsort(shares, kind="stable")
        stages = sorted(order[np.cumsum(shares[order]) * (depends.shape[1] + 1) > 1].tolist())
        reads = depends[stages]
        count, labels = scipy.sparse.csgraph.connected_components(reads.T @ reads)
        blocks = [block for k in range(count) if (block := (labels == k) & reads.any(axis=0)).any()]
        cheap = ~reads.any(axis=0) & ~core.domain.categorical
        if len(blocks) + cheap.any() < 2:
            return None
        return cls(stages, blocks, cheap, float(1 - shares[stages].sum()))


def simplex_price(core: Core) -> float:
    """What one step along each axis costs, in chains."""
    depends = core.problem.depends
    return depends.shape[1] if depends.all() else float(core.budget.shares() @ depends.sum(axis=1))


class CheapSteps:
    """Makes the most of one dear step."""

    def __init__(self, core: Core, models: LocalModels, mesh: Mesh, prices: Prices) -> None:
        self._core, self._models, self._mesh, self._prices = core, models, mesh, prices

    def follow(self, old: Record, new: Record, length: float, gain: float) -> Steps[None]:
        """The step from `old` to `new` had this length, and was to `gain` so much."""
        core = self._core
        yield from core.evaluate(self._mixtures(old, new))
        if core.incumbent is not old:
            yield from self.settle(core.incumbent, length, gain)
        elif self._is_cheap(new.x):
            yield from self.settle(new, length, gain)

    def settle(self, centre: Record, radius: float, gain: float) -> Steps[None]:
        """Step in the cheap variables while that gains more for its price than `gain` a chain."""
        core, prices, failures = self._core, self._prices, 0
        yield from core.evaluate([probe(core, centre.x, "model", core.problem.outputs)])
        yield from core.evaluate(self._probes(centre.x, PROBE * radius))
        centre, rank = core.cache.at(centre.x), core.barrier.ranking.rank
        # No cheap step can mend what a dear stage has refused.
        dear = [o for o in core.problem.constraints if o.stage in prices.stages]
        mendable = centre.holds(dear) or not core.barrier.feasible
        for _ in range(2 * int(prices.cheap.sum()) * mendable):
            plan = self._models.plan(self._mesh, 2 * radius, centre=centre, moving=prices.cheap)
            if plan is None or plan.x in core.cache or not self._is_cheap(plan.x):
                return
            if (before := rank(centre)) is None or (
                plan.gain <= prices.share * gain and not before.excess
            ):
                return
            yield from core.evaluate([probe(core, plan.x, "model", core.problem.outputs)])
            if (after := rank(record := core.cache.at(plan.x))) is not None and after < before:
                centre = record
            elif (failures := failures + 1) > FAILURES:
                return
            else:
                radius = min(radius, plan.length / 2)

    def _mixtures(self, old: Record, new: Record) -> Iterator[Trial]:
        """The best point so far, with one block as the other end of the step has it."""
        core = self._core
        for block in self._prices.blocks if len(self._prices.blocks) > 1 else ():
            best = core.incumbent.x
            x = np.where(block, old.x if (best == new.x)[block].all() else new.x, best)
            if x not in core.cache and self._is_cheap(x):
                yield probe(core, x, "mixture", core.problem.outputs)

    def _probes(self, x: Array, length: float) -> Iterator[Trial]:
        """Along each axis, the cheap stages that need no dear one to run again."""
        core, problem = self._core, self._core.problem
        for axis, point in axis_points(core, self._mesh, x, length).items():
            changed = {k for k in self._prices.stages if not self._is_kept(point, k)}
            stages = tuple(
                k
                for k in core.order.stages
                if changed.isdisjoint({k, *problem.requires[k], *problem.sources[k]})
            )
            if any(problem.depends[k, axis] and problem.produces[k] for k in stages):
                yield Trial(point, "design", stages)

    def _is_cheap(self, x: Array) -> bool:
        return all(self._is_kept(x, stage) for stage in self._prices.stages)

    def _is_kept(self, x: Array, stage: int) -> bool:
        kept = self._core.fidelity.kept.get(result_key(self._core.problem, Record(x), stage))
        return kept is not None and kept.error is None
