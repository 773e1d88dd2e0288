"""The steps of `auto` under noise, numbered as in `docs/methods.md`."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import attrs

from hierbb.evaluation import Key, key_of
from hierbb.mads import Core, Steps
from hierbb.mads.mesh import SPAN
from hierbb.mads.start import draw
from hierbb.problem import Array
from hierbb.strategies.auto.noise.confirmation import Confirmation
from hierbb.strategies.auto.noise.sampling import Sampler
from hierbb.strategies.auto.noise.search import NoisySearch
from hierbb.strategies.auto.parameters import Parameters
from hierbb.strategies.auto.search import meet_limits

#: In a run with a target, a confirmation costs this share of what has been spent.
EARLY_CONFIRMATION = 0.5


def under_noise(core: Core, parameters: Parameters) -> Steps[None]:
    stages = sorted(core.order.stages, key=lambda k: core.problem.stages[k].noisy)
    core.reorder(attrs.evolve(core.order, stages=tuple(stages), is_declared=False))
    budget, rule = core.budget, parameters.noise
    if (search := (yield from _opening(Sampler(core, 0), parameters))) is None:  # step 1
        return
    tried = budget.spent

    def end() -> float:
        if budget.spent > 2 * tried and _promises_target(core, search):
            return 0.0
        share = rule.confirmation if search.pooled.binding() else rule.brief_confirmation
        return budget.limit * (1 - share)

    while True:
        yield from search.run(end)  # steps 2 to 5
        early = (1 + EARLY_CONFIRMATION) * budget.spent if not end() else math.inf
        last = early > budget.limit * (1 - rule.confirmation)
        reached = yield from Confirmation(search).run(budget.limit if last else early)  # step 6
        if reached or last:
            return
        tried = budget.spent


def _promises_target(core: Core, search: NoisySearch) -> bool:
    """Whether the models see the run's target as met, or all limits if it has no objective."""
    centre, rows = search.test.centre, search.pooled.rows
    if any(row.excess(centre.x) > row.error for row in rows if not row.output.is_objective):
        return False
    f = max([centre.floor, *(r.objective(centre.x, 2) for r in rows if r.output.is_objective)])
    met = core.problem.objective is None or -math.inf < f <= core.target
    return met and bool(rows or search.pooled.steady)


def _opening(sampler: Sampler, parameters: Parameters) -> Steps[NoisySearch | None]:
    """The search to go on with: from the best start, in the best category."""
    core, searches = sampler.core, []
    if resumed := bool(core.fidelity.estimates):
        yield from _meet_exact_limits(sampler, x := core.fidelity.estimates[-1].x, parameters)
        searches.append(NoisySearch(sampler, x, parameters))
    sampled = {key_of(record.x) for record in core.fidelity.samples.values()}
    new = [x for x in core.starts if not (resumed and (x in core.cache or key_of(x) in sampled))]
    for k, x in enumerate(_starts(core, new, parameters)):
        if searches and k >= len(new):
            break
        if (start := (yield from _meet_exact_limits(sampler, x, parameters))) is not None:
            search = NoisySearch(sampler, start, parameters)
            searches += [search] * (yield from search.open())
    if not searches or (resumed and len(searches) == 1):
        return searches[0] if searches else None
    for depth in range(0 if resumed else core.problem.depth, 0, -1):
        yield from _add_lower_level(sampler, depth, searches, parameters)
    return (yield from _scout(sampler, searches, parameters))


def _starts(core: Core, given: list[Array], parameters: Parameters) -> Iterator[Array]:
    """After those `given`, random ones, for when none is of use."""
    yield from given
    for _ in range(parameters.restarts.draws):
        yield draw(core, core.starts[0], SPAN * core.unit)


def _meet_exact_limits(sampler: Sampler, x: Array, parameters: Parameters) -> Steps[Array | None]:
    """Descend on the constraints without noise, and run no noisy stage."""
    core, limits = sampler.core, tuple(o for o in sampler.exact if not o.is_objective)
    if limits:
        end = yield from meet_limits(core, limits, x, parameters, interrupt=True)
        if end is None or not core.barrier.feasible:
            return None
        x = end.x
    return x if not (yield from sampler.exactly(x, "start")).failed else None


def _add_lower_level(
    truth: Sampler, depth: int, searches: list[NoisySearch], parameters: Parameters
) -> Steps[None]:
    """The end of a search on a lower level is one more start."""
    core = truth.core
    if not core.domain.categorical.all():
        low = NoisySearch(Sampler(core, depth), searches[-1].test.centre.x, parameters)
        yield from low.run(_after(core, parameters.noise.lower_levels / core.problem.depth))
        if (x := (yield from _meet_exact_limits(truth, low.test.centre.x, parameters))) is not None:
            searches.append(NoisySearch(truth, x, parameters))


def _scout(
    sampler: Sampler, searches: list[NoisySearch], parameters: Parameters
) -> Steps[NoisySearch]:
    """Give each start a short search, and then each category next to the best so far."""
    core, kept = sampler.core, sampler.core.domain.categorical
    neighbours = len(list(core.domain.neighbours(searches[0].test.centre.x)))
    rivals = len(searches) + 2 * min(neighbours, core.options.extended_poll)
    share = parameters.noise.scouting / rivals
    for search in searches if rivals > 1 else ():
        yield from search.run(_after(core, share))
    tried = set[Key]()
    while len(searches) < rivals:
        seen = {key_of(search.test.centre.x[kept]) for search in searches}
        best = min(searches, key=NoisySearch.outlook).test.centre.x
        new = (x for x in core.domain.neighbours(best) if key_of(x[kept]) not in seen | tried)
        if (x := next(new, None)) is None:
            break
        tried.add(key_of(x[kept]))
        start = yield from _meet_exact_limits(sampler, x, parameters)
        if start is not None and key_of(start[kept]) in seen:  # the limits led back to a known one
            continue
        searches.append(NoisySearch(sampler, x if start is None else start, parameters))
        if start is not None:
            yield from searches[-1].run(_after(core, share))
    return min(searches, key=NoisySearch.outlook)


def _after(core: Core, share: float) -> Callable[[], float]:
    """The run's cost once it has spent that `share` of what is left."""
    return partial(float, core.budget.spent + share * (core.budget.limit - core.budget.spent))
