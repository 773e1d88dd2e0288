"""The solver of a front: which single-objective run comes next.

The whole series is one solver to the run that drives it, so the cache, the budget, handed values,
folders and the journal's replay need no code here.
"""

import math
from collections.abc import Sequence
from itertools import count

import attrs
import numpy as np

from hierbb.evaluation import Order, Record
from hierbb.mads import Core, Options, Solver, Steps
from hierbb.mads.mesh import SPAN
from hierbb.mads.sampling import order_by_infeasibility
from hierbb.mads.start import draw
from hierbb.problem import Array
from hierbb.running.ledger import Ledger
from hierbb.running.settings import make_solver, with_own_surroundings
from hierbb.studies.aims import Aim, recast
from hierbb.studies.gaps import Gap, Mark, advances, span, undominated, widest_gap
from hierbb.studies.legs import Leg, Stop

#: While gaps are open, legs from random points get this share of what is spent.
SCOUTING = 0.2
#: With no gap left, the sweep ends after this many such legs in a row found nothing new.
FRUITLESS = 12
#: A gain is new if it is this share of the front's span.
NEWS = 0.01
#: So that a sweep over free stages ends too: the most legs per point that was asked for.
LEGS_PER_POINT = 20


@attrs.frozen
class Brief:
    """What to trace. Limits are levels of the second aim."""

    aims: tuple[Aim, Aim]
    points: int
    #: The range of interest.
    within: tuple[float, float]
    #: The limit that the problem declares, if the second aim is one of its constraints.
    declared: float | None

    def solver(
        self,
        ledger: Ledger,
        starts: list[Array],
        strategy: str,
        order: str | Sequence[str],
        seed: int | None,
        options: Options | None,
    ) -> Solver:
        problem = ledger.problem
        make_solver(Ledger(problem, None), starts, strategy, order, seed, options)  # for its checks
        rng, stages = np.random.default_rng(seed), Order.declared(problem)
        options = with_own_surroundings(options or Options())  # legs start under the solver's
        sweep = _Sweep(problem, ledger.cache, ledger.budget, stages, options, starts, rng)
        sweep.brief, sweep.strategy, sweep.ordering = self, strategy, order
        for record in ledger.cache:
            sweep.receive(record)
        return Solver(sweep, lambda _: sweep.run())


class _Sweep(Core):
    """A core with no models of its own: it passes each record to the leg under way."""

    brief: Brief
    strategy: str
    ordering: str | Sequence[str]
    _front: Sequence[Mark[Array]] = ()
    _leg: Leg | None = None
    _legs = 0
    _vector = False

    def receive(self, record: Record) -> None:
        self.pending.pop(record.key, None)
        first, second = self.brief.aims
        self._vector |= np.size(record.values.get(second.name, 0)) > 1
        if self._vector and self.brief.declared is None:
            raise ValueError(f"objective {second.name!r} has several values, not one")
        if record.solves(self.problem):
            levels = first.level(record.values), second.level(record.values)
            if levels[1] <= self.brief.within[1]:
                self._front = undominated([*self._front, Mark(levels, record.x)])
        if self._leg is not None:
            self._leg.receive(record)

    def run(self) -> Steps[None]:
        if self.ordering == "infeasibility":  # sampled once, for all legs
            yield from order_by_infeasibility(self)
            self.ordering = [self.problem.stages[k].name for k in self.order.stages]
        if self.brief.declared is not None:
            yield from self._solve(0, self.brief.declared, precision=1e-7)
        yield from self._solve(0, math.inf)
        if self._front:
            yield from self._solve(1, math.inf)
            yield from self._break_ties()
        settled = self._ends()
        tried: tuple[list[float], list[float]] = [], []
        scouts, scouted, fruitless = count(), 0.0, 0
        while self._legs < LEGS_PER_POINT * self.brief.points:
            gap = widest_gap(self._shown(), tried)
            gap = gap if gap and gap.width > 1 / self.brief.points else None
            if (axis := self._moved_end(settled)) is not None:
                yield from self._solve(axis, math.inf, quick=True)
                settled[axis] = self._ends()[axis]
            elif gap and (scouted >= SCOUTING * self.budget.spent or fruitless >= FRUITLESS):
                tried[gap.axis].append(gap.middle)
                yield from self._fill(gap)
            elif fruitless < FRUITLESS:
                before, spent = self._shown(), self.budget.spent
                yield from self._scout(next(scouts))
                scouted += self.budget.spent - spent
                fruitless = 0 if advances(self._shown(), before, NEWS) else fruitless + 1
            else:
                return

    def _shown(self) -> list[Mark[Array]]:
        """The front, with one point at most past the tight end of the range, moved onto it."""
        low = self.brief.within[0]
        return undominated(Mark((f, max(g, low)), x) for (f, g), x in self._front)

    def _ends(self) -> list[float]:
        """The best level of each aim."""
        front = self._shown()
        return [front[-axis].levels[axis] if front else math.inf for axis in (0, 1)]

    def _moved_end(self, settled: Sequence[float]) -> int | None:
        """An end that another leg came upon may lie in a new valley, short of its bottom."""
        for axis, level in enumerate(self._ends()):
            if level < settled[axis] - NEWS * span(self._shown(), axis):
                return axis
        return None

    def _break_ties(self) -> Steps[None]:
        """An aim's optimum need not be unique: among its equals, find the best in the other."""
        for axis in (0, 1):
            yield from self._solve(1 - axis, self._ends()[axis], quick=True)

    def _fill(self, gap: Gap) -> Steps[None]:
        a, b = (mark.item for mark in self._shown()[gap.after : gap.after + 2])
        halves = np.full(len(a), 0.5)
        between = self.domain.between_shares(np.minimum(a, b), np.maximum(a, b), halves)
        yield from self._solve(1 - gap.axis, gap.middle, between, quick=True)

    def _scout(self, k: int) -> Steps[None]:
        """Look for a part of the front that no descent from the known parts would reach."""
        axis, limit = k % 2 if self._front else 0, math.inf
        if k % 4 >= 2 and (front := self._shown()):
            low, high = sorted(mark.levels[1 - axis] for mark in (front[0], front[-1]))
            limit = float(self.rng.uniform(low, high))
        start = draw(self, self.starts[0], SPAN * self.unit)
        if self.domain.admits(start):
            yield from self._solve(axis, limit, start, quick=True, blind=True)

    def _solve(
        self,
        axis: int,
        limit: float,
        start: Array | None = None,
        *,
        precision: float = 1e-4,
        quick: bool = False,
        blind: bool = False,
    ) -> Steps[None]:
        """Minimize one aim while the other's level is at most `limit`."""
        aims, (low, high) = self.brief.aims, self.brief.within
        if axis == 0 and limit == math.inf:
            limit = high
        outputs = aims[axis].minimized(
            vector=self._vector if axis else aims[0].outputs[0].pieces > 0
        )
        outputs += aims[1 - axis].limited(limit) if limit < math.inf else []
        problem = recast(self.problem, aims, outputs)
        starts = ([] if blind else self.starts) + ([] if start is None else [start])
        stop = Stop(
            patience=(2 if quick else 5) * (len(self.unit) + 2),
            precision=1e-3 if quick else precision,
            span=span(self._shown(), axis),
            target=low if axis else -math.inf,
        )
        self._legs += 1
        self._leg = Leg(self, problem, starts, self.strategy, self.ordering, blind=blind)
        yield from self._leg.run(stop, f"run {self._legs}")
        self._leg = None
