"""Real kills, locks and full disks."""

import errno
import json
import signal

import pytest

import hierbb as hb
from hierbb.journal import Unwritable
from tests.journal.kit import START, pipeline, rows, script, work
from tests.support import INSIDE, Witness, disk


def test_a_kill_in_stage_four_repeats_only_that_stage(tmp_path):
    code = """
w = Witness()
problem = pipeline(w, before_last=lambda: w.calls["price"] == 3 and die())
hb.minimize(problem, START, budget=80, journal="run.jsonl")
"""
    with script(code, tmp_path) as process:
        whole, after = Witness(), Witness()
        expected = hb.minimize(pipeline(whole), START, budget=80)
        assert process.wait() == -signal.SIGKILL
    result = hb.minimize(pipeline(after), START, budget=80, journal=tmp_path / "run.jsonl")
    assert after.log == whole.log[whole.log.index(("price", whole.points("price")[2])) :]
    assert (result.history, result.cost) == (expected.history, expected.cost)


def test_a_live_writer_holds_the_lock_and_its_forked_child_does_not(tmp_path):
    code = """
run = hb.Run(disk(), INSIDE, journal="run.jsonl")
work(run, 3)
if os.fork() == 0:
    print("forked", flush=True)
sys.stdin.read()
os._exit(0)
"""
    journal = tmp_path / "run.jsonl"
    with script(code, tmp_path) as process:  # the child lives until its input is closed
        assert process.stdout.readline() == "forked\n"
        before = journal.read_bytes()
        with pytest.raises(OSError, match="in use by another run"):
            hb.Run(disk(), INSIDE, journal=journal)
        assert (journal.read_bytes(), hb.load(journal).cost) == (before, 8)
        process.kill()
        process.wait()
        assert hb.minimize(disk(), INSIDE, budget=16, journal=journal).cost > 8


def test_a_second_writer_in_one_process_is_refused(tmp_path):
    journal = tmp_path / "run.jsonl"
    with hb.Run(disk(), INSIDE, journal=journal) as run:
        for _ in range(2):  # neither a reader nor a refusal frees the lock
            hb.load(journal)
            with pytest.raises(OSError, match="in use by another run"):
                hb.Run(disk(), INSIDE, journal=journal)
        work(run, 3)
    assert hb.minimize(disk(), INSIDE, budget=8, journal=journal).cost == 8


def test_a_full_disk_stops_the_run_with_everything_so_far(tmp_path):
    code = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
for name in ("run.jsonl", "told.jsonl"):
    w = Witness()
    try:
        if name == "run.jsonl":
            hb.minimize(disk(w), INSIDE, budget=150, journal=name)
        else:
            work(hb.Run(disk(w), INSIDE, journal=name), 100)
    except OSError as error:
        kept = sum(e.cost for e in error.result.history)
        print(json.dumps([str(error), w.paid, error.result.cost, kept]))
"""
    with script(code, tmp_path) as process:
        reports = [json.loads(line) for line in process.stdout]
    for name, (message, paid, cost, kept) in zip(("run", "told"), reports, strict=True):
        assert f"cannot write journal {name}.jsonl" in message
        assert paid == cost == kept > 0
        assert len(rows(tmp_path / f"{name}.jsonl")) > 5
    resumed = hb.minimize(disk(), INSIDE, budget=150, journal=tmp_path / "run.jsonl")
    assert resumed.history == hb.minimize(disk(), INSIDE, budget=150).history


def test_a_result_is_journaled_even_if_its_folder_is_full(tmp_path, monkeypatch):
    def full(path):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    monkeypatch.setattr("pathlib.Path.touch", full)
    with pytest.raises(Unwritable, match="No space left") as raised:
        hb.minimize(pipeline(Witness()), START, journal=tmp_path / "run.jsonl")
    assert raised.value.result.cost == hb.load(tmp_path / "run.jsonl").cost == 3


def test_a_task_outlives_the_process_that_asked(tmp_path):
    code = """
run = hb.Run(disk(), INSIDE, journal="run.jsonl")
print(run.ask().id, flush=True)
die()
"""
    with script(code, tmp_path) as process:
        task = process.stdout.read().strip()
    with hb.Run(disk(), INSIDE, journal=tmp_path / "run.jsonl") as run:
        run.tell(task, -0.25)
        assert run.ask().stage == "rim"
