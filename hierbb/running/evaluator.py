"""Giving out the stages that the scheduler picks as tasks, and taking in their replies."""

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from numbers import Integral

from hierbb.evaluation import Fidelity, Record
from hierbb.execution.calling import Call, is_typo, snapshot
from hierbb.execution.folders import Folders, point_name
from hierbb.execution.outputs import Receipt, ReplyReader, StreamWatch, blind
from hierbb.execution.reply import Reply, Watch
from hierbb.execution.task import Task, call_of
from hierbb.journal import Entry, Journal, Kind, Unwritable
from hierbb.problem import Command, Point, Stage
from hierbb.problem.problem import SURROGATE, TRUTH
from hierbb.problem.variables import Categorical, Variable
from hierbb.results.result import Status
from hierbb.running.ledger import OpenTrial
from hierbb.running.scheduler import Scheduler

#: By fidelity: what is hashed with a point to make a task's id. Callers keep ids from one process
#: to the next, so these bytes must not change.
_ID_SALTS = {TRUTH: b"", SURROGATE: b"twin"}


class ChainEvaluator:
    """Prepares the calls of one fidelity's stages in its folders, and checks their replies."""

    def __init__(self, fidelity: Fidelity, folders: Folders, known: Iterable[Record]) -> None:
        self._fidelity, self._problem = fidelity, fidelity.problem
        self.folders = folders.at_fidelity(fidelity.name)
        self._replies, self._labels = ReplyReader(self._problem), self._problem.labels
        #: The stages that succeeded in an earlier process.
        self._worked: set[int] = set()
        for record in known:
            self._replies.reader.expect(record.values)
            self._worked.update(k for k in record.done if fidelity.budget.calls[k])

    def task(self, active: OpenTrial, x: Point, *, stoppable: bool) -> Task:
        """The task of the trial's current stage. A `stoppable` one watches for a stop file."""
        record, stage = active.record, active.stage
        name = f"{point_name(record.key + _ID_SALTS[self._fidelity.name])}-{stage}"
        folder = self.folders.of(record.key, stage)
        inputs = snapshot(self._fidelity.inputs(record, stage))
        watch = self._watch(active, name, stoppable)
        declared = self._problem.stages[stage]
        call = Call(
            declared, self._typed(x) if isinstance(declared, Command) else x, inputs, folder, watch
        )
        return Task(name, self._labels[stage], x, inputs, folder, call)

    def receipt(self, stage: int, reply: Reply) -> Receipt:
        """A success before the resume counts, unless the code or the machine seems to be broken."""
        error = reply.error
        broken = error is not None and is_typo(self._problem.stages[stage], error)
        if stage in self._worked and (not broken or isinstance(error, UnboundLocalError)):
            self._replies.succeeded.add(stage)
        try:
            return self._replies.receipt(stage, reply)
        except Exception as typo:
            if self._fidelity.name != TRUTH:
                typo.add_note(f"The stage is the {self._fidelity.name}'s.")
            raise

    def lost(self, record: Record, stage: int) -> set[int]:
        """The stages that must run again before `stage`, with those that they need in turn."""
        lost: set[int] = set()
        for k in range(stage, 0, -1):
            if k == stage or k in lost:
                lost.update(self._fidelity.lost(record, k), self.folders.lost(record, k))
        return lost

    def _typed(self, x: Point) -> Point:
        """By label, since an array would write an integer as a real."""
        if isinstance(x, dict):
            return x
        space = self._problem.space
        named = zip(space.labels, space.variables, x.tolist(), strict=True)
        return {k: int(v) if _is_whole(kind, v) else v for k, kind, v in named}

    def _watch(self, active: OpenTrial, task: str, stoppable: bool) -> Watch:
        if not isinstance(self._problem.stages[active.stage], Command | Stage):
            return blind
        stop_file = self.folders.stop_file(task) if stoppable else None
        if stop_file is not None:
            stop_file.unlink(missing_ok=True)
        reader, outputs = self._replies.reader, self._problem.produces[active.stage]
        return StreamWatch(
            reader, active.stage, outputs, active.record, active.trial.cutoff, stop_file
        )


class Evaluator:
    """Tracks the tasks that are out, and charges and journals their replies."""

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
        self._chains = {
            fidelity: ChainEvaluator(fidelity, folders, scheduler.records(fidelity))
            for fidelity in scheduler.ledger.fidelities
        }
        #: Whether a running stage can be told to stop, which takes a file.
        self.remote = False
        self._out: dict[str, tuple[Task, OpenTrial]] = {}
        scheduler.lost = lambda t, stage: self._chains[t.fidelity].lost(t.record, stage)
        #: The tasks that were out when the run last stopped.
        self._inherited = deque(self._task(active).id for active in scheduler.out.values())

    @property
    def pending(self) -> Sequence[Task]:
        return [task for task, _ in self._out.values()]

    def ask(self, *, noted: bool = False, new: bool = False) -> Task | None:
        """If `noted`, the journal holds the task, so that another process can take its reply."""
        active = None if new else self._reissue()
        if (active := active or self.scheduler.ask()) is None:
            return None
        try:
            self._chains[active.fidelity].folders.begin(active.record, active.stage)
        except OSError as error:
            raise _unwritable(error) from None
        task = self._task(active)
        if noted:
            self._write(Kind.ASKED, active, Receipt(active.stage))
        return task

    def trial_of(self, task: str) -> OpenTrial:
        if task not in self._out:
            raise ValueError(
                f"task {task!r} is not out: it was told already, or is not of this run"
            )
        return self._out[task][1]

    def tell(self, task: str, reply: Reply) -> None:
        self.scheduler.advance(active := self.book(task, reply))
        if active.fidelity.name != TRUTH:  # the monitor tidies only the points of the truth
            self._chains[active.fidelity].folders.tidy(active.record, None)

    def book(self, task: str, reply: Reply) -> OpenTrial:
        """Charge and journal a reply, without telling the solver or the callback."""
        active = self.trial_of(task)
        receipt = self._chains[active.fidelity].receipt(active.stage, reply)
        call = call_of(self._out.pop(task)[0])
        with suppress(ValueError):
            self._inherited.remove(task)
        try:
            self._store(active, receipt)
        finally:
            self.scheduler.book(active, receipt)
        if isinstance(call.watch, StreamWatch) and call.watch.stop_file is not None:
            call.watch.stop_file.unlink(missing_ok=True)
        return active

    def wants(self, task: str) -> bool:
        return not self.trial_of(task).is_cut_off and self.scheduler.status is Status.RUNNING

    def signal_stop(self, task: Task) -> None:
        """Ask a running program or generator to stop. Other stages cannot be reached."""
        if isinstance(watch := call_of(task).watch, StreamWatch) and watch.stop_file is not None:
            with suppress(OSError):  # then the stage merely runs to its end
                watch.stop_file.parent.mkdir(parents=True, exist_ok=True)
                watch.stop_file.touch()

    def _reissue(self) -> OpenTrial | None:
        while self._inherited and self.scheduler.status is Status.RUNNING:
            active = self._out.pop(self._inherited.popleft())[1]
            if self.scheduler.redirect(active):
                return active
            self.scheduler.recall(active)
        return None

    def _task(self, active: OpenTrial) -> Task:
        x = self.scheduler.ledger.point(active.record.x)
        task = self._chains[active.fidelity].task(active, x, stoppable=self.remote)
        self._out[task.id] = task, active
        return task

    def _store(self, active: OpenTrial, receipt: Receipt) -> None:
        """The folder is marked first: a journaled stage without its mark would run again."""
        try:
            if receipt.error is None and not receipt.closed:
                self._chains[active.fidelity].folders.mark(active.record, receipt.stage)
        except OSError as error:
            raise _unwritable(error) from None
        finally:
            self._write(Kind.RESULT, active, receipt)

    def _write(self, kind: Kind, active: OpenTrial, receipt: Receipt) -> None:
        if self._journal is not None:
            entry = Entry(
                kind,
                active.record.x,
                active.step,
                receipt,
                first=kind is Kind.RESULT and active.last is None,
                asks=self.scheduler.asks,
                epoch=self._epoch,
                fidelity=active.fidelity.name,
                retry=self._retry,
            )
            self._journal.write([entry])
        self._epoch = self._retry = False


def _unwritable(error: OSError) -> Unwritable:
    return Unwritable(error.errno, f"cannot write {error.filename}: {error.strerror}")


def _is_whole(variable: Variable, value: float) -> bool:
    if isinstance(variable, Categorical):
        return any(isinstance(choice, Integral) and choice == value for choice in variable.choices)
    return isinstance(variable.to_user(value), int)
