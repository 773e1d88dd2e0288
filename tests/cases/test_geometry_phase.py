import numpy as np
import pytest
from scipy.optimize import minimize

from cases.replicas.geometry_phase import published, runs
from cases.runner import main
from tests.cases.marks import needs_cobyqa


@pytest.mark.parametrize("name", published.PROBLEMS)
def test_a_gradient_method_finds_the_published_optimum(name):
    case = published.PROBLEMS[name]
    with np.errstate(all="ignore"):
        found = minimize(case.function, case.x0, method="BFGS", options={"gtol": 1e-7})
    assert found.fun == pytest.approx(case.best, rel=1e-8, abs=0 if case.best else 1e-8)


@needs_cobyqa
def test_counts_stop_at_the_first_evaluation_that_is_accurate_enough():
    race = runs.race(published.PROBLEMS["brkmcc"], 100)
    assert race.counts(6) == (len(race.ours.history), len(race.cobyqa))
    assert race.counts(3) < race.counts(6)
    conditions, successes = race.iterations(3)
    assert len(conditions) >= race.counts(3)[0] - 6
    assert successes[-1]


@needs_cobyqa
def test_the_study_reports_solved_and_unsolved_problems(tmp_path):
    pytest.importorskip("matplotlib")
    main(
        [
            "geometry_phase",
            "--problems",
            "zangwil2",
            "brownal",
            "--budget",
            "70",
            "--out",
            str(tmp_path),
        ]
    )
    text = (tmp_path / "tables.txt").read_text(encoding="utf-8")
    assert "brownal: the optimum is 0. Ours ended at" in text
    assert "zangwil2:" not in text
    assert (tmp_path / "conditioning.png").read_bytes().startswith(b"\x89PNG")
