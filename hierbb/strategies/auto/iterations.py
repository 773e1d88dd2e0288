"""One descent of `auto`: MADS iterations that can be paused and taken up again."""

import bisect
import math
from collections.abc import Callable
from functools import partial

from hierbb.evaluation import Record
from hierbb.mads import Core, Mads, Steps
from hierbb.mads.iteration import Search
from hierbb.strategies.auto.parameters import Parameters
from hierbb.strategies.auto.proof import negligible
from hierbb.strategies.auto.search import TrustRegionSearch, searches_of
from hierbb.strategies.auto.together import move_together
from hierbb.strategies.auto.working_set import WorkingSet
from hierbb.strategies.jacobian import bears_out


class Iterations:
    """From the barrier's incumbent."""

    def __init__(
        self, core: Core, base: Record, working: WorkingSet | None, parameters: Parameters
    ) -> None:
        """The first models are made around `base`."""
        self._core, self._barrier = core, core.barrier
        self.working, self._parameters = working, parameters
        self._mads = Mads(core, self._searches, base)
        #: Whether it has stalled at the solution of a least-squares problem.
        self.is_fitted = False
        #: While it is paused: the run's cost then, and whether slow gains were the reason.
        self.paused_at, self.creeps = math.inf, False
        #: The run's cost at its start, and that and the objective at each feasible iteration.
        self._start, self._costs, self._values = core.budget.spent, list[float](), list[float]()

    @property
    def end(self) -> Record:
        assert self._barrier.best is not None
        return self._core.cache.at(self._barrier.best.x)

    def until_settled(self, dropped: Callable[[Record], bool]) -> Steps[None]:
        """Until it stalls, has little left to gain, or is `dropped` at its centre."""
        core = self._core

        def over(mads: Mads) -> bool:
            return mads.stalled() or dropped(core.centre) or self._gains_little()

        yield from self._run(over, last=False, dropped=dropped)
        if self._seems_fitted() and not (yield from self._test_fit()):
            # The Jacobian's points are now known to the models.
            self._mads = Mads(core, self._searches)
            yield from self._run(over, last=False, dropped=dropped)
            if self._seems_fitted():
                yield from self._test_fit()
        self.paused_at = core.budget.spent

    def until_stalled(self) -> Steps[None]:
        self._resume()
        yield from self._run(Mads.stalled, last=False)

    def until_converged(self) -> Steps[None]:
        self._resume()
        yield from self._run(lambda mads: False, last=True)

    def _resume(self) -> None:
        self._core.use(self._barrier)
        self.paused_at = math.inf
        if self.working is not None:
            self._barrier.offer(self._core.answer or self.end)
            self.working.apply()

    def _gains_little(self) -> bool:
        """Without a budget nothing else is worth more, and a fit must stall to be tested."""
        core, rule, f = self._core, self._parameters.restarts, self._core.bar.f
        if core.budget.limit == math.inf or core.fits or not core.barrier.feasible:
            return False
        if self._values and f > self._values[-1]:  # a scenario has joined: a new problem
            self._costs, self._values = [], []
        self._costs.append(core.budget.spent)
        self._values.append(f)
        scale = min(abs(f), self._values[0] - f)
        gap = 0.0 if core.answer is None else rule.behind * (f - core.answer.f)
        if any(search.gain_left < max(rule.polish * scale, gap) for search in self._local()):
            return True
        self.creeps = self._recent_gain() < max(rule.creep * scale, gap)
        return self.creeps

    def _recent_gain(self) -> float:
        """Infinite in a young descent, and where the budget left would not pay for another."""
        core, spent = self._core, self._core.budget.spent
        chain = sum(core.fidelity.unit_costs(0))
        window = self._parameters.restarts.window * (len(core.unit) + 1) * chain
        before = bisect.bisect_right(self._costs, spent - window)
        if not before or core.budget.limit - spent < spent - self._start:
            return math.inf
        return self._values[before - 1] - self._values[-1]

    def _seems_fitted(self) -> bool:
        return self._core.fits and any(search.is_fitted() for search in self._local())

    def _test_fit(self) -> Steps[bool]:
        """Returns whether the descent is over: a better fit is known, or its Jacobian agrees."""
        core = self._core
        beaten = core.answer is not None and core.answer.f < self.end.f
        self.is_fitted = not beaten and (yield from bears_out(core, negligible(core)))
        return beaten or self.is_fitted

    def _run(
        self,
        until: Callable[[Mads], bool],
        *,
        last: bool,
        dropped: Callable[[Record], bool] = lambda end: False,
    ) -> Steps[None]:
        """An end counts only if no scenario objects to it, and no joint move improves on it."""
        while True:
            yield from self._mads.run(partial(until, self._mads))
            if dropped(self._core.centre):
                return
            grown = self.working is not None and (yield from self.working.conclude(last=last))
            if not (grown or (yield from move_together(self._core))):
                return
            self._mads = Mads(self._core, self._searches)

    def _local(self) -> list[TrustRegionSearch]:
        return [search for search in self._mads.searches if isinstance(search, TrustRegionSearch)]

    def _searches(self, base: Record) -> list[Search]:
        own = searches_of(self._core, self._parameters, base)
        return own if self.working is None else [self.working, *own]
