"""A Gaussian process over the whole box. Numbers are of Rasmussen and Williams (2006)."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np
import scipy

from hierbb.problem import Array

#: The prior median of a length, in ranges and per root of the dimension, and that of the variance
#: that no smooth function explains. Then the deviations of their logarithms.
LENGTH, NUGGET, DEVIATIONS = 0.25, 1e-5, (1.0, 3.0)
#: The likelihood is searched for so many iterations, within so many deviations of the prior.
ITERATIONS, REACH = 15, 3.0


@attrs.frozen(eq=False, slots=False)
class Process:
    """A Matern 5/2 kernel with a length for each axis, around a fitted constant."""

    sites: Array
    values: Array
    #: The logarithms of the lengths and of the nugget, in deviations from their prior.
    shape: Array

    @classmethod
    def fitted(cls, sites: Array, values: Array) -> Self:
        """With the most probable lengths."""
        start = np.zeros(sites.shape[1] + 1)
        found = scipy.optimize.minimize(
            lambda shape: cls(sites, values, shape).misfit(),
            start,
            method="L-BFGS-B",
            jac=True,
            bounds=scipy.optimize.Bounds(start - REACH, start + REACH),
            options={"maxiter": ITERATIONS, "ftol": 1e-3},
        )
        return cls(sites, values, found.x)

    def predict(self, sites: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, (2.25) and (2.26)."""
        whiten, level, white, variance = self._solved
        known = _matern(self._distances(sites))[0] @ whiten.T
        left = np.maximum(1 - np.einsum("ij,ij->i", known, known), 1e-12)
        return level + known @ white, np.sqrt(left * variance)

    def misfit(self) -> tuple[float, Array]:
        """The negative logarithm of the shape's posterior, and its gradient: (5.8) and (5.9)."""
        whiten, _, white, variance = self._solved
        weights, z = white @ whiten, self.sites / self._lengths
        excess = (whiten.T @ whiten - np.outer(weights, weights) / variance) / 2
        pull = excess * _matern(self._distances(self.sites))[1]
        slopes = 2 * (pull.sum(axis=1) @ z**2 - np.einsum("ij,ij->j", z, pull @ z))
        gradient = np.r_[DEVIATIONS[0] * slopes, DEVIATIONS[1] * self._nugget * excess.trace()]
        value = len(white) / 2 * np.log(variance) - np.log(whiten.diagonal()).sum()
        return float(value + self.shape @ self.shape / 2), gradient + self.shape

    @cached_property
    def _lengths(self) -> Array:
        median = LENGTH * np.sqrt(self.sites.shape[1])
        return np.asarray(median * np.exp(DEVIATIONS[0] * self.shape[:-1]))

    @property
    def _nugget(self) -> float:
        return float(NUGGET * np.exp(DEVIATIONS[1] * self.shape[-1]))

    def _distances(self, sites: Array) -> Array:
        ours, theirs = self.sites / self._lengths, sites / self._lengths
        return np.asarray(scipy.spatial.distance.cdist(theirs, ours))

    @cached_property
    def _solved(self) -> tuple[Array, float, Array, float]:
        """The kernel's inverse root, the constant, the whitened rest and the variance."""
        kernel = _matern(self._distances(self.sites))[0] + self._nugget * np.eye(len(self.sites))
        whiten = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(kernel), lower=1)[0]
        ones, white = whiten.sum(axis=1), whiten @ self.values
        white -= (level := float(ones @ white / (ones @ ones))) * ones
        return whiten, level, white, max(float(np.square(white).mean()), 1e-24)


def _matern(distances: Array) -> tuple[Array, Array]:
    """(4.17), and its derivative by minus half the squared distance."""
    r = np.sqrt(5) * distances
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay
