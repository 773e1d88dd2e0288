"""Step 9 of `auto`: when to leave a valley, and where to descend next.

Global trials alternate with descents, as in TREGO (Diouane, Picheny, Le Riche and Scotto Di
Perrotolo, 2023). A descent starts where no better point is near, as in multi-level single linkage
(Rinnooy Kan and Timmer, 1987).
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from hierbb.evaluation import Ranking, Record, Trial, key_of
from hierbb.evaluation.ranking import standing
from hierbb.mads.mesh import SPAN
from hierbb.mads.searches.kriging import GlobalModel, clearance
from hierbb.mads.searches.rbf import box_candidates, embed
from hierbb.mads.start import draw
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array
from hierbb.strategies.auto.levels.inner import Inner
from hierbb.strategies.auto.levels.level import Level
from hierbb.strategies.auto.parameters import Parameters

STEP = "restart"
#: A start is compared with this many of the latest points, and chosen among this many.
RIVALS, UNUSED = 500, 100
#: A level descends from so many of its best points, each within that radius.
LEADS, AROUND = 3, 0.25


class Valleys:
    """The ends of the descents so far, and the points from which none has started."""

    def __init__(self, core: Core, levels: list[Level], parameters: Parameters) -> None:
        self._core, self._parameters, self._rule = core, parameters, parameters.restarts
        self._model, self._level = GlobalModel(core), levels[0] if levels else None
        self.ends: list[Record] = []
        self.unused: list[Array] = []
        #: The run's cost after which the rest of the budget is the best descent's.
        self.deadline = math.inf

    def _is_known(self, record: Record) -> bool:
        """Whether an earlier descent ended near the point, and no worse."""
        bound, transform = Ranking.of(self._core.problem).bound, self._core.models.transform
        return any(
            np.abs(transform(end.x, record.x)).max() < self._rule.near
            and bound(end) <= bound(record)
            for end in self.ends
        )

    def drops(self, centre: Record) -> bool:
        """Whether a descent has come to a known valley, or is still behind at the deadline."""
        place = partial(standing, problem=self._core.problem)
        late = self._core.budget.spent > self.deadline
        return self._is_known(centre) or (late and min(map(place, self.ends)) < place(centre))

    def repeats(self, end: Record) -> bool:
        """Whether a descent has found a known optimum, if perhaps in another place."""
        bound, rule = Ranking.of(self._core.problem).bound, self._rule
        pairs = (zip(bound(end), bound(other), strict=True) for other in self.ends)
        alike = (all(math.isclose(p, q, rel_tol=rule.same_value) for p, q in own) for own in pairs)
        return self._is_known(end) or any(alike)

    def look(self) -> Steps[None]:
        """Try a level's optima, and the points of greatest merit, until one beats the barrier's."""
        core = self._core
        core.barrier.conclude()
        if self._level is not None:
            self.unused += (leads := (yield from self._optima(self._level)))
            yield from core.attempt(leads, STEP)
            # It may favour the wrong valleys, so it is asked only while it is right.
            self._level = self._level if core.succeeded else None
        if core.options.models and core.options.model_search and not core.succeeded:
            yield from core.evaluate(self._trials(), opportunistic=True)
        yield from core.drain()

    def _optima(self, level: Level) -> Steps[list[Array]]:
        """Those of the level that lie apart from the known ones, the best first."""
        core, found = self._core, list[Record]()
        points = box_candidates(core, core.starts[0])
        points = points[: int(min(level.allowance, len(points)))]
        yield from level.run(points, STEP)
        place, taken = partial(standing, problem=level.problem), [end.x for end in self.ends]

        def is_new(x: Array, gap: float) -> bool:
            return bool(np.abs(core.models.transform(np.array(taken), x)).max(axis=1).min() > gap)

        lows = sorted(map(level.at, points), key=place)
        for low in islice((low for low in lows if is_new(low.x, AROUND)), LEADS):
            inner = Inner(level, level.uncorrected.record, self._parameters)
            end = yield from inner.best(low.x, low.x, AROUND)
            found += [end] if end is not None and is_new(end.x, self._rule.apart) else []
            taken.append((end or low).x)
        return [end.x for end in sorted(found, key=place)]

    def _trials(self) -> Iterator[Trial]:
        core, rule, tried = self._core, self._rule, list[Array]()
        allowance = rule.looks * (len(core.unit) + 1)
        while sum(self._charge(core.cache.at(x)) for x in tried) < allowance:
            avoid = [end.x for end in self.ends] + [trial.x for trial in core.pending.values()]
            x = self._model.choose(box_candidates(core, core.starts[0]), avoid, rule.apart)
            if x is None or x in core.cache or core.budget.spent > self.deadline:
                return
            self.unused.append(x)
            tried.append(x)
            yield core.trial(x, STEP)

    def _charge(self, record: Record) -> float:
        """In chains. A point that a cheap stage refused leaves more to look with."""
        shares = self._core.shares()
        paid = sum(shares[k] for k in record.done) if record.done else 1.0
        return max(paid, self._rule.least_charge)

    def starts(self) -> Iterator[Array]:
        """The most promising first, and last random ones. Each is given only once."""
        core = self._core
        self.unused = [x for x in self.unused if not core.cache.at(x).failed][-UNUSED:]
        for x in self._ranked() if self.unused else ():
            self.unused = [other for other in self.unused if other is not x]
            yield x
        for _ in range(self._rule.draws):
            if (x := draw(core, core.starts[0], SPAN * core.unit)) not in core.cache:
                yield x

    def _ranked(self) -> list[Array]:
        """The barrier's best, then those that lie low, and far from any lower point."""
        core, count = self._core, len(self.unused)
        others = [record.x for record in core.cache if not record.failed][-RIVALS:]
        heights = self._model.heights(points := np.array(self.unused + others))
        sites, own = embed(core, points), heights[:count]
        lower = (sites[heights < height - 1e-9] for height in own)
        gaps = [clearance(sites[[k]], below)[0] for k, below in enumerate(lower)]
        scores = np.log(gaps) - np.argsort(np.argsort(own)) / count
        leads = [
            core.barrier.best is not None and key_of(x) == core.centre.key for x in self.unused
        ]
        return [self.unused[k] for k in np.argsort(-np.where(leads, np.inf, scores))]
