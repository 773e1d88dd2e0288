"""`workers=N`, and the process that a serial run keeps for time-outs."""

import os
import signal
import subprocess
import threading
import time

import psutil
import pytest

import hierbb as hb
from hierbb.execution.calling import Call
from hierbb.execution.outputs import blind
from hierbb.execution.threads import thread_limits
from hierbb.execution.workers.local import Worker
from hierbb.execution.workers.pools import MOST_DEATHS
from tests.execution.workers.rig import X0, alive, die, first_to, is_start, offspring, until


def failures(result):
    return [(list(e.x), e.error) for e in result.history if e.error]


def test_closures_run_side_by_side_and_a_lost_stage_is_charged_and_run_again(rig):
    def hook(x):
        until(lambda: len(rig.pids()) > 1)
        if first_to(rig.folder / "died"):
            rig.note("orphan", subprocess.Popen(["sleep", "600"]).pid)
            die()

    before = offspring()
    result = hb.minimize(rig.problem(hook), X0, budget=60_000, target=-1.01, workers=2)
    rig.check(result, 60_000)  # the other worker goes on spending while a new one starts
    assert sorted(rig.counts("began").values())[-2:] == [1, 2]
    assert not failures(result)
    assert result.fun < -1
    assert os.getpid() not in rig.pids()
    assert offspring() <= before
    assert until(lambda: not alive(int(rig.lines("orphan")[0][1])))


def test_a_point_that_always_kills_its_worker_fails_alone(rig):
    def hook(x):
        if is_start(x):
            die()
        # Or else the other worker would spend the budget while this one restarts.
        until(lambda: rig.counts("began")["height", "0.25,0.25"] == MOST_DEATHS)

    result = hb.minimize(rig.problem(hook), X0, budget=100, workers=2)
    rig.check(result, 100)
    assert failures(result) == [(X0, "WorkerDied: its worker process died")]
    assert rig.counts("began")["height", "0.25,0.25"] == MOST_DEATHS


@pytest.mark.parametrize("workers", [1, 2])
def test_a_function_that_hangs_is_timed_out(rig, workers):
    problem = rig.problem(lambda x: is_start(x) and time.sleep(600), timeout=0.5)
    before = offspring()
    result = hb.minimize(problem, X0, budget=30, workers=workers)
    rig.check(result, 30)
    assert (X0, "TimeoutError: no result within 0.5 s") in failures(result)
    assert result.success
    assert offspring() <= before


def test_a_worker_that_died_idle_is_replaced_at_no_charge(capfd):
    stage = hb.Objective(lambda x: print("hello") or (os.getpid(), os.environ["SHARE"]), cost=1)
    call = Call(stage, {}, {}, None, blind)
    with Worker({"SHARE": "3", "PYTHONUNBUFFERED": ""}) as worker:
        pid, _ = worker.run(call).returned
        os.kill(pid, signal.SIGKILL)
        until(lambda: not alive(pid))
        reply = worker.run(call)
    assert reply.error is None
    assert reply.returned[1] == "3"
    assert capfd.readouterr().out == "hello\n" * 2


def test_workers_share_the_cores_unless_the_user_has_chosen(monkeypatch):
    monkeypatch.setattr(os, "environ", {"MKL_NUM_THREADS": "5"})
    limits = thread_limits(10_000)
    assert limits["OPENBLAS_NUM_THREADS"] == limits["OMP_NUM_THREADS"] == "1"
    assert "MKL_NUM_THREADS" not in limits
    os.environ["OMP_NUM_THREADS"] = "5"
    assert thread_limits(10_000) == {}


@pytest.mark.parametrize(("workers", "timeout"), [(2, None), (1, 5)])
def test_a_stage_that_cannot_be_sent_is_refused_before_anything_is_paid(rig, workers, timeout):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="stage 'height' cannot be sent"):
        hb.minimize(rig.problem(lambda x: lock, timeout=timeout), X0, workers=workers)
    assert rig.paid == 0


def test_workers_share_the_cores_of_their_slurm_job():
    assert thread_limits(3, {"SLURM_CPUS_PER_TASK": "12"})["OMP_NUM_THREADS"] == "4"


def test_a_heavy_stage_is_sent_to_a_worker_once():
    table = os.urandom(2**22)
    stage = hb.Objective(lambda x: (table[0], psutil.Process().io_counters().read_chars))
    with Worker() as worker:
        first, *_, last = (worker.run(Call(stage, {}, {}, None, blind)).returned for _ in range(5))
    assert last[0] == table[0]
    assert last[1] - first[1] < len(table)
