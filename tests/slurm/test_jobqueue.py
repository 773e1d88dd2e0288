"""Dask workers in SLURM jobs, with Dask's default settings."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from distributed import Client

import hierbb as hb
from tests.execution.workers.rig import X0, Rig, first_to, until


@contextmanager
def jobs(**settings):
    handler = signal.getsignal(signal.SIGINT)
    from dask_jobqueue import SLURMCluster

    signal.signal(signal.SIGINT, handler)
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings |= {"interface": "lo", "scheduler_options": scheduler}
    with SLURMCluster(cores=1, memory="1GB", **settings) as cluster, Client(cluster) as client:
        yield cluster, client


@pytest.fixture
def rig(queue):
    return Rig(queue.folder)


def test_a_stage_that_outlasts_its_workers_lifetime_is_paid_for_once(queue, rig):
    problem = rig.problem(lambda x: time.sleep(20 if first_to(rig.folder / "long") else 0))
    with jobs(worker_extra_args=["--lifetime", "4s"]) as (cluster, client):
        cluster.adapt(maximum_jobs=1)
        result = hb.minimize(problem, X0, budget=15, executor=client, time_limit=150)
    rig.check(result, 15)
    assert result.status is hb.Status.BUDGET and not any(e.error for e in result.history)
    assert len(queue.jobs()) > 1


def test_a_job_that_ends_mid_stage_is_charged_its_own_time_and_missed_aloud(queue, rig, caplog):
    def hook(x):
        if first_to(rig.folder / "ended"):
            time.sleep(1.5)
            subprocess.run(["scancel", os.environ["SLURM_JOB_ID"]], check=True)  # as at wall time
            time.sleep(600)

    problem = hb.Problem([(0, 1)], [hb.Objective(lambda x: hook(x) or 0.0, cost="seconds")])
    with jobs() as (cluster, client):
        cluster.scale(jobs=1)
        result = hb.minimize(problem, executor=client, time_limit=30, journal=rig.journal)
    assert result.status is hb.Status.TIME_LIMIT
    assert 0.5 <= result.cost < 10
    assert "waiting for a Dask worker" in caplog.text.partition("a stage was lost")[2]


def test_an_adaptive_cluster_grows_and_its_programs_get_their_jobs_threads(queue):
    enough = "[ $(ls {here}/job-* | wc -l) -ge 3 ]"
    script = f"touch {{here}}/job-$SLURM_JOB_ID; until {enough}; do sleep 0.2; done; "
    stage = hb.Command(["sh", "-c", script + "echo f = $OMP_NUM_THREADS"], objective="f")
    with jobs(job_cpu=2) as (cluster, client):
        cluster.adapt(maximum_jobs=3)
        settings = {"executor": client, "folders": "points", "time_limit": 100}
        result = hb.minimize(hb.Problem([(0, 1)] * 4, [stage]), budget=4, **settings)
    assert [e.fun for e in result.history] == [2] * 4


@pytest.mark.parametrize("stage", ["hb.Objective(stuck)", "hb.Command(ARGV, objective='f')"])
def test_ctrl_c_interrupts_a_run_though_dask_jobqueue_is_imported(queue, stage):
    script = f"""
import pathlib, time, dask_jobqueue, hierbb as hb
ARGV = ["sh", "-c", "touch {{here}}/stuck; sleep 600"]
def stuck(x):
    pathlib.Path("stuck").touch()
    time.sleep(600)
try:
    hb.minimize(hb.Problem([(0, 1)], [{stage}]))
except hb.Interrupted as stop:
    print(stop.result.status, len(stop.result.history))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        until((queue.folder / "stuck").exists)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0].split() == [b"interrupted", b"0"]
