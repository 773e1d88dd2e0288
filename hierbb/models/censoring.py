"""Rows that are clipped, such as `max(0, shortfall)`, a count of violations or a saturated gain.

A clipped value only bounds the latent output. It is replaced by its expectation under a
Gaussian process, given the other values and that bound (Schmee and Hahn, 1979).
"""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from hierbb.problem import Array

#: The prior variances of a constant, of the slopes and of the curvature, where the points span 1.
CONSTANT, SLOPE, CURVATURE = 1.0, 1.0, 0.3
#: The share of each point's variance that no polynomial explains.
MISFIT = 0.003
SWEEPS = 12


def unclipped(z: Array, values: Array) -> Array:
    """`values`, with a floor at or below 0 and a ceiling above 0 replaced by latent values.

    A floor or a ceiling is an extreme value that several points share. `z` are the points' steps
    from the first. A row with only two values is left to the classifier.
    """
    if not 2 < len(set(values.tolist())) < len(values):
        return values
    for sign in (1, -1):
        clipped = sign * values == (sign * values).min()
        if clipped.sum() > 1 and (values[clipped][0] <= 0) == (sign > 0):
            values = sign * _latent(z, sign * values, clipped)
    return values


def _latent(z: Array, values: Array, clipped: NDArray[np.bool_]) -> Array:
    """`values`, with the `clipped` least ones lowered to what the others suggest."""
    floor = values.min()
    size, lengths = np.ptp(values), np.einsum("ij,ij->i", z, z)
    if not 0 < (reach := np.median(lengths[1:])) < math.inf or size == math.inf:
        return values
    dots, y = z @ z.T / reach, (values - floor) / size
    kernel = CONSTANT + dots * (SLOPE + CURVATURE * dots)
    kernel += np.diag(MISFIT * np.square(dots.diagonal()) + 1e-8 * kernel.diagonal())
    seen, cross = kernel[~clipped][:, ~clipped], kernel[clipped][:, ~clipped]
    weights = np.linalg.solve(seen, np.c_[y[~clipped], cross.T])
    amplitude = float(y[~clipped] @ weights[:, 0]) / len(seen)
    covariance = amplitude * (kernel[clipped][:, clipped] - cross @ weights[:, 1:])
    means = _below_zero(cross @ weights[:, 0], covariance)
    result = values.copy()
    result[clipped] = floor + size * np.fmin(means, 0)
    return result if np.isfinite(result).all() else values


def _below_zero(prior: Array, covariance: Array) -> Array:
    """The mean of a Gaussian vector, given that no entry is positive.

    By expectation propagation (Minka, 2001): each bound becomes a Gaussian observation.
    """
    precision, shift = np.zeros((2, len(prior)))
    mean, variance, eye = prior, covariance.diagonal(), np.eye(len(prior))
    for _ in range(SWEEPS):
        cavity = 1 / np.maximum(1 / variance - precision, 1e-300)
        centre, deviation = cavity * (mean / variance - shift), np.sqrt(cavity)
        t = -centre / deviation
        hazard = math.sqrt(2 / math.pi) / scipy.special.erfcx(-t / math.sqrt(2))
        left = cavity * np.clip(1 - hazard * (hazard + t), 1e-6, 1)
        # All sites move at once, so each goes only half way.
        precision = (precision + 1 / left - 1 / cavity) / 2
        shift = (shift + (centre - deviation * hazard) / left - centre / cavity) / 2
        if not np.isfinite(precision + shift).all():
            break
        solved = np.linalg.solve(
            eye + covariance * precision, np.c_[prior + covariance @ shift, covariance]
        )
        mean, variance = solved[:, 0], solved[:, 1:].diagonal()
    return mean
