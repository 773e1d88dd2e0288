"""Signals during a run."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from hierbb.execution.guardian import STOPS


def in_main_thread() -> bool:
    """Only there can Python handle a signal."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interruptible() -> Iterator[None]:
    """Importing dask-jobqueue makes Ctrl-C exit with the code 0, as if the run had ended well."""
    handler = signal.getsignal(signal.SIGINT)
    with ExitStack() as restoring:
        if in_main_thread() and str(getattr(handler, "__module__", "")).startswith("dask_jobqueue"):
            restoring.callback(signal.signal, signal.SIGINT, handler)
            signal.signal(signal.SIGINT, signal.default_int_handler)
        yield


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
            for number in STOPS if in_main_thread() else ():
                if callable(handler := signal.getsignal(number)):
                    restoring.callback(signal.signal, number, handler)
                    signal.signal(number, partial(note, handler))
            yield
    finally:
        if waiting:
            waiting[0]()
