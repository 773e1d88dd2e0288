"""The search step of `auto`: model steps within a trust region, retried before any poll."""

from functools import partial

import attrs

from hierbb.evaluation import Rank, Record, Trial
from hierbb.mads.iteration import Mads, Search
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array
from hierbb.strategies.auto.correction import correct
from hierbb.strategies.auto.design import Spares, around_start, first_design
from hierbb.strategies.auto.hidden_constraints import retry
from hierbb.strategies.auto.local_models import LocalModels
from hierbb.strategies.auto.parameters import Parameters, TrustRegion
from hierbb.strategies.auto.step import Plan

#: A search takes at most this many steps for each chain that it may waste, however cheap they are.
STEPS_PER_CHAIN = 6
#: The shortest step follows the frame up to this width.
WIDE = 0.1
#: A radius below this many of the shortest steps leaves no room to look closer.
LEAST_RADIUS = 10
#: Near this many boxes squared distances overflow, so a wider frame is left to the poll.
VAST = 1e100
#: A step that promises to remove this share of the excess is meant to be feasible.
NEARLY_ALL = 0.9


class TrustRegionSearch(Search):
    """Steps 3 to 6 of the algorithm. Its radius is its own, apart from the poll's frame."""

    def __init__(self, core: Core, base: Record, parameters: Parameters) -> None:
        """The first models are made around `base`."""
        self._core, self._parameters, self._rule = core, parameters, parameters.trust_region
        self._models, self._radius = LocalModels(core, parameters), Radius(self._rule)
        self._models.forget()
        self._spares, self._base = Spares(core, self._models.plan), base
        self._designed: set[str] = set()
        #: How many searches ended with the models seeing no step, and whether the last one did.
        self._stalls, self._stationary = 0, False
        #: The shortest step that is worth a trial.
        self._shortest = 0.0
        #: Failed steps since the last poll.
        self._crashes = 0

    def run(self, mads: Mads) -> Steps[None]:
        core, mesh = self._core, mads.mesh
        if mads.polled:
            self._models.forget()
            self._radius.reopen(self._frame(mesh))
            self._crashes = 0
        yield from self._design(mesh)
        finest = self._sides(mads.resolution()).min()
        self._shortest = max(self._rule.negligible * min(self._frame(mesh), WIDE), finest)
        steps = core.options.model_search and self._frame(mesh) < VAST and not self._creeping(mesh)
        self._stationary = steps and (yield from self._steps(mesh))
        self._stalls += self._stationary

    def sort(self, mads: Mads, points: list[Array]) -> list[Array]:
        return self._models.sort(points) if self._core.options.model_ordering else points

    def spare(self, mads: Mads) -> Trial | None:
        if not self._core.options.model_search:
            return None
        return self._spares.next(mads.mesh, self._radius.value)

    @property
    def stalled(self) -> bool:
        return self._stalls >= self._parameters.restarts.stalls

    def halvings(self) -> int:
        return self._rule.hurried_halvings if self._stationary else 1

    def _design(self, mesh: Mesh) -> Steps[None]:
        """Give first models to the outputs that have none. In a new category, none has."""
        core = self._core
        base = core.incumbent if self._designed else self._base
        if (base.x != self._base.x)[core.domain.categorical].any():
            self._base, self._designed, self._radius, self._stalls = (
                base,
                set(),
                Radius(self._rule),
                0,
            )
            self._models.forget()
        if new := [o for o in core.problem.outputs if o.name in base.rows.keys() - self._designed]:
            length = self._parameters.opening.step
            self._designed.update(output.name for output in new)
            with core.offering(partial(next, around_start(core, base.x, length), None)):
                yield from first_design(core, mesh, base, new, length)

    def _steps(self, mesh: Mesh) -> Steps[bool]:
        """Step until the incumbent changes. Returns whether it looks stationary."""
        core, centre, radius = self._core, self._core.incumbent, self._radius
        allowance, waste, looks = len(centre.x) + self._rule.extra_chains, 0.0, 0
        for _ in range(STEPS_PER_CHAIN * allowance):
            if core.incumbent is not centre or waste > allowance:
                break
            if (plan := self._models.plan(mesh, radius.value)) is None:
                break
            plan = retry(core, mesh, plan, radius.crashes, self._parameters.hidden)
            if self._worthwhile(plan):
                waste += yield from self._try(mesh, plan)
                continue
            self._models.reset_margins()
            self._models.kinks.drop_oldest()
            if (
                looks >= self._rule.criticality_steps
                or radius.value < LEAST_RADIUS * self._shortest
            ):
                return True
            radius.exhausted()
            looks += 1
        return False

    def _creeping(self, mesh: Mesh) -> bool:
        """Whether failures have made the steps so short that successes only put off a poll."""
        allowance = len(mesh.unit) + self._rule.extra_chains
        return (
            self._crashes > allowance
            and self._radius.value < self._parameters.hidden.creeping * self._frame(mesh)
        )

    def _worthwhile(self, plan: Plan) -> bool:
        core = self._core
        shortest = 0 if core.equalities and not core.barrier.feasible else self._shortest
        if not (plan.gain > 0 and plan.length >= shortest):
            return False
        record = core.cache.at(plan.x)
        return core.domain.admits(plan.x) and not record.failed and not core.barrier.settles(record)

    def _try(self, mesh: Mesh, plan: Plan) -> Steps[float]:
        """Evaluate a step and learn from it. Returns what it wasted, in chains."""
        core, models, radius = self._core, self._models, self._radius
        centre, before = core.incumbent, core.barrier.rank
        yield from core.evaluate([core.trial(plan.x, "model")])
        record, shares = core.cache.at(plan.x), core.budget.shares()
        if core.equalities and (not before.excess or plan.gain > NEARLY_ALL):
            record = yield from correct(core, models.limits, mesh, record)
        paid = sum(shares[stage] for stage in record.done)
        models.calibrate(plan, record)
        rank, incumbent = core.barrier.ranking.rank(record), core.incumbent
        if rank is not None and rank < before:
            models.miss = None
            self._stalls = 0 if plan.length > self._parameters.restarts.headway else self._stalls
            radius.accepted(plan, before, rank, self._frame(mesh))
        found_piece = yield from models.kinks.learn(mesh, centre, plan, record)
        lost = record.failed or core.barrier.ranking.bound(record) >= before
        if not lost or core.incumbent is not incumbent:
            return 0.0
        if found_piece:
            models.reset_margins()
            return paid / 2
        if record.failed:
            radius.crashed(plan, self._parameters.hidden.shrinking)
            self._crashes += 1
        elif any(record.excess.values()):
            models.miss = record
            radius.rejected(plan, paid)
        else:
            radius.no_better(plan)
        return paid

    def _frame(self, mesh: Mesh) -> float:
        """The frame's widest side, in the unit of the radius."""
        return float(self._sides(mesh.frame).max())

    def _sides(self, frame: Array) -> Array:
        core, x = self._core, self._core.incumbent.x
        sides: Array = frame * core.domain.stretch(x) / core.models.transform.unit(x)
        return sides[~core.domain.categorical]


@attrs.define
class Radius:
    """The trust radius, as a share of the box, and how each outcome of a step changes it."""

    rule: TrustRegion
    value: float = attrs.Factory(lambda self: self.rule.initial, takes_self=True)
    #: Failed steps in a row.
    crashes: int = 0
    #: What rejections have cost since the radius last shrank, in chains.
    _rejections: float = 0.0

    def reopen(self, frame: float) -> None:
        """After a poll, look at least as far as the poll did."""
        self.value = max(self.value, min(frame, self.rule.initial))

    def accepted(self, plan: Plan, before: Rank, after: Rank, frame: float) -> None:
        if before.excess > 0 or not plan.objectives:
            gain = 1 - after.excess / before.excess if before.excess else 1.0
        else:
            gain = plan.objectives[0].fit.level(before.f) - plan.objectives[0].fit.level(after.f)
        if gain > self.rule.good * plan.gain:
            # Where variables have no bounds, the frame outgrows the box and takes the radius along.
            self.value = min(max(self.value, self.rule.expansion * plan.length), max(frame, 1.0))
        elif gain > self.rule.fair * plan.gain:
            self.value = max(self.value / 2, plan.length)
        else:
            self.value = max(self.value / 4, self.rule.after_poor * plan.length)
        self.crashes, self._rejections = 0, 0.0

    def rejected(self, plan: Plan, paid: float) -> None:
        """A rejection by an early stage is cheap news, so it takes several to shrink the radius."""
        self.crashes = 0
        self._rejections += max(paid, self.rule.least_rejection)
        if self._rejections >= self.rule.patience:
            self._rejections = 0.0
            self.value = self.rule.after_rejected * max(plan.length, self.value / 4)

    def no_better(self, plan: Plan) -> None:
        self.crashes = 0
        self.value = self.rule.after_no_better * max(plan.length, self.value / 4)

    def crashed(self, plan: Plan, patience: int) -> None:
        self.crashes += 1
        if self.crashes >= patience:
            self.value = plan.length / 2

    def exhausted(self) -> None:
        """The models see no step within the radius; closer points may show one."""
        self.value = max(self.rule.criticality * self.value, 1e-15)
