"""Work on the static surrogate: a second core, whose records never reach the real barrier."""

from functools import partial

import attrs

from hierbb.evaluation import Budget, Cache, Order, Ranking, Record, key_of
from hierbb.evaluation.ranking import standing
from hierbb.mads.barriers import Barrier
from hierbb.mads.iteration import Mads, Search, SpeculativeSearch
from hierbb.mads.searches.global_search import Roaming, apart, on_mesh
from hierbb.mads.searches.quadratic import ModelSearch
from hierbb.mads.start import begin_at
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array

#: The twin rests once it has cost this share of the budget.
SHARE = 0.25
#: A descent ends after this many halvings of its frame, or this many trials per variable.
HALVINGS, TRIALS = 10, 50
#: A twin that has failed this often, and never worked, is given up.
FAILURES = 20


def attach(core: Core, cache: Cache, budget: Budget) -> None:
    """Give `core` a twin with these books, which orders its polls from now on."""
    problem = core.problem.twin
    assert problem is not None
    options = attrs.evolve(core.options, searches=(), surrogate=None)
    order, rng = Order.declared(problem), core.rng.spawn(1)[0]
    core.twin = Core(problem, cache, budget, order, options, list(core.starts), rng)
    core.sort_poll = partial(_sorted, core, core.twin)


def descend(core: Core, twin: Core, x: Array) -> Steps[Array | None]:
    """Where a short descent on the twin leads from `x`, if anywhere."""
    yield from _relay(core, twin, _descent(twin, x), TRIALS * (len(x) + 1))
    end = twin.barrier.best
    return None if end is None or end.key == key_of(x) else end.x


def _descent(twin: Core, x: Array) -> Steps[None]:
    def searches(start: Record) -> list[Search]:
        return [SpeculativeSearch(), *([ModelSearch()] if twin.options.models else [])]

    barrier = Barrier(Ranking.of(twin.problem), interrupt=True)
    if (yield from begin_at(twin, barrier, x, "start")) is not None:
        mads = Mads(twin, searches)
        yield from mads.run(lambda: mads.stalled(HALVINGS))


def _sorted(core: Core, twin: Core, points: list[Array]) -> Steps[list[Array]]:
    """All of `points`, best first. Those that the twin says nothing about keep their order."""
    new = [x for x in points if x not in core.cache and core.domain.admits(x)]
    if len(new) < 2:
        return points
    twin.barrier = Barrier(Ranking.of(twin.problem), interrupt=False)
    yield from _relay(core, twin, twin.evaluate(twin.trial(x, "poll") for x in new), len(new))
    return sorted(points, key=lambda x: standing(twin.cache.at(x), twin.problem))


def _relay(core: Core, twin: Core, steps: Steps[None], most: int) -> Steps[None]:
    """Pass on up to `most` trials of `steps` as the twin's, and wait for them."""
    for trial in steps:
        if trial is None:
            yield None
        elif (most := most - 1) >= 0 and _may_run(core, twin):
            yield attrs.evolve(trial, twin=True)
        else:
            del twin.pending[key_of(trial.x)]
            break
    yield from twin.drain()


def _may_run(core: Core, twin: Core) -> bool:
    """Its open trials must leave enough for a real chain, and for the real ones that are out."""
    if FAILURES <= twin.failures == twin.received:
        return False
    own = twin.budget.prices(twin.order.stages) * len(twin.pending)
    real = core.budget.prices(core.order.stages) * (len(core.pending) + 1)
    paid = sum(twin.budget.costs) + sum(price or 0 for price in own)
    return paid <= SHARE * core.budget.limit and core.budget.affords([*own, *real])


#: Shares of the way to the twin's optimum, which may lie just past a real constraint.
SHARES = (1.0, 0.9, 0.5)
#: How many starts and ends of descents are remembered.
REMEMBERED = 50


def add_start(core: Core) -> Steps[None]:
    """Before a real stage is paid for, add the end of a descent on the twin to the starts."""
    if core.twin is None or not len(core.unit) or core.cache.best is not None:
        return
    if (end := (yield from _explore(core, core.twin, core.starts[0]))) is not None:
        core.starts = [*core.starts, end]


class SurrogateSearch(Roaming):
    """Descends on the twin again whenever the incumbent is far from all earlier descents."""

    patience = 3

    def __init__(self, twin: Core) -> None:
        super().__init__()
        self._twin = twin

    def due(self, mads: Mads) -> bool:
        core = mads.core
        return all(apart(core, x, core.incumbent.x) > 1 for x in self._twin.starts)

    def round(self, mads: Mads) -> Steps[None]:
        domain, centre = mads.core.domain, mads.core.incumbent.x
        if (end := (yield from _explore(mads.core, self._twin, centre))) is not None:
            back = domain.step(end, centre) * ~domain.categorical
            points = (domain.move(end, (1 - share) * back) for share in SHARES)
            yield from mads.core.attempt(on_mesh(mads, points), "surrogate")


def _explore(core: Core, twin: Core, x: Array) -> Steps[Array | None]:
    end = yield from descend(core, twin, x)
    twin.starts = [*twin.starts, x, x if end is None else end][-REMEMBERED:]
    return end
