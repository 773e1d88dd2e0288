"""Taking a run up from its journal: by replay, or else by giving a fresh solver all results."""

import os
from collections.abc import Callable, Sequence

from hierbb.evaluation import Key, Trial
from hierbb.execution.folders import Folders
from hierbb.journal import Entry, Kind, read_journal
from hierbb.problem import Problem
from hierbb.results.result import Result, Status
from hierbb.running.ledger import Ledger, Visit
from hierbb.running.scheduler import Scheduler

#: Makes a scheduler whose ledger and solver have been given these entries.
#: With the flag, their failed points may run again.
Start = Callable[[Sequence[Entry], bool], Scheduler]


def resume(entries: Sequence[Entry], start: Start) -> tuple[Scheduler, bool]:
    """The scheduler to go on with, and whether it opens a new epoch."""
    epoch = max((k for k, entry in enumerate(entries) if entry.epoch), default=None)
    if epoch is not None and all(entry.kind is not Kind.KNOWN for entry in entries[epoch:]):
        scheduler = start(entries[:epoch], entries[epoch].retry)
        if all(_retrace(scheduler, entry) for entry in entries[epoch:]):
            return scheduler, False
    return start(entries, False), True


def _retrace(scheduler: Scheduler, entry: Entry) -> bool:
    while scheduler.asks < entry.asks:
        before = scheduler.asks
        scheduler.ask()
        if scheduler.asks == before:
            return False
    if (slot := scheduler.out.get(entry.key)) is None:
        return False
    stage = entry.receipt.stage
    detour = stage in slot.visit.record.done or _feeds(slot.ledger.problem, stage, slot.stage)
    if stage != slot.stage and not detour:
        return False
    slot.stage = stage
    if entry.kind is Kind.RESULT:
        scheduler.book(slot, entry.receipt)
        scheduler.advance(slot)
    return True


def _feeds(problem: Problem, earlier: int, stage: int) -> bool:
    needed = {stage}
    for k in range(stage, earlier, -1):
        if k in needed:
            needed.update(problem.needs[k])
    return earlier in needed


def ingest(ledger: Ledger, entries: Sequence[Entry]) -> list[Trial]:
    """Book stored results in order. Returns the tasks that were given out and never answered."""
    visits: dict[Key, Visit] = {}
    unanswered: dict[Key, Entry] = {}
    for entry, is_last in zip(entries, _visit_ends(entries), strict=True):
        key, side = entry.key, ledger.sides[entry.twin]
        if entry.retry:
            ledger.forgive()
        if entry.kind is Kind.ASKED:
            unanswered[key] = entry
            continue
        unanswered.pop(key, None)
        if key not in visits:
            visits[key] = Visit(side.cache.at(entry.x), entry.step)
        side.enter(visits[key], entry.receipt, paid=entry.kind is Kind.RESULT)
        if is_last:
            side.close(visits.pop(key))
    return [Trial(e.x, e.step, (e.receipt.stage,), twin=e.twin) for e in unanswered.values()]


def _visit_ends(entries: Sequence[Entry]) -> list[bool]:
    continued: dict[Key, bool] = {}
    ends = []
    for entry in reversed(entries):
        ends.append(not continued.get(key := entry.key))
        if entry.kind is not Kind.ASKED:
            continued[key] = not entry.first
    return ends[::-1]


def load(journal: str | os.PathLike[str]) -> Result:
    """The run in a journal, finished or live. It needs none of the run's code, and runs none."""
    return stored_run(journal)[1]


def stored_run(journal: str | os.PathLike[str]) -> tuple[Problem, Result]:
    """The problem as last declared, and its run, from one reading of the journal."""
    problem, entries = read_journal(journal)
    ledger = Ledger(problem, None)
    ingest(ledger, entries)
    folder = Folders(problem, None, None, journal).kept(ledger.cache.best)
    nowhere = problem.space.box[0] * float("nan")
    return problem, ledger.result(Status.STORED, nowhere, folder)
