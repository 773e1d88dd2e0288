"""The best design according to the models of the exact outputs and of the expectations."""

import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np
import scipy

from hierbb.mads.rounding import Rounding
from hierbb.mads.state import Core
from hierbb.models.means import LOGIT, MeanModel
from hierbb.models.sqp import Subproblem, least_distance
from hierbb.problem import Array, Output
from hierbb.strategies.auto.step import ModelRows

#: Where not all limits can be met, the exact ones weigh this many times more.
EXACT_WEIGHT = 1e3
#: An exact limit is active within this many radii.
ACTIVE = 0.1
#: An output's name, and the index of an element.
Element = tuple[str, int]


@attrs.frozen(eq=False)
class NoisyRow:
    """`sign * (level - bar) <= 0` for one limit of an element, or a piece of the objective."""

    output: Output
    element: int
    model: MeanModel
    sign: int
    bar: float

    @property
    def key(self) -> Element:
        return self.output.name, self.element

    def excess(self, x: Array) -> float:
        return self.sign * (float(self.model.level(x[None])[0]) - self.bar)


def rows_of(output: Output, element: int, model: MeanModel) -> Iterator[NoisyRow]:
    if output.is_objective:
        yield NoisyRow(output, element, model, -1 if output.maximize else 1, 0.0)
        return
    for sign, limit in ((1, output.upper + output.tol), (-1, output.lower - output.tol)):
        if math.isfinite(limit) and (model.link != LOGIT or 0 < limit < 1):
            yield NoisyRow(output, element, model, sign, float(model.link.level(limit)))


class Region:
    """The modelled problem around a centre, in steps that are shares of the box."""

    def __init__(
        self, core: Core, centre: Array, radii: Array, exact: Sequence[Output], rows: list[NoisyRow]
    ) -> None:
        self._core, self.centre, self.radii = core, centre, radii
        models = [model for output in exact for model in core.models.around(output, centre)]
        self._pieces = [model for model in models if model.output.is_objective]
        limits = [model for model in models if not model.output.is_objective]
        self._exact = ModelRows(core, centre, 1.0, limits, self._pieces)
        #: By exact constraint: 1 if it has an inside to back off into.
        self._sided = np.zeros(self._exact.constraints)
        self._sided[: len(limits)] = [not limit.output.is_equality for limit in limits]
        self.limits = [row for row in rows if not row.output.is_objective]
        self._noisy = [*self.limits, *(row for row in rows if row.output.is_objective)]
        #: How many of the exact rows are used: a flat stand-in for the objective may not be.
        unused = len(self._noisy) > len(self.limits) and not self._pieces
        self._used = self._exact.constraints + (0 if unused else self._exact.pieces)

    def admitted(self, step: Array, margin: float) -> Array:
        """The point nearest to `step` that is inside the exact limits by `margin` radii."""
        exact, m, radii = self._exact, self._exact.constraints, self.radii
        step, eye = np.clip(step, exact.floor, exact.ceiling), np.eye(len(step))
        for _ in range(3 if m else 0):
            values, gradients = (part[:m] for part in exact.rows(step))
            sizes = np.maximum(np.linalg.norm(gradients * radii, axis=1), 1e-300)
            gaps = values / sizes + margin * self._sided
            if not (gaps > margin / 2 * self._sided).any():
                break
            box = (exact.floor - step) / (radii + 1e-300), (step - exact.ceiling) / (radii + 1e-300)
            normals = np.vstack([-gradients * radii / sizes[:, None], eye, -eye])
            unit = gaps.max()
            move = least_distance(normals, np.maximum(np.concatenate([gaps, *box]) / unit, -1e3))
            if move is None:
                break
            step = np.clip(step + unit * move * radii, exact.floor, exact.ceiling)
        return self._point(step)

    def optimum(
        self, reach: float, boldness: float, inside: float, margins: Mapping[NoisyRow, float]
    ) -> Array:
        """The best point within `reach` radii, `inside` so many radii of the exact limits.

        Each noisy row is raised by its `margins`, and by a term that grows with the square of the
        step and with the error of its slope: so noise alone moves the point only a little.
        """
        exact, m, n = self._exact, self._exact.constraints, len(self.centre)
        radii = np.where(self.radii > 0, self.radii, 1.0)
        caution = [row.model.slope_errors / boldness / radii**2 for row in self._noisy]
        shifts = np.array([margins.get(row, 0.0) for row in self._noisy])
        backs = np.zeros(self._used)
        backs[:m] = (
            inside * self._sided * np.linalg.norm(exact.rows(np.zeros(n))[1][:m] * radii, axis=1)
        )
        count, used = len(self.limits), self._used
        order = [*range(m), *range(used, used + count), *range(m, used)]
        order += range(used + count, used + len(self._noisy))

        def rows(s: Array) -> tuple[Array, Array]:
            values, gradients = exact.rows(s)
            own, slopes = self._noisy_rows(s)
            pull = np.reshape(caution, (-1, n)) * s
            values = np.r_[values[:used] + backs, own + shifts + pull @ s / 2]
            return values[order], np.vstack([gradients[:used], slopes + pull])[order]

        def curvature(s: Array, weights: Array) -> Array:
            own = np.zeros(len(order))
            own[order], x = weights, exact.point(s)
            matrix = exact.hessian(s, np.r_[own[:used], np.zeros(m + exact.pieces - used)])
            for row, weight, extra in zip(self._noisy, own[used:], caution, strict=True):
                ratio = self._core.models.transform.unit(x) / row.model.transform.unit(x)
                bend = row.sign * row.model.curvature * np.outer(ratio, ratio)
                matrix += weight * (bend + np.diag(extra))
            return matrix

        sizes = np.linalg.norm(rows(np.zeros(n))[1][: m + count], axis=1)
        weights = np.r_[np.full(m, EXACT_WEIGHT), np.ones(count)] / np.maximum(sizes, 1e-100)
        box = np.maximum(exact.floor, -reach * radii), np.minimum(exact.ceiling, reach * radii)
        problem = Subproblem(rows, curvature, *box, weights, float(self.radii.max()), 1e-3, 20)
        pieces = len(order) - m - count
        rounding = Rounding(problem, pieces, self._core.domain, exact.point, exact.step_to)
        return self._point(np.nan_to_num(rounding.solve(np.zeros(n))))

    def prices(self, binding: Sequence[NoisyRow]) -> Array:
        """The Lagrange multipliers of the `binding` limits at the centre, on the models' scales."""
        exact, m, zero = self._exact, self._exact.constraints, np.zeros(len(self.centre))
        (values, gradients), (_, slopes) = exact.rows(zero), self._noisy_rows(zero)
        objective = slopes[-1] if len(self._noisy) > len(self.limits) else gradients[m]
        close = values[:m] > -ACTIVE * np.linalg.norm(gradients[:m] * self.radii, axis=1)
        eye, stepped = np.eye(len(zero)), self._core.domain.steps > 0
        walls = -eye[stepped | (exact.floor > -1e-9)], eye[stepped | (exact.ceiling < 1e-9)]
        own = slopes[[self.limits.index(row) for row in binding]]
        normals = np.nan_to_num(np.vstack([own, gradients[:m][close], *walls]))
        return np.asarray(scipy.optimize.nnls(normals.T, -np.nan_to_num(objective))[0][: len(own)])

    def length(self, x: Array) -> float:
        """Of the step to `x`, in radii."""
        return float((np.abs(self._exact.step_to(x)) / (self.radii + 1e-300)).max())

    def _noisy_rows(self, s: Array) -> tuple[Array, Array]:
        x = self._exact.point(s)
        unit = self._core.models.transform.unit(x)
        values = np.array([row.excess(x) for row in self._noisy])
        slopes = np.reshape(
            [row.sign * row.model.gradient(x) * unit for row in self._noisy], (-1, len(x))
        )
        if self._pieces and len(self._noisy) > len(self.limits):  # onto the exact pieces' scale
            fit = self._pieces[0].fit
            values[len(self.limits) :] = (values[len(self.limits) :] - fit.base) / fit.size
            slopes[len(self.limits) :] /= fit.size
        return values, slopes

    def _point(self, step: Array) -> Array:
        domain, exact = self._core.domain, self._exact
        x = np.where(step <= exact.floor + 1e-9, domain.lower, exact.point(step))
        x = np.where(step >= exact.ceiling - 1e-9, domain.upper, x)
        x = np.where(np.isfinite(x) & (self.radii > 0), x, self.centre)
        x = domain.admitted(domain.snap(x))
        return x if domain.admits(x) else self.centre
