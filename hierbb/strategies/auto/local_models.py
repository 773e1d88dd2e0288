"""The models around the incumbent, and the margin that each constraint's record calls for."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hierbb.evaluation import Record
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core
from hierbb.models.output_models import RowModel
from hierbb.problem import Array
from hierbb.strategies.auto.account import Account
from hierbb.strategies.auto.hidden_constraints import failure_boundary
from hierbb.strategies.auto.nonsmooth import Kinks
from hierbb.strategies.auto.parameters import Parameters
from hierbb.strategies.auto.step import Plan, Planner


class LocalModels:
    """Gathers the models of all rows, plans steps on them, and adapts their margins."""

    def __init__(self, core: Core, parameters: Parameters, account: Account) -> None:
        self._core, self._rule, self._hidden = core, parameters.margins, parameters.hidden
        self.kinks = Kinks(core, parameters.nonsmooth, account)
        #: The last step that a constraint rejected.
        self.miss: Record | None = None
        self._multipliers: dict[tuple[str, int], float] = {}

    def forget(self) -> None:
        """Doubt all that was inferred about the shapes of the rows."""
        self._core.models.forget()
        self.kinks.forget()

    def reset_margins(self) -> None:
        self.miss = None
        self._multipliers.clear()

    def plan(
        self,
        mesh: Mesh,
        radius: float,
        guess: Array | None = None,
        centre: Record | None = None,
        moving: NDArray[np.bool_] | None = None,
    ) -> Plan | None:
        """A step from `centre` or the incumbent. None if there is no model to follow.

        A `guess` at the answer saves time. Only the `moving` variables change, by default all.
        """
        core, centre = self._core, centre or self._core.incumbent
        limits, objectives = list(self.limits(centre)), self._objectives(centre)
        if not objectives and (core.barrier.feasible or not limits):
            return None
        cheap = core.order.cheapest(core.budget.shares(), self._rule.cheap_cost)
        deviations = [
            self._multipliers.get(m.key, 1)
            * (self._rule.cheap if m.output.stage in cheap else self._rule.dear)
            for m in limits
        ]
        planner = Planner(core, mesh, centre, radius, limits, objectives, self._rule)
        return planner.plan(deviations, self.miss, centre.x if guess is None else guess, moving)

    def calibrate(self, plan: Plan, record: Record) -> None:
        """Adjust each row's back-off to how it treated the planned step."""
        rows = {m.key: (m, binds) for m, binds in zip(plan.limits, plan.binding, strict=True)}
        for key, (model, binds) in rows.items():
            value, multiplier = model.value(record), self._multipliers.get(key, 1)
            if value is not None and value > 0 and plan.feasible:
                self._multipliers[key] = min(
                    max(multiplier * self._rule.factor, self._rule.after_rejection), self._rule.most
                )
            elif value is not None and (binds or multiplier > 1):
                self._multipliers[key] = max(multiplier / self._rule.factor, self._rule.least)

    def sort(self, points: list[Array]) -> list[Array]:
        """The most promising points first."""
        excess, f = self.predict(np.array(points))
        return [points[k] for k in np.lexsort((f, excess))]

    def predict(self, x: Array) -> tuple[Array, Array]:
        """Numbers that order the rows of `x` by their violation, and by their objective."""
        excess = np.zeros(len(x))
        for limit in self.limits():
            mean = limit.fit.mean(x)
            above = mean - limit.fit.level(0)
            if limit.output.is_equality:
                above = np.maximum(above, limit.fit.level(-2 * limit.output.tol) - mean)
            excess += np.nan_to_num(np.maximum(above, 0) / np.ptp(mean)) ** 2
        objectives = [objective.fit for objective in self._objectives(self._core.incumbent)]
        pieces = [
            objectives[0].level(fit.base) + fit.mean(x) * (fit.size / objectives[0].size)
            for fit in objectives
        ]
        return excess, np.max(pieces, axis=0) if pieces else excess

    def limits(self, centre: Record | None = None) -> Iterator[RowModel]:
        core, centre = self._core, centre or self._core.incumbent
        for constraint in core.barrier.ranking.constraints:
            for model in core.models.around(constraint, centre.x):
                yield from self.kinks.split(model, centre)
        if (hidden := failure_boundary(core, self._hidden)) is not None:
            yield hidden

    def _objectives(self, centre: Record) -> list[RowModel]:
        return [
            model
            for objective in self._core.barrier.ranking.objectives
            for model in self._core.models.around(objective, centre.x)
        ]
