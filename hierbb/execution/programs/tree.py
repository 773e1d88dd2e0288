"""A program and all the processes that it starts, none of which may outlive their use."""

import errno
import os
import select
import signal
import subprocess
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from hierbb.execution.programs.prepare import Files

if TYPE_CHECKING:
    import psutil

#: Seconds between SIGTERM and SIGKILL, in which a launcher can cancel its remote jobs.
GRACE = 0.5

#: Leads the program's process group. Its input ends only if this process dies, even by SIGKILL.
#: It is also told the program's id, since some programs move to a group of their own.
_GUARDIAN = "trap '' HUP INT TERM; read id; read end; kill -s KILL -- ${id:+-$id} 0"


class Tree:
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

    def close(self) -> None:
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
        """Descendants, and orphans in other sessions, which an inherited variable gives away.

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


@contextmanager
def launched(argv: Sequence[str], env: Mapping[str, str], files: Files) -> Iterator[Tree]:
    """Start the program. On leaving, what is left of it is killed."""
    mark = f"HIERBB_CALL_{uuid.uuid4().hex}"  # in the name, so that nested runs keep each mark
    with ExitStack() as stack:
        guardian = stack.enter_context(
            subprocess.Popen(
                ["/bin/sh", "-c", _GUARDIAN],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                process_group=0,
            )
        )
        stack.callback(_kill_group, guardian.pid)
        process = _start(argv, {**env, mark: "1"}, files, guardian.pid)
        tree = Tree(process, guardian.pid, mark)
        stack.callback(tree.close)
        assert guardian.stdin is not None
        with suppress(BrokenPipeError):  # the program has already killed its own group
            guardian.stdin.write(b"%d\n" % process.pid)
        yield tree


def _kill_group(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def _start(
    argv: Sequence[str], env: Mapping[str, str], files: Files, group: int
) -> subprocess.Popen[bytes]:
    # Files and not pipes: they never fill up, and no background child can hold them open on us.
    with files.stdout.open("ab") as out, files.stderr.open("ab") as err:
        try:
            return subprocess.Popen(
                argv,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=files.folder,
                env=env,
                process_group=group,
            )
        except OSError as error:
            if error.errno == errno.ENOEXEC:
                raise PermissionError(
                    f"{argv[0]} is not a program for this machine; a script needs a #! line"
                ) from None
            if error.errno == errno.ENOENT and os.path.exists(argv[0]):
                raise FileNotFoundError(
                    f"{argv[0]} exists, but its interpreter does not: check its #! line, "
                    "which must not end in CRLF"
                ) from None
            raise
