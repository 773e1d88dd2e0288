"""`hb.load`."""

import numpy as np
import pytest

import hierbb as hb
from cases.benchmarks.overhead.journal import measure
from tests.journal.kit import START, pipeline, work
from tests.journal.sample import sample
from tests.support import INSIDE, Witness, disk


def test_a_finished_run_loads_as_it_ended(tmp_path):
    journal = tmp_path / "new folder" / "ré.jsonl"
    result = hb.minimize(pipeline(Witness()), START, budget=90, journal=journal)
    loaded = hb.load(journal)
    for name in ("history", "fun", "cost", "calls", "costs", "constraints", "folder", "success"):
        assert getattr(loaded, name) == getattr(result, name)
    assert loaded.status is hb.Status.STORED


def test_a_live_run_loads_from_its_header_on(tmp_path):
    journal = tmp_path / "run.jsonl"
    with hb.Run(disk(), INSIDE, journal=journal) as run:
        empty = hb.load(journal)
        assert (empty.history, empty.cost, empty.success) == ((), 0, False)
        assert np.isnan(empty.x).all()
        work(run, 2)
        run.ask()
        assert [(e.outcome, e.cost) for e in hb.load(journal).history] == [("interrupted", 3)]


def test_the_latest_limits_decide_the_best_point(tmp_path):
    journal = tmp_path / "run.jsonl"
    for limit, budget in ((1.0, 80), (0.5, 160), (1.0, 200)):
        result = hb.minimize(sample(limit), {"span": 1}, budget=budget, journal=journal)
        assert hb.load(journal).fun == result.fun == pytest.approx(3 * (1 + limit), rel=0.1)


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError):
        hb.load(tmp_path / "absent.jsonl")
    with pytest.raises(ValueError, match="not a regular file"):
        hb.load(tmp_path)
    with pytest.raises(TypeError, match="named by a path"):
        hb.load(0)


def test_the_benchmark_runs(tmp_path):
    assert "| 30 |" in measure(tmp_path, stages=6, sizes=[30], repeats=1)
