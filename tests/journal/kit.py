"""Helpers for tests of journals: a pipeline, scripts in other processes, and edits of lines."""

import json
import os
import subprocess
import sys
from pathlib import Path

import hierbb as hb
from hierbb.journal.file import seal
from tests.support import SQUARE, bowl

ROOT = Path(__file__).parents[2]
FIXTURE = ROOT / "tests" / "fixtures" / "version-1.jsonl"
START = [1.0, 1.0]
PRELUDE = """
import os, signal, sys
import hierbb as hb
from tests.journal.kit import *
from tests.support import *
def die(): os.kill(os.getpid(), signal.SIGKILL)
"""


def script(code, folder):
    """Start `code` in a process of its own."""
    return subprocess.Popen(
        [sys.executable, "-c", PRELUDE + code],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def pipeline(witness, mesh=lambda x: {"size": 1.0}, before_last=lambda: None):
    """Four stages at a cost of 10. A value passes from the first, and files from the second."""

    def flow(x, mesh, folder):
        assert mesh is not None
        (folder / "flow").write_text("flow")
        return {}

    def heat(x, folder):
        (folder / "heat").write_text((folder / "flow").read_text() + " heat")
        return x[0] - 1.5

    def price(x, folder):
        before_last()
        assert (folder / "heat").read_text() == "flow heat"
        return bowl(x)

    stages = [
        witness.stage("mesh", mesh, 1),
        witness.stage("flow", flow, 2, needs=["mesh"], folder=True),
        witness.constraint("heat", heat, 3, folder=True),
        witness.objective("price", price, 4, folder=True),
    ]
    return hb.Problem(SQUARE, stages)


def work(run, tasks):
    for _ in range(tasks):
        task = run.ask()
        run.tell(task, task.run())


def cut(path, records):
    """Leave the header and that many records, as a kill would."""
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[: records + 1]))


def rows(path):
    def refuse(word):
        raise AssertionError(f"{word} is not strict JSON")

    return [json.loads(line, parse_constant=refuse) for line in path.read_bytes().splitlines()]


def reseal(path, edited):
    """Write edited rows with checksums that fit."""
    path.write_bytes(b"".join(seal({k: row[k] for k in row if k != "crc"}) for row in edited))
