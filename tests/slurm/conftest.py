"""These tests run under `with-slurm`. Each knows its own jobs by their folder."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


class Queue:
    def __init__(self, folder):
        self.folder = folder

    def jobs(self, *states):
        """By id: the state."""
        listing = subprocess.check_output(
            ["squeue", "-h", "-t", "all", "-o", "%i %T %Z"], text=True
        )
        rows = (line.split(" ", 2) for line in listing.splitlines())
        own = {job: state for job, state, at in rows if Path(at).is_relative_to(self.folder)}
        return {job: state for job, state in own.items() if state in states or not states}

    def live(self):
        return self.jobs("PENDING", "RUNNING", "COMPLETING")


@pytest.fixture
def queue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    yield (queue := Queue(tmp_path))
    if left := queue.live():
        subprocess.run(["scancel", *left], check=False)
