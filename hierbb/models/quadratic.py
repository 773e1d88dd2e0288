"""Quadratic models and their fits (Conn and Le Digabel, 2013, sections 2.1 and 3.1)."""

from collections.abc import Sequence
from functools import cache
from typing import Self

import attrs
import numpy as np
from numpy.typing import NDArray

from hierbb.problem import Array


@cache
def pairs(n: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The variables of each second-order term: the squares, then the products."""
    i, j = np.triu_indices(n, 1)
    return np.r_[np.arange(n), i], np.r_[np.arange(n), j]


def basis_size(n: int) -> int:
    return (n + 1) * (n + 2) // 2


def basis(points: Array) -> Array:
    """The natural basis at each point: 1, x_i, x_i^2 / 2, x_i x_j."""
    count, n = points.shape
    i, j = pairs(n)
    second = points[:, i] * points[:, j]
    second[:, :n] /= 2
    return np.hstack([np.ones((count, 1)), points, second])


@attrs.frozen(eq=False)
class Quadratics:
    """Row `k` is `constant[k] + gradient[k] s + s hessian[k] s / 2`."""

    constant: Array
    gradient: Array
    hessian: Array

    @classmethod
    def from_basis(cls, coefficients: Array, n: int) -> Self:
        """`coefficients` has a row per model and a column per element of `basis`."""
        i, j = pairs(n)
        hessian = np.zeros((len(coefficients), n, n))
        hessian[:, i, j] = hessian[:, j, i] = coefficients[:, n + 1 :]
        return cls(coefficients[:, 0], coefficients[:, 1 : n + 1], hessian)

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.constant for part in parts]),
            np.concatenate([part.gradient for part in parts]),
            np.concatenate([part.hessian for part in parts]),
        )

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.constant[rows], self.gradient[rows], self.hessian[rows])

    def sum(self, chosen: NDArray[np.bool_]) -> Self:
        """One row: the sum of the chosen ones."""
        parts = self.constant, self.gradient, self.hessian
        return type(self)(*(part[chosen].sum(axis=0, keepdims=True) for part in parts))

    def curvature(self, s: Array, weights: Array) -> Array:
        """The Hessian of the weighted sum of the rows."""
        return np.tensordot(weights, self.hessian, 1)

    def __call__(self, s: Array) -> tuple[Array, Array]:
        """The values and the gradients at `s`."""
        curve = self.hessian @ s
        return self.constant + (self.gradient + curve / 2) @ s, self.gradient + curve


PIVOT_FLOOR = 1e-10
#: A swap must enlarge the determinant by this factor, which also bounds the number of swaps.
LEAST_GAIN = 1.01


def poised_subset(matrix: Array) -> list[int] | None:
    """One row of the basis matrix per column, or None if no subset is poised."""
    lagrange = matrix.copy()  # entry (y, i) is L_i(y)
    chosen: list[int] = []
    for i in range(matrix.shape[1]):
        point = int(np.abs(lagrange[:, i]).argmax())  # [1.1]; chosen points are at 0
        if abs(lagrange[point, i]) < PIVOT_FLOOR:
            return None
        chosen.append(point)
        _pivot(lagrange, point, i)
    while True:  # [2]
        point, i = divmod(int(np.abs(lagrange).argmax()), matrix.shape[1])
        if abs(lagrange[point, i]) < LEAST_GAIN:
            return chosen
        chosen[i] = point
        _pivot(lagrange, point, i)


def _pivot(lagrange: Array, point: int, i: int) -> None:
    """Make L_i one at `point` and every other polynomial zero there: [1.2] and [1.3]."""
    column = lagrange[:, i] / lagrange[point, i]
    lagrange -= np.outer(column, lagrange[point])
    lagrange[:, i] = column


def fit(points: Array, values: Array, *, well_poised: bool = False) -> Quadratics:
    """One model per column of `values`, all from one factorization.

    With fewer points than coefficients, the model has the Hessian of least Frobenius norm.
    Otherwise it is a regression, or with `well_poised` interpolates a well-spread subset.
    """
    n = points.shape[1]
    # Figure 3.2, but about the origin, where the models are used.
    reach = np.abs(points).max(axis=0)
    reach[reach == 0] = 1
    scaled = points / reach
    if len(points) < basis_size(n):
        models = _minimum_frobenius_norm(scaled, values)
    else:
        matrix = basis(scaled)
        subset = poised_subset(matrix) if well_poised else None
        if subset is not None:
            matrix, values = matrix[subset], values[subset]
        alpha = np.linalg.lstsq(matrix, values, rcond=None)[0]  # (2.2)
        models = Quadratics.from_basis(np.asarray(alpha.T, float), n)
    return Quadratics(
        models.constant, models.gradient / reach, models.hessian / np.outer(reach, reach)
    )


def _minimum_frobenius_norm(points: Array, values: Array) -> Quadratics:
    count, n = points.shape
    linear = np.hstack([np.ones((count, 1)), points])
    # With H = sum of mu_i y_i y_i', the curvature block of (2.5) needs no quadratic basis.
    system = np.block(
        [[(points @ points.T) ** 2 / 2, linear], [linear.T, np.zeros((n + 1, n + 1))]]
    )
    right = np.vstack([values, np.zeros((n + 1, values.shape[1]))])
    solution = np.linalg.lstsq(system, right, rcond=None)[0]
    mu, alpha = solution[:count].T, solution[count:].T
    return Quadratics(alpha[:, 0], alpha[:, 1:], (mu[:, None, :] * points.T) @ points)  # (2.6)
