"""The models around the incumbent, and how far each of them has earned trust."""

from collections.abc import Iterator

import numpy as np

from hierbb.evaluation import Record
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core
from hierbb.models.bayesian import Posterior
from hierbb.models.classifier import boundary, separable
from hierbb.models.output_models import Model
from hierbb.problem import Array, Output
from hierbb.strategies.auto.nonsmooth import Kinks
from hierbb.strategies.auto.step import Plan, Planner

#: A rejection by the first stages is cheap if together they cost at most this share of a chain.
CHEAP = 0.07
#: The back-off in standard deviations: from a dear stage's limit, and from a cheap one's.
CAUTION, CHEAP_CAUTION = 0.7, 0.3
#: A row's back-off is multiplied by this when it rejects a step, and divided when it lets one pass.
BOOST = 1.5
#: The range of that multiplier, and its least value just after a rejection.
LEAST_BOOST, MOST_BOOST, BOOST_AFTER_MISS = 0.1, 30.0, 0.7
#: A failing region is fenced off once it has this many failures, among so many points per variable.
#: Fewer can often be separated by chance, even where a simulator crashes at random.
FAILURES, OUTCOMES = 5, 3


class Advisor:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.kinks = Kinks(core)
        #: The last step that a constraint rejected.
        self.miss: Record | None = None
        self._boosts: dict[tuple[str, int], float] = {}

    def forget(self) -> None:
        """Doubt all that was inferred about the shapes of the rows."""
        self._core.forecast.forget()
        self.kinks.forget()

    def embolden(self) -> None:
        self.miss = None
        self._boosts.clear()

    def plan(self, mesh: Mesh, radius: float, guess: Array | None = None) -> Plan | None:
        """None if there is no model to follow. A `guess` at the answer saves time."""
        core, limits, aims = self._core, list(self.limits()), self._aims()
        if not aims and (core.barrier.feasible or not limits):
            return None
        cheap = core.order.cheapest(core.budget.shares(), CHEAP)
        caution = [
            self._boosts.get(m.key, 1) * (CHEAP_CAUTION if m.output.stage in cheap else CAUTION)
            for m in limits
        ]
        guess = core.incumbent.x if guess is None else guess
        return Planner(core, mesh, radius, limits, aims).plan(caution, self.miss, guess)

    def calibrate(self, plan: Plan, record: Record) -> None:
        """Adjust each row's back-off to how it treated the planned step."""
        rows = {m.key: (m, binds) for m, binds in zip(plan.limits, plan.binding, strict=True)}
        for key, (model, binds) in rows.items():
            value, boost = model.value(record), self._boosts.get(key, 1)
            if value is not None and value > 0 and plan.feasible:
                self._boosts[key] = min(max(boost * BOOST, BOOST_AFTER_MISS), MOST_BOOST)
            elif value is not None and (binds or boost > 1):
                self._boosts[key] = max(boost / BOOST, LEAST_BOOST)

    def sort(self, points: list[Array]) -> list[Array]:
        """The most promising points first."""
        x, excess = np.array(points), np.zeros(len(points))
        for limit in self.limits():
            mean = limit.fit.mean(x)
            excess += np.nan_to_num(np.maximum(mean - limit.fit.level(0), 0) / np.ptp(mean)) ** 2
        aims = [aim.fit for aim in self._aims()]
        pieces = [aims[0].level(fit.base) + fit.mean(x) * (fit.size / aims[0].size) for fit in aims]
        f = np.max(pieces, axis=0) if pieces else excess
        return [points[k] for k in np.lexsort((f, excess))]

    def limits(self) -> Iterator[Model]:
        core, centre = self._core, self._core.incumbent
        for constraint in core.barrier.ranking.constraints:
            for model in core.forecast.models(constraint, centre.x):
                yield from self.kinks.split(model, centre)
        if core.failures >= FAILURES and (fence := self._fence()) is not None:
            yield Model(Output("", len(core.problem.stages)), 0, fence)

    def _fence(self) -> Posterior | None:
        """The edge of the region where the chain fails, if its failures form one."""
        core, chart, x = self._core, self._core.forecast.chart, self._core.incumbent.x
        points, outcomes = core.outcomes.nearest(x, chart.unit(x), 8 * (len(x) + 1))
        failed, least = outcomes[:, 0] > 0, OUTCOMES * (len(x) + 1)
        if not separable(chart(points, x), failed, failures=FAILURES, least=least):
            return None
        return boundary(chart, points, failed)

    def _aims(self) -> list[Model]:
        core, x = self._core, self._core.incumbent.x
        return [
            model for aim in core.barrier.ranking.aims for model in core.forecast.models(aim, x)
        ]
