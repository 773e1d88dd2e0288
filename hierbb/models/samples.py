"""The points at which one output is known."""

import numpy as np
from numpy.typing import NDArray

from hierbb.problem import Array, Domain

#: No model uses more points than this, or than twice what a plane needs if that is more: in high
#: dimension the fit would dominate the solver's time.
MOST_POINTS = 200
#: This many times as many are searched for neighbours. A fixed number keeps the time flat.
CAPACITY = 5


class Samples:
    """A bounded store of points and values, searched by distance."""

    def __init__(
        self,
        n: int,
        rows: int,
        domain: Domain | None = None,
        reads: NDArray[np.bool_] | None = None,
    ) -> None:
        """The values depend on the variables that `reads` marks, by default on all."""
        self.reads = np.ones(n, bool) if reads is None else reads
        self._domain = None if domain is None or domain.plain else domain
        self._points = np.empty((16, n))
        self._values = np.empty((16, rows))
        self._size, self._most = 0, max(MOST_POINTS, 2 * (n + 1))
        #: How many points were ever added.
        self.added = 0

    def add(self, x: Array, values: Array) -> None:
        if self._size == len(self._points):
            self._points = np.vstack([self._points, np.empty_like(self._points)])
            self._values = np.vstack([self._values, np.empty_like(self._values)])
        self._points[self._size], self._values[self._size] = x, values
        self._size += 1
        self.added += 1

    def nearest(self, centre: Array, unit: Array, count: int) -> tuple[Array, Array]:
        """Up to `count` points and their values, nearest first, with distances in `unit`.

        A point in another category says nothing about this one, and is left out. Variables
        that the values do not depend on are given as the centre has them.
        """
        points, domain = self._points[: self._size], self._domain
        steps = points - centre if domain is None else domain.step(centre, points)
        steps = steps / (unit if domain is None else unit / domain.stretch(centre))
        steps[:, ~self.reads] = 0
        order = np.argsort(np.einsum("ij,ij->i", steps, steps), kind="stable")
        if domain is not None:
            order = order[~steps[order][:, domain.categorical].any(axis=1)]
        chosen = order[: min(count, self._most)]
        result = np.where(self.reads, self._points[chosen], centre), self._values[chosen]
        if self._size > CAPACITY * self._most:
            recent = np.arange(self._size - self._most, self._size)
            kept = np.union1d(order[: 2 * self._most], recent)
            self._size = len(kept)
            self._points[: len(kept)] = self._points[kept]
            self._values[: len(kept)] = self._values[kept]
        return result

    def latest(self, count: int) -> tuple[Array, Array]:
        """The last `count` points that were added, and their values."""
        last = slice(max(self._size - count, 0), self._size)
        return self._points[last], self._values[last]
