"""A Dask cluster as a pool."""

import math
import sys
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from typing import Any

from hierbb.execution.calling import Call
from hierbb.execution.reply import Reply
from hierbb.execution.workers.local import WorkerDied, pack, serve, unpack
from hierbb.execution.workers.pools import PATIENCE, FuturePool

_LOST = "the Dask client is closed, or has lost its scheduler. No point was blamed for it"


def is_dask(executor: object) -> bool:
    """Whether it is a client, or what `client.get_executor()` gave."""
    if "distributed" not in sys.modules:  # whoever has a client has imported it
        return False
    from distributed import Client
    from distributed.cfexecutor import ClientExecutor

    return isinstance(executor, Client | ClientExecutor)


class DaskPool(FuturePool):
    """Submits as many stages as the cluster has threads, so that none waits and goes stale.

    Dask blames a death on every task that the worker held. So a stage that may have shared its
    worker is not yet at fault: it runs again with no other stage submitted.
    """

    def __init__(self, executor: Any, workers: int) -> None:
        super().__init__(workers)
        self._client = getattr(executor, "_client", executor)
        # A pure task's key is a hash, so a retry would get the stored error of the first try.
        self._settings = {**getattr(executor, "_kwargs", {}), "pure": False}
        if self._client.asynchronous:
            raise ValueError("executor must be a Dask client made without asynchronous=True")
        self._fixed, self._counted = workers > 1, -math.inf
        self._suspects: set[str] = set()
        self._held: dict[str, Call] = {}
        self._dead_workers: set[str] = set()

    def has_room(self, running: int) -> bool:
        if self._held or not self._suspects.isdisjoint(self._futures):
            return False
        if not self._fixed and time.monotonic() - self._counted > PATIENCE:
            with self._connected():
                threads = sum(self._client.nthreads().values())
            # With no worker yet, one waiting task makes an adaptive cluster start one.
            self._size, self._counted = max(threads, 1), time.monotonic()
        return super().has_room(running)

    def submit(self, task: str, call: Call) -> None:
        if task in self._suspects:
            self._held[task] = call
        else:
            super().submit(task, call)

    def wait(self, seconds: float = PATIENCE) -> None:
        if self._held and not self._futures:
            super().submit(*self._held.popitem())
        super().wait(seconds)

    def close(self) -> None:
        """This frees the tasks that wait. A running one goes on, and holds its worker."""
        if self._futures and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(list(self._futures.values()))

    def _start(self, call: Call) -> Any:
        payload = pack(call)
        with self._connected():
            return self._client.submit(serve, payload, **self._settings)

    def _reply(self, task: str, future: Any, seconds: float) -> Reply:
        from distributed import KilledWorker

        try:
            answer = future.result()
        except KilledWorker as killed:  # after the scheduler's own retries
            at_fault = task in self._suspects or self._died_alone(killed.last_worker)
            self._dead_workers.add(killed.last_worker.address)
            self._counted = -math.inf  # so that the retry does not queue behind another stage
            if not at_fault:
                self._suspects.add(task)
            strikes = killed.allowed_failures + 1 if at_fault else 0
            return Reply(seconds=seconds, error=WorkerDied("its Dask worker died", strikes))
        self._suspects.discard(task)
        return unpack(answer)

    def _died_alone(self, worker: Any) -> bool:
        """Even a worker with one thread can hold other tasks in its queue."""
        others = any(future.status == "error" for future in self._futures.values())
        return worker.nthreads == 1 and not others and worker.address not in self._dead_workers

    @contextmanager
    def _connected(self) -> Iterator[None]:
        if self._client.status != "running":  # a call would wait out Dask's connection timeout
            raise BrokenExecutor(_LOST)
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise BrokenExecutor(_LOST) from error
