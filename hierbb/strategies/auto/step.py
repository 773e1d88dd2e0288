"""The step that the models recommend within the trust region."""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from hierbb.evaluation import Record
from hierbb.mads.mesh import Mesh
from hierbb.mads.rounding import Rounding
from hierbb.mads.state import Core
from hierbb.models.bayesian import Posterior
from hierbb.models.output_models import RowModel
from hierbb.models.sqp import Subproblem, best_step
from hierbb.models.stack import Stack
from hierbb.problem import Array
from hierbb.strategies.auto.parameters import Margins

#: A linear equality is given this much room on either side, in radii, to have an inside.
HAIR = 1e-7
#: The same for a modelled equality, in its level, since its tolerance may be zero.
SLIVER = 1e-13
#: A closer solve only polishes a step that the models cannot vouch for.
ITERATIONS, TOLERANCE = 8, 0.05
#: Where the modelled constraints cannot all be met, the linear ones still have to be.
LINEAR_WEIGHT = 1e3
#: A step this close to a bound or a limit is on it.
TOUCHING = 1e-9
#: A limit held a step back if the step ends within this many margins of it.
BINDING = 1.5


class ModelRows:
    """The models as the rows of a subproblem, in steps `s` that are measured in trust radii.

    The rows come in this order: the modelled constraints, the second inequality of each equality,
    the explicit linear constraints, and the pieces of the objective.
    """

    def __init__(
        self,
        core: Core,
        centre: Array,
        radius: float,
        limits: Sequence[RowModel],
        objectives: Sequence[RowModel],
        sliver: float = SLIVER,
    ) -> None:
        self.centre, self.radius, self._transform = centre, radius, core.models.transform
        n, m = len(self.centre), len(limits)
        flat = [Posterior.plane(self._transform, self.centre, 0.0, np.zeros(n))]
        fits = [objective.fit for objective in objectives] or flat
        self._stack = Stack([*(limit.fit for limit in limits), *fits])
        #: For each row of the first two kinds, the index of its model in `limits`.
        self.sources = [*range(m), *(k for k in range(m) if limits[k].output.is_equality)]
        self.pieces = len(fits)
        # An equality is aimed at the middle half of its tolerance, which spans -2 tol to 0.
        tols = [limit.output.tol * limit.output.is_equality for limit in limits]
        bars = [limit.fit.level(-tol / 2) for limit, tol in zip(limits, tols, strict=True)]
        bars += [-limits[k].fit.level(-1.5 * tols[k]) for k in self.sources[m:]]
        # The pieces of an objective are compared on the level of the first.
        self._bars = np.array([*bars, *(-fits[0].level(fit.base) for fit in fits)])
        self._bars[[*self.sources[m:], *range(m, len(self.sources))]] += sliver
        self._scales = np.ones(len(self._bars))
        self._scales[m : len(self.sources)] = -1
        self._scales[len(self.sources) :] = [fit.size / fits[0].size for fit in fits]
        self._picks = [*self.sources, *range(m, m + self.pieces)]
        self._simple = len(self._picks) == m + 1
        self._linear(core)
        self.floor, self.ceiling = (
            self._transform.room(core.lower, core.upper, self.centre) / radius
        )
        self._seen: dict[bytes, tuple[Array, Array]] = {}

    @property
    def constraints(self) -> int:
        return len(self.sources) + len(self._limits)

    def point(self, s: Array) -> Array:
        return self._transform.point(s * self.radius, self.centre)

    def step_to(self, x: Array) -> Array:
        return self._transform(x, self.centre) / self.radius

    def rows(self, s: Array) -> tuple[Array, Array]:
        if (key := s.tobytes()) not in self._seen:
            x = self.point(s)
            values, gradients = self._stack(x)
            if not self._simple:
                values = values[self._picks] * self._scales
                gradients = gradients[self._picks] * self._scales[:, None]
            values = values - self._bars
            if len(self._limits):
                values = np.insert(values, len(self.sources), self._matrix @ x - self._limits)
                gradients = np.insert(gradients, len(self.sources), self._matrix, axis=0)
            self._seen[key] = values, gradients * (self.radius * self._transform.unit(x))
        return self._seen[key]

    def hessian(self, s: Array, weights: Array) -> Array:
        transform, x, own = self._transform, self.point(s), weights
        if len(weights) > len(self._picks) or not self._simple:
            weights_of_models = np.delete(weights, slice(len(self.sources), self.constraints))
            own = np.bincount(self._picks, weights_of_models * self._scales).astype(float)
        hessian = self._stack.curvature(x, own, self.radius * transform.unit(x))
        if transform.curved:
            hessian += np.diag(
                weights @ self.rows(s)[1] * transform.logs * transform.span * self.radius
            )
        return hessian

    def _linear(self, core: Core) -> None:
        self._matrix, self._limits = core.domain.polytope.matrix, core.domain.polytope.limits
        if len(self._limits):
            unit = self.radius * self._transform.unit(self.centre)
            self._matrix, self._limits = core.domain.polytope.inequalities(unit, HAIR)


@attrs.frozen(eq=False)
class Plan:
    """A step, and what the models expect of it."""

    x: Array
    #: In the transform's coordinates.
    length: float
    #: The predicted fall of the objective's level, or the share of the excess that goes.
    gain: float
    #: Whether the models expect `x` to be feasible.
    feasible: bool
    #: By limit: whether it held the step back.
    binding: NDArray[np.bool_]
    limits: Sequence[RowModel]
    #: The pieces of the objective.
    objectives: Sequence[RowModel]


class Planner:
    """The subproblem around the incumbent, in steps `s` of the trust radius."""

    def __init__(
        self,
        core: Core,
        mesh: Mesh,
        centre: Record,
        radius: float,
        limits: Sequence[RowModel],
        objectives: Sequence[RowModel],
        rule: Margins,
    ) -> None:
        self._core, self._mesh, self._radius, self._rule = core, mesh, radius, rule
        self._limits, self._objectives, self._centre = limits, objectives, centre
        self._modelled = modelled = ModelRows(core, centre.x, radius, limits, objectives)
        self._m, x = modelled.constraints, self._centre.x
        self._origin, slopes = modelled.rows(np.zeros(len(x)))
        grain = mesh.fine_size * core.domain.stretch(x) / core.models.transform.unit(x) / radius
        self._rounding = np.abs(slopes) @ grain
        self._rounding[len(limits) :] = 0
        self._rounding[: len(limits)] *= [not limit.output.is_equality for limit in limits]
        # A model that smooths noise or a jump may bar the centre, though its value is within.
        for k, limit in enumerate(limits):
            if not limit.output.is_equality and (limit.value(centre) or 0) <= 0:
                self._rounding[k] -= max(self._origin[k], 0)
        self._origin = self._origin + np.minimum(self._rounding, 0)
        weights = [self._weight(limits[k], slopes[k]) for k in modelled.sources]
        linear = [LINEAR_WEIGHT * radius] * (self._m - len(weights))
        self._weights = np.array(weights + linear)

    def plan(
        self,
        deviations: Sequence[float],
        miss: Record | None,
        guess: Array,
        moving: NDArray[np.bool_] | None,
    ) -> Plan:
        """Back off from each limit by so many `deviations`, and by its error at the last `miss`."""
        modelled, core, count = self._modelled, self._core, len(self._limits)
        problem = self._subproblem(None, 1.0)
        rounding = Rounding(
            problem, modelled.pieces, core.domain, modelled.point, modelled.step_to, moving
        )
        full = rounding.solve(np.clip(modelled.step_to(guess), -1, 1))
        margins = np.zeros(len(self._origin))
        margins[:count] = [self._margin(k, full, c, miss) for k, c in enumerate(deviations)]
        step = self._back_off(full, margins, rounding.continuous)
        x = modelled.point(step)
        x = np.where((step <= modelled.floor + TOUCHING) & (core.lower > -np.inf), core.lower, x)
        x = np.where((step >= modelled.ceiling - TOUCHING) & (core.upper < np.inf), core.upper, x)
        x = x if moving is None else np.where(moving, x, self._centre.x)
        values = modelled.rows(step)[0] + np.minimum(self._rounding, 0)
        return Plan(
            x=self._mesh.project(self._centre.x, x, fine=True),
            length=min(float(np.abs(step).max()), 1) * self._radius,
            gain=self._gain(values, own=moving is not None),
            feasible=bool((values[:count] <= TOUCHING).all()),
            binding=(values + BINDING * margins)[:count] > 0,
            limits=self._limits,
            objectives=self._objectives,
        )

    def _back_off(self, full: Array, margins: Array, free: NDArray[np.bool_]) -> Array:
        rows = self._modelled.rows
        reach = np.zeros((len(margins), len(full)))
        for row, limit in zip(reach, self._limits, strict=False):
            row[limit.fit.active] = limit.fit.prior.relevance
        # A margin grows with the squared step in its row's variables, so the centre stays inside.
        curvature = np.nan_to_num(margins / (reach @ (full * full)), posinf=0)[:, None] * reach
        step, length = full, max(float(np.abs(full).max()), 1e-9)
        for share in self._rule.shares:
            problem = self._subproblem(share * curvature, length)
            mended = best_step(problem, full, free, self._modelled.pieces, mend=True)
            if mended is not None:
                step = mended
                if self._gain(rows(step)[0]) >= self._rule.kept_gain * self._gain(rows(full)[0]):
                    break
        return step

    def _subproblem(self, curvature: Array | None, length: float) -> Subproblem:
        modelled = self._modelled

        def rows(s: Array) -> tuple[Array, Array]:
            values, gradients = modelled.rows(s)
            if curvature is None:
                return values + self._rounding, gradients
            slope = curvature * s
            return values + self._rounding + slope @ s, gradients + 2 * slope

        box = np.maximum(modelled.floor, -1), np.minimum(modelled.ceiling, 1)
        return Subproblem(
            rows, modelled.hessian, *box, self._weights, length, TOLERANCE, ITERATIONS
        )

    def _gain(self, values: Array, *, own: bool = False) -> float:
        """Over the incumbent, or over the step's `own` centre."""
        if self._core.barrier.feasible:
            start = self._origin[self._m :].max()
            if self._centre is not self._core.incumbent and not own:
                start = self._objectives[0].fit.level(self._core.incumbent.f)
            return float(start - values[self._m :].max())
        before, after = (
            math.hypot(*self._weights * np.maximum(rows[: self._m], 0))
            for rows in (self._origin, values)
        )
        return 1 - after / before if before else 1.0

    def _weight(self, limit: RowModel, slope: Array) -> float:
        """From a row's level to its part in the barrier's scaled excess."""
        fit, scales = limit.fit, self._core.barrier.ranking.scales.get(limit.output.name)
        if limit.separates or scales is None:
            return float(10 * self._radius / np.linalg.norm(slope))
        value = limit.value(self._centre) or fit.base
        rise = fit.level(value) - fit.level(0)
        per_level = value / rise if value > 0 and rise > 0 else fit.size - fit.bend * fit.base
        return per_level / float(scales[limit.row])

    def _margin(self, k: int, s: Array, deviations: float, miss: Record | None) -> float:
        limit = self._limits[k]
        if limit.separates or limit.output.is_equality:
            return 0.0
        x = self._modelled.point(s)
        value = None if miss is None else limit.value(miss)
        if miss is None or value is None or value <= 0:
            return deviations * float(limit.fit.predict(x[None])[1][0])
        mean, deviation = limit.fit.predict(np.array([x, miss.x]))
        t = self._modelled.step_to(miss.x)
        error = max(limit.fit.level(value) - mean[1], 0) * (s @ s) / (t @ t)
        return float(deviations * deviation[0] + error)
