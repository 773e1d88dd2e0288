"""No worker outlives its driver, and nothing that a stage started outlives its worker."""

import os
import signal
import subprocess
import threading
import time
from contextlib import suppress

#: Seconds between a worker's looks at whether its parent still lives.
_HEARTBEAT = 0.2
#: Its input ends when the driver lets go or dies. Unlike a thread in the worker, it also acts
#: while compiled code holds the interpreter's lock, and after the worker has crashed.
_GUARDIAN = (
    "trap '' HUP INT TERM; while read id; do group=$id; done; "
    '[ -n "$group" ] && kill -s KILL -- "-$group"'
)


class Leash:
    """The driver's end."""

    def __init__(self) -> None:
        self._group: int | None = None
        self._guardian = _guardian() if os.name == "posix" else None

    def hold(self, worker: int) -> None:
        """The id can change, because loky replaces a worker whose memory has grown."""
        if worker != self._group and self._guardian and self._guardian.stdin:
            self._group = worker
            with suppress(OSError, ValueError):  # another thread has just cut it
                self._guardian.stdin.write(b"%d\n" % worker)

    def cut(self) -> None:
        """Kill what is left of the worker's process group."""
        if self._group is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._group, signal.SIGKILL)
        if self._guardian is not None:
            self._guardian.kill()
            self._guardian.communicate()


def _guardian() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        ["/bin/sh", "-c", _GUARDIAN],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,
    )


def wear(driver: int) -> None:
    """The worker's end.

    In a session of its own, a stage's child process is out of reach of the terminal's Ctrl-C,
    which would make the stage look like a failure.
    """
    if os.name != "posix":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return
    os.setsid()
    threading.Thread(target=_die_with, args=(driver,), daemon=True).start()


def _die_with(driver: int) -> None:
    """For a driver that dies before it holds the leash, or whose fork keeps the guardian's pipe."""
    while os.getppid() == driver:
        time.sleep(_HEARTBEAT)
    os.killpg(0, signal.SIGKILL)
