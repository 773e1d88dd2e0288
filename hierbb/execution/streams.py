"""Standard streams whose reader may go."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO


class Piped:
    """A stream that discards its text once the reader has gone, as `head` does early.

    A command still has files to write, and a stage's own `print` must not fail its point.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream, self.unread = stream, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._discarding():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._discarding():
            self._stream.flush()

    @contextmanager
    def _discarding(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            self.unread = True
            with open(os.devnull, "wb") as null:  # Python flushes once more as it exits.
                os.dup2(null.fileno(), self._stream.fileno())


def piped_streams() -> list[Any]:
    """For `sys.stdout` and `sys.stderr`. One that is None stays so."""
    return [stream and Piped(stream) for stream in (sys.stdout, sys.stderr)]
