"""How a lower level relates to the truth: `truth = scale * level + d(x)`, with `d` a smooth error.

It is the model of Kennedy and O'Hagan (2000), fitted to differences from one anchor.
"""

import itertools
import math

import attrs
import numpy as np
import scipy

from hierbb.problem import Array

#: Candidates for the slope of `d`, as shares of the row's own, and their prior in decades.
SLOPES, LIKELY_SLOPE, DECADES = 10.0 ** np.arange(-4, 1.1, 0.5), 0.1, 0.8
#: Candidates for the distance, in boxes, over which the slope of `d` changes.
LENGTHS = (0.15, 0.5, 1.5)
#: The prior's standard deviation of the scale, as a share of it.
SCALE_ERROR = 0.1
#: Far points are fitted loosely: by this share of the level's change, times the distance.
LOOSENESS = 0.1
#: A level is of use to a row if the slope of `d` is at most this share of the row's.
USEFUL = 1.0
#: The least variance of that slope in any direction, as a share of the greatest.
FAINTEST = 1e-3
#: A row is erratic if a quadratic leaves this share of its variance unexplained.
ERRATIC = 0.25


def sensitivity(steps: Array, changes: Array, products: bool) -> tuple[Array, Array] | None:
    """The root of a metric that stretches the directions which the rows feel, and their slopes.

    Both come from the mean square gradient of a quadratic through each row of `changes`. None if
    no row is anything like a quadratic.
    """
    n, extent = steps.shape[1], float(np.abs(steps).max()) or 1.0
    i, j = np.triu_indices(n) if products else (np.arange(n), np.arange(n))
    z, finite = steps / extent, np.nan_to_num(changes, posinf=0, neginf=0)
    basis = np.c_[z, z[:, i] * z[:, j]]
    terms, _, rank, _ = np.linalg.lstsq(basis, finite.T, rcond=1e-4)
    misfits = np.square(finite.T - basis @ terms).sum(axis=0) / max(len(z) - rank, 1)
    if products and (misfits > ERRATIC * finite.var(axis=1)).all():
        return None
    terms = terms.T / extent
    total, slopes = np.zeros((n, n)), []
    for row in terms:
        half = np.zeros((n, n))
        half[i, j] = row[n:]
        moment = np.outer(row[:n], row[:n]) + (half + half.T) @ (half + half.T)
        slopes.append(math.sqrt(moment.trace()))
        total += np.nan_to_num(moment / moment.trace(), posinf=0, neginf=0)
    values, axes = np.linalg.eigh(total)
    values = np.sqrt(np.maximum(values, 0)) if values.max() > 0 else np.ones(n)
    return axes * np.sqrt(values / values.max() + FAINTEST), np.array(slopes)


def _kernel(a: Array, b: Array, length: float) -> Array:
    """Matern 5/2 with slopes of unit variance, for differences from the origin."""

    def fall(distances: Array) -> Array:
        r = math.sqrt(5) * distances / length
        exact = 1 - (1 + r + r * r / 3) * np.exp(-r)
        return np.where(r < 1e-3, r * r / 6 - r**4 / 24, exact) * (0.6 * length**2)

    own, other = (fall(np.linalg.norm(z, axis=1)) for z in (a, b))
    return np.asarray(own[:, None] + other - fall(scipy.spatial.distance.cdist(a, b)))


@attrs.frozen(eq=False)
class Discrepancy:
    """Predicts a row's true change from the anchor, given the step and the level's change."""

    steps: Array
    changes: Array
    #: The prior's scale and its error, and the slope and the length of `d`.
    scale: float
    scale_error: float
    slope: float
    length: float
    whiten: Array
    white: Array
    #: The chance that the level is of use.
    trust: float = 1.0

    def predict(self, z: Array, change: float) -> tuple[float, float]:
        """The mean and the standard deviation."""
        cross = self.slope**2 * _kernel(self.steps, z[None], self.length)[:, 0]
        cross = self.whiten @ (cross + self.scale_error**2 * change * self.changes)
        prior = self.slope**2 * _kernel(z[None], z[None], self.length).item()
        variance = prior + (self.scale_error * change) ** 2 - cross @ cross
        return float(self.scale * change + cross @ self.white), math.sqrt(max(float(variance), 0))


def fit_discrepancy(
    steps: Array, changes: Array, truths: Array, steepness: float, ratio: float
) -> Discrepancy:
    """The likeliest candidate, given the level's `changes` and the `truths` over the `steps`.

    `steepness` is the level's typical slope, and `ratio` that of the true value to the level's.
    """
    distances = np.linalg.norm(steps, axis=1)
    own = float(np.sqrt(np.mean(np.square(truths / distances)))) if len(steps) else 0.0
    scales = [1.0, *[ratio] * bool(0 < ratio < math.inf), 0.0]
    sizes, fits, weights, useful = np.maximum(np.abs(changes), steepness * distances), [], [], []
    for length, scale in itertools.product(LENGTHS, scales):
        kernel, error = _kernel(steps, steps, length), SCALE_ERROR * scale
        loose = np.square(LOOSENESS * scale * sizes * np.minimum(distances, 1))
        rest = np.outer(changes, changes) * error**2 + np.diag(loose)
        for share in SLOPES if scale else [1.0]:
            slope = share * (scale * steepness or max(own, scales[-2] * steepness)) or 1e-150
            matrix = slope**2 * (kernel + np.diag(1e-8 * kernel.diagonal() + 1e-24)) + rest
            factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=1, clean=1)
            if failed:
                continue
            whiten = np.linalg.inv(factor)
            white = whiten @ (truths - scale * changes)
            prior = -0.5 * (math.log10(share / LIKELY_SLOPE) / DECADES) ** 2 if scale else -1.0
            weights.append(prior - white @ white / 2 - np.log(factor.diagonal()).sum())
            fits.append(Discrepancy(steps, changes, scale, error, slope, length, whiten, white))
            useful.append(bool(scale) and share <= USEFUL)
    logs = np.nan_to_num(weights, nan=-np.inf)
    if not len(fits):
        return attrs.evolve(fit_discrepancy(steps[:0], changes[:0], truths[:0], 0, 1), trust=0.0)
    chances = scipy.special.softmax(logs)
    return attrs.evolve(fits[int(logs.argmax())], trust=float(chances[useful].sum()))
