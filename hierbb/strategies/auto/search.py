"""The search step of `auto`: model steps within a trust region, and the trials that help them."""

from functools import partial

import numpy as np

from hierbb.evaluation import Rank, Record, Trial
from hierbb.mads.iteration import Mads, Search
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array
from hierbb.strategies.auto.account import Account
from hierbb.strategies.auto.cheap_steps import CheapSteps, Prices, simplex_price
from hierbb.strategies.auto.correction import correct, restore
from hierbb.strategies.auto.design import Spares, around_start, geometry_point, probe
from hierbb.strategies.auto.exchanges import exchanges
from hierbb.strategies.auto.hidden_constraints import retry
from hierbb.strategies.auto.local_models import LocalModels
from hierbb.strategies.auto.opening import first_design
from hierbb.strategies.auto.parameters import Parameters
from hierbb.strategies.auto.radius import Radius
from hierbb.strategies.auto.step import Plan

#: The shortest step follows the frame up to this width.
WIDE = 0.1
#: A radius below this many of the shortest steps leaves no room to look closer.
LEAST_RADIUS = 10
#: Near this many boxes squared distances overflow, so a wider frame is left to the poll.
VAST = 1e100
#: A step that promises to remove this share of the excess is meant to be feasible.
NEARLY_ALL = 0.9
#: A variable is hardly moved by this share of a step's length.
HARDLY = 0.1


class TrustRegionSearch(Search):
    """Steps 3 to 7 of the algorithm. Its radius is its own, apart from the poll's frame."""

    def __init__(self, core: Core, base: Record, parameters: Parameters) -> None:
        """The first models are made around `base`."""
        self._core, self._parameters, self._rule = core, parameters, parameters.trust_region
        self.account = Account(core, parameters.spending, axes := simplex_price(core))
        self._models = LocalModels(core, parameters, self.account)
        self._models.forget()
        self._radius = Radius(self._rule, max(axes, 1), parameters.opening.step)
        self._spares, self._base = Spares(core, self._models.plan), base
        self._designed: set[str] = set()
        #: How many searches ended with the models seeing no step, and whether the last one did.
        self._stalls, self.stationary = 0, False
        #: The shortest step that is worth a trial.
        self._shortest = 0.0
        #: Steps in a row at which the chain failed.
        self._crashes = 0

    def run(self, mads: Mads) -> Steps[None]:
        if mads.polled:
            self.account.book("poll")
            self._models.forget()
            self._radius.reopen(self._frame(mads.mesh))
        yield from self._design(mads)
        mesh, finest = mads.mesh, self._sides(mads.resolution()).min()
        self._shortest = max(self._rule.negligible * min(self._frame(mesh), WIDE), finest)
        steps = self._core.options.model_search and self._frame(mesh) < VAST
        self.stationary = steps and (yield from self._steps(mesh))
        if self.stationary:
            yield from self._core.attempt(exchanges(self._core, self._models), "exchange")
            self.stationary = not self._core.succeeded
        self._stalls += self.stationary

    def sort(self, mads: Mads, points: list[Array]) -> list[Array]:
        """Where some variables are cheap, the directions' parts in those alone go first."""
        core, parts = self._core, [points]
        if (prices := Prices.of(core)) is not None and prices.cheap.any():
            cheap = [np.where(prices.cheap, x, core.incumbent.x) for x in points]
            parts.insert(0, cheap)
        ordered = map(self._models.sort, parts) if core.options.model_ordering else parts
        return [x for part in ordered for x in part]

    def spare(self, mads: Mads) -> Trial | None:
        if not self._core.options.model_search:
            return None
        return self._spares.next(mads.mesh, self._radius.value)

    @property
    def stalled(self) -> bool:
        return self._stalls >= self._parameters.restarts.stalls or self.account.exhausted

    def halvings(self) -> int:
        return self._rule.hurried_halvings if self.stationary else 1

    def _design(self, mads: Mads) -> Steps[None]:
        """Give first models to the outputs that have none. In a new category, none has."""
        core = self._core
        base = core.incumbent if self._designed else self._base
        if (base.x != self._base.x)[core.domain.categorical].any():
            self._base, self._designed, self._stalls = base, set(), 0
            self._radius = Radius(self._rule, self._radius.n, self._parameters.opening.step)
            self._models.forget()
        if new := [o for o in core.problem.outputs if o.name in base.rows.keys() - self._designed]:
            length = self._parameters.opening.step
            self._designed.update(output.name for output in new)
            with core.offering(partial(next, around_start(core, base.x, length), None)):
                yield from first_design(mads, base, new, length)
            if (prices := Prices.of(core)) is not None and core.options.model_search:
                cheap = CheapSteps(core, self._models, mads.mesh, prices)
                yield from cheap.settle(core.incumbent, self._radius.value / 2, 0.0)
            self.account.book(None)

    def _steps(self, mesh: Mesh) -> Steps[bool]:
        """Step until the incumbent changes or a poll is due. Returns whether it is stationary."""
        core, centre, radius, looks = self._core, self._core.incumbent, self._radius, 0
        while core.incumbent is centre and not self.account.allows("poll", 2 * len(centre.x)):
            if (plan := self._models.plan(mesh, radius.value)) is None:
                break
            plan = retry(core, mesh, plan, self._crashes, self._parameters.hidden)
            if self._worthwhile(plan):
                yield from self._try(mesh, self._thrifty(mesh, plan))
                continue
            self._models.reset_margins()
            self._models.kinks.drop_oldest()
            if not looks and (yield from self._improve_geometry(mesh)):
                continue
            looks += 1
            if looks > self._rule.criticality_steps or radius.value < LEAST_RADIUS * self._shortest:
                return True
            radius.refine()
        return False

    def _thrifty(self, mesh: Mesh, plan: Plan) -> Plan:
        """Without the dear blocks that it hardly moves, if that loses less than it saves."""
        core = self._core
        if (prices := Prices.of(core)) is None:
            return plan
        step = np.abs(core.models.transform(plan.x, core.incumbent.x))
        still = [block for block in prices.blocks if step[block].max() < HARDLY * plan.length]
        if not still:
            return plan
        other = self._models.plan(mesh, self._radius.value, moving=~np.any(still, axis=0))
        kept = max(1 - len(still) / len(prices.blocks), prices.share)
        if other is None or other.feasible < plan.feasible or not self._worthwhile(other):
            return plan
        return other if other.gain > kept * plan.gain else plan

    def _worthwhile(self, plan: Plan) -> bool:
        core = self._core
        shortest = 0 if core.equalities and not core.barrier.feasible else self._shortest
        if not (plan.gain > 0 and plan.length >= shortest):
            return False
        record = core.cache.at(plan.x)
        return core.domain.admits(plan.x) and not record.failed and not core.barrier.settles(record)

    def _try(self, mesh: Mesh, plan: Plan) -> Steps[None]:
        """Evaluate a step and learn from it."""
        core, models = self._core, self._models
        centre, before = core.incumbent, core.barrier.rank
        yield from core.evaluate([core.trial(plan.x, "model")])
        record = core.cache.at(plan.x)
        if core.equalities and (not before.excess or plan.gain > NEARLY_ALL):
            record = yield from correct(core, models.limits, mesh, record)
        received, best = core.received, record
        if (prices := Prices.of(core)) is not None:
            cheap = CheapSteps(core, models, mesh, prices)
            yield from cheap.follow(centre, record, plan.length, plan.gain)
            record = core.cache.at(record.x)
            best = record if core.incumbent is centre else core.incumbent
        self.account.book("model", core.received - received)
        self._crashes = self._crashes + 1 if record.failed else 0
        models.calibrate(plan, record)
        rank, incumbent = core.barrier.ranking.rank(best), core.incumbent
        if rank is not None and rank < before:
            models.miss = None
            self._stalls = 0 if plan.length > self._parameters.restarts.same_place else self._stalls
            self._radius.accepted(plan.length, _ratio(plan, before, rank), self._frame(mesh))
        found_piece = yield from models.kinks.learn(mesh, centre, plan, record)
        lost = best.failed or core.barrier.ranking.bound(best) >= before
        if found_piece:
            models.reset_margins()
        elif lost and core.incumbent is incumbent:
            yield from self._recover(mesh, plan, record)

    def _recover(self, mesh: Mesh, plan: Plan, record: Record) -> Steps[None]:
        """Correct a step that failed, or else shrink the radius and improve the models."""
        core, models, radius, centre = self._core, self._models, self._radius, self._core.incumbent
        if not record.failed and core.barrier.ranking.bound(record) == core.barrier.rank:
            radius.tied(plan.length)
            return
        # Pass or fail does not tell whether a point is nearing the limit.
        graded = not any(m.separates and (m.value(record) or 0) > 0 for m in plan.limits)
        if graded and self._rule.corrections:
            yield from restore(core, models, self.account, mesh, record, plan.length)
        if core.incumbent is not centre:
            return
        if any(record.excess.values()):
            models.miss = record
        shares, least = core.budget.shares(), self._parameters.spending.least_charge
        paid = max(sum(shares[stage] for stage in record.done), least)
        if record.failed:  # one crash may be chance
            paid = least if self._crashes == 1 else 1.0
        if radius.refused(plan.length, paid):
            yield from self._improve_geometry(mesh)

    def _improve_geometry(self, mesh: Mesh) -> Steps[bool]:
        """Returns whether a point was evaluated."""
        core = self._core
        if not self.account.allows("geometry"):
            return False
        points = geometry_point(core, mesh, self._radius.resolution, self._rule.poised)
        if not points:
            return False
        x = self._models.sort(points)[0]
        yield from core.evaluate([probe(core, x, "geometry", core.barrier.ranking.outputs)])
        self.account.book("geometry")
        return True

    def _frame(self, mesh: Mesh) -> float:
        """The frame's widest side, in the unit of the radius."""
        return float(self._sides(mesh.frame).max())

    def _sides(self, frame: Array) -> Array:
        core, x = self._core, self._core.incumbent.x
        sides: Array = frame * core.domain.stretch(x) / core.models.transform.unit(x)
        return sides[~core.domain.categorical]


def _ratio(plan: Plan, before: Rank, after: Rank) -> float:
    """The share of the predicted gain that came true."""
    if before.excess > 0 or not plan.objectives:
        return (1 - after.excess / before.excess if before.excess else 1.0) / plan.gain
    fit = plan.objectives[0].fit
    return (fit.level(before.f) - fit.level(after.f)) / plan.gain


class Accounted(Search):
    """A global search that runs while the account allows it, or the models see no step."""

    def __init__(self, search: Search, local: TrustRegionSearch) -> None:
        self._search, self._local = search, local

    def run(self, mads: Mads) -> Steps[None]:
        account, received = self._local.account, mads.core.received
        if self._local.stationary or account.allows("global"):
            yield from self._search.run(mads)
        if mads.core.received > received:
            account.book("global")
