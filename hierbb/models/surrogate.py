"""The model of one row: the best of rival regressions, refitted only when it needs to be."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hierbb.models.chart import Chart
from hierbb.models.posterior import Posterior
from hierbb.models.quadratic import basis_size
from hierbb.models.regression import Data, Regression
from hierbb.models.separation import boundary
from hierbb.problem import Array

#: A model that foresees its new points is refitted at least this often all the same.
MOST_SKIPS = 8
#: An error of this share of a row's distance from its limit changes no decision.
HARMLESS = 0.1
#: Updates of the prior per fit: for a rival, and for the best one, whose prior is nearly settled.
RIVAL_UPDATES, BEST_UPDATES = 3, 2
#: With more points than this, one more changes so little that updates and rivals can be rare.
MANY_POINTS = 30


def neighbours(n: int) -> int:
    """How many points a model in `n` variables takes: a quadratic's, and some to regress on."""
    return basis_size(n) + 2 * n + 4


class Surrogate:
    def __init__(
        self,
        charts: Sequence[Chart],
        inert: NDArray[np.bool_],
        *,
        limited: bool,
        exact: bool = False,
        warps: bool = True,
    ) -> None:
        """`inert` marks the variables that the row ignores. A `limited` row is a constraint's.

        An `exact` one matters also far below its limit, as an equality does.
        """
        self.fit: Posterior | None = None
        #: Whether the row takes so few values that `fit` only separates passing from failing.
        self.pass_fail = False
        self._charts, self._limited = charts, limited
        self._exact, self._warps = exact, (False, True) if warps else (False,)
        self._skips = self._fits = 0
        self._use(np.flatnonzero(~inert))

    def foresaw(self, points: Array, values: Array) -> bool:
        """Whether new values call for no refit: they were predicted exactly, or lie far inside."""
        if (fit := self.fit) is None or self.pass_fail or self._skips >= MOST_SKIPS:
            return False
        self._skips += 1
        for mean, value in zip(fit.mean(points).tolist(), values.tolist(), strict=True):
            level = fit.level(value)
            room = fit.level(0) - max(level, mean) if self._limited and not self._exact else 0
            if not abs(level - mean) <= max(HARMLESS * room, 1e-9 * abs(level)):
                return False
        return True

    def refit(self, points: Array, values: Array) -> None:
        """Fit to `points`, which come nearest first."""
        self._skips = 0
        if len(points) < 2:
            self.fit = None
            return
        if len(self._active) < points.shape[1]:
            points, values = self._distinct(points, values)
        few = 2 * len(set(values.tolist())) <= len(values) > 3
        self.pass_fail = self._limited and not self._exact and few
        if self.pass_fail:
            self.fit = boundary(self._charts[-1], points, values > 0)
            return
        count = neighbours(len(self._active)) + (10 if len(self._active) < points.shape[1] else 0)
        data = Data.of(points[:count], values[:count], limited=self._limited)
        self.fit = None if data is None else self._contest(data)

    def _use(self, active: NDArray[np.intp]) -> None:
        self._active = active
        charts = {chart.logs[active].tobytes(): chart for chart in reversed(self._charts)}
        self._rivals = [
            Regression(c, active, warps=w) for c in [*charts.values()][::-1] for w in self._warps
        ]

    def _distinct(self, points: Array, values: Array) -> tuple[Array, Array]:
        """One of each set of points that differ only in inert variables."""
        first: dict[bytes, int] = {}
        seen = np.ascontiguousarray(points[:, self._active])
        twins = [first.setdefault(point.tobytes(), k) for k, point in enumerate(seen)]
        if (values[twins] != values).any():  # some of them matter after all
            self._use(np.arange(points.shape[1]))
            return points, values
        kept = list(first.values())
        return points[kept], values[kept]

    def _updates(self, points: int) -> list[int]:
        """While points are few, all rivals are fitted. Then the best meets the others in turn."""
        if self.fit is None or points <= 2 * len(self._active) + 4:
            return [RIVAL_UPDATES] * len(self._rivals)
        if points > MANY_POINTS:
            best, period = self._fits % 2, 6
        elif points >= neighbours(len(self._active)):  # a new point only replaces an old one
            best, period = 1, 4
        else:
            best, period = BEST_UPDATES, 2
        return [best] if self._fits % period else [best, RIVAL_UPDATES]

    def _contest(self, data: Data) -> Posterior | None:
        self._fits += 1
        updates = self._updates(len(data.points))[: len(self._rivals)]
        entrants, waiting = self._rivals[: len(updates)], self._rivals[len(updates) :]
        best: tuple[Posterior, Regression] | None = None
        for rival, count in zip(entrants, updates, strict=True):
            fit = rival.fit(data, count)
            if fit is not None and fit.log_evidence > (best[0].log_evidence if best else -np.inf):
                best = fit, rival
        if best is None:
            return None
        losers = [rival for rival in entrants if rival is not best[1]]
        for loser in losers:  # what it believed may be why it lost
            loser.reset()
        self._rivals = [best[1], *waiting, *losers]
        return best[0]
