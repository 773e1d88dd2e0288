"""BLAS threads slow small matrices down, so they rest while a solver thinks."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, and is otherwise loaded late)

    return ThreadpoolController().select(user_api="blas").lib_controllers  # finding them is slow


@contextmanager
def one_thread() -> Iterator[None]:
    """Only the main thread sets the limit: it is shared, so two threads could undo each other."""
    libraries = _blas() if threading.current_thread() is threading.main_thread() else ()
    busy = [(library, count) for library in libraries if (count := library.get_num_threads()) != 1]
    try:
        for library, _ in busy:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in busy:
            library.set_num_threads(count)
