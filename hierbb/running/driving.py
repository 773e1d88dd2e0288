"""The loop that keeps a pool of workers busy with a run's tasks, and winds it up on Ctrl-C."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import attrs

from hierbb.execution.outputs import can_be_stopped
from hierbb.execution.task import Task, call_of
from hierbb.execution.workers import Pool, WorkerDied
from hierbb.execution.workers.pools import Deaths
from hierbb.running.evaluator import Evaluator
from hierbb.running.ledger import Ledger

#: The command line turns the last two into interruptions as well.
_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
#: Seconds for running programs and generators to end in good order when the run breaks off.
GRACE = 1.5
_BUDGETED = (
    "{percentage:3.0f}%|{bar}| cost {n:,.6g} of {total:,.6g} [{elapsed}<{remaining}{postfix}]"
)
_OPEN_ENDED = "cost {n:,.6g} [{elapsed}{postfix}]"


def drive(evaluator: Evaluator, pool: Pool, progress: bool | None) -> None:
    """Run tasks on `pool` until none is left, and close it."""
    evaluator.remote = pool.is_parallel
    with closing(pool), progress_bar(evaluator.scheduler.ledger, progress) as redraw:
        driver = _Driver(evaluator, pool, redraw)
        try:
            driver.run()
        except BaseException as error:
            driver.wind_up(interrupted=isinstance(error, KeyboardInterrupt | SystemExit))
            raise


class _Driver:
    """Moves tasks from an evaluator to a pool, and their replies back."""

    def __init__(self, evaluator: Evaluator, pool: Pool, redraw: Callable[[], None]) -> None:
        self._evaluator, self._pool, self._redraw = evaluator, pool, redraw
        self._running: dict[str, Task] = {}
        self._deaths = Deaths()

    def run(self) -> None:
        # Ctrl-C often finds a parallel driver entering a reply. It finds a serial one in a stage.
        shield = postponed if self._pool.is_parallel else nullcontext
        while self._fill():
            self._pool.wait()
            for name in self._pool.ready():
                with shield():
                    self._tell(name)
                self._redraw()
            for task in self._stoppable():
                if not self._evaluator.wants(task.id):
                    self._evaluator.signal_stop(task)

    def wind_up(self, *, interrupted: bool) -> None:
        """The run is breaking off. Stop what can be stopped, and keep what has come back."""
        for task in self._stoppable():
            self._evaluator.signal_stop(task)
        deadline = time.monotonic() + GRACE
        while True:
            for name in self._pool.ready():
                with suppress(Exception, KeyboardInterrupt):  # the first error is the one to raise
                    self._salvage(name, interrupted)
            if not self._stoppable() or (left := deadline - time.monotonic()) <= 0:
                return
            with suppress(Exception):
                self._pool.wait(left)

    def _fill(self) -> bool:
        """Start what there is room for. Returns whether any stage is running."""
        while self._pool.has_room(len(self._running)) and (task := self._evaluator.ask()):
            self._pool.submit(task.id, call_of(task))
            self._running[task.id] = task
        return bool(self._running)

    def _tell(self, name: str) -> None:
        del self._running[name]
        reply = self._pool.take(name)
        if self._deaths.excuse(name, reply):  # charged as a stopped stage, which runs again
            reply = attrs.evolve(reply, error=None, closed=True)
        self._evaluator.tell(name, reply)

    def _salvage(self, name: str, interrupted: bool) -> None:
        self._running.pop(name, None)
        reply = self._pool.take(name)
        # Ctrl-C may have reached the workers too, so a failure that comes with it proves nothing.
        doubtful = reply.error is not None and (interrupted or isinstance(reply.error, WorkerDied))
        if not (reply.closed or doubtful):
            self._evaluator.book(name, reply)

    def _stoppable(self) -> list[Task]:
        return [task for task in self._running.values() if can_be_stopped(call_of(task))]


@contextmanager
def postponed() -> Iterator[None]:
    """A signal's handler runs after the block. A second signal is not put off."""
    waiting: list[Callable[[], object]] = []

    def note(handler: Callable[..., object], *arguments: Any) -> None:
        waiting.append(partial(handler, *arguments))
        if len(waiting) > 1:
            waiting.pop(0)()

    try:
        with ExitStack() as restoring:
            for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
                if callable(handler := signal.getsignal(number)):
                    restoring.callback(signal.signal, number, handler)
                    signal.signal(number, partial(note, handler))
            yield
    finally:
        if waiting:
            waiting[0]()


@contextmanager
def progress_bar(ledger: Ledger, show: bool | None) -> Iterator[Callable[[], None]]:
    """Gives the function that redraws the bar. By default, it shows only on a terminal."""
    if show is None:
        show = sys.stderr is not None and sys.stderr.isatty()
    if not show:
        yield lambda: None
        return
    from tqdm import tqdm

    limit = ledger.budget.limit
    total = limit if 0 < limit < math.inf else None
    layout, paid = _BUDGETED if total else _OPEN_ENDED, min(ledger.budget.spent, total or math.inf)
    with tqdm(total=total, bar_format=layout, miniters=0, initial=paid) as bar:

        def redraw() -> None:
            bar.set_postfix_str(_best(ledger), refresh=False)
            spent = ledger.budget.spent
            bar.total = total and max(total, spent)  # a measured cost can overshoot
            bar.n = spent
            bar.update(0)

        redraw()  # a resumed run has paid already
        bar.refresh()
        yield redraw


def _best(ledger: Ledger) -> str:
    if estimates := ledger.truth.estimates:
        fun = ledger.fun(estimates[-1].record(ledger.problem))
        return "sampling" if fun is None else f"about {fun:.4g}"
    best = ledger.cache.best
    if best is None or not best.solves(ledger.problem):
        return "no feasible point yet"
    fun = ledger.fun(best)
    return "feasible" if fun is None else f"best {fun:.6g}"
