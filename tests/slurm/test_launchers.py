"""Programs that are launched with srun or sbatch."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

import hierbb as hb
from tests.execution.workers.rig import ROOT, until

#: Without the environment, a job on this machine is as far out of reach as one on another.
SRUN = ["srun", "--export=PATH", "sh", "-c"]
SBATCH = ["sbatch", "--export=PATH", "--wait", "--wrap"]
WRAPPED = ["sh", "{here}/submit.sh"]
launchers = pytest.mark.parametrize("launcher", [SRUN, SBATCH, WRAPPED], ids=lambda argv: argv[0])


@pytest.fixture(autouse=True)
def wrapper(queue):
    (queue.folder / "submit.sh").write_text(f'{" ".join(SBATCH)} "$1"\nexit $?\n')


def problem(argv, **settings):
    stage = hb.Command(
        argv, name="sim", result="out", objective="f", append_point=False, **settings
    )
    return hb.Problem({"a": (0, 1)}, [stage])


@contextmanager
def driver(queue, argv, *flags, wait="sleep 600"):
    """A run whose job is stuck in `wait`, unless the file `go` exists when it begins."""
    script = "[ -e {here}/go ] || (touch {here}/began; " + wait + "); echo f = {a} > out"
    (queue.folder / "p.toml").write_text(
        "budget = 1\n[variables]\na = [0, 1]\n[[stages]]\nobjective = 'f'\nresult = 'out'\n"
        f"command = {json.dumps([*argv, script])}\n"
    )
    with subprocess.Popen(["hierbb", "run", "p.toml", *flags], start_new_session=True) as process:
        try:
            until((queue.folder / "began").exists)
            yield process
        finally:
            process.kill()


@launchers
def test_a_time_out_cancels_the_job(queue, launcher):
    result = hb.minimize(problem([*launcher, "sleep 600"], timeout=2), budget=1, folders="points")
    assert "no end after 2 s" in result.history[0].error
    assert until(lambda: not queue.live()) and list(queue.jobs().values()) != ["COMPLETED"]


@launchers
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("workers", ["1", "2"])
def test_the_job_ends_with_its_driver(queue, launcher, number, workers):
    with driver(queue, launcher, "--workers", workers) as process:
        os.killpg(process.pid, number)
        assert process.wait(60) == (130 if number == signal.SIGINT else -9)
    assert until(lambda: not queue.live()) and len(queue.jobs()) == 1


def test_a_job_that_is_still_queued_or_works_elsewhere_is_cancelled(queue):
    (elsewhere := queue.folder / "elsewhere").mkdir()
    argv = ["sbatch", "--hold", f"--chdir={elsewhere}", *SBATCH[1:], "true"]
    result = hb.minimize(problem(argv), folders="points", time_limit=3)
    assert result.status is hb.Status.TIME_LIMIT
    assert list(queue.jobs().values()) == ["CANCELLED"]


def test_a_point_that_has_become_hopeless_loses_its_job(queue):
    stage = hb.Command(
        [*SBATCH, "echo c = {a} > out; sleep 600"],
        result="out",
        stream=True,
        constraints={"c": {"relaxable": False}},
        objective="f",
    )
    settings = {"budget": 1, "strategy": "int", "folders": "points", "time_limit": 60}
    result = hb.minimize(hb.Problem({"a": (1, 2)}, [stage]), **settings)
    assert result.history[0].outcome is hb.Outcome.INTERRUPTED
    assert until(lambda: not queue.live()) and list(queue.jobs().values()) == ["CANCELLED"]


def test_a_step_within_an_allocation_ends_with_its_driver(queue):
    (queue.folder / "run.py").write_text(
        "import os, hierbb as hb\n"
        "open('driver', 'w').write(str(os.getpid()))\n"
        f"argv = {[*SRUN, 'echo $$ > {here}/step; exec sleep 600']}\n"
        "hb.minimize(hb.Problem([(0, 1)], [hb.Command(argv, objective='f')]), folders='points')\n"
    )
    subprocess.run(["sbatch", "--wrap", f"{sys.executable} run.py; sleep 600"], check=True)
    step = int(until(lambda: (file := queue.folder / "step").exists() and file.read_text()))
    os.kill(int((queue.folder / "driver").read_text()), signal.SIGKILL)
    assert until(lambda: not psutil.pid_exists(step))
    assert len(queue.jobs("RUNNING")) == 1


def test_a_resumed_run_ends_the_job_that_a_dead_node_left_in_its_folder(queue):
    with driver(queue, SBATCH) as process:
        sentinels = [p for p in psutil.process_iter(["cmdline"]) if is_sentinel(p, queue.folder)]
        assert sentinels
        for sentinel in sentinels:
            sentinel.kill()
        process.kill()
    (old,) = queue.jobs("RUNNING")
    (queue.folder / "go").touch()
    subprocess.run(["hierbb", "run", "p.toml"], check=True, timeout=100)
    assert queue.jobs().pop(old) == "CANCELLED"
    assert hb.load("p.jsonl").fun == 0.5


def is_sentinel(process, folder):
    words = process.info["cmdline"] or [""]
    return words[0] == "/bin/sh" and words[-1].startswith(str(folder))


@launchers
def test_time_in_the_queue_is_neither_cost_nor_time_out(queue, launcher):
    (queue.folder / "submit.sh").write_text(f'sbatch --begin=now+6 {" ".join(SBATCH[1:])} "$1"\n')
    late = launcher if launcher is WRAPPED else [launcher[0], "--begin=now+6", *launcher[1:]]
    chain = problem([*late, "sleep 2; echo f = 7 > out"], cost="seconds", timeout=5)
    start, result = time.monotonic(), hb.minimize(chain, target=7, budget=1e-3, folders="points")
    assert result.fun == 7
    assert 1 <= result.cost <= time.monotonic() - start - 5


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_job_whose_end_sbatch_has_not_yet_seen_is_kept(queue, workers):
    with driver(
        queue, SBATCH, "--workers", workers, wait="until [ -e {here}/go ]; do sleep 0.1; done"
    ) as process:
        (sbatch,) = (p for p in psutil.Process(process.pid).children(True) if p.name() == "sbatch")
        sbatch.suspend()
        (queue.folder / "go").touch()
        until(lambda: queue.jobs("COMPLETED"))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert hb.load("p.jsonl").fun == 0.5


def test_sbatch_without_wait_is_refused_and_leaves_no_job(queue):
    with pytest.raises(TypeError, match=r"stage 'sim': sbatch ended before its job.*--wait"):
        hb.minimize(problem(["sbatch", "--wrap", "sleep 600"]), budget=9, folders="points")
    assert until(lambda: not queue.live()) and len(queue.jobs()) == 1


def test_a_job_is_not_held_to_the_threads_of_the_worker_that_submitted_it(queue):
    argv = ["srun", "-c", "4", "sh", "-c", "echo f = $(printenv OMP_NUM_THREADS || echo 0) > out"]
    assert hb.minimize(problem(argv), budget=1, workers=2, folders="points").fun == 0
    own = problem(argv, env={"OMP_NUM_THREADS": "3"})
    assert hb.minimize(own, budget=1, workers=2, folders="others").fun == 3


@pytest.mark.parametrize(("seconds", "ending"), [(1.5, "budget"), (600, "time_limit")])
def test_the_script_submits_itself_again_while_that_helps(queue, monkeypatch, seconds, ending):
    command = ["sh", "-c", f"sleep {seconds}; " + "echo f = {a}; echo {a} {b} >> {here}/ran"]
    (queue.folder / "p.toml").write_text(
        "budget = 10\n[variables]\na = [0, 1]\nb = [0, 1]\n[[stages]]\nobjective = 'f'\n"
        f"command = {command}\n"
    )
    for name, value in {"SBATCH_TIMELIMIT": "1", "MARGIN": "45"}.items():
        monkeypatch.setenv(name, value)
    script = (ROOT / "cases" / "cluster" / "optimize.sbatch").read_text()
    (queue.folder / "optimize.sbatch").write_text(script.replace("task=4", "task=1"))
    subprocess.run(["sbatch", "optimize.sbatch", "p.toml"], check=True)
    until(lambda: len(queue.jobs()) > 1 or not queue.live())
    until(lambda: not queue.live())
    shown = subprocess.run(["hierbb", "show", "p.toml", "--json"], capture_output=True, check=False)
    assert json.loads(shown.stdout)["status"] == ending
    if ending == "budget":
        ran = (queue.folder / "ran").read_text().splitlines()
        assert len(ran) == len(set(ran)) == json.loads(shown.stdout)["cost"] == 10
        assert len(queue.jobs()) == len(queue.jobs("COMPLETED")) > 1
    else:
        assert list(queue.jobs().values()) == ["FAILED"]
        assert "raise --time" in (queue.folder / "hierbb.log").read_text()
