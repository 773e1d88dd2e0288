"""Ending child processes, so that none outlives its use or the process that started it.

A `Guardian` kills process groups if this process dies. Each external program and each local worker
has one. While this process lives, a `ProcessTree` stops a program with all its descendants.
"""

import os
import select
import signal
import subprocess
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import psutil

#: Seconds between SIGTERM and SIGKILL, in which a launcher can cancel its remote jobs.
GRACE = 0.5
#: The signals that ask a process to stop.
STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
#: Seconds between a worker's checks that its parent is alive.
_HEARTBEAT = 0.2
#: Reads group ids until its input ends, then ends the last of them and its own group.
_SCRIPT = (
    "trap '' HUP INT TERM; while read id; do group=$id; done; "
    f"kill -s TERM -- ${{group:+-$group}} 0; sleep {GRACE}; kill -s KILL -- ${{group:+-$group}} 0"
)


class Guardian:
    """A shell that kills its own process group, and the one it watches, when this process dies.

    It reads from a pipe, which the system closes even after SIGKILL. Unlike a thread, it also acts
    while compiled code holds the interpreter's lock, and after a worker has crashed. POSIX only.

    A child started in `group` is guarded from its first instruction. With `new_session` the shell
    leaves this process's session, and no child can join its group.
    """

    def __init__(self, *, new_session: bool = False) -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", _SCRIPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=new_session,
            process_group=None if new_session else 0,
        )
        self.group = self._shell.pid
        self.watched: int | None = None

    def watch(self, leader: int) -> None:
        """Also guard the group that process `leader` leads or may create, in place of the last."""
        if leader != self.watched:
            self.watched = leader
            assert self._shell.stdin is not None
            # A program may have killed its own group, or another thread closed this guardian.
            with suppress(OSError, ValueError):
                self._shell.stdin.write(b"%d\n" % leader)

    def kill_watched(self) -> None:
        """Kill what is left of the watched group."""
        if self.watched is not None:
            _kill_group(self.watched)

    def close(self) -> None:
        """Kill the shell, and what is left of its own group."""
        _kill_group(self.group)
        self._shell.communicate()


def _kill_group(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def detach_worker(driver: int) -> None:
    """Called in a new worker: lead a session and process group, which a guardian can then watch.

    This also keeps the terminal's Ctrl-C from a stage's child processes, where it would make the
    stage look like a failure.
    """
    if os.name != "posix":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return
    os.setsid()
    threading.Thread(target=_die_with, args=(driver,), daemon=True).start()


def _die_with(driver: int) -> None:
    """Covers a driver that dies before `watch`, or whose fork keeps the guardian's pipe open."""
    while os.getppid() == driver:
        time.sleep(_HEARTBEAT)
    os.killpg(0, signal.SIGKILL)


def terminate_below(worker: int) -> None:
    """Before a worker is killed, give the programs that it runs `GRACE` to end in good order."""
    import psutil

    with suppress(psutil.Error):
        root = psutil.Process(worker)
        if members := root.children(recursive=True):
            root.suspend()  # or it would report their end as a failure
            _send(members, signal.SIGTERM)
            deadline = time.monotonic() + GRACE
            while any(map(_is_at_work, members)) and time.monotonic() < deadline:
                time.sleep(0.01)


def _is_at_work(process: "psutil.Process") -> bool:
    import psutil

    with suppress(psutil.Error):
        return process.status() != psutil.STATUS_ZOMBIE and _SCRIPT not in process.cmdline()
    return False


class ProcessTree:
    """A running program and all the processes that it starts.

    `group` is its guardian's. `mark` names an environment variable that only this tree inherits.
    """

    def __init__(self, process: subprocess.Popen[bytes], group: int, mark: str) -> None:
        self._process, self._group, self._mark = process, group, mark
        self._ended: int | None = None
        with suppress(AttributeError, OSError):  # Linux can report the end with no polling
            self._ended = os.pidfd_open(process.pid)

    def wait(self, seconds: float) -> int | None:
        """The exit code, as soon as there is one; None after `seconds`."""
        if self._ended is None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(seconds)
        else:
            poller = select.poll()
            poller.register(self._ended, select.POLLIN)
            poller.poll(max(seconds, 0) * 1000)
        return self._process.poll()

    def names(self) -> set[str]:
        """Of the program and its descendants."""
        import psutil

        names = set()
        with suppress(psutil.Error):
            root = psutil.Process(self._process.pid)
            for member in (root, *root.children(recursive=True)):
                with suppress(psutil.Error):
                    names.add(member.name())
        return names

    def close(self) -> None:
        """If the program still runs, send SIGTERM to the tree, and SIGKILL after `GRACE`."""
        try:
            if self._process.poll() is None:
                self._stop()
        finally:
            self._process.kill()
            self._process.wait()
            if self._ended is not None:
                os.close(self._ended)

    def _stop(self) -> None:
        members = self._members()  # now, while their parents still lead to them
        try:
            _send(members, signal.SIGTERM)
            self.wait(GRACE)
        finally:
            _send(members, signal.SIGKILL)
        for _ in range(10):  # any that were forked meanwhile
            if not (late := [other for other in self._members() if other not in members]):
                break
            _send(late, signal.SIGKILL)
            members += late

    def _members(self) -> "list[psutil.Process]":
        """Descendants, and orphans in other sessions, which are found by the mark.

        Parents come first: one whose child was signalled before it could end without its signal.
        """
        import psutil

        members = []
        if self._process.returncode is None:
            with suppress(psutil.Error):
                root = psutil.Process(self._process.pid)
                members = [root, *root.children(recursive=True)]
        with suppress(psutil.Error):
            born = psutil.Process(self._group).create_time()
            for pid in psutil.pids():
                with suppress(psutil.Error, OSError):
                    other = psutil.Process(pid)
                    if other.create_time() >= born and self._mark in other.environ():
                        members.append(other)
        return list(dict.fromkeys(members))


def _send(members: "list[psutil.Process]", number: int) -> None:
    import psutil

    for member in members:
        with suppress(psutil.Error):
            member.send_signal(number)
