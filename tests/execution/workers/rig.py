"""Problems whose stages keep a log across processes. Workers import this, so it stays light."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import hierbb as hb

ROOT = Path(__file__).parents[3]
X0 = [0.25, 0.25]
COSTS = {"rim": 1, "height": 4}
#: Only a guard against hanging.
PATIENCE = 60


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


def first_to(path):
    """True in one caller only, of all processes."""
    with suppress(FileExistsError):
        path.touch(exist_ok=False)
        return True
    return False


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def is_start(x):
    return list(x) == X0


def alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def offspring(pid=None):
    """Descendants but the resource trackers, which loky keeps until their parent ends."""
    found = set()
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            if alive(child.pid) and "resource_tracker" not in " ".join(child.cmdline()):
                found.add(child.pid)
    return found


class Rig:
    """The least x + y on the unit disk. `hook(x)` runs within the objective."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.journal = self.folder / "run.jsonl"

    def problem(self, hook=lambda x: None, **settings):
        def logged(name, fn):
            def stage(x):
                self.note("began", name, x)
                value = fn(x)
                self.note("ended", name, x)
                return value

            return stage

        def height(x):
            hook(x)
            return x[0] + x[1]

        stages = [
            hb.Constraint(logged("rim", lambda x: x @ x - 1), name="rim", cost=COSTS["rim"]),
            hb.Objective(logged("height", height), name="height", cost=COSTS["height"], **settings),
        ]
        return hb.Problem([(-2, 2), (-2, 2)], stages)

    def note(self, event, name="-", x=()):
        with (self.folder / event).open("a") as log:
            log.write(f"{os.getpid()} {name} {','.join(map(str, x))}\n")

    def lines(self, event):
        path = self.folder / event
        return [line.split(" ") for line in path.read_text().splitlines()] if path.exists() else []

    def pids(self, event="began"):
        return {int(pid) for pid, _, _ in self.lines(event)}

    def counts(self, event):
        return Counter((name, x) for _, name, x in self.lines(event))

    @property
    def paid(self):
        return sum(COSTS[name] for _, name, _ in self.lines("began"))

    def check(self, result, budget):
        """The guarantees, where every stage that began is known to the run."""
        assert result.cost == self.paid <= budget
        assert set(self.counts("ended").values()) == {1}

    def hold(self, x, wait):
        """From the third call on, while the file `hold` exists, objectives get stuck in `wait`."""
        begun = sum(name == "height" for _, name, _ in self.lines("began"))
        if begun > 2 and (self.folder / "hold").exists():
            self.note("held")
            wait()

    @contextmanager
    def driver(self, wait, settings):
        """A run in a process group of its own, with two stages stuck."""
        (self.folder / "hold").touch()
        script = _DRIVER.format(folder=str(self.folder), wait=wait, settings=settings)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        argv = [sys.executable, "-c", script]
        with subprocess.Popen(argv, cwd=ROOT, start_new_session=True, **pipes) as process:
            try:
                until(lambda: len(self.lines("held")) >= 2 or process.poll() is not None)
                assert process.poll() is None, process.stderr.read()
                yield process
            finally:
                process.kill()
                (self.folder / "hold").unlink()

    def check_resumed(self, result, budget):
        """Only the stages that were stuck may have begun twice."""
        again = [call for call, n in self.counts("began").items() if n > 1]
        assert len(again) <= len(self.lines("held"))
        assert budget - sum(COSTS.values()) < result.cost <= budget
        assert result.success
        assert not any(e.error for e in result.history)


_DRIVER = """
import ctypes, signal, subprocess
import hierbb as hb
from tests.execution.workers.rig import X0, Rig, until

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
rig = Rig({folder!r})
problem = rig.problem(lambda x: rig.hold(x, lambda: {wait}))
try:
    hb.minimize(problem, X0, budget=60, journal=rig.journal, {settings})
except hb.Interrupted as stop:
    print(stop.result.cost)
"""
