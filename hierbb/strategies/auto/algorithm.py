"""The algorithm of `auto`, with the steps numbered as in `docs/algorithms.md`.

It is MADS under an interrupting extreme barrier (Alarie, Audet, Jacquot and Le Digabel, 2021,
Algorithm 2.1), whose search step is a trust-region method on models of the outputs (after Conn and
Le Digabel, 2013). Steps 3 to 7 are that search, `search.TrustRegionSearch`.
"""

import math
from functools import partial

import numpy as np

from hierbb.evaluation import Ranking, Record
from hierbb.evaluation.ranking import standing
from hierbb.mads import Barrier, Core, Mads, Steps
from hierbb.mads.iteration import Search, SpeculativeSearch
from hierbb.mads.mesh import SPAN
from hierbb.mads.searches import optional_searches
from hierbb.mads.searches.global_search import GlobalSearch
from hierbb.mads.start import begin, begin_at, draw
from hierbb.mads.state import no_spare
from hierbb.problem import Array
from hierbb.strategies.auto.design import around_start, probe
from hierbb.strategies.auto.levels import Level
from hierbb.strategies.auto.parameters import DEFAULTS, Parameters, Restarts
from hierbb.strategies.auto.search import Accounted, TrustRegionSearch
from hierbb.strategies.auto.steering import steer


def auto(core: Core, parameters: Parameters = DEFAULTS) -> Steps[None]:
    core.model_with(parameters.models)
    base = None
    if core.options.models and core.cache.best is None and len(core.starts) == 1:
        x = yield from _meet_free_constraints(core, core.starts[0], parameters)  # step 1
        step = "start" if (x == core.starts[0]).all() else "design"
        base = yield from _evaluate_whole_chain(core, x, step, parameters)  # step 2
    yield from begin(core, _barrier(core, parameters))
    if core.barrier.best is None or not len(core.unit):
        return
    spent, start = core.budget.spent, core.incumbent
    depths = range(core.problem.depth if core.options.models else 0, 0, -1)
    levels = yield from steer(core, [Level(core, d, parameters.levels) for d in depths], parameters)
    if levels and core.guide is None:
        core.attach(levels[-1])
    first = Descent(core, base if base and core.incumbent is start else core.incumbent, parameters)
    yield from first.until_stalled()  # steps 3 to 9
    price = core.budget.spent - spent
    best = yield from _restarts(core, first, price, levels, parameters)  # step 10
    for level in levels:  # only true polls can show convergence
        level.screens = False
    yield from best.until_converged()  # step 11


class Descent:
    """MADS iterations from the barrier's incumbent, which can be paused and taken up again."""

    def __init__(self, core: Core, base: Record, parameters: Parameters) -> None:
        """The first models are made around `base`."""
        self._core, self._barrier, self._parameters = core, core.barrier, parameters
        self._mads = Mads(core, self._searches, base)

    @property
    def end(self) -> Record:
        assert self._barrier.best is not None
        return self._barrier.best

    def until_stalled(self) -> Steps[None]:
        yield from self._mads.run(self._mads.stalled)

    def until_converged(self) -> Steps[None]:
        self._core.use(self._barrier)
        yield from self._mads.run()

    def _searches(self, start: Record) -> list[Search]:
        core, others = self._core, optional_searches(self._core)
        if core.options.models and not core.domain.categorical.all():
            local = TrustRegionSearch(core, start, self._parameters)
            return [
                local,
                *(Accounted(s, local) if isinstance(s, GlobalSearch) else s for s in others),
            ]
        return [SpeculativeSearch(), *others] if core.options.speculative else others


def _barrier(core: Core, parameters: Parameters) -> Barrier:
    return Barrier(Ranking.of(core.problem), interrupt=parameters.interruption)


def _meet_free_constraints(core: Core, x: Array, parameters: Parameters) -> Steps[Array]:
    """Descend on the nearly free constraints alone, so that the others start in a good place."""
    stages = core.order.cheapest(core.budget.shares(), parameters.opening.free)
    free = tuple(c for c in core.problem.constraints if c.stage in stages)
    if not free or not core.options.model_search or core.domain.categorical.all():
        return x
    core.use(Barrier(Ranking(core.problem, free, None), interrupt=False))
    if (yield from begin_at(core, x, "start")) is not None:
        mads = Mads(core, lambda start: [TrustRegionSearch(core, start, parameters)], nested=True)
        yield from mads.run(lambda: core.barrier.feasible or mads.stalled())
        x = core.incumbent.x
    yield from core.drain()
    core.use(_barrier(core, parameters))
    return x


def _evaluate_whole_chain(
    core: Core, x: Array, step: str, parameters: Parameters
) -> Steps[Record | None]:
    """Returns None if the point cannot be ranked."""
    spares = around_start(core, x, parameters.opening.step)
    with core.offering(partial(next, spares, None) if len(x) else no_spare):
        yield from core.evaluate([probe(core, x, step, core.problem.outputs)])
    record = core.cache.at(x)
    return None if record.failed or core.barrier.ranking.rank(record) is None else record


def _restarts(
    core: Core, best: Descent, price: float, levels: list[Level], parameters: Parameters
) -> Steps[Descent]:
    """Descend from random points while that pays. Returns the descent that ended best."""
    rule, ends, repeats, fruitless = parameters.restarts, [best.end], 0, 0
    while repeats < rule.repeats and fruitless < rule.fruitless:
        if not _may_restart(core, price, len(ends), rule):
            break
        if (base := (yield from _restart(core, parameters))) is None:
            break
        start = core.incumbent
        yield from steer(core, levels, parameters)
        descent = Descent(core, base if core.incumbent is start else core.incumbent, parameters)
        yield from descent.until_stalled()
        known = any(_same_optimum(core, descent.end, end, rule) for end in ends)
        better = standing(descent.end, core.problem) < standing(best.end, core.problem)
        best = descent if better else best
        repeats = repeats + 1 if known else 0
        fruitless = 0 if better and not known else fruitless + 1
        ends.append(descent.end)
    return best


def _may_restart(core: Core, price: float, descents: int, rule: Restarts) -> bool:
    """`price` is what the first descent cost. A restart that cannot get far is of no use."""
    left = core.budget.limit - core.budget.spent
    if len(core.cache) >= core.domain.size:
        return False
    if left == math.inf or price == 0:
        solved = core.cache.best is not None and core.cache.best.solves(core.problem)
        return not solved and descents <= rule.rescues
    return left > price / 2


def _restart(core: Core, parameters: Parameters) -> Steps[Record | None]:
    """Open a barrier that knows only a new random point. The cache and the samples stay."""
    yield from core.drain()  # or late results would pull the new descent to the old optimum
    core.use(_barrier(core, parameters))
    for _ in range(parameters.restarts.draws):
        if (x := draw(core, core.starts[0], SPAN * core.unit)) in core.cache:
            continue
        base = yield from _evaluate_whole_chain(core, x, "restart", parameters)
        if core.barrier.best is not None:
            core.barrier.conclude()
            return base or core.incumbent
    return None


def _same_optimum(core: Core, a: Record, b: Record, rule: Restarts) -> bool:
    if np.abs(core.models.transform(a.x, b.x)).max() < rule.same_place:
        return True
    places = zip(standing(a, core.problem), standing(b, core.problem), strict=True)
    return all(math.isclose(p, q, rel_tol=rule.same_value) for p, q in places)
