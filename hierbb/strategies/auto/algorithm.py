"""The default strategy: trust-region model steps inside MADS, and restarts while they pay."""

import math
from functools import partial

import numpy as np

from hierbb.evaluation import Ranking, Record
from hierbb.evaluation.ranking import standing
from hierbb.mads import Barrier, Core, Mads, Steps
from hierbb.mads.iteration import Search, SpeculativeSearch
from hierbb.mads.mesh import SPAN
from hierbb.mads.searches import optional_searches
from hierbb.mads.start import begin, begin_at, draw
from hierbb.mads.state import no_spare
from hierbb.problem import Array
from hierbb.strategies.auto.design import probe
from hierbb.strategies.auto.search import TrustSearch
from hierbb.strategies.auto.spares import around_start

#: Restarts end after this many in a row found no new optimum, or this many no better one.
REPEATS, FRUITLESS = 8, 100
#: A run without a budget restarts only while it is infeasible, and at most this often.
RESCUES = 5
#: How many points a restart draws to find one where the chain runs.
DRAWS = 50
#: Stages that together cost at most this share of a chain are nearly free.
FREE = 0.005
#: An infeasible descent has stalled if this many points per variable did not halve its excess.
PATIENCE = 20
#: Two descents found one optimum if they ended this close as a share of the box, or in value.
SAME_PLACE, SAME_VALUE = 1e-4, 1e-6


class _Descent:
    """One MADS run from the barrier's incumbent, which can be paused and taken up again."""

    def __init__(self, core: Core, base: Record) -> None:
        self._core, self._barrier = core, core.barrier
        self._mads = Mads(core, self._searches, base)
        #: The excess when it last halved, and how many points were known then.
        self._excess, self._points = math.inf, len(core.cache)

    def _searches(self, start: Record) -> list[Search]:
        core, others = self._core, optional_searches(self._core)
        if core.options.models and not core.domain.categorical.all():
            return [TrustSearch(core, start), *others]
        return [SpeculativeSearch(), *others] if core.options.speculative else others

    @property
    def end(self) -> Record:
        assert self._barrier.best is not None
        return self._barrier.best

    def until_stalled(self) -> Steps[None]:
        yield from self._mads.run(lambda: self._mads.stalled() or self._crawling())

    def _crawling(self) -> bool:
        """Tiny successes keep the frame wide, and could use up the budget short of feasibility."""
        excess, points = self._barrier.rank.excess, len(self._core.cache)
        if excess <= self._excess / 2:
            self._excess, self._points = excess, points
        return points - self._points > PATIENCE * (len(self._core.unit) + 1)

    def until_converged(self) -> Steps[None]:
        self._core.use(self._barrier)
        yield from self._mads.run()


def auto(core: Core) -> Steps[None]:
    base = yield from _start(core)
    yield from begin(core, _barrier(core))
    if core.barrier.best is None or not len(core.unit):
        return
    spent, first = core.budget.spent, _Descent(core, base or core.incumbent)
    yield from first.until_stalled()
    best = yield from _restarts(core, first, price=core.budget.spent - spent)
    yield from best.until_converged()


def _start(core: Core) -> Steps[Record | None]:
    """Where to make the first models, if there is one start and nothing is known."""
    if not core.options.models or core.cache.best is not None or len(core.starts) > 1:
        return None
    x = yield from _past_cheap_stages(core, core.starts[0])
    return (yield from _open(core, x, "start" if (x == core.starts[0]).all() else "design"))


def _restarts(core: Core, best: _Descent, price: float) -> Steps[_Descent]:
    """Descend from random points while that pays. Returns the descent that ended best."""
    ends, repeats, fruitless = [best.end], 0, 0
    while repeats < REPEATS and fruitless < FRUITLESS and _may_restart(core, price, len(ends)):
        if (base := (yield from _restart(core))) is None:
            break
        descent = _Descent(core, base)
        yield from descent.until_stalled()
        known = any(_same_optimum(core, descent.end, end) for end in ends)
        better = standing(descent.end, core.problem) < standing(best.end, core.problem)
        best = descent if better else best
        repeats = repeats + 1 if known else 0
        fruitless = 0 if better and not known else fruitless + 1
        ends.append(descent.end)
    return best


def _barrier(core: Core) -> Barrier:
    return Barrier(Ranking.of(core.problem), interrupt=True)


def _may_restart(core: Core, price: float, descents: int) -> bool:
    """`price` is what the first descent cost. A restart that cannot get far is of no use."""
    left = core.budget.limit - core.budget.spent
    if len(core.cache) >= core.domain.size:
        return False
    if left == math.inf or price == 0:
        solved = core.cache.best is not None and core.cache.best.solves(core.problem)
        return not solved and descents <= RESCUES
    return left > price / 2


def _past_cheap_stages(core: Core, x: Array) -> Steps[Array]:
    """Meet the nearly free constraints first, so that the dear ones are studied in a good place."""
    stages = core.order.cheapest(core.budget.shares(), FREE)
    cheap = tuple(c for c in core.problem.constraints if c.stage in stages)
    if not cheap or not core.options.model_search or core.domain.categorical.all():
        return x
    core.use(Barrier(Ranking(core.problem, cheap, None), interrupt=False))
    if (yield from begin_at(core, x, "start")) is not None:
        mads = Mads(core, lambda start: [TrustSearch(core, start)], nested=True)
        yield from mads.run(lambda: core.barrier.feasible or mads.stalled())
        x = core.incumbent.x
    yield from core.drain()
    core.use(_barrier(core))
    return x


def _open(core: Core, x: Array, step: str) -> Steps[Record | None]:
    """Evaluate the whole chain at `x`, for the models. Returns None if it cannot be ranked."""
    with core.offering(partial(next, around_start(core, x), None) if len(x) else no_spare):
        yield from core.evaluate([probe(core, x, step, core.problem.outputs)])
    record = core.cache.at(x)
    return None if record.failed or core.barrier.ranking.rank(record) is None else record


def _restart(core: Core) -> Steps[Record | None]:
    """Open a barrier that knows only a new random point. The cache and the samples stay."""
    yield from core.drain()  # or late results would pull the new descent to the old optimum
    core.use(_barrier(core))
    for _ in range(DRAWS):
        if (x := draw(core, core.starts[0], SPAN * core.unit)) in core.cache:
            continue
        base = yield from _open(core, x, "restart")
        if core.barrier.best is not None:
            core.barrier.conclude()
            return base or core.incumbent
    return None


def _same_optimum(core: Core, a: Record, b: Record) -> bool:
    if np.abs(core.forecast.chart(a.x, b.x)).max() < SAME_PLACE:
        return True
    places = zip(standing(a, core.problem), standing(b, core.problem), strict=True)
    return all(math.isclose(p, q, rel_tol=SAME_VALUE) for p, q in places)
