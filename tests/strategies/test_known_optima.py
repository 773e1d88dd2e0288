"""Accuracy and a ceiling on its cost, together."""

import pytest

import hierbb as hb
from hierbb.problem.builtin import BUILTIN
from tests.support import DISK_BEST, OUTSIDE, disk, every_strategy


@every_strategy
def test_optimum_on_a_curved_constraint(strategy):
    result = hb.minimize(disk(), OUTSIDE, budget=800, strategy=strategy, target=DISK_BEST + 1e-4)
    assert result.fun == pytest.approx(DISK_BEST, abs=1e-4)


@every_strategy
def test_optimum_where_two_constraints_meet(strategy):
    """Problem 22 of Hock and Schittkowski: the least value is 1, at (1, 1)."""
    stages = [
        hb.Constraint(lambda x: x[0] + x[1], upper=2),
        hb.Constraint(lambda x: x[0] ** 2 - x[1]),
        hb.Objective(lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2),
    ]
    problem = hb.Problem([(None, None)] * 2, stages)
    result = hb.minimize(problem, [2, 2], budget=300, strategy=strategy, target=1 + 1e-4)
    assert result.fun == pytest.approx(1, abs=1e-4)


@every_strategy
def test_spring(strategy):
    spring = BUILTIN["tcsd"]
    result = hb.minimize(
        spring.problem,
        [1.0, 1.0, 8.0],
        budget=spring.budget,
        strategy=strategy,
        target=1.05 * spring.best,
    )
    assert result.feasible
    assert result.fun == pytest.approx(0.0126652, rel=0.05)
    assert result.cost <= 10_000


@pytest.mark.parametrize(
    "tuning",
    [{"models": False}, {"anisotropic": False}, {"well_poised": True}, {"speculative": False}],
    ids=str,
)
def test_the_core_works_under_each_option(tuning):
    options = hb.Options(**tuning)
    result = hb.minimize(disk(), OUTSIDE, budget=1600, options=options, target=DISK_BEST + 1e-2)
    assert result.fun == pytest.approx(DISK_BEST, abs=1e-2)


def test_a_coarser_least_frame_converges_sooner():
    problem = hb.Problem([(-2, 2)], [hb.Objective(lambda x: abs(x[0] - 0.3))])
    coarse, fine = (
        hb.minimize(problem, [1], options=hb.Options(models=False, min_frame=size))
        for size in (1e-2, 1e-6)
    )
    assert coarse.status == fine.status == hb.Status.CONVERGED
    assert coarse.cost < fine.cost


def solve_diff2(**settings):
    """DIFF2 descends only along a kink, which a poll finds only by luck. Its optimum is -2e-4."""
    stages = [hb.Objective(lambda x: abs(x[0] - x[1]) - 1e-6 * (x[0] + x[1]))]
    problem = hb.Problem([(-100, 100)] * 2, stages)
    return hb.minimize(problem, [-90, -90], budget=300, target=-1.99e-4, **settings)


@every_strategy
def test_diff2_is_solved_with_models(strategy):
    assert solve_diff2(strategy=strategy).fun == pytest.approx(-2e-4, abs=1e-6)


def test_diff2_is_not_solved_along_the_axes_without_models():
    options = hb.Options(models=False, poll="coordinate")
    assert solve_diff2(strategy="int", options=options).fun > -1e-4
