"""The algorithm of `auto`, with the steps numbered as in `docs/algorithms.md`.

It is MADS under an interrupting extreme barrier (Alarie, Audet, Jacquot and Le Digabel, 2021,
Algorithm 2.1), whose search step is a trust-region method on models of the outputs (after Conn and
Le Digabel, 2013). Steps 3 to 6 are that search, `descent.descend`. Under noise no poll could prove
anything, so there the same descent runs without MADS around it.
"""

import math
from functools import partial

from hierbb.evaluation import Record
from hierbb.evaluation.ranking import standing
from hierbb.mads import Barrier, Core, Steps
from hierbb.mads.start import begin
from hierbb.mads.state import no_spare
from hierbb.problem import Array
from hierbb.strategies.auto.cases import cases_of
from hierbb.strategies.auto.design import around_start, probe
from hierbb.strategies.auto.iterations import Iterations
from hierbb.strategies.auto.levels.level import levels_of
from hierbb.strategies.auto.levels.steering import steer
from hierbb.strategies.auto.noise.algorithm import under_noise
from hierbb.strategies.auto.parameters import DEFAULTS, Parameters, Restarts
from hierbb.strategies.auto.search import meet_limits
from hierbb.strategies.auto.valleys import STEP, Valleys
from hierbb.strategies.auto.working_set import WorkingSet


def auto(core: Core, parameters: Parameters = DEFAULTS) -> Steps[None]:
    core.model_with(parameters.models)
    if core.problem.noisy:
        yield from under_noise(core, parameters)
        return
    base, known = None, list(core.cache)
    if core.options.models and core.cache.best is None and len(core.starts) == 1:
        x = yield from _meet_free_constraints(core, core.starts[0], parameters)  # step 1
        step = "start" if (x == core.starts[0]).all() else "design"
        base = yield from _evaluate_whole_chain(core, x, step, parameters)  # step 2
    yield from begin(core, _barrier(core, parameters))
    if core.barrier.best is None or not len(core.unit):
        return
    spent, start = core.budget.spent, core.centre
    levels = yield from steer(core, levels_of(core, parameters.levels), parameters)
    if levels:
        core.attach(levels[-1])
    valleys = Valleys(core, levels, parameters)
    if core.centre is not start:  # the truth alone might have led elsewhere
        base, valleys.unused = None, [start.x]
    working = yield from WorkingSet.of(core, known)
    first = Iterations(core, base or core.centre, working, parameters)
    yield from first.until_settled(valleys.drops)  # steps 3 to 8
    price = core.budget.spent - spent
    best = yield from _restarts(core, first, price, valleys, parameters)  # step 9
    if best.is_fitted:
        return
    for level in levels:  # only true polls can show convergence
        level.screens = False
    yield from best.until_converged()  # step 10


def _barrier(core: Core, parameters: Parameters) -> Barrier:
    return Barrier(core.ranking(), interrupt=parameters.interruption)


def _meet_free_constraints(core: Core, x: Array, parameters: Parameters) -> Steps[Array]:
    """Descend on the nearly free constraints alone, so that the others start in a good place."""
    stages = core.order.cheapest(core.shares(), parameters.opening.free)
    skipped = {output.name for case in cases_of(core.problem) for output in case.outputs}
    free = tuple(c for c in core.problem.constraints if c.stage in stages and c.name not in skipped)
    if not free or not core.options.model_search or core.domain.categorical.all():
        return x
    end = yield from meet_limits(core, free, x, parameters, interrupt=False)
    core.use(_barrier(core, parameters))
    return x if end is None else end.x


def _evaluate_whole_chain(
    core: Core, x: Array, step: str, parameters: Parameters
) -> Steps[Record | None]:
    """Returns None if the point cannot be ranked."""
    spares = around_start(core, x, parameters.opening.step)
    # Until a working set is chosen, a spare point would hold the workers for all scenarios.
    wanted = len(x) and (step == STEP or len(cases_of(core.problem)) < 2)
    with core.offering(partial(next, spares, None) if wanted else no_spare):
        yield from core.evaluate([probe(core, x, step, core.problem.outputs)])
    record = core.cache.at(x)
    return None if record.failed or core.barrier.ranking.rank(record) is None else record


def _restarts(
    core: Core, best: Iterations, price: float, valleys: Valleys, parameters: Parameters
) -> Steps[Iterations]:
    """Descend from other points while that pays. Returns the descent that ended best.

    `price` is what the first descent cost. The best one may have paused too soon, so it is taken up
    again in time, and a reserve is kept until then.
    """
    budget, rule, repeats, fruitless = core.budget, parameters.restarts, 0, 0
    reserve = min(rule.reserve * (len(core.unit) + 1) * sum(core.fidelity.unit_costs(0)), price)
    valleys.ends.append(best.end)
    while repeats < rule.repeats and fruitless < rule.fruitless and not best.is_fitted:
        if budget.spent - best.paused_at > (0 if best.creeps else rule.pause * price):
            yield from best.until_stalled()
        valleys.deadline = budget.limit - reserve * (best.paused_at < math.inf)
        if not _may_restart(core, price, valleys, rule):
            break
        if (base := (yield from _restart(core, best.end, valleys, parameters))) is None:
            break
        descent = Iterations(core, base, best.working, parameters)
        yield from descent.until_settled(valleys.drops)
        known = valleys.repeats(descent.end)
        better = standing(descent.end, core.problem) < standing(best.end, core.problem)
        best = descent if better else best
        repeats = repeats + 1 if known else 0
        fruitless = 0 if better and not known else fruitless + 1
        valleys.ends.append(descent.end)
    return best


def _may_restart(core: Core, price: float, valleys: Valleys, rule: Restarts) -> bool:
    """A restart that cannot get far is of no use."""
    if len(core.cache) >= core.domain.size:
        return False
    if core.budget.limit == math.inf or price == 0:
        return core.answer is None and len(valleys.ends) <= rule.rescues
    return valleys.deadline - core.budget.spent > price / 2


def _restart(
    core: Core, best: Record, valleys: Valleys, parameters: Parameters
) -> Steps[Record | None]:
    """Open a barrier that knows only a new start. The cache and the samples stay."""
    yield from core.drain()  # or late results would pull the new descent to the old optimum
    core.use(_barrier(core, parameters), [best])
    yield from valleys.look()
    for x in valleys.starts():
        core.use(_barrier(core, parameters), [core.cache.at(x)])
        base = yield from _evaluate_whole_chain(core, x, STEP, parameters)
        if core.barrier.best is not None:
            core.barrier.conclude()
            return base or core.centre
    return None
