"""A front of two objectives, by the epsilon-constraint method."""

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from hierbb.evaluation import Record
from hierbb.mads import Steps
from hierbb.mads.mesh import SPAN
from hierbb.mads.start import draw
from hierbb.problem import Array
from hierbb.studies.front import FrontPoint, Gap, advances, span, undominated, widest_gap
from hierbb.studies.objectives import recast
from hierbb.studies.subproblems import Series, StallTest

#: While gaps are open, subproblems from random points get this share of what is spent.
EXPLORATION = 0.2
#: With no gap left, the sweep ends after this many such subproblems in a row found nothing new.
FRUITLESS = 12
#: A gain is new if it is this share of the front's span.
MIN_ADVANCE = 0.01
#: So that a sweep over free stages ends too: the most subproblems per point that was asked for.
SUBPROBLEMS_PER_POINT = 20


class Sweep(Series):
    """Each subproblem minimizes one criterion under a limit on the other."""

    def begin(self) -> None:
        self._front: Sequence[FrontPoint[Array]] = ()

    def note(self, record: Record, levels: tuple[float, ...]) -> None:
        if levels[1] <= self.goal.within[1]:
            self._front = undominated([*self._front, FrontPoint(levels, record.x)])

    def trace(self) -> Steps[None]:
        if self.goal.declared is not None:
            yield from self._solve(0, self.goal.declared, precision=1e-7)
        yield from self._solve(0, math.inf)
        if self._front:
            yield from self._solve(1, math.inf)
            yield from self._break_ties()
        settled = self._ends()
        tried: tuple[list[float], list[float]] = [], []
        explorations, explored, fruitless = count(), 0.0, 0
        while self.count < SUBPROBLEMS_PER_POINT * self.goal.points:
            gap = widest_gap(self._shown(), tried)
            gap = gap if gap and gap.width > 1 / self.goal.points else None
            if (axis := self._moved_end(settled)) is not None:
                yield from self._solve(axis, math.inf, quick=True)
                settled[axis] = self._ends()[axis]
            elif gap and (explored >= EXPLORATION * self.budget.spent or fruitless >= FRUITLESS):
                tried[gap.axis].append(gap.middle)
                yield from self._fill(gap)
            elif fruitless < FRUITLESS:
                before, spent = self._shown(), self.budget.spent
                yield from self._explore(next(explorations))
                explored += self.budget.spent - spent
                fruitless = 0 if advances(self._shown(), before, MIN_ADVANCE) else fruitless + 1
            else:
                return

    def _shown(self) -> list[FrontPoint[Array]]:
        """The front, with one point at most past the tight end of the range, moved onto it."""
        low = self.goal.within[0]
        return undominated(FrontPoint((f, max(g, low)), x) for (f, g), x in self._front)

    def _ends(self) -> list[float]:
        """The best level of each criterion."""
        front = self._shown()
        return [front[-axis].levels[axis] if front else math.inf for axis in (0, 1)]

    def _moved_end(self, settled: Sequence[float]) -> int | None:
        """A criterion whose end of the front has moved, and so may not be a local minimum."""
        for axis, level in enumerate(self._ends()):
            if level < settled[axis] - MIN_ADVANCE * span(self._shown(), axis):
                return axis
        return None

    def _break_ties(self) -> Steps[None]:
        """An optimum need not be unique: among its equals, find the best in the other criterion."""
        for axis in (0, 1):
            yield from self._solve(1 - axis, self._ends()[axis], quick=True)

    def _fill(self, gap: Gap) -> Steps[None]:
        a, b = (point.item for point in self._shown()[gap.after : gap.after + 2])
        halves = np.full(len(a), 0.5)
        between = self.domain.between_shares(np.minimum(a, b), np.maximum(a, b), halves)
        yield from self._solve(1 - gap.axis, gap.middle, between, quick=True)

    def _explore(self, k: int) -> Steps[None]:
        """Look for a part of the front that no descent from the known parts would reach."""
        axis, limit = k % 2 if self._front else 0, math.inf
        if k % 4 >= 2 and (front := self._shown()):
            low, high = sorted(point.levels[1 - axis] for point in (front[0], front[-1]))
            limit = float(self.rng.uniform(low, high))
        start = draw(self, self.starts[0], SPAN * self.unit)
        if self.domain.admits(start):
            yield from self._solve(axis, limit, start, quick=True, cold=True)

    def _solve(
        self,
        axis: int,
        limit: float,
        start: Array | None = None,
        *,
        precision: float = 1e-4,
        quick: bool = False,
        cold: bool = False,
    ) -> Steps[None]:
        """Minimize one criterion while the other's level is at most `limit`."""
        criteria, (low, high) = self.goal.criteria, self.goal.within
        if axis == 0 and limit == math.inf:
            limit = high
        outputs = criteria[axis].minimized(vector=self.is_vector(criteria[axis]))
        outputs += criteria[1 - axis].limited(limit) if limit < math.inf else []
        problem = recast(self.problem, criteria, outputs)
        starts = ([] if cold else self.starts) + ([] if start is None else [start])
        stop = StallTest(
            patience=(2 if quick else 5) * (len(self.unit) + 2),
            precision=1e-3 if quick else precision,
            span=span(self._shown(), axis),
            target=low if axis else -math.inf,
        )
        yield from self.solve(problem, starts, stop, cold=cold)
