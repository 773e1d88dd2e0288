"""Working folders: which stay, and what happens when one is gone."""

import shutil

import pytest

import hierbb as hb
from tests.journal.kit import START, pipeline, work
from tests.support import SQUARE, Witness, bowl, tried


@pytest.mark.parametrize(
    ("budget", "again"), [(15, ["flow", "heat", "price"]), (14, [])], ids=["paid", "too dear"]
)
@pytest.mark.parametrize("asked", [False, True])
def test_a_deleted_folder_is_filled_again_if_that_can_be_paid(tmp_path, budget, again, asked):
    witness, settings = Witness(), {"budget": budget, "journal": tmp_path / "run.jsonl"}
    with hb.Run(pipeline(Witness()), START, **settings) as run:
        work(run, 3)
        if asked:
            run.ask()
    shutil.rmtree(tmp_path / "run.jsonl.points")
    results = [hb.minimize(pipeline(witness), START, **settings) for _ in range(2)]
    assert [name for name, _ in witness.log] == again
    assert results[0].history == results[1].history
    assert (results[0].cost, results[0].success) == (6 + witness.paid, bool(again))


def test_a_lost_folder_and_a_lost_value_are_each_made_once(tmp_path):
    witness, settings = Witness(), {"budget": 16, "journal": tmp_path / "run.jsonl"}
    problem = pipeline(witness, lambda x: object())
    with hb.Run(problem, START, **settings) as run:
        work(run, 3)
    shutil.rmtree(tmp_path / "run.jsonl.points")
    assert hb.minimize(problem, START, **settings).success
    assert witness.stages(START)[3:] == ["mesh", "flow", "heat", "price"]


def test_a_stage_that_clears_its_folder_makes_nothing_run_twice():
    w = Witness()
    stages = [
        w.stage("fill", lambda x, folder: {}, folder=True),
        w.stage("clear", lambda x, folder: shutil.rmtree(folder), folder=True),
        w.objective("f", lambda x, folder: bowl(x), folder=True),
    ]
    hb.minimize(hb.Problem(SQUARE, stages), START, budget=4)
    assert w.stages(START) == ["fill", "clear", "f"]


def mixed(tmp_path, **settings):
    """A run with complete, interrupted and failed points."""
    stages = [
        hb.Constraint(lambda x, folder: 0.9 - x[0], folder=True),
        hb.Objective(lambda x, folder: bowl(x) if x[1] <= 1 else float("nan"), folder=True),
    ]
    starts = [START, [1.0, 1.5], [0.0, 0.0]]
    settings |= {"budget": 20, "strategy": "int", "folders": tmp_path / "points"}
    result = hb.minimize(hb.Problem(SQUARE, stages), starts, **settings)
    assert {e.outcome for e in result.history} == {"complete", "interrupted", "failed"}
    return result, list((tmp_path / "points").iterdir())


@pytest.mark.parametrize("journal", [None, "run.jsonl"])
@pytest.mark.parametrize("keep", ["all", "failed", "best", "none"])
def test_keep_decides_which_folders_stay(tmp_path, keep, journal):
    result, left = mixed(tmp_path, keep=keep, journal=journal and tmp_path / journal)
    failed = sum(e.outcome == "failed" for e in result.history)
    assert (
        len(left) == {"all": len(tried(result)), "failed": failed + 1, "best": 1, "none": 0}[keep]
    )
    assert result.folder in (left or [None])


def test_by_default_a_journal_keeps_the_folders_of_unfinished_points(tmp_path):
    result, left = mixed(tmp_path, journal=tmp_path / "run.jsonl")
    assert len(left) == 1 + sum(e.outcome != "complete" for e in result.history)


def test_a_stopped_run_keeps_its_open_folder_whatever_keep_says(tmp_path):
    witness, settings = Witness(), {"journal": tmp_path / "run.jsonl", "keep": "none"}
    with hb.Run(pipeline(witness), START, **settings) as run:
        work(run, 3)
    run.close()
    assert hb.minimize(pipeline(witness), START, budget=10, **settings).success


@pytest.mark.parametrize(("keep", "message"), [("bets", "did you mean 'best'"), ("all", "a place")])
def test_a_bad_keep_is_refused(keep, message):
    with pytest.raises(ValueError, match=message):
        hb.Run(pipeline(Witness()), keep=keep)
