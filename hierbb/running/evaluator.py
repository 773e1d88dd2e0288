"""What a desk keeps for one chain: the real one, or that of the static surrogate."""

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress

from hierbb.evaluation import Record
from hierbb.execution.calling import Call, is_typo
from hierbb.execution.folders import Folders, point_name
from hierbb.execution.outputs import Lookout, Receipt, Settler, blind
from hierbb.execution.reply import Reply, Watch
from hierbb.execution.task import Task, call_of
from hierbb.journal import Entry, Journal, Kind, Unwritable
from hierbb.problem import Command, Stage
from hierbb.results.result import Status
from hierbb.running.ledger import Ledger
from hierbb.running.scheduler import Scheduler, Slot


class Side:
    def __init__(self, ledger: Ledger, folders: Folders, known: Iterable[Record]) -> None:
        self.ledger, self.problem, self.folders = ledger, ledger.problem, folders
        self.settler = Settler(self.problem)
        #: The stages that succeeded in an earlier process.
        self._worked: set[int] = set()
        for record in known:
            self.settler.reader.expect(record.values)
            self._worked.update(k for k in record.done if ledger.budget.calls[k])

    def settle(self, stage: int, reply: Reply) -> Receipt:
        """A success before the resume counts, unless the code or the machine seems to be broken."""
        error = reply.error
        broken = error is not None and is_typo(self.problem.stages[stage], error)
        if stage in self._worked and (not broken or isinstance(error, UnboundLocalError)):
            self.settler.proven.add(stage)
        try:
            return self.settler.settle(stage, reply)
        except Exception as typo:
            if self.problem.prefix:
                typo.add_note("The stage is the surrogate's.")
            raise

    def lost(self, record: Record, stage: int) -> set[int]:
        """A stage that runs again has needs of its own, which all lie before it."""
        lost: set[int] = set()
        for k in range(stage, 0, -1):
            if k == stage or k in lost:
                lost.update(self.ledger.lost(record, k), self.folders.lost(record, k))
        return lost


class Desk:
    def __init__(
        self,
        scheduler: Scheduler,
        folders: Folders,
        journal: Journal | None,
        *,
        epoch: bool,
        retry: bool = False,
    ) -> None:
        self.scheduler, self._journal, self._epoch = scheduler, journal, epoch
        self._retry = retry
        records, places = scheduler.records(), filter(None, [folders, folders.twin])
        #: By a trial's `twin` flag.
        self._sides = [
            Side(ledger, place, (record for record in records if record.twin == twin))
            for twin, (ledger, place) in enumerate(zip(scheduler.ledger.sides, places, strict=True))
        ]
        #: Whether a running stage can be told to stop, which takes a file.
        self.remote = False
        self._out: dict[str, tuple[Task, Slot]] = {}
        scheduler.lost = lambda record, stage: self._sides[record.twin].lost(record, stage)
        #: The tasks that were out when the run last stopped.
        self._inherited = deque(self._task(slot).id for slot in scheduler.out.values())

    @property
    def pending(self) -> Sequence[Task]:
        return [task for task, _ in self._out.values()]

    def ask(self, *, noted: bool = False, new: bool = False) -> Task | None:
        """If `noted`, the journal holds the task, so that another process can take its reply."""
        slot = None if new else self._reissue()
        if (slot := slot or self.scheduler.ask()) is None:
            return None
        task = self._task(slot)
        if noted:
            if task.folder is not None:  # the caller may write to it without `task.run()`
                task.folder.mkdir(parents=True, exist_ok=True)
            self._write(Kind.ASKED, slot, Receipt(slot.stage))
        return task

    def slot(self, task: str) -> Slot:
        if task not in self._out:
            raise ValueError(
                f"task {task!r} is not out: it was told already, or is not of this run"
            )
        return self._out[task][1]

    def tell(self, task: str, reply: Reply) -> None:
        self.scheduler.advance(slot := self.book(task, reply))
        if slot.trial.twin:  # the monitor, which tidies real points, never sees these
            self._sides[True].folders.tidy(slot.visit.record, None)

    def book(self, task: str, reply: Reply) -> Slot:
        """Charge and journal a reply, without a word to the solver or the callback."""
        slot = self.slot(task)
        receipt = self._sides[slot.trial.twin].settle(slot.stage, reply)
        call = call_of(self._out.pop(task)[0])
        with suppress(ValueError):
            self._inherited.remove(task)
        try:
            self._store(slot, receipt)
        finally:
            self.scheduler.book(slot, receipt)
        if isinstance(call.watch, Lookout) and call.watch.stop_file is not None:
            call.watch.stop_file.unlink(missing_ok=True)
        return slot

    def wants(self, task: str) -> bool:
        return not self.slot(task).hopeless and self.scheduler.status is Status.RUNNING

    def signal_stop(self, task: Task) -> None:
        """Ask a running program or generator to stop. Other stages cannot be reached."""
        if isinstance(watch := call_of(task).watch, Lookout) and watch.stop_file is not None:
            with suppress(OSError):  # then the stage merely runs to its end
                watch.stop_file.parent.mkdir(parents=True, exist_ok=True)
                watch.stop_file.touch()

    def _reissue(self) -> Slot | None:
        while self._inherited and self.scheduler.status is Status.RUNNING:
            slot = self._out.pop(self._inherited.popleft())[1]
            if self.scheduler.redirect(slot):
                return slot
            self.scheduler.recall(slot)
        return None

    def _task(self, slot: Slot) -> Task:
        side, record = self._sides[slot.trial.twin], slot.visit.record
        stage, name = side.problem.stages[slot.stage], f"{point_name(slot.key)}-{slot.stage}"
        folder = side.folders.of(record.key, slot.stage)
        x, inputs = side.ledger.point(record.x), side.ledger.inputs(record, slot.stage)
        call = Call(stage, x, inputs, folder, self._watch(slot, name))
        self._out[name] = (
            Task(name, side.problem.prefix + stage.name, x, inputs, folder, call),
            slot,
        )
        return self._out[name][0]

    def _watch(self, slot: Slot, task: str) -> Watch:
        side = self._sides[slot.trial.twin]
        if not isinstance(side.problem.stages[slot.stage], Command | Stage):
            return blind
        stop_file = side.folders.stop_file(task) if self.remote else None
        if stop_file is not None:
            stop_file.unlink(missing_ok=True)
        outputs, record = side.problem.produces[slot.stage], slot.visit.record
        return Lookout(
            side.settler.reader, slot.stage, outputs, record, slot.trial.cutoff, stop_file
        )

    def _store(self, slot: Slot, receipt: Receipt) -> None:
        """The folder is marked first: a journaled stage without its mark would run again."""
        try:
            if receipt.error is None and not receipt.closed:
                self._sides[slot.trial.twin].folders.mark(slot.visit.record, receipt.stage)
        except OSError as error:
            raise Unwritable(
                error.errno, f"cannot write {error.filename}: {error.strerror}"
            ) from None
        finally:
            self._write(Kind.RESULT, slot, receipt)

    def _write(self, kind: Kind, slot: Slot, receipt: Receipt) -> None:
        if self._journal is not None:
            visit, asks = slot.visit, self.scheduler.asks
            first = kind is Kind.RESULT and visit.last is None
            x, twin = visit.record.x, visit.record.twin
            entry = Entry(kind, x, visit.step, receipt, first, asks, self._epoch, twin, self._retry)
            self._journal.write([entry])
        self._epoch = self._retry = False
