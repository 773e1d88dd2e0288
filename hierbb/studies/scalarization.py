"""A front of three or more objectives, by the scalarization of Pascoletti and Serafini (1984).

With the levels `z` scaled to the front's extent, a subproblem minimizes `max(z - r)`, and so finds
where the diagonal through the reference `r` meets the front. That is a minimax objective, whose
first piece can already rule a point out. Each reference lies in the widest hole that is left.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy

from hierbb.evaluation import Record
from hierbb.mads import Steps
from hierbb.mads.mesh import SPAN
from hierbb.mads.start import draw
from hierbb.problem import Array, Output
from hierbb.studies.objectives import recast
from hierbb.studies.subproblems import Series, StallTest

#: References are chosen among this many, drawn between the front's points and beyond them.
CANDIDATES = 400
#: So that a series over free stages ends too.
MOST_SUBPROBLEMS = 2000
#: Each of this many subproblems starts from a random point, to look for separate parts.
EXPLORING = 10


class Scalarizations(Series):
    """The series of subproblems for any number of criteria."""

    def begin(self) -> None:
        self._levels = np.empty((0, len(self.goal.criteria)))
        self._points: list[Array] = []

    def note(self, record: Record, levels: tuple[float, ...]) -> None:
        if np.isfinite(levels).all() and not (self._levels <= levels).all(axis=1).any():
            kept = (self._levels < levels).any(axis=1)
            self._levels = np.vstack([self._levels[kept], levels])
            self._points = [x for x, keep in zip(self._points, np.ravel(kept), strict=True) if keep]
            self._points.append(record.x)

    def trace(self) -> Steps[None]:
        criteria, n = self.goal.criteria, len(self.unit)
        for criterion in criteria:
            outputs = criterion.minimized(vector=self.is_vector(criterion))
            stop = StallTest(patience=2 * (n + 2), precision=1e-2, span=0.0)
            yield from self.solve(
                problem := recast(self.problem, criteria, outputs), self.starts, stop
            )
            for _ in range(EXPLORING):
                if not self._points and self.domain.admits(start := self._anywhere()):
                    yield from self.solve(problem, [start], stop, cold=True)
            if not self._points:
                return
        tried, idle = np.empty((0, len(criteria))), 0
        for k in range(1, MOST_SUBPROBLEMS):
            low, extent = self._levels.min(axis=0), np.ptp(self._levels, axis=0)
            extent = np.where(extent > 0, extent, np.maximum(np.abs(low), 1))
            reference, start, hole = self._widest_hole(
                (self._levels - low) / extent, (tried - low) / extent
            )
            cold = k % EXPLORING == 0 or hole < 0.5 / self.goal.points
            if hole < 0.5 / self.goal.points and k > EXPLORING:
                return
            tried = np.vstack([tried, low + reference * extent])
            start, known = self._anywhere() if cold else start, len(self.cache)
            if self.domain.admits(start):
                yield from self._scalarize(tried[-1], extent, start, cold=cold)
            if (idle := 0 if len(self.cache) > known else idle + 1) > 2 * EXPLORING:
                return  # as when the integers are used up

    def _anywhere(self) -> Array:
        return draw(self, self.starts[0], SPAN * self.unit)

    def _widest_hole(self, front: Array, tried: Array) -> tuple[Array, Array, float]:
        """A reference, a start for it, and its distance from the known points."""
        size, m = front.shape
        corners = self.rng.integers(size, size=(CANDIDATES, 2))
        shares = self.rng.uniform(-0.25, 1.25, (CANDIDATES, 1))
        between = shares * front[corners[:, 0]] + (1 - shares) * front[corners[:, 1]]
        references = np.clip(
            np.vstack([between, self.rng.dirichlet(np.ones(m), CANDIDATES // 4)]), 0, 1
        )
        known = _across(np.vstack([front, tried]))
        holes = scipy.spatial.distance.cdist(_across(references), known).min(axis=1)
        reference = references[holes.argmax()]
        distances = np.linalg.norm(_across(front) - _across(reference[None]), axis=1)
        a, b = (self._points[k] for k in np.argsort(distances)[[0, min(m, size) - 1]])
        halves = np.full(len(a), 0.5)
        start = self.domain.between_shares(np.minimum(a, b), np.maximum(a, b), halves)
        return reference, start, float(holes.max())

    def _scalarize(
        self, reference: Array, extent: Array, start: Array, *, cold: bool
    ) -> Steps[None]:
        criteria = self.goal.criteria
        terms = [
            (o, c.sign, r, e)
            for c, r, e in zip(criteria, reference, extent, strict=True)
            for o in c.outputs
        ]
        pieces: Sequence[Output] = [
            _Piece(
                o.name,
                o.stage,
                is_objective=True,
                maximize=sign < 0,
                pieces=len(terms),
                shift=r,
                unit=e,
            )
            for o, sign, r, e in terms
        ]
        stop = StallTest(
            patience=math.ceil(len(self.unit) / 2) + 1, precision=0.1 / self.goal.points, span=1.0
        )
        yield from self.solve(recast(self.problem, criteria, pieces), [start], stop, cold=cold)


@attrs.frozen
class _Piece(Output):
    """A criterion's level, less the reference's, as a share of the front's extent."""

    shift: float = 0.0
    unit: float = 1.0

    def rows(self, value: Array) -> Array:
        return (super().rows(value) - self.shift) / self.unit


def _across(levels: Array) -> Array:
    """Projected along the diagonal."""
    return np.asarray(levels - levels.mean(axis=1, keepdims=True))
