"""Which stage runs next at which point. Several trials may be open at once."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import attrs

from hierbb.evaluation import Key, Record, Trial, key_of
from hierbb.evaluation.record import address
from hierbb.execution.outputs import Receipt
from hierbb.mads import Solver
from hierbb.results.history import Evaluation
from hierbb.results.result import Status
from hierbb.running.ledger import Ledger, Visit

#: Sees each evaluation with its record, and may give a reason to stop.
Monitor = Callable[[Evaluation, Record], Status | None]
#: The stages that must run before a stage can, because what they left at the point is gone.
Lost = Callable[[Record, int], set[int]]
#: So that asking until there is no more to do ends, also without a budget.
MOST_OPEN = 1024


@attrs.define(eq=False)
class Slot:
    """An open trial."""

    trial: Trial
    visit: Visit
    #: The books of the chain that it runs: the real one, or the twin's.
    ledger: Ledger
    #: The stage that is out.
    stage: int = -1
    key: Key = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.key = address(self.visit.record.key, self.trial.twin)

    @property
    def hopeless(self) -> bool:
        return self.trial.cutoff(self.visit.record)

    def next_stage(self) -> int | None:
        return self.trial.next_stage(self.visit.record, self.ledger.problem)

    def prices(self, stages: Iterable[int]) -> list[float | None]:
        return self.ledger.budget.prices(stages)


class Scheduler:
    """What it does depends only on the sequence of asks and tells, so a journal can replay it."""

    def __init__(self, ledger: Ledger, solver: Solver, monitor: Monitor) -> None:
        self.ledger, self.monitor = ledger, monitor
        self.lost: Lost = lambda record, stage: set()
        self.status = Status.RUNNING
        #: The asks that could change something.
        self.asks = 0
        #: The trials with a stage out, and those that wait for their next one.
        self.out: dict[Key, Slot] = {}
        self._idle: dict[Key, Slot] = {}
        self._solver = solver
        self._stuck = False

    def ask(self) -> Slot | None:
        """A trial with a stage to run; None if the run is over, or waits for those that are out."""
        if self._stuck:
            return None
        self.asks += 1
        while self.status is Status.RUNNING:
            if (slot := self._continue()) is not None:
                return slot
            if self.status is not Status.RUNNING or not self._open():
                break
        self._stuck = True
        return None

    def book(self, slot: Slot, receipt: Receipt) -> None:
        """Enter a stage's result. `advance` has to follow."""
        slot.ledger.enter(slot.visit, receipt)
        self.recall(slot)

    def recall(self, slot: Slot) -> None:
        """The slot's stage is no longer out."""
        self._idle = {slot.key: self.out.pop(slot.key), **self._idle}
        self._stuck = False

    def redirect(self, slot: Slot) -> bool:
        """Before a slot goes out again, turn it to any lost stage. False if the budget is short."""
        plan = self._plan(slot, slot.stage)
        if covered := self._covers(slot, plan):
            slot.stage = plan[0]
        return covered

    def advance(self, slot: Slot) -> None:
        over = slot.next_stage() is None
        if over or self.status is not Status.RUNNING:
            self._close(slot)

    def adopt(self, trial: Trial) -> None:
        """Take on a one-stage trial that an earlier solver gave out."""
        slot = self._slot(trial)
        slot.stage = trial.stages[0]
        self.out[slot.key] = slot

    def records(self) -> list[Record]:
        """All that is known, also at the points of open trials."""
        slots = [*self.out.values(), *self._idle.values()]
        stored = (record for side in self.ledger.sides for record in side.cache)
        return [*stored, *(slot.visit.record for slot in slots)]

    def stop(self, status: Status) -> None:
        """Start nothing more, and keep what the waiting trials have paid for."""
        if self.status is Status.RUNNING:
            self.status = status
        while self._idle:
            self._close(next(iter(self._idle.values())))

    def abandon(self, status: Status) -> None:
        """Stop, and expect no word of the stages that are out."""
        for slot in list(self.out.values()):
            self.recall(slot)
        self.stop(status)

    def _continue(self) -> Slot | None:
        for slot in list(self._idle.values()):
            if self.status is not Status.RUNNING:
                break
            stage = slot.next_stage()
            if stage is None:
                self._close(slot)
            elif self._affordable(slot, plan := self._plan(slot, stage)):
                slot.stage = plan[0]
                self.out[slot.key] = self._idle.pop(slot.key)
                return slot
        return None

    def _open(self) -> bool:
        """Open another trial, if the solver has one and none is waiting for budget."""
        trial = None if self._idle or len(self.out) >= MOST_OPEN else self._propose()
        if trial is None:
            if not self.out:
                self.stop(Status.BUDGET if self._idle else self._verdict())
        elif (key := address(key_of(trial.x), trial.twin)) in self.out:  # an adopted one
            self.out[key].trial = trial
        else:
            self._idle[key] = self._slot(trial)
        return trial is not None

    def _propose(self) -> Trial | None:
        try:
            return self._solver.propose()
        except Exception:  # from a user's search; the solver is spent, but has not converged
            self.stop(Status.INTERRUPTED)
            raise

    def _slot(self, trial: Trial) -> Slot:
        ledger = self.ledger.sides[trial.twin]
        return Slot(trial, Visit(ledger.cache.at(trial.x), trial.step), ledger)

    def _close(self, slot: Slot) -> None:
        record = self._idle.pop(slot.key).visit.record
        evaluation = slot.ledger.close(slot.visit)
        self._solver.receive(record)
        if evaluation is not None and (reason := self.monitor(evaluation, record)) is not None:
            self.stop(reason)

    def _plan(self, slot: Slot, stage: int) -> list[int]:
        return [*sorted(self.lost(slot.visit.record, stage)), stage]

    def _affordable(self, slot: Slot, plan: list[int]) -> bool:
        """A trial starts only if its chain can be paid for, beside those of all started ones."""
        if slot.visit.last is not None:
            return self._covers(slot, plan)
        started = [*self.out.values(), *(s for s in self._idle.values() if s.visit.last)]
        reserved = [price for other in started for price in other.prices(self._missing(other))]
        record, own = slot.visit.record, set(self._missing(slot))
        if record.done:
            own = own.union(*(self.lost(record, stage) for stage in own))
        return self.ledger.budget.affords([*reserved, *slot.prices(own)])

    def _covers(self, slot: Slot, plan: list[int]) -> bool:
        """Whether `plan` can be paid for, beside the other stages that are out."""
        others = (p for s in self.out.values() if s is not slot for p in s.prices([s.stage]))
        return self.ledger.budget.affords(chain(slot.prices(plan), others))

    def _missing(self, slot: Slot) -> Iterator[int]:
        """The stages that the point lacks, and one that is out to run again."""
        for k in range(len(slot.ledger.problem.stages)):
            if k not in slot.visit.record.done or (k == slot.stage and slot.key in self.out):
                yield k

    def _verdict(self) -> Status:
        best = self.ledger.cache.best
        if best is not None and best.solves(self.ledger.problem):
            return Status.CONVERGED
        violated = best is not None and any(best.excess.values())
        works = any(not record.failed for record in self.ledger.cache)
        return Status.INFEASIBLE if violated and works else Status.FAILED
