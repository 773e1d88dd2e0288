"""A worker process on this machine."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any, Self

from hierbb.execution.calling import Call, needs_own_process
from hierbb.execution.guardian import Guardian, detach_worker, terminate_below
from hierbb.execution.reply import Reply, WorkerDied
from hierbb.execution.streams import piped_streams
from hierbb.execution.workers.shipping import Packer, Parcel, holds, preload, serve, unpack

_MOST_STARTS = 3
_DAEMON_LOCK = threading.Lock()


class Worker:
    """One process that runs one call at a time. It starts on first use, and again after a death."""

    def __init__(self, env: Mapping[str, str] | None = None) -> None:
        # loky would replace a worker that has grown, and so lose its imports and its models.
        self._env = {**(env or {}), "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
        self._process: tuple[Any, Guardian | None] | None = None
        self._lock, self._closed = threading.Lock(), False
        self._pack = Packer()

    def run(self, call: Call, parcel: Parcel | None = None) -> Reply:
        """Wait for the reply. The time that the process takes to start does not count."""
        parcel, start = parcel or self._pack(call), None
        timeout = call.stage.timeout if needs_own_process(call.stage) else None
        executor = self._alive()
        try:
            loaded = (timeout is not None or not parcel.is_light) and _load(executor, parcel)
            payload = parcel.payload(whole=not loaded)
            start = time.perf_counter()
            return unpack(executor.submit(serve, payload).result(timeout))
        except TimeoutError:
            if timeout is None:
                raise
            error: Exception = TimeoutError(f"no result within {timeout:g} s")
        except BrokenExecutor:
            error = WorkerDied("its worker process died")
        seconds = 0.0 if start is None else time.perf_counter() - start
        self._kill()
        return Reply(seconds=seconds, error=error)

    def close(self) -> None:
        """End the process, with whatever it is running. Any thread may call this."""
        self._closed = True
        self._kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def _alive(self) -> Any:
        """An executor that has just answered, so that no stage is blamed for an earlier death."""
        for _ in range(_MOST_STARTS):
            try:
                with self._lock, _may_have_children():
                    executor, guardian = self._process = self._process or self._start()
                    answer = executor.submit(os.getpid)
                pid = answer.result()
                if guardian is not None:
                    guardian.watch(pid)
            except BrokenExecutor:
                self._kill()
            else:
                return executor
        raise BrokenExecutor("worker processes die as they start. No point was blamed for it")

    def _start(self) -> tuple[Any, Guardian | None]:
        from loky import ProcessPoolExecutor

        if self._closed:
            raise BrokenExecutor
        executor = ProcessPoolExecutor(
            1, initializer=_set_up, initargs=(os.getpid(),), env=self._env
        )
        return executor, Guardian(new_session=True) if os.name == "posix" else None

    def _kill(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            executor, guardian = process
            try:
                if guardian is not None and guardian.watched is not None:
                    terminate_below(guardian.watched)
            finally:
                executor.shutdown(kill_workers=True)
                if guardian is not None:
                    guardian.kill_watched()
                    guardian.close()


def _load(executor: Any, parcel: Parcel) -> bool:
    """Send the stage unless the process has it. Returns whether it has it now."""
    known = executor.submit(holds, parcel.token).result()
    return bool(known or executor.submit(preload, parcel.token, parcel.stage).result())


@contextmanager
def _may_have_children() -> Iterator[None]:
    """A pool's worker may start none, lest they be orphaned. Ours end with their parent."""
    with _DAEMON_LOCK:
        process = multiprocessing.current_process()
        daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = daemon


def _set_up(driver: int) -> None:
    detach_worker(driver)
    sys.stdout, sys.stderr = piped_streams()
    # A stage's own child processes would inherit loky's start method, which they do not know.
    multiprocessing.set_start_method(None, force=True)
