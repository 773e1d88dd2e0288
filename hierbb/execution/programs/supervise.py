"""Running a program to its end or its interruption, and saying why if it fails."""

import errno
import math
import os
import signal
import subprocess
import time
import uuid
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from hierbb.execution.guardian import GRACE, STOPS, Guardian, ProcessTree
from hierbb.execution.programs import slurm
from hierbb.execution.programs.logs import blocks, printed, quotation, size_of
from hierbb.execution.programs.parse import Reading, breaks_gate, error_line, read_entries
from hierbb.execution.programs.prepare import Files, misplaced, prepare
from hierbb.execution.reply import LateInterrupt, Misuse, Reply, Watch
from hierbb.execution.threads import without_limits
from hierbb.problem import Point
from hierbb.problem.command import Command
from hierbb.problem.text import TEXT_LIMIT, read_limited

#: The most bytes of a log that is only kept, and not read for entries.
LOG_LIMIT = 2**30
#: Seconds between checks of a running program, at first and of one that streams. They grow to a
#: tenth of its age, up to the last of these, since each check costs a shared file system.
TICK, STREAM_TICK, SLOWEST_TICK = 0.1, 0.01, 1.0
#: Seconds for a result file to appear after the program's end, and after a SLURM job's.
APPEARING, APPEARING_REMOTELY = 3.0, 30.0
#: Seconds to wait for the run's own signal, after one of these has ended a program.
STOP_GRACE = 1.0
#: By stage: how often in a row its result file never came. Each time halves the wait.
_in_vain = weakref.WeakKeyDictionary[Command, int]()


class ProgramError(RuntimeError):
    """A program crashed, reported an error, or printed something that cannot be read."""


def run_command(
    stage: Command, x: Point, inputs: Mapping[str, Any], folder: Path, watch: Watch
) -> Reply:
    """Every fault is returned in the reply. Only KeyboardInterrupt is raised, after the kill."""
    files = Files.of(stage, folder)
    call = _Call(stage, files)
    error: Exception | None = None
    try:
        call.run(x, inputs, watch)
    except Exception as raised:
        error = raised
    output = printed(files) if call.argv else ""
    reply = Reply(
        call.entries, call.seconds, error, call.closed, tuple(call.argv), output, call.gave_up
    )
    if call.interrupted:
        raise LateInterrupt(reply)
    return reply


class _Call:
    """One run of a program, and the entries read from it so far."""

    def __init__(self, stage: Command, files: Files) -> None:
        self._stage, self._files = stage, files
        self._size_read, self._next_read = 0, 0.0
        self._on_cluster = slurm.is_installed()
        self.argv: list[str] = []
        self.entries: dict[str, Any] = {}
        self.seconds = 0.0
        self.closed = self.gave_up = self.interrupted = False

    def run(self, x: Point, inputs: Mapping[str, Any], watch: Watch) -> None:
        self.argv, env = prepare(self._stage, x, inputs, self._files)
        if submits := self._on_cluster and slurm.launches(self.argv):
            own = self._stage.environment
            env = without_limits(env) | {name: env[name] for name in own}
        self._jobs = slurm.Jobs(self._files.folder, expected=submits)
        code: int | None = None
        try:
            with slurm.guarded(self._files.folder) if self._on_cluster else nullcontext():
                try:
                    code = self._launch(env, watch)
                finally:
                    self._settle_jobs()
        except KeyboardInterrupt:
            if not self._ended_unseen():
                raise
            self.interrupted = True
        if code is None and self._ended_unseen():
            code, self.closed = 0, False
        if code:
            self._await_stop(code)
        elif code == 0 and not self.interrupted:
            self._await_result(watch)
        if not self.closed:
            self._conclude(code)

    def _ended_unseen(self) -> bool:
        """`sbatch --wait` looks at its job only now and then, and does nothing after it."""
        return Path(self.argv[0]).name == "sbatch" and self._jobs.are_completed

    def _launch(self, env: Mapping[str, str], watch: Watch) -> int | None:
        start = time.perf_counter()
        with _launched(self.argv, env, self._files) as tree:
            try:
                return self._follow(tree, start, watch)
            finally:
                self.seconds = time.perf_counter() - start
                self._jobs.note(tree.names() if self._on_cluster else ())

    def _follow(self, tree: ProcessTree, start: float, watch: Watch) -> int | None:
        """The exit code, or None if the program has to be stopped."""
        least = STREAM_TICK if self._stage.stream else TICK
        tick, deadline = least, start + (self._stage.timeout or math.inf)
        while (code := tree.wait(min(tick, deadline - time.perf_counter()))) is None:
            self._check_sizes()
            if self._stage.stream:
                self._catch_up()
            if self._on_cluster:
                self._jobs.note(tree.names())
            self.closed = bool(watch(dict(self.entries)))
            if self.closed:
                break
            if time.perf_counter() >= deadline and not (deadline := self._extended(start)):
                break
            tick = min(max((time.perf_counter() - start) / 10, least), SLOWEST_TICK)
        return code

    def _extended(self, start: float) -> float:
        """The deadline without the time in a queue, or 0 if that has passed too."""
        if self._on_cluster:
            self._jobs.refresh()
        assert self._stage.timeout is not None
        now, deadline = time.perf_counter(), start + self._stage.timeout + self._jobs.idle
        return max(deadline, now + SLOWEST_TICK) if deadline > now else 0.0

    def _settle_jobs(self) -> None:
        """No job outlives its launcher, and only the time for which it ran counts."""
        if self._jobs.launched:
            self._jobs.refresh()
            self.seconds = max(self.seconds - self._jobs.idle, 0.0)
            if not self._jobs.are_over:
                slurm.cancel(self._files.folder, GRACE)

    def _await_result(self, watch: Watch) -> None:
        """A file that another machine wrote may not be visible at once."""
        if Path(self.argv[0]).name == "sbatch" and self._jobs.any_in("PENDING", "RUNNING"):
            raise Misuse("sbatch ended before its job, which was cancelled: give it --wait")
        source, start, pause = self._files.source, time.monotonic(), STREAM_TICK
        if source.exists():
            return
        patience = APPEARING_REMOTELY if self._jobs.launched else APPEARING
        end = start + patience / 2 ** min(_in_vain.get(self._stage, 0), 5)
        while not source.exists() and (left := end - time.monotonic()) > 0:
            if watch({}):
                self.closed = True
                return
            time.sleep(min(pause := 2 * pause, left, SLOWEST_TICK / 4))
            with suppress(OSError):  # this makes NFS drop what it has cached of the folder
                os.listdir(source.parent)
        patient = source.exists() or self._jobs.launched
        _in_vain[self._stage] = 0 if patient else _in_vain.get(self._stage, 0) + 1

    def _check_sizes(self) -> None:
        files = self._files
        limits = {files.stdout: LOG_LIMIT, files.stderr: LOG_LIMIT} | {files.source: TEXT_LIMIT}
        for path, limit in limits.items():
            if size_of(path) > limit:
                raise self._failure(f"{path.name} grew past the limit of {limit >> 20} MiB")

    def _catch_up(self) -> None:
        """Read from the top, as at the end, so that streaming cannot change a value."""
        start, size = time.perf_counter(), size_of(self._files.source)
        if size == self._size_read or start < self._next_read:
            return
        reading = self._read(partial=True)
        self._size_read, self.entries = size, reading.entries
        self._next_read = start + 10 * (time.perf_counter() - start)  # a long log stays cheap
        if reading.fault:  # a failure must not be recorded as an interruption
            raise self._failure(reading.fault)

    def _read(self, *, partial: bool) -> Reading:
        if not self._files.source.exists():
            fault = f"expected the file {self._files.source.name!r}, which was not written"
            reading = Reading(fault=None if partial else fault)
        else:
            try:
                data = read_limited(self._files.source)
            except ValueError as error:
                return Reading(fault=str(error))
            reading = read_entries(self._stage, data, partial=partial)
        if self._stage.result and (reported := self._logged_error()):
            reading.fault = reported
        return reading

    def _logged_error(self) -> str | None:
        """The first error line in a log that is not read for entries."""
        for block in blocks(self._files.stdout) if self._stage.errors else ():
            if reported := error_line(self._stage, block):
                return reported[1]
        return None

    def _await_stop(self, code: int) -> None:
        """A scheduler signals a whole job, and may reach the program first. That is no failure."""
        signalled = abs(code) % 128 in STOPS and not 0 < code < 128
        time.sleep(STOP_GRACE if signalled else min(self.seconds / 10, STOP_GRACE))

    def _conclude(self, code: int | None) -> None:
        reading = self._read(partial=code != 0)
        self.entries = reading.entries
        if self._stage.protocol and self._stage.cost in self._stage.listed:
            self.entries.setdefault(str(self._stage.cost), 1.0)  # also without a result file
        if code is None:
            raise TimeoutError(f"no end after {self._stage.timeout:g} s{quotation(self._files)}")
        if code:
            raise self._failure(_ending(code))
        if reading.fault:
            raise self._failure(reading.fault)
        if reading.skipped and not breaks_gate(self._stage, self.entries):
            raise self._failure(f"{reading.skipped[0]!r} is marked as not computed")
        self.closed = self.gave_up = bool(reading.skipped)

    def _failure(self, fault: str) -> ProgramError:
        hint = misplaced(self._stage, self.argv, self._files.cwd)
        return ProgramError(fault + hint + quotation(self._files))


def _ending(code: int) -> str:
    if code > 0:
        return f"the program ended with exit code {code}"
    with suppress(ValueError):
        return f"the program was killed by {signal.Signals(-code).name}"
    return f"the program was killed by signal {-code}"


@contextmanager
def _launched(argv: Sequence[str], env: Mapping[str, str], files: Files) -> Iterator[ProcessTree]:
    """Start the program in a guardian's process group. On leaving, what is left of it is killed."""
    mark = f"HIERBB_CALL_{uuid.uuid4().hex}"  # in the name, so that nested runs keep each mark
    with closing(Guardian()) as guardian:
        process = _start(argv, {**env, mark: "1"}, files, guardian.group)
        with closing(ProcessTree(process, guardian.group, mark)) as tree:
            guardian.watch(process.pid)  # some programs move to a group of their own
            yield tree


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
                cwd=files.cwd,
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
