"""Calls and replies as bytes. With cloudpickle, any executor can take lambdas and closures."""

import os
import pickle
import sys
import threading
import time
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any, Self

import attrs
import cloudpickle

from hierbb.execution.calling import Call, needs_own_process
from hierbb.execution.guardian import Guardian, detach_worker
from hierbb.execution.reply import Misuse, Reply, describe
from hierbb.problem import BaseStage


def pack(call: Call) -> bytes:
    return _dump(call, call.stage)


def check_sendable(stage: BaseStage) -> None:
    """Refuse now, and not after the stages before it have been paid for."""
    _dump(stage, stage)


def serve(parcel: bytes) -> bytes:
    """What a worker runs."""
    try:
        call = pickle.loads(parcel)
    except Exception as error:
        reply = Reply(error=Misuse(f"a worker cannot load it: {error!r}"))
    else:
        reply = call()
    for stream in (sys.stdout, sys.stderr):  # a worker is killed in the end, buffers and all
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    if reply.error is not None and not _travels(reply.error):
        reply = attrs.evolve(reply, error=RuntimeError(describe(reply.error)))
    try:
        whole = cloudpickle.dumps(reply)
    except Exception as error:
        whole = cloudpickle.dumps(_stranded(reply.seconds, error, _plain(reply.returned)))
    # The time goes apart, so that it can be charged even if the rest cannot be loaded.
    return pickle.dumps((reply.seconds, whole))


def unpack(answer: bytes | Reply) -> Reply:
    if isinstance(answer, Reply):
        return answer
    seconds, whole = pickle.loads(answer)
    try:
        reply: Reply = pickle.loads(whole)
    except Exception as error:
        return _stranded(seconds, error, {})
    return reply


def _dump(value: object, stage: BaseStage) -> bytes:
    try:
        parcel: bytes = cloudpickle.dumps(value)
    except Exception as error:
        raise TypeError(
            f"stage {stage.name!r} cannot be sent to another process: {error}. Open files, "
            "locks and connections inside the function"
        ) from error
    return parcel


def _stranded(seconds: float, error: Exception, entries: Mapping[str, Any]) -> Reply:
    cause = Misuse(f"its return value cannot be sent back from a worker: {error}")
    return Reply(entries, seconds, cause)


def _plain(returned: Any) -> dict[str, Any]:
    """The entries that can travel. A reported cost may be among them."""
    entries = returned.items() if isinstance(returned, Mapping) else ()
    return {name: value for name, value in entries if _travels((name, value))}


def _travels(value: Any) -> bool:
    """An exception with arguments of its own often pickles, and then cannot be loaded."""
    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return False
    return True


_MOST_STARTS = 3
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
        #: The deaths that can be laid to this stage, and not to a neighbour in the process.
        self.strikes = strikes


def thread_limits(workers: int) -> dict[str, str]:
    """Variables that share the cores out among workers, where the user has set none."""
    from loky import cpu_count

    if "OMP_NUM_THREADS" in os.environ:  # the others fall back on it, and would override it
        return {}
    share = str(max(cpu_count() // workers, 1))
    return {name: share for name in _THREAD_LIMITS if name not in os.environ}


class Worker:
    def __init__(self, env: Mapping[str, str] | None = None) -> None:
        self._env = dict(env or {})
        self._process: tuple[Any, Guardian | None] | None = None
        self._lock, self._closed = threading.Lock(), False

    def run(self, call: Call, parcel: bytes | None = None) -> Reply:
        """Wait for the reply. The time that the process takes to start does not count."""
        parcel, start = parcel or pack(call), None
        timeout = call.stage.timeout if needs_own_process(call.stage) else None
        executor = self._alive()
        try:
            if timeout is not None:
                executor.submit(_preload, parcel).result()
            start = time.perf_counter()
            return unpack(executor.submit(serve, parcel).result(timeout))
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
                with self._lock:
                    executor, guardian = self._process = self._process or self._start()
                    answer = executor.submit(os.getpid)
                pid = answer.result()  # it changes when loky replaces a worker whose memory grew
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
            1, initializer=detach_worker, initargs=(os.getpid(),), env=self._env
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


def _preload(parcel: bytes) -> None:
    """Loading a stage imports its modules, which is no part of its time."""
    with suppress(Exception):  # serving it will say what is wrong
        pickle.loads(parcel)
