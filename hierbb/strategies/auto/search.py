"""Model steps within a trust radius of the search's own, retried before any poll."""

from functools import partial

from hierbb.evaluation import Record, Trial
from hierbb.mads.iteration import Mads, Search
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array
from hierbb.strategies.auto.advisor import Advisor
from hierbb.strategies.auto.correction import correct
from hierbb.strategies.auto.design import first_design
from hierbb.strategies.auto.hidden_constraints import dodge
from hierbb.strategies.auto.radius import Radius
from hierbb.strategies.auto.spares import Spares, around_start
from hierbb.strategies.auto.step import Plan

#: One search wastes at most a chain per variable and this many more, which is about half a poll.
EXTRA_CHAINS = 3
#: It takes at most this many steps for each of those chains, however little they cost.
STEPS_PER_CHAIN = 6
#: The incumbent counts as stationary if the models see no step after this many closer looks.
LOOKS = 3
#: A successful step of this length shows that earlier stalls were false alarms.
HEADWAY = 1e-3
#: A step below this share of the frame is not worth a trial. A frame counts up to this width.
NEGLIGIBLE, WIDE = 3e-5, 0.1
#: A radius below this many of the shortest steps leaves no room to look closer.
LEAST_RADIUS = 10
#: The frame's halvings after an iteration in which neither the models nor the poll saw a step.
HURRIED_HALVINGS = 4
#: A radius that failures have pressed below this share of the frame gives way to the poll.
CREEPING = 0.1
#: Near this many boxes squared distances overflow, so a wider frame is left to the poll.
VAST = 1e100
#: A descent has stalled after this many searches without a step.
STALLS = 2
#: A step that promises to remove this share of the excess is meant to be feasible.
NEARLY_ALL = 0.9


class TrustSearch(Search):
    def __init__(self, core: Core, base: Record) -> None:
        """The first models are made around `base`."""
        self._core, self._advisor, self._radius = core, Advisor(core), Radius()
        self._advisor.forget()
        self._spares, self._base = Spares(core, self._advisor), base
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
            self._advisor.forget()
            self._radius.reopen(self._frame(mesh))
            self._crashes = 0
        yield from self._design(mesh)
        finest = self._sides(mads.resolution()).min()
        self._shortest = max(NEGLIGIBLE * min(self._frame(mesh), WIDE), finest)
        steps = core.options.model_search and self._frame(mesh) < VAST and not self._creeping(mesh)
        self._stationary = steps and (yield from self._steps(mesh))
        self._stalls += self._stationary

    def sort(self, mads: Mads, points: list[Array]) -> list[Array]:
        return self._advisor.sort(points) if self._core.options.model_ordering else points

    def spare(self, mads: Mads) -> Trial | None:
        if not self._core.options.model_search:
            return None
        return self._spares.next(mads.mesh, self._radius.value)

    @property
    def stalled(self) -> bool:
        return self._stalls >= STALLS

    def halvings(self) -> int:
        return HURRIED_HALVINGS if self._stationary else 1

    def _design(self, mesh: Mesh) -> Steps[None]:
        """Give first models to the outputs that have none. In a new category, none has."""
        core = self._core
        base = core.incumbent if self._designed else self._base
        if (base.x != self._base.x)[core.domain.categorical].any():
            self._base, self._designed, self._radius, self._stalls = base, set(), Radius(), 0
            self._advisor.forget()
        if new := [o for o in core.problem.outputs if o.name in base.rows.keys() - self._designed]:
            self._designed.update(output.name for output in new)
            with core.offering(partial(next, around_start(core, base.x), None)):
                yield from first_design(core, mesh, base, new)

    def _steps(self, mesh: Mesh) -> Steps[bool]:
        """Step until the incumbent changes. Returns whether it looks stationary."""
        core, centre, radius = self._core, self._core.incumbent, self._radius
        allowance, waste, looks = len(centre.x) + EXTRA_CHAINS, 0.0, 0
        for _ in range(STEPS_PER_CHAIN * allowance):
            if core.incumbent is not centre or waste > allowance:
                break
            if (plan := self._advisor.plan(mesh, radius.value)) is None:
                break
            plan = dodge(core, mesh, plan, radius.crashes)
            if self._worthwhile(plan):
                waste += yield from self._try(mesh, plan)
                continue
            self._advisor.embolden()
            self._advisor.kinks.drop_oldest()
            if looks >= LOOKS or radius.value < LEAST_RADIUS * self._shortest:
                return True
            radius.exhausted()
            looks += 1
        return False

    def _creeping(self, mesh: Mesh) -> bool:
        """Whether failures have made the steps so short that successes only put off a poll."""
        allowance = len(mesh.unit) + EXTRA_CHAINS
        return self._crashes > allowance and self._radius.value < CREEPING * self._frame(mesh)

    def _worthwhile(self, plan: Plan) -> bool:
        core = self._core
        shortest = 0 if core.equalities and not core.barrier.feasible else self._shortest
        if not (plan.gain > 0 and plan.length >= shortest):
            return False
        record = core.cache.at(plan.x)
        return core.domain.admits(plan.x) and not record.failed and not core.barrier.settles(record)

    def _try(self, mesh: Mesh, plan: Plan) -> Steps[float]:
        """Evaluate a step and learn from it. Returns what it wasted, in chains."""
        core, advisor, radius = self._core, self._advisor, self._radius
        centre, before = core.incumbent, core.barrier.rank
        yield from core.evaluate([core.trial(plan.x, "model")])
        record, shares = core.cache.at(plan.x), core.budget.shares()
        if core.equalities and (not before.excess or plan.gain > NEARLY_ALL):
            record = yield from correct(core, advisor, mesh, record)
        paid = sum(shares[stage] for stage in record.done)
        advisor.calibrate(plan, record)
        rank, incumbent = core.barrier.ranking.rank(record), core.incumbent
        if rank is not None and rank < before:
            advisor.miss = None
            self._stalls = 0 if plan.length > HEADWAY else self._stalls
            radius.accepted(plan, before, rank, self._frame(mesh))
        found_piece = yield from advisor.kinks.learn(mesh, centre, plan, record)
        lost = record.failed or core.barrier.ranking.bound(record) >= before
        if not lost or core.incumbent is not incumbent:
            return 0.0
        if found_piece:
            advisor.embolden()
            return paid / 2
        if record.failed:
            radius.crashed(plan)
            self._crashes += 1
        elif any(record.excess.values()):
            advisor.miss = record
            radius.rejected(plan, paid)
        else:
            radius.no_better(plan)
        return paid

    def _frame(self, mesh: Mesh) -> float:
        """The frame's widest side, in the unit of the radius."""
        return float(self._sides(mesh.frame).max())

    def _sides(self, frame: Array) -> Array:
        core, x = self._core, self._core.incumbent.x
        sides: Array = frame * core.domain.stretch(x) / core.forecast.chart.unit(x)
        return sides[~core.domain.categorical]
