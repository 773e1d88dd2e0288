"""Programs whose folders are on a file system that many machines share."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import hierbb as hb
from hierbb.execution.guardian import ProcessTree
from hierbb.execution.programs import slurm
from tests.execution.workers.rig import until


def test_a_result_file_may_appear_after_its_program_has_ended(tmp_path, monkeypatch):
    def write_late():
        (mark,) = until(lambda: list(tmp_path.glob("*/ended")))
        until(lambda: mark.parent in looked)
        (tmp_path / "out").write_text("f = 3\n")
        (tmp_path / "out").rename(mark.with_name("out"))

    looked, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda path: looked.append(path) or listdir(path))
    monkeypatch.setattr("hierbb.execution.programs.supervise.APPEARING", 60.0)
    stage = hb.Command(["touch", "ended"], result="out", objective="f", append_point=False)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(write_late)
        assert hb.minimize(hb.Problem([(0, 1)], [stage]), budget=1, folders=tmp_path).fun == 3


@pytest.mark.parametrize("stream", [False, True])
def test_a_long_program_is_checked_once_a_second(monkeypatch, stream):
    clock, ticks = [0.0], []

    def wait(tree, seconds):
        ticks.append(seconds)
        clock[0] += seconds

    monkeypatch.setattr("hierbb.execution.programs.supervise.time.perf_counter", lambda: clock[0])
    monkeypatch.setattr(ProcessTree, "wait", wait)
    monkeypatch.setattr(slurm, "is_installed", lambda: False)
    stage = hb.Command(
        ["sleep", "600"], objective="f", stream=stream, timeout=100, append_point=False
    )
    hb.minimize(hb.Problem([(0, 1)], [stage]), budget=1)
    assert ticks[0] <= 0.1 and max(ticks) == 1 and len(ticks) < 160


def test_a_resumed_run_waits_for_the_stage_that_still_works_in_its_folder(tmp_path, caplog):
    inside, leave, both = threading.Event(), threading.Event(), []

    def simulate(x, folder):
        both.append(inside.is_set())
        inside.set()
        leave.wait(60)
        inside.clear()
        return 1.0

    problem = hb.Problem([(0, 1)], [hb.Objective(simulate, folder=True)])
    settings = {"budget": 1, "journal": tmp_path / "run.jsonl"}
    with ThreadPoolExecutor(2) as threads:
        with hb.Run(problem, **settings) as run:
            threads.submit(run.ask().run)
            inside.wait(60)
        resumed = threads.submit(hb.minimize, problem, **settings)
        until(lambda: "waiting for a stage of an earlier run" in caplog.text or len(both) > 1)
        leave.set()
    assert resumed.result().fun == 1
    assert both == [False, False]


@pytest.mark.parametrize(("text", "seconds"), [("1-02:03:04", 93_784), ("0:07", 7), ("N/A", 0)])
def test_slurms_times_are_read(text, seconds):
    assert slurm._seconds(text) == seconds
