import math

import pytest
from attrs import evolve

from cases.problems.literature import LITERATURE, noisy
from cases.replicas.dynamic_scaling.study import STUDY as SCALING
from cases.replicas.quadratic_models.command import command
from cases.replicas.quadratic_models.runs import Outcome, goal, goals_found, run
from cases.replicas.quadratic_models.scores import Scores
from cases.replicas.quadratic_models.study import STUDY as MODELS

DISK = LITERATURE["disk10"]  # 0 at the start


def ending_at(value, variant="isotropic", seed=0):
    return Outcome("disk10", variant, seed, ((1, 0), (7, value)))


@pytest.mark.parametrize("study", [MODELS, SCALING], ids=["models", "scaling"])
def test_a_small_study_writes_its_tables_and_figure(study, tmp_path):
    groups = {name: cases[-1:] for name, cases in study.groups.items()}
    command(evolve(study, groups=groups))(seeds=1, gradients=2, out=tmp_path)
    text = (tmp_path / "tables.txt").read_text()
    assert "3 problems, 1 seeds, 2 simplex gradients" in text
    assert all(name in text for name in (*study.variants, *groups))
    assert (tmp_path / "profiles.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_ends_at_its_first_point_near_the_optimum():
    case = LITERATURE["branin"]
    *earlier, (cost, value) = run(MODELS, case, "both", seed=0).incumbents
    assert value <= goal(case, case.best) < earlier[-1][1]
    assert earlier[0][0] == pytest.approx(1 / 3) and cost < 50


def test_a_noisy_run_is_judged_without_the_noise():
    outcome = run(evolve(SCALING, gradients=1), noisy(LITERATURE["shor"]), "isotropic", seed=0)
    assert outcome.incumbents[0][1] == 80


@pytest.mark.parametrize(("least", "reference"), [(-10, -10), (-17.31, DISK.best), (0, DISK.best)])
def test_the_goal_follows_the_best_run_unless_it_is_optimal_or_never_moved(least, reference):
    goals = goals_found([DISK], [ending_at(0), ending_at(least)])
    assert goals == {"disk10": pytest.approx(0.999 * reference)}


def test_profiles_count_unsolved_runs_and_gains_pair_the_seeds():
    outcomes = [
        ending_at(-10),
        ending_at(-1, seed=1),
        *(ending_at(-10, "anisotropic", seed) for seed in (0, 1)),
    ]
    scores = Scores(evolve(SCALING, seeds=2), outcomes, {"disk10": -9})
    profile = scores.profile([DISK], "isotropic")
    assert [profile.share(cost) for cost in (6, 7, math.inf)] == [0, 0.5, 0.5]
    assert scores.gain([DISK], "anisotropic") == pytest.approx((0.5, 0.5))
