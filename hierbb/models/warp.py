"""A shifted logarithm of an output: `log(1 + bend * change) / bend`, and at no bend the identity.

It straightens a power law or an exponential from which an unknown limit was subtracted.
"""

import math

import numpy as np

from hierbb.problem import Array

#: Distances to try between the logarithm's pole and the data, whose changes are at most 1.
GAPS = 10.0 ** np.linspace(-5, 1.5, 14)
ZOOM = 10.0 ** np.array(
    [-0.3, -0.2, -0.1, -0.03, -0.01, -0.003, 0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3]
)
#: Where far points tower over the near ones, the gaps below are measured in this many times the
#: depth of the data under the anchor, or the pole could never come close enough to matter there.
DEPTHS = 30.0
#: What a bend must gain in log evidence, as one more fitted parameter.
PENALTY = 2.0


def warp(changes: Array, bend: float) -> Array:
    return np.log1p(bend * changes) / bend if bend else changes


def log_weight(changes: Array, bend: float, domain: tuple[float, float]) -> float:
    """What the warp adds to the log evidence: its Jacobian and its prior.

    The prior fades as the pole nears the data, where the Jacobian alone would grow without end.
    """
    if not bend:
        return 0.0
    gap = math.log1p(bend * domain[bend < 0])
    return gap - PENALTY - float(np.log1p(bend * changes).sum())


def best_bend(whiten: Array, changes: Array, domain: tuple[float, float], bend: float) -> float:
    """The bend of most evidence under a fixed covariance, whose inverse root is `whiten`."""
    low, high = domain

    def best(bends: Array) -> float:
        logs = np.log1p(changes[:, None] * bends)
        white = whiten @ (logs / bends)
        score = len(changes) / -2 * np.log(np.einsum("ij,ij->j", white, white)) - logs.sum(axis=0)
        score += np.log1p(np.minimum(bends * low, bends * high))
        return float(bends[np.fmax(score, -np.inf).argmax()])

    below = GAPS * (min(-low * DEPTHS, 1) or 1)
    bend = best(np.concatenate([1 / (below - low), -1 / (GAPS + high), [bend or 1e-9]]))
    for _ in range(2):  # each pass narrows the gap's grid
        edge = domain[bend < 0]
        bend = best(1 / ((1 / bend + edge) * ZOOM - edge))
    return bend
