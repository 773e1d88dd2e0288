"""Accepting a step on proof: its exact values beat the centre's."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from hierbb.evaluation import Rank, Record
from hierbb.mads.state import Core, Steps
from hierbb.step.plan import Plan
from hierbb.step.radius import Outcome, Radius, Verdict
from hierbb.step.rows import Rows
from hierbb.strategies.auto.design import probe
from hierbb.strategies.auto.local_models import LocalModels

#: A step that promises to remove this share of the excess is meant to be feasible.
NEARLY_ALL = 0.9
#: A fit has settled if a step would gain less than this share of its sum of squares, or is shorter
#: than this share of the box.
SETTLED, LAST_DIGITS = 1e-9, 1e-12
#: After so many refusals, a simulator's last digits are taken to hide any gain below this share of
#: the mean squared residual, which is a move of a fifth of a standard error.
IN_VAIN, NEGLIGIBLE = 3, 0.04
#: Corrections go on while each leaves at most this share of the miss, up to so many times.
CONTRACTION, MOST_CORRECTIONS = 0.5, 8

#: Makes the most of a step from the first record to the second, in trials that cost little.
Follow = Callable[[Record, Record, Plan], Steps[None]]


@attrs.define(eq=False)
class Proof:
    """The `Acceptance` of exact stages. The barrier holds the best point, and the cutoff proves."""

    models: LocalModels
    follow: Follow | None = None
    #: Of a fit: how many steps in a row were refused that promised a negligible gain.
    _in_vain: int = 0

    @property
    def centre(self) -> Record:
        return self.models.core.centre

    def wants(self, plan: Plan, radius: Radius) -> bool:
        core = self.models.core
        if core.fits and core.barrier.feasible and core.barrier.ranking.objective is not None:
            least = negligible(core) if self._in_vain >= IN_VAIN else SETTLED * core.bar.f
            worth = plan.gain > least and plan.length > LAST_DIGITS
        else:
            vanishing = core.equalities and not core.barrier.feasible
            worth = plan.gain > 0 and plan.length >= (0 if vanishing else radius.shortest)
        if not worth:
            return False
        record = core.cache.at(plan.x)
        return core.domain.admits(plan.x) and not record.failed and not core.barrier.settles(record)

    def judge(self, plan: Plan) -> Steps[Verdict]:
        models, core = self.models, self.models.core
        centre, bar = core.centre, core.bar
        yield from core.evaluate([core.trial(plan.x, "model")])
        record = core.cache.at(plan.x)
        if core.equalities and (not bar.excess or plan.gain > NEARLY_ALL):
            record = yield from corrected(models, centre, record)
        received, best = core.received, record
        if self.follow is not None:
            yield from self.follow(centre, record, plan)
            record = core.cache.at(record.x)
            best = record if core.centre is centre else core.centre
        if models.account is not None:
            models.account.book("model", core.received - received)
        if core.fits:
            slight = not bar.excess and plan.gain < negligible(core)
            self._in_vain = (self._in_vain + (core.centre is centre)) * slight
        return attrs.evolve(verdict_on(models, plan, bar, best), record=record)


def negligible(core: Core) -> float:
    """A change in a sum of squares that is nothing beside the errors of its fit."""
    count = sum(np.size(core.centre.values.get(piece.name, 0)) for piece in core.problem.pieces)
    return NEGLIGIBLE * core.bar.f / count


def verdict_on(models: LocalModels, plan: Plan, bar: Rank, record: Record) -> Verdict:
    core, least = models.core, models.parameters.spending.least_charge
    if record.failed:  # one crash may be chance
        return Verdict(record, Outcome.REFUSED, paid=1.0 if models.crashes else least)
    rank, bound = core.barrier.ranking.rank(record), core.barrier.ranking.bound(record)
    if rank is not None and rank < bar:
        return Verdict(record, Outcome.ACCEPTED, _ratio(plan, bar, rank))
    if bound <= bar:
        return Verdict(record, Outcome.TIED if bound == bar else Outcome.OPEN)
    if not bar.excess and models.margins.miss is None and _is_near_miss(models, plan, record):
        return Verdict(record, Outcome.OPEN)  # a wider margin will do
    shares = core.shares()
    return Verdict(record, Outcome.REFUSED, paid=max(sum(shares[k] for k in record.done), least))


def _is_near_miss(models: LocalModels, plan: Plan, record: Record) -> bool:
    """Whether the limits that refused the step lie only a small share of its length back."""
    modelled, scale = plan.modelled, plan.modelled.model.scale
    values = modelled.gather(record.rows)
    out = (values > 0) & ~modelled.is_piece
    if not out.any() or modelled.separates[out].any():
        return False
    slopes = modelled.model.slopes(record.x)[1][out] * models.core.models.transform.unit(record.x)
    gaps = (scale(values) - scale(0.0))[out] / np.abs(slopes).sum(axis=1)
    return bool(gaps.max() < models.margins.rule.near * plan.length)


def _ratio(plan: Plan, before: Rank, after: Rank) -> float:
    """The share of the predicted gain that came true."""
    pieces, scale = plan.modelled.is_piece, plan.modelled.model.scale
    if before.excess > 0 or not pieces.any():
        return (1 - after.excess / before.excess if before.excess else 1.0) / plan.gain
    return float((scale(before.f) - scale(after.f))[pieces][0]) / plan.gain


def corrected(models: LocalModels, centre: Record, record: Record) -> Steps[Record]:
    """Newton's method on the equalities. Returns the last point that was tried."""
    core, missed = models.core, math.inf
    for _ in range(MOST_CORRECTIONS):
        yield from core.evaluate([probe(core, record.x, "model", core.equalities)])
        record = core.cache.at(record.x)
        if record.failed or any(output.name not in record.rows for output in core.equalities):
            break
        scales = core.barrier.ranking.scales
        miss = sum(record.excess[o.name] / np.max(scales.get(o.name, 1)) for o in core.equalities)
        if not 0 < miss < CONTRACTION * missed:
            break
        # Each row by its measured value and its modelled slope.
        rows = Rows(region := models.region(centre, 1.0), models.around(centre), sliver=0)
        start = region.step_to(record.x)
        step = rows.nearest_inside(start, 0.0, np.nan_to_num(rows.errors(record)))
        if step is None or np.abs(step - start).max() > 1:
            break
        x = np.where(core.domain.steps == 0, region.point(step), record.x)
        # Without a tolerance only the last digit decides, and any rounding would spoil it.
        x = (
            models.mesh.confine(x)
            if core.models.pairs
            else models.mesh.project(centre.x, x, fine=True)
        )
        if not core.domain.admits(x):
            break
        record, missed = core.cache.at(x), miss
    yield from core.evaluate([core.trial(record.x, "model")])
    return core.cache.at(record.x)
