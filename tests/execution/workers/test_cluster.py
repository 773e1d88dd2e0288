"""A real Dask scheduler on 127.0.0.1, with workers in processes of their own."""

import ctypes
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest

import hierbb as hb
from hierbb.cli import main
from tests.execution.workers.rig import PATIENCE, ROOT, X0, alive, die, first_to, is_start, until

distributed = pytest.importorskip("distributed")

#: Imports once and forks a worker per line of input, which saves the tests seconds.
FORKER = """
import asyncio, os, signal, sys
import tests.execution.workers.rig
from distributed import Worker

async def work(threads):
    settings = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", local_directory=sys.argv[2])
    async with Worker(sys.argv[1], nthreads=threads, memory_limit=0, **settings) as worker:
        await worker.finished()

signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for line in sys.stdin:
    if not os.fork():
        try:
            asyncio.run(work(int(line)))
        finally:
            os._exit(0)
os.killpg(0, signal.SIGKILL)
"""


def local_scheduler():
    return distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        processes=False,
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


class Cluster:
    def __init__(self, scheduler, client, forker):
        self.scheduler, self.client, self._forker = scheduler, client, forker
        self.address = scheduler.address

    def add(self, threads=1):
        self._forker.stdin.write(b"%d\n" % threads)

    def resize(self, *threads):
        """Fresh workers, with these numbers of threads."""
        for worker in list(self.scheduler.workers.values()):
            os.kill(worker.pid, signal.SIGKILL)
        until(lambda: not self.scheduler.workers)
        for count in threads:
            self.add(count)
        until(lambda: len(self.scheduler.workers) == len(threads))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local_scheduler() as local, distributed.Client(local, set_as_default=False) as client:
        argv = [sys.executable, "-c", FORKER, local.scheduler_address, tmp_path_factory.mktemp("w")]
        settings = {"stdin": subprocess.PIPE, "stderr": subprocess.DEVNULL, "bufsize": 0}
        with subprocess.Popen(argv, cwd=ROOT, start_new_session=True, **settings) as forker:
            yield Cluster(local.scheduler, client, forker)


def failed(result):
    return [list(e.x) for e in result.history if e.error]


def test_a_worker_that_joins_late_gets_work(rig, cluster):
    def callback(evaluation):
        if first_to(rig.folder / "added"):
            cluster.add()

    cluster.resize(1)
    problem = rig.problem(lambda x: is_start(x) or until(lambda: len(rig.pids()) == 2))
    result = hb.minimize(problem, X0, budget=50, executor=cluster.client, callback=callback)
    rig.check(result, 50)
    assert not failed(result)
    assert len(rig.pids() - {os.getpid()}) == 2


@pytest.fixture(autouse=True)
def short_lease(monkeypatch):
    monkeypatch.setattr("hierbb.execution.workers.dask.registry.LEASE", 1.5)


@pytest.mark.parametrize("retries", [3, 0])
def test_a_worker_killed_mid_stage_fails_no_point(rig, cluster, monkeypatch, retries):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", retries)
    cluster.resize(1, 1)
    problem = rig.problem(lambda x: is_start(x) and first_to(rig.folder / "died") and die())
    result = hb.minimize(problem, X0, budget=50, executor=cluster.client.get_executor())
    assert not failed(result)
    assert rig.counts("began")["height", "0.25,0.25"] == 2
    assert set(rig.counts("ended").values()) == {1}
    assert result.cost == rig.paid <= 50


def test_a_point_that_kills_workers_does_not_get_its_neighbour_blamed(rig, cluster, monkeypatch):
    def hook(x):
        if is_start(x):
            until(lambda: rig.lines("neighbour"))
            die()
        rig.note("neighbour")
        until(lambda: rig.counts("began")["height", "0.25,0.25"] > 1 or len(rig.pids()) > 1)

    def replace_the_dead():
        while not over.wait(0.01):
            if not cluster.scheduler.workers:
                cluster.add(2)
                until(lambda: cluster.scheduler.workers or over.is_set())

    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)
    monkeypatch.setattr("hierbb.execution.workers.pools.MOST_DEATHS", 1)
    cluster.resize(2)
    over, nanny = threading.Event(), threading.Thread(target=replace_the_dead)
    nanny.start()
    try:
        result = hb.minimize(rig.problem(hook), X0, budget=50, executor=cluster.client)
    finally:
        over.set()
        nanny.join(PATIENCE)
    assert failed(result) == [X0]
    assert result.success
    rig.check(result, 50)


@pytest.mark.parametrize("way", ["lifetime", "retire", "close"])
def test_a_worker_that_is_sent_away_mid_stage_hands_in_its_result(rig, cluster, way):
    def hook(x):
        if is_start(x):
            worker = distributed.get_worker()
            retire = partial(worker.scheduler.retire_workers, close_workers=True)
            leave = {
                "lifetime": worker.close_gracefully,
                "retire": lambda: retire(workers=[worker.address]),
                "close": partial(worker.close, timeout=0.1),
            }
            worker.loop.add_callback(leave[way])
            until(lambda: worker.status.name.startswith("closing"))
            time.sleep(0.7)

    cluster.resize(1, 1)
    result = hb.minimize(rig.problem(hook), X0, budget=40, executor=cluster.client)
    rig.check(result, 40)
    assert set(rig.counts("began").values()) == {1}
    assert any(is_start(e.x) and e.fun == 0.5 for e in result.history)
    assert until(lambda: len(cluster.scheduler.workers) == 1)


def test_a_worker_that_dask_gives_up_for_its_silence_is_explained(
    rig, cluster, monkeypatch, caplog
):
    def hook(x):
        if is_start(x) and first_to(rig.folder / "stuck"):
            ctypes.PyDLL(None).sleep(600)  # holds the GIL

    def give_up():
        until((rig.folder / "stuck").exists)
        (pid,) = (int(pid) for pid, *call in rig.lines("began") if call == ["height", "0.25,0.25"])
        stuck = next(w for w in cluster.scheduler.workers.values() if w.pid == pid)
        while stuck.address in cluster.scheduler.workers:
            stuck.last_seen -= 1000
            cluster.scheduler.loop.add_callback(cluster.scheduler.check_worker_ttl)
            time.sleep(0.2)
        os.kill(pid, signal.SIGKILL)

    cluster.resize(1, 1)
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(give_up)
        result = hb.minimize(
            rig.problem(hook), X0, budget=1e4, target=-1.4, executor=cluster.client
        )
        done.result()
    assert "worker-ttl. If the stage holds Python's GIL" in caplog.text
    assert not failed(result)


def test_a_stage_may_start_processes_in_a_daemonic_worker(rig, cluster):
    def hook(x):
        child = multiprocessing.get_context("fork").Process(target=int)
        child.start()
        child.join()

    cluster.resize(1)
    cluster.client.run(lambda: setattr(multiprocessing.current_process(), "daemon", True))
    assert not failed(hb.minimize(rig.problem(hook), X0, budget=5, executor=cluster.client))


def test_a_heavy_stage_reaches_each_worker_once(cluster, monkeypatch):
    def counted(write):
        async def writing(comm, *arguments, **settings):
            sizes.append(await write(comm, *arguments, **settings))
            return sizes[-1]

        return writing

    table, sizes, tcp = os.urandom(2**21), [], distributed.comm.tcp.TCP
    stages = [
        hb.Command(["sh", "-c", "echo c = -1"], constraints=["c"]),
        hb.Objective(lambda x: table[0]),
    ]
    cluster.resize(1)
    monkeypatch.setattr(tcp, "write", counted(tcp.write))  # of the client and the scheduler
    result = hb.minimize(hb.Problem([(0, 1)] * 3, stages), budget=16, executor=cluster.client)
    assert min(result.calls.values()) > 3
    assert round(sum(sizes) / len(table)) == 2


def test_the_threads_of_a_worker_do_not_share_a_stages_state(cluster):
    class Simulator:
        def __call__(self, x):
            self.x = x
            time.sleep(0.05)
            return self.x[0]

    cluster.resize(3)
    problem = hb.Problem([(0, 1)] * 4, [hb.Objective(Simulator())])
    result = hb.minimize(problem, budget=15, strategy="eb", executor=cluster.client)
    assert [e.fun for e in result.history] == [e.x[0] for e in result.history]


def test_a_run_without_workers_says_so_and_asks_for_more_than_one(
    rig, cluster, monkeypatch, caplog
):
    def help_out():
        until(lambda: "waiting for a Dask worker" in caplog.text)
        try:
            return cluster.client.sync(cluster.client.scheduler.adaptive_target)
        finally:
            cluster.add()

    monkeypatch.setattr("hierbb.execution.workers.dask.pool.SILENCE", 0.1)
    cluster.resize()
    with ThreadPoolExecutor(1) as thread:
        wanted = thread.submit(help_out)
        rig.check(hb.minimize(rig.problem(), X0, budget=5, executor=cluster.client), 5)
    assert wanted.result() == 2
    assert until(lambda: not cluster.client.sync(cluster.client.scheduler.adaptive_target))


def test_a_program_stops_when_its_driver_is_killed(rig, cluster):
    script = f"""
import distributed, hierbb as hb
stage = hb.Command(["sh", "-c", "echo $$ > {{here}}/pid; exec sleep 600"], objective="f")
client = distributed.Client({cluster.address!r})
hb.minimize(hb.Problem([(0, 1)], [stage]), executor=client, journal="run.jsonl")
"""
    cluster.resize(1)
    with subprocess.Popen([sys.executable, "-c", script], cwd=rig.folder) as driver:
        pid = int(until(lambda: (file := rig.folder / "pid").exists() and file.read_text()))
        driver.kill()
    assert until(lambda: not alive(pid))


def test_a_killed_driver_resumes(rig, cluster):
    cluster.resize(1, 1)
    client = f"executor=__import__('distributed').Client({cluster.address!r})"
    with rig.driver("until(lambda: not (rig.folder / 'hold').exists())", client) as driver:
        driver.kill()
        driver.wait()
    result = hb.minimize(rig.problem(), X0, budget=60, journal=rig.journal, executor=cluster.client)
    rig.check_resumed(result, 60)


def test_the_commands_send_the_module_beside_the_file(tmp_path, cluster, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "remote_model.py").write_text(
        f"import os\ndef f(x):\n    assert os.getpid() != {os.getpid()}\n    return x['a'] ** 2\n"
    )
    file = tmp_path / "problem.toml"
    file.write_text(
        "budget = 9\n[variables]\na = [-1, 2]\n"
        '[[stages]]\ntype = "objective"\nfunction = "remote_model:f"\ncost = 1\n'
    )
    cluster.resize(1, 1)
    assert main(["run", str(file), "--scheduler", cluster.address]) == 0
    assert hb.load(tmp_path / "problem.jsonl").cost == 9
    capsys.readouterr()
    flags = ["--starts", "2", "--strategies", "int", "--json", "--scheduler", cluster.address]
    assert main(["compare", str(file), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["summaries"]["int"]["feasible_runs"] == 2


def test_a_lost_scheduler_ends_the_run_and_blames_no_point(rig):
    def connect():
        """The short time-out is for giving the scheduler up. A slow first contact is retried."""
        with suppress(OSError):
            return distributed.Client(local.scheduler_address, set_as_default=False, timeout=1)

    with local_scheduler() as local:
        client = until(connect)

        def close():
            until(lambda: local.scheduler.tasks)
            local.close()

        closer = threading.Thread(target=close)
        closer.start()
        for _ in ("with a stage out", "from the start"):
            with pytest.raises(BrokenExecutor, match="lost its scheduler"):
                hb.minimize(rig.problem(), X0, budget=50, executor=client, journal=rig.journal)
        closer.join(PATIENCE)
        client.close()
    assert hb.load(rig.journal).cost == 0
