"""The epsilon-constraint method: a front as a series of single-objective subproblems.

The whole series is one solver to the run that drives it, so the cache, the budget, the folders
and the journal's replay need no code here.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

import attrs
import numpy as np

from hierbb.evaluation import Fidelity, Order, Record, Trial, key_of
from hierbb.mads import Core, Options, Solver, Steps
from hierbb.mads.mesh import SPAN
from hierbb.mads.sampling import order_by_infeasibility
from hierbb.mads.start import draw
from hierbb.problem import Array, Output, Problem
from hierbb.running.settings import SolverSettings, with_caller_numerics
from hierbb.studies.front import FrontPoint, Gap, advances, span, undominated, widest_gap
from hierbb.studies.objectives import Criterion, recast

#: While gaps are open, subproblems from random points get this share of what is spent.
EXPLORATION = 0.2
#: With no gap left, the sweep ends after this many such subproblems in a row found nothing new.
FRUITLESS = 12
#: A gain is new if it is this share of the front's span.
MIN_ADVANCE = 0.01
#: So that a sweep over free stages ends too: the most subproblems per point that was asked for.
SUBPROBLEMS_PER_POINT = 20
#: The most that one subproblem spends once it is feasible, as a share of the budget.
ALLOWANCE = 0.2


@attrs.frozen
class FrontSettings:
    """What to trace. Limits are levels of the second criterion."""

    criteria: tuple[Criterion, Criterion]
    points: int
    #: The range of interest.
    within: tuple[float, float]
    #: The limit that the problem declares, if the second criterion is one of its constraints.
    declared: float | None

    def solver(self, settings: SolverSettings, truth: Fidelity, starts: list[Array]) -> Solver:
        settings.solver(Fidelity.all_of(truth.problem, None), starts)  # for its checks
        sweep = _Sweep(self, settings, truth, starts)
        for record in truth.cache:
            sweep.receive(record)
        return Solver(sweep, lambda _: sweep.run())


@attrs.frozen
class StallTest:
    """Ends a subproblem once `patience` trials in a row gain under `precision` of its scale."""

    patience: int
    precision: float
    #: The front's span in the objective. The subproblem's own gain counts, if that is larger.
    span: float
    #: A level that is good enough.
    target: float = -math.inf


class Subproblem:
    """One single-objective run within the sweep, whose evaluations and budget it shares.

    It sees each record as its own problem judges it. A `cold` one starts with an empty cache, so
    that the best known point does not draw it away from its start.
    """

    def __init__(
        self,
        core: Core,
        problem: Problem,
        starts: list[Array],
        settings: SolverSettings,
        *,
        cold: bool,
    ) -> None:
        self._core, self._problem = core, problem
        self._fidelity = Fidelity(problem, core.budget)
        self._cache = self._fidelity.cache
        for record in () if cold else core.cache:
            self._cache.store(_judged(problem.outputs, record))
        seed = int(core.rng.integers(2**48))
        self._solver = attrs.evolve(settings, seed=seed).solver([self._fidelity], starts)
        #: The best point's excess and objective at the last gain, and the first feasible objective.
        self._excess = self._f = self._first = math.inf
        self._idle = 0

    def receive(self, record: Record) -> None:
        record = _judged(self._problem.outputs, record)
        self._cache.store(record)
        self._solver.receive(record, self._fidelity)
        self._idle += 1

    def run(self, stop: StallTest, label: str) -> Steps[None]:
        core = self._core
        end = core.budget.spent + ALLOWANCE * core.budget.limit
        while not self._over(stop, end):
            trial = self._solver.propose()
            if self._solver.finished or (trial and trial.step == "restart" and self._solved):
                break
            if trial is not None:
                cutoff = partial(_cutoff, self._problem.outputs, trial.cutoff)
                trial = attrs.evolve(trial, step=f"{label}: {trial.step}", cutoff=cutoff)
                core.pending[key_of(trial.x)] = trial
            yield trial
        yield from core.drain()
        if self._solved and self._cache.best is not None:  # it may still lack the other criterion
            yield from core.evaluate([Trial(self._cache.best.x, label, core.order.stages)])

    @property
    def _solved(self) -> bool:
        return self._cache.best is not None and self._cache.best.solves(self._problem)

    def _over(self, stop: StallTest, end: float) -> bool:
        if (best := self._cache.best) is None:
            return False
        if not self._solved:
            if 0 < (excess := math.hypot(*best.excess.values())) < 0.99 * self._excess:
                self._excess, self._idle = excess, 0
            return self._idle >= 2 * stop.patience
        if self._first == math.inf:
            self._first = best.f
        if best.f < self._f - stop.precision * max(stop.span, self._first - best.f):
            self._f, self._idle = best.f, 0
        spent = self._core.budget.spent >= end
        return spent or self._idle >= stop.patience or best.f <= stop.target


def _judged(outputs: Sequence[Output], record: Record) -> Record:
    # An infinity on a constraint's safe side is a result. As an objective it is a failure.
    values = record.values
    bad = [o for o in outputs if o.is_objective and not np.isfinite(values.get(o.name, 0)).all()]
    blank = Record(record.x, record.key, done=record.done, failed=record.failed or bool(bad))
    return blank.learn((o for o in outputs if o not in bad), values)


def _cutoff(outputs: Sequence[Output], cutoff: Callable[[Record], bool], record: Record) -> bool:
    return cutoff(_judged(outputs, record))


class _Sweep(Core):
    """A core with no models of its own: it passes each record to the subproblem under way."""

    def __init__(
        self, goal: FrontSettings, settings: SolverSettings, truth: Fidelity, starts: list[Array]
    ) -> None:
        # Wrapped now, because subproblems are set up under the solver's NumPy and BLAS settings.
        options = with_caller_numerics(settings.options or Options())
        rng = np.random.default_rng(settings.seed)
        super().__init__(truth, Order.declared(truth.problem), options, starts, rng)
        self.goal, self._settings = goal, attrs.evolve(settings, options=options)
        self._front: Sequence[FrontPoint[Array]] = ()
        self._subproblem: Subproblem | None = None
        self._count = 0
        #: Whether the second criterion has shown several values.
        self._vector = False

    def receive(self, record: Record) -> None:
        self.pending.pop(record.key, None)
        first, second = self.goal.criteria
        self._vector |= np.size(record.values.get(second.name, 0)) > 1
        if self._vector and self.goal.declared is None:
            raise ValueError(f"objective {second.name!r} has several values, not one")
        if record.solves(self.problem):
            levels = first.level(record.values), second.level(record.values)
            if levels[1] <= self.goal.within[1]:
                self._front = undominated([*self._front, FrontPoint(levels, record.x)])
        if self._subproblem is not None:
            self._subproblem.receive(record)

    def run(self) -> Steps[None]:
        if self._settings.order == "infeasibility":  # sampled once, for all subproblems
            yield from order_by_infeasibility(self)
            names = [self.problem.stages[k].name for k in self.order.stages]
            self._settings = attrs.evolve(self._settings, order=names)
        if self.goal.declared is not None:
            yield from self._solve(0, self.goal.declared, precision=1e-7)
        yield from self._solve(0, math.inf)
        if self._front:
            yield from self._solve(1, math.inf)
            yield from self._break_ties()
        settled = self._ends()
        tried: tuple[list[float], list[float]] = [], []
        explorations, explored, fruitless = count(), 0.0, 0
        while self._count < SUBPROBLEMS_PER_POINT * self.goal.points:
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
        outputs = criteria[axis].minimized(
            vector=self._vector if axis else criteria[0].outputs[0].pieces > 0
        )
        outputs += criteria[1 - axis].limited(limit) if limit < math.inf else []
        problem = recast(self.problem, criteria, outputs)
        starts = ([] if cold else self.starts) + ([] if start is None else [start])
        stop = StallTest(
            patience=(2 if quick else 5) * (len(self.unit) + 2),
            precision=1e-3 if quick else precision,
            span=span(self._shown(), axis),
            target=low if axis else -math.inf,
        )
        self._count += 1
        self._subproblem = Subproblem(self, problem, starts, self._settings, cold=cold)
        yield from self._subproblem.run(stop, f"run {self._count}")
        self._subproblem = None
