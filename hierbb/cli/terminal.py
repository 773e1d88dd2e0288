"""What the command returns to its caller: text on the terminal, and an exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import TextIO

from hierbb.execution.streams import Piped, piped_streams
from hierbb.problem.text import visible
from hierbb.running import Outcome, Result, Status

FEASIBLE = 0
INFEASIBLE = 1
ERROR = 2  # As argparse exits on a bad flag.
SIGNALLED = 128  # Plus the signal's number, as shells report it.


class UnreadError(Exception):
    """What the command would go on to print has no reader."""


@contextmanager
def tolerating_closed_pipes() -> Iterator[None]:
    streams = piped_streams()
    with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
        try:
            yield
        finally:
            for stream in filter(None, streams):
                with suppress(OSError):  # After a hang-up there is no terminal.
                    stream.flush()


def require_reader() -> None:
    """For work that is done only to be printed."""
    if isinstance(sys.stdout, Piped) and sys.stdout.unread:
        raise UnreadError


def exit_code(result: Result) -> int:
    """A broken set-up, or a run in which every evaluation failed, counts as an error."""
    if result.status is Status.BROKEN:
        return ERROR
    if result.success:
        return FEASIBLE
    outcomes = {item.outcome for item in result.history}
    broken = Outcome.FAILED in outcomes and len(outcomes) == 1
    return ERROR if broken else INFEASIBLE


def say(text: str = "") -> None:
    _write(text, sys.stdout)


def warn(text: str) -> None:
    _write(f"hierbb: {text}", sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    """Escape control characters, since names and messages come from files and programs."""
    lines = text.replace("\r\n", "\n").expandtabs().split("\n")
    encoding = stream.encoding or "utf-8"
    data = "\n".join(map(visible, lines)).encode(encoding, "backslashreplace")
    print(data.decode(encoding), file=stream, flush=True)
