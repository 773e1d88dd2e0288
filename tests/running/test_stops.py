"""A stop is no failure, and runs that share a place leave each other alone."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import portalocker
import pytest

import hierbb as hb

LINE = {"w": (0, 4)}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(text):
    Path("main.py").write_text(f"import hierbb as hb\n{text}")
    return subprocess.run([sys.executable, "main.py"], capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("spoils", [False, True])
def test_a_stopped_stage_runs_again_in_the_folder_as_it_was(spoils):
    calls = []

    def mesh(x, folder):
        calls.append("mesh")
        (folder / "mesh").write_text("1")

    def solve(x, folder):
        calls.append("solve")
        (folder / "lock").mkdir()
        if len(calls) == 2:
            if spoils:
                (folder / "mesh").write_text("half done")
            raise KeyboardInterrupt
        return float((folder / "mesh").read_text())

    problem = hb.Problem(LINE, [hb.Stage(mesh, folder=True), hb.Objective(solve, folder=True)])
    with pytest.raises(KeyboardInterrupt):
        hb.minimize(problem, target=1, journal="run.jsonl")
    assert hb.minimize(problem, target=1, journal="run.jsonl").fun == 1
    assert calls == ["mesh", "solve", *["mesh"] * spoils, "solve"]


def test_an_exit_from_a_signal_handler_ends_the_run_and_fails_no_point():
    def stage(x):
        signal.raise_signal(signal.SIGUSR1)

    old = signal.signal(signal.SIGUSR1, lambda number, frame: sys.exit(3))
    try:
        with pytest.raises(SystemExit):
            hb.minimize(hb.Problem(LINE, [hb.Objective(stage)]), budget=3, journal="run.jsonl")
    finally:
        signal.signal(signal.SIGUSR1, old)
    assert not hb.load("run.jsonl").history


def test_a_signal_that_reaches_the_program_first_fails_no_point():
    done = script(
        "job = 'setsid sh -c \"sleep 0.1; kill $PPID\" & sleep 0.05; kill $$'\n"
        "stage = hb.Command(['sh', '-c', job], objective='f')\n"
        "hb.minimize(hb.Problem([(0, 1)], [stage]), budget=1, journal='run.jsonl')"
    )
    assert done.returncode == -signal.SIGTERM
    assert not hb.load("run.jsonl").history


@pytest.mark.parametrize("journals", [(None, None), ("a.jsonl", "b.jsonl")])
def test_runs_that_share_folders_read_only_their_own_files(journals):
    def run(load, journal):
        stages = [
            hb.Stage(lambda x, folder: (folder / "load").write_text(load), folder=True),
            hb.Objective(lambda x, folder: float((folder / "load").read_text()), folder=True),
        ]
        return hb.Run(hb.Problem(LINE, stages), budget=2, journal=journal, folders="scratch")

    with run("10", journals[0]) as light, run("70", journals[1]) as heavy:
        for each in (light, heavy, light, heavy):
            each.tell(task := each.ask(), task.run())
        assert (light.result().fun, heavy.result().fun) == (10, 70)


def test_without_locks_a_second_writer_is_stopped_before_it_writes(monkeypatch):
    def no_locks(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(portalocker.portalocker, "LOCKER", no_locks)
    problem = hb.Problem(LINE, [hb.Objective(lambda x: x["w"])])
    hb.minimize(problem, budget=1, journal="run.jsonl")
    with (
        hb.Run(problem, journal="run.jsonl") as first,
        hb.Run(problem, journal="run.jsonl") as second,
    ):
        first.tell(task := first.ask(), task.run())
        with pytest.raises(OSError, match="another run has written"):
            second.ask()
    assert hb.load("run.jsonl").cost == 2


def test_workers_load_a_model_once_and_may_start_processes_even_inside_a_pool():
    done = script("""
import concurrent.futures as futures, functools, multiprocessing, os

@functools.cache
def model():
    print("loaded", flush=True)
    with futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(abs, -2.0).result()

def study(workers):
    stages = [hb.Constraint(lambda x: -model()), hb.Objective(lambda x: model() * x[0], timeout=60)]
    return hb.minimize(hb.Problem([(1, 2)], stages), budget=20, workers=workers).fun

if __name__ == "__main__":
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.map(study, [2]))
""")
    assert done.stdout.endswith(f"[2.0]{os.linesep}"), done.stderr
    assert done.stdout.count("loaded") <= 2
