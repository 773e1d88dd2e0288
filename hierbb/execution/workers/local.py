"""A local worker process, and the serialization of calls and replies for any other process.

Calls travel by cloudpickle, so that any executor can take lambdas and closures.
"""

import multiprocessing
import os
import pickle
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from typing import Any, Self

import attrs
import cloudpickle

from hierbb.execution.calling import Call, needs_own_process
from hierbb.execution.guardian import Guardian, detach_worker
from hierbb.execution.reply import Misuse, Reply, describe
from hierbb.execution.workers.shipping import dump, load_stage
from hierbb.problem import BaseStage

_MOST_STARTS = 3
_DAEMON_LOCK = threading.Lock()
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class WorkerDied(RuntimeError):
    """The process that ran a stage is gone."""

    def __init__(self, message: str, strikes: int = 1) -> None:
        super().__init__(message)
        #: How many deaths count against this stage, and not against another in the same process.
        self.strikes = strikes


class Worker:
    """One process that runs one call at a time. It starts on first use, and again after a death."""

    def __init__(self, env: Mapping[str, str] | None = None) -> None:
        # loky would replace a worker that has grown, and so lose its imports and its models.
        self._env = {**(env or {}), "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
        self._process: tuple[Any, Guardian | None] | None = None
        self._lock, self._closed = threading.Lock(), False

    def run(self, call: Call, payload: bytes | None = None) -> Reply:
        """Wait for the reply. The time that the process takes to start does not count."""
        payload, start = payload or pack(call), None
        timeout = call.stage.timeout if needs_own_process(call.stage) else None
        executor = self._alive()
        try:
            if timeout is not None:
                executor.submit(_preload, payload).result()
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
                executor.shutdown(kill_workers=True)
            finally:
                if guardian is not None:
                    guardian.kill_watched()
                    guardian.close()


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
    # A stage's own child processes would inherit loky's start method, which they do not know.
    multiprocessing.set_start_method(None, force=True)


def thread_limits(workers: int) -> dict[str, str]:
    """Variables that share the cores out among workers, where the user has set none."""
    from loky import cpu_count

    if "OMP_NUM_THREADS" in os.environ:  # the others fall back on it, and would override it
        return {}
    share = str(max(cpu_count() // workers, 1))
    return {name: share for name in _THREAD_LIMITS if name not in os.environ}


def check_sendable(stage: BaseStage) -> None:
    """Refuse now, and not after the stages before it have been paid for."""
    dump(stage, stage)


def pack(call: Call) -> bytes:
    """A call as bytes, for `serve`."""
    rest = dump((call.x, call.inputs, call.folder, call.watch, call.told, call.unused), call.stage)
    return pickle.dumps((dump(call.stage, call.stage), rest))


def _load(payload: bytes) -> Call:
    stage, rest = pickle.loads(payload)
    return Call(load_stage(stage), *pickle.loads(rest))


def serve(payload: bytes) -> bytes:
    """Run a packed call in a worker, and return its reply as bytes, for `unpack`."""
    try:
        call = _load(payload)
    except Exception as error:
        reply = Reply(error=Misuse(f"a worker cannot load it: {error!r}"))
    else:
        reply = call()
    for stream in (sys.stdout, sys.stderr):  # a worker is killed without flushing
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    if reply.error is not None and not _round_trips(reply.error):
        reply = attrs.evolve(reply, error=RuntimeError(describe(reply.error)))
    try:
        whole = cloudpickle.dumps(reply)
    except Exception as error:
        whole = cloudpickle.dumps(
            _unsendable(reply.seconds, error, _sendable_entries(reply.returned))
        )
    # The time is pickled separately, so that it is charged even if the rest cannot be loaded.
    return pickle.dumps((reply.seconds, whole))


def unpack(answer: bytes | Reply) -> Reply:
    """The reply in a worker's answer. A thread's answer is already a reply."""
    if isinstance(answer, Reply):
        return answer
    seconds, whole = pickle.loads(answer)
    try:
        reply: Reply = pickle.loads(whole)
    except Exception as error:
        return _unsendable(seconds, error, {})
    return reply


def _preload(payload: bytes) -> None:
    """Loading a stage imports its modules, which is no part of its time."""
    with suppress(Exception):  # serving it will say what is wrong
        _load(payload)


def _unsendable(seconds: float, error: Exception, entries: Mapping[str, Any]) -> Reply:
    cause = Misuse(f"its return value cannot be sent back from a worker: {error}")
    return Reply(entries, seconds, cause)


def _sendable_entries(returned: Any) -> dict[str, Any]:
    """The entries that survive pickling. A reported cost may be among them."""
    entries = returned.items() if isinstance(returned, Mapping) else ()
    return {name: value for name, value in entries if _round_trips((name, value))}


def _round_trips(value: Any) -> bool:
    """An exception with arguments of its own often pickles, and then cannot be loaded."""
    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return False
    return True
