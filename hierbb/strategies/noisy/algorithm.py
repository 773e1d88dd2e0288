"""The algorithm of `auto` under noise, with the steps numbered as in `docs/accuracy.md`."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from hierbb.evaluation import Order, Ranking, key_of
from hierbb.mads import Barrier, Core, Mads, Steps
from hierbb.mads.mesh import SPAN
from hierbb.mads.start import begin_at, draw
from hierbb.models.means import MeanModel
from hierbb.problem import Array
from hierbb.strategies.auto.parameters import DEFAULTS
from hierbb.strategies.auto.search import TrustRegionSearch
from hierbb.strategies.noisy.confirmation import Confirmation
from hierbb.strategies.noisy.descent import Descent
from hierbb.strategies.noisy.parameters import NoiseParameters
from hierbb.strategies.noisy.sampling import Sampler
from hierbb.strategies.noisy.step import Element

#: A lower level is followed if it misses a change of the truth by less than this share.
FAITHFUL = 0.5
#: In a run with a target, a confirmation costs this share of what has been spent.
EARLY_CONFIRMATION = 0.5


def noisy(core: Core, rule: NoiseParameters = NoiseParameters()) -> Steps[None]:  # noqa: B008
    exact = [stage.name for stage in core.problem.stages if not stage.noisy]
    order = [core.problem.stages[k].name for k in core.order.stages]
    core.reorder(Order.listed(core.problem, [name for name in order if name in exact]))
    sampler, budget = Sampler(core, 0), core.budget
    if core.fidelity.estimates:
        descent = Descent(sampler, core.fidelity.estimates[-1].x, rule)
    elif (found := (yield from _opening(sampler, rule))) is not None:  # step 1
        descent = found
    else:
        return
    tried = budget.spent

    def end() -> float:
        if budget.spent > 2 * tried and _promises_target(descent):
            return 0.0
        return budget.limit * (
            1 - (rule.confirmation if descent.binding() else rule.brief_confirmation)
        )

    while True:
        yield from descent.run(end)  # steps 2 to 5
        early = (1 + EARLY_CONFIRMATION) * budget.spent if not end() else math.inf
        last = early > budget.limit * (1 - rule.confirmation)
        if (
            yield from Confirmation(descent).run(budget.limit if last else early)
        ) or last:  # step 6
            return
        tried = budget.spent


def _promises_target(descent: Descent) -> bool:
    """Whether the models see the run's target as met, or all limits if it has no objective."""
    core, x = descent.sampler.core, descent.centre
    pieces = [core.cache.at(x).floor]
    for row in descent.rows:
        error = math.sqrt(row.model.covariance[0, 0])
        if row.output.is_objective:
            level = row.sign * (row.excess(x) + 2 * error)
            pieces.append(row.sign * float(row.model.link.mean(level)))
        elif row.excess(x) > error:
            return False
    return bool(descent.rows) and (
        core.problem.objective is None or -math.inf < max(pieces) <= core.target
    )


def _opening(sampler: Sampler, rule: NoiseParameters) -> Steps[Descent | None]:
    """The descent to go on with: from the best start, in the best category."""
    core, descents = sampler.core, []
    for x in _starts(core):
        if (start := (yield from _meet_exact_limits(sampler, x))) is not None:
            descent = Descent(sampler, start, rule)
            if (yield from descent.visit(start, sampler.counts(0))):
                descent.refit()
                descents.append(descent)
        if descents and not any(x is start for start in core.starts[:-1]):
            break
    if not descents:
        return None
    best = yield from _scout(sampler, descents, rule)
    return (yield from _climb_levels(best))


def _starts(core: Core) -> Iterator[Array]:
    """The user's, and then random ones for as long as none is of use."""
    yield from core.starts
    for _ in range(DEFAULTS.restarts.draws):
        yield draw(core, core.starts[0], SPAN * core.unit)


def _meet_exact_limits(sampler: Sampler, x: Array) -> Steps[Array | None]:
    """Descend on the constraints without noise, and run no noisy stage."""
    core, problem = sampler.core, sampler.core.problem
    if not (limits := tuple(output for output in sampler.exact if not output.is_objective)):
        return x
    core.use(Barrier(Ranking(problem, limits, None), interrupt=True))
    if (yield from begin_at(core, x, "start")) is None:
        core.barrier.offer(core.cache.at(x))
    if core.barrier.best is not None and len(x):
        mads = Mads(core, lambda start: [TrustRegionSearch(core, start, DEFAULTS)])
        yield from mads.run(lambda: core.barrier.feasible or mads.stalled())
        yield from core.drain()
    return core.incumbent.x if core.barrier.feasible else None


def _scout(sampler: Sampler, descents: list[Descent], rule: NoiseParameters) -> Steps[Descent]:
    """Give each start a short descent, and then each category next to the best so far."""
    core, kept = sampler.core, sampler.core.domain.categorical
    rivals = len(descents) + 2 * len(list(core.domain.neighbours(descents[0].centre)))
    rivals = min(rivals, len(descents) + 2 * core.options.extended_poll)
    if rivals == 1:
        return descents[0]
    share = rule.scouting * core.budget.limit / rivals
    for descent in descents:
        yield from descent.run(_after(core, share))
    while len(descents) < rivals:
        seen, best = {key_of(d.centre[kept]) for d in descents}, min(descents, key=_outlook)
        new = (x for x in core.domain.neighbours(best.centre) if key_of(x[kept]) not in seen)
        if (x := next(new, None)) is None:
            break
        start = yield from _meet_exact_limits(sampler, x)
        descents.append(Descent(sampler, x if start is None else start, rule))
        if start is not None:
            yield from descents[-1].run(_after(core, share))
    return min(descents, key=_outlook)


def _after(core: Core, cost: float) -> Callable[[], float]:
    return partial(float, core.budget.spent + cost)


def _outlook(descent: Descent) -> tuple[float, float]:
    """By how many errors the centre is surely out, and its objective."""
    x, out, pieces = descent.centre, 0.0, [descent.sampler.core.cache.at(descent.centre).floor]
    for row in descent.rows:
        if row.output.is_objective:
            pieces.append(row.sign * float(row.model.link.mean(row.sign * row.excess(x))))
        else:
            out += max(row.excess(x) / math.sqrt(row.model.covariance[0, 0]) - 2, 0)
    return (out, max(pieces)) if descent.rows else (math.inf, math.inf)


def _climb_levels(truth: Descent) -> Steps[Descent]:
    """Descend on each lower level, and go on from its end if the truth bears it out."""
    core, rule = truth.sampler.core, truth.rule
    for depth in range(core.problem.depth, 0, -1):
        share = rule.lower_levels * core.budget.limit / core.problem.depth
        low = Descent(Sampler(core, depth), truth.centre, rule)
        yield from low.run(_after(core, 0.6 * share))
        changes = []
        for sampler, cost in ((low.sampler, 0.1 * share), (truth.sampler, 0.3 * share)):
            changes.append((yield from _changes(sampler, truth.centre, low.centre, cost)))
        if hints := _faithful(low.models, *changes):
            truth = Descent(truth.sampler, low.centre, rule, hints)
    return truth


Changes = dict[Element, tuple[float, float]]


def _changes(sampler: Sampler, start: Array, end: Array, cost: float) -> Steps[Changes]:
    """By element: its means at the two points, on shared seeds."""
    accuracies = sampler.accuracies(sampler.counts(cost / 2 - sampler.overhead))
    records = yield from sampler.run([(x, a) for a in accuracies for x in (start, end)], "design")
    changes: Changes = {}
    for name in (output.name for output in sampler.estimated):
        ends = [
            [np.ravel(r.values[name]) for r in records if name in r.values and (r.x == x).all()]
            for x in (start, end)
        ]
        if all(ends):
            means = zip(*(np.mean(values, axis=0).tolist() for values in ends), strict=True)
            changes |= {(name, k): pair for k, pair in enumerate(means)}
    return changes


def _faithful(
    models: dict[Element, MeanModel], low: Changes, truth: Changes
) -> dict[Element, MeanModel]:
    """The models of the elements that changed as the truth did, by difference or by ratio."""
    faithful = {}
    for key in (key for key in models if key in low and key in truth):
        (a, b), (p, q) = low[key], truth[key]
        ratio = (abs(p) + abs(q)) / (abs(a) + abs(b) or 1)
        if any(abs(q - p - scale * (b - a)) < FAITHFUL * abs(q - p) for scale in (1, ratio)):
            faithful[key] = models[key]
    return faithful
