"""A plane between passing and failing points, for outputs that say nothing more."""

import numpy as np
from numpy.typing import NDArray

from hierbb.models.chart import Chart
from hierbb.models.distance import least_distance
from hierbb.models.posterior import Posterior
from hierbb.problem import Array

#: The offset is one more weight, made this much cheaper than a slope.
OFFSET = 10.0
#: A step on to the middle of the margin fails as often as not, so the plane is moved this share of
#: the way to the nearest passing point.
LEAN = 0.5


def separating_plane(
    chart: Chart, points: Array, failing: NDArray[np.bool_], *, failures: int = 1, least: int = 2
) -> Posterior | None:
    """The widest-margin plane through as many of the first points as a plane can separate.

    It is positive on the failing side. It takes `least` points with `failures` among them.
    """
    if len(points) < least:
        return None
    z, count = chart(points, points[0]), len(points)
    while count >= least and failures <= failing[:count].sum() < count:
        if (plane := _separate(z[:count], failing[:count])) is not None:
            return Posterior.plane(chart, points[0], *plane)
        count = count * 4 // 5
    return None


def _separate(z: Array, failing: NDArray[np.bool_]) -> tuple[float, Array] | None:
    if not 0 < (size := np.abs(z).max()) < np.inf:
        return None
    signed = np.c_[z / size, np.full(len(z), OFFSET)] * np.where(failing, 1, -1)[:, None]
    weights = least_distance(signed, np.ones(len(z)))
    return None if weights is None else (OFFSET * weights[-1] + LEAN, weights[:-1] / size)
