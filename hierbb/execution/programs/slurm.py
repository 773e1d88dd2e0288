"""The SLURM jobs that a program submits with `srun` or `sbatch`: their time, and cancelling them.

A job belongs to the folder that it was submitted in. This file also runs as a script, with only
the standard library, to cancel a folder's jobs when their driver has died.
"""

import math
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

LAUNCHERS = frozenset({"sbatch", "srun", "salloc"})
#: Seconds between looks at the queue while a program runs. SLURM lists a job for five minutes
#: after its end (MinJobAge), and its manual asks for few calls.
REFRESH = 60.0
#: Seconds to wait for an answer, and for cancelled jobs to end. SLURM's own KillWait is 30.
ANSWER, ENDING = 30.0, 120.0

_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
_ENDED |= {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
_ANNOUNCED = re.compile(rb"^(?:Submitted batch job|srun: job|salloc: \w+ job \w+) (\d+)", re.M)


class Job(NamedTuple):
    """A line of `squeue`. Times are whole seconds, since the epoch where they are dates."""

    id: str
    state: str
    submitted: float
    began: float
    used: float

    @property
    def is_over(self) -> bool:
        return self.state in _ENDED


def is_installed() -> bool:
    return shutil.which("squeue") is not None


def launches(argv: Iterable[str]) -> bool:
    return any(LAUNCHERS.intersection(re.split(r"[\s/;&|]", word)) for word in argv)


def jobs_of(folder: Path) -> list[Job] | None:
    """This user's jobs in `folder`, and those that its logs announce. None if SLURM is silent."""
    fields = "%i|%F|%T|%V|%S|%M|%Z"
    text = _call("squeue", f"--user={os.getuid()}", "--states=all", "--all", "-h", "-o", fields)
    if text is None:
        return None
    jobs, named, places = [], _announced(folder), {folder.absolute(), folder.resolve()}
    for line in (line for line in text.splitlines() if line.count("|") >= 6):
        id, array, state, submitted, began, used, place = line.split("|", 6)
        ours = array in named or any(map(Path(place).is_relative_to, places))
        if ours and array != os.environ.get("SLURM_JOB_ID"):
            jobs.append(Job(id, state, _seconds(submitted), _seconds(began), _seconds(used)))
    return jobs


def cancel(folder: Path, patience: float = ENDING, tick: Callable[[], object] = int) -> bool:
    """Cancel the jobs that the folder has now. Returns whether they have ended in that time."""
    deadline, pause = time.monotonic() + patience, 0.1
    doomed = live = _live(folder)
    if doomed is None:  # as on a machine that has SLURM's commands, and no cluster
        return not _announced(folder)
    if doomed:
        _call("scancel", *sorted(doomed))
    while live is not None and live & doomed and time.monotonic() < deadline:
        tick()
        time.sleep(pause)
        pause, live = min(2 * pause, 5.0), _live(folder)
    return live is not None and not live & doomed


def _live(folder: Path) -> set[str] | None:
    """An array goes by its own id, without the index of each member."""
    jobs = jobs_of(folder)
    return None if jobs is None else {job.id.partition("_")[0] for job in jobs if not job.is_over}


class Jobs:
    """The jobs of one run of a program, and the time for which it only waited for them."""

    def __init__(self, folder: Path, *, expected: bool) -> None:
        self._folder, self._since = folder, time.time() - 1
        self._jobs: dict[str, Job] = {}
        self._noted = self._refreshed = time.monotonic()
        #: Whether a launcher has run, and for how many seconds.
        self.launched, self._launching = expected, 0.0
        self._present = expected

    def note(self, programs: Collection[str]) -> None:
        """Take the names of the programs that are running now."""
        now = time.monotonic()
        self._launching += (now - self._noted) * self._present
        self._noted, self._present = now, not LAUNCHERS.isdisjoint(programs)
        self.launched |= self._present
        if self.launched and now - self._refreshed > REFRESH:
            self.refresh()

    def refresh(self) -> None:
        own = (job for job in jobs_of(self._folder) or () if job.submitted >= int(self._since))
        self._jobs |= {job.id: job for job in own}
        self._refreshed = time.monotonic()
        self.launched |= bool(self._jobs)

    @property
    def are_over(self) -> bool:
        """If SLURM gave no answer, they may not be."""
        return bool(self._jobs) and all(job.is_over for job in self._jobs.values())

    @property
    def are_completed(self) -> bool:
        return {job.state for job in self._jobs.values()} == {"COMPLETED"}

    def any_in(self, *states: str) -> bool:
        return any(job.state in states for job in self._jobs.values())

    @property
    def idle(self) -> float:
        """As of the last refresh: the seconds in the queue, and in a launcher's own pauses."""
        if not self._jobs:  # a step within an allocation is not listed
            return 0.0
        busy, end = 0.0, -math.inf
        for job in sorted(self._jobs.values(), key=lambda job: job.began):
            if job.state != "PENDING":
                stop = job.began + max(job.used, 0.5)
                busy, end = busy + max(stop - max(job.began, end), 0), max(stop, end)
        return max(self._launching - busy, 0.0)


@contextmanager
def guarded(folder: Path) -> Iterator[None]:
    """If this process dies in the block, a shell that is not its child cancels the jobs."""
    script = "trap '' HUP INT TERM; exec 3<&0; (read word <&3 || exec \"$@\") &"
    with subprocess.Popen(
        ["/bin/sh", "-c", script, "sh", sys.executable, "-I", __file__, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,
    ) as shell:
        assert shell.stdin is not None
        try:
            yield
        finally:
            with suppress(OSError):
                shell.stdin.write(b"done\n")


def _announced(folder: Path) -> set[str]:
    """A job that was told to work elsewhere is known only by its launcher's message."""
    found: set[str] = set()
    for log in (*folder.glob("*.stdout"), *folder.glob("*.stderr")):
        with suppress(OSError), log.open("rb") as file:
            found.update(map(bytes.decode, _ANNOUNCED.findall(file.read(2**16))))
    return found


def _seconds(text: str) -> float:
    """Of `[[days-]hours:]minutes:seconds`, or of a number. SLURM has words for an unknown time."""
    if not re.fullmatch(r"[\d:-]+", text):
        return 0.0
    parts = reversed(re.split("[:-]", text))
    return float(sum(int(k) * unit for k, unit in zip(parts, (1, 60, 3600, 86400), strict=False)))


def _call(*argv: str) -> str | None:
    """Without the user's defaults for these commands, which could hide a job."""
    env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(
            argv,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=env | {"SLURM_TIME_FORMAT": "%s"},
            timeout=ANSWER,
            check=True,
            start_new_session=True,
        )
        return os.fsdecode(done.stdout)
    return None


if __name__ == "__main__":
    time.sleep(0.2)  # the launcher may have been ended in the midst of submitting
    cancel(Path(sys.argv[1]))
