"""In a Dask worker: running a stage once, and staying until its reply is safe."""

import asyncio
import multiprocessing
import threading
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any

import attrs
from distributed import Status, WorkerPlugin, get_worker

from hierbb.execution.calling import Call
from hierbb.execution.reply import Reply
from hierbb.execution.threads import use_job_cores
from hierbb.execution.workers.shipping import serve

#: Seconds between the reports of a running stage.
REPORT = 0.5
#: Tries to hand in a reply, each with Dask's own time-out for connecting.
_DELIVERIES = 3
_NAME = "hierbb-drain"
#: By token: the run and the bytes of a heavy stage.
_fetched: dict[str, tuple[str, bytes]] = {}
_fetching = threading.Lock()


def attend(run: str, ticket: str, payload: bytes) -> None:
    """The task that Dask runs. Its own result is nothing."""
    attempt = _Attempt(get_worker(), run, ticket)
    if attempt.wait(attempt.claim()):
        try:
            attempt.answer = serve(payload, attempt.fetch, attempt.call)
        finally:
            attempt.finish()


class _Attempt:
    """One stage in one of the worker's threads. Its coroutines run in the worker's event loop."""

    def __init__(self, worker: Any, run: str, ticket: str) -> None:
        self._worker, self._run, self._ticket = worker, run, ticket
        self._ended, self._unwanted = asyncio.Event(), threading.Event()
        self.answer: bytes | None = None

    def wait(self, coroutine: Any) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self._worker.loop.asyncio_loop).result()

    async def claim(self) -> bool:
        if self._worker.status not in (Status.running, Status.paused):
            return False
        if _NAME not in self._worker.plugins:
            await self._worker.plugin_add(_Drain(), name=_NAME)
        claimed = asyncio.get_running_loop().create_future()
        self._errand = asyncio.create_task(self._accompany(claimed))
        self._worker.plugins[_NAME].hold(self._errand)
        return bool(await claimed)

    def fetch(self, token: str) -> bytes:
        """The worker's other threads load their own copies from the same bytes."""
        with _fetching:
            if token not in _fetched:
                for old in [key for key, (run, _) in _fetched.items() if run != self._run]:
                    del _fetched[old]
                _fetched[token] = self._run, self.wait(self._ask("stage", token=token))
            return _fetched[token][1]

    def call(self, call: Call) -> Reply:
        """A program or generator is also stopped once the driver is gone."""
        own = call.watch
        return attrs.evolve(call, watch=lambda entries: self._unwanted.is_set() or own(entries))()

    def finish(self) -> None:
        async def handed_in() -> None:
            self._ended.set()
            await self._errand

        self.wait(handed_in())

    async def _accompany(self, claimed: "asyncio.Future[bool]") -> None:
        try:
            mine = await self._ask("claim", ticket=self._ticket, worker=self._worker.address)
        except Exception as error:
            claimed.set_exception(error)
            return
        claimed.set_result(mine)
        while mine and not (self._ended.is_set() or self._unwanted.is_set()):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._ended.wait(), REPORT)
            if not self._ended.is_set() and await self._report() is False:
                self._unwanted.set()
        for _ in range(_DELIVERIES if self.answer else 0):
            if await self._report(self.answer) is not None:
                return
        if self.answer:
            raise BrokenExecutor("a worker cannot reach the Dask scheduler with a stage's reply")

    async def _report(self, answer: bytes | None = None) -> bool | None:
        """Whether the stage is wanted. A worker that has lost its scheduler is closing."""
        with suppress(OSError):
            return bool(await self._ask("report", ticket=self._ticket, answer=answer))
        return False if self._worker.status is Status.closing else None

    async def _ask(self, method: str, **arguments: Any) -> Any:
        arguments["run"] = self._run
        return await self._worker.scheduler.hierbb(method=method, arguments=arguments)


class _Drain(WorkerPlugin):
    """Makes a worker fit for stages, and has it finish them before it retires or closes."""

    def setup(self, worker: Any) -> None:
        self._errands: set[asyncio.Task[None]] = set()
        if (process := multiprocessing.current_process()).daemon:
            process.daemon = False  # or a stage could start no process of its own
        if worker.nanny:
            use_job_cores(worker.state.nthreads)
        retire = worker.scheduler.retire_workers

        async def retire_when_idle(**arguments: Any) -> Any:
            """At the end of `--lifetime`. A cluster cancels the job soon after the retirement."""
            if worker.status in (Status.running, Status.paused):
                worker.status = Status.closing_gracefully
            await self.teardown(worker)
            return await retire(**arguments)

        worker.scheduler.retire_workers = retire_when_idle

    def hold(self, errand: "asyncio.Task[None]") -> None:
        self._errands.add(errand)
        errand.add_done_callback(self._errands.discard)

    async def teardown(self, worker: Any) -> None:
        while self._errands:
            await asyncio.wait(self._errands)
