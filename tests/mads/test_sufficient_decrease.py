"""A forcing function in place of the mesh."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierbb as hb
from hierbb.evaluation import Ranking
from hierbb.mads.barriers import Barrier, Forcing, Progress, ProgressiveBarrier
from hierbb.mads.options import POLLS
from tests.mads.kit import POLLING, check_guarantees, poll_only
from tests.mads.test_progressive_barrier import PROBLEM, iterate, point
from tests.running.test_resuming import assert_resumes
from tests.support import DISK_BEST, OUTSIDE, SQUARE, bowl, chains, disk, tried

SUFFICIENT = poll_only(sufficient_decrease=True, anisotropic=False)


def forcing(size=1.0):
    """One that has seen changes of 1 over the first frame."""
    forcing = Forcing()
    forcing.suffices("f", 1, 0)
    forcing.suffices("excess", 1, 0)
    forcing.conclude(size, failed=False)
    return forcing


def minimize(fn, options=SUFFICIENT, **settings):
    problem = hb.Problem(SQUARE, [hb.Objective(fn, name="f")])
    return hb.minimize(problem, [1.5, 1], strategy="eb", options=options, **settings)


def test_the_demand_vanishes_faster_than_the_frame():
    assert forcing(1e-3).rho("f") == pytest.approx(1e-6 * forcing().rho("f"))
    assert forcing(1e-3).rho("f") > 0


def test_a_small_decrease_is_kept_but_is_no_success():
    barrier = Barrier(Ranking.of(PROBLEM), interrupt=True)
    barrier.offer(point(0, 9))
    barrier.conclude()
    barrier.forcing = forcing()
    assert not barrier.cutoff(point(0, 8.999))
    barrier.offer(point(0, 8.999))
    assert (barrier.conclude(), barrier.best.f) == (Progress.NONE, 8.999)
    barrier.offer(point(0, 8.9))
    assert barrier.conclude() is Progress.DOMINATING


@pytest.mark.parametrize(
    ("new", "progress"),
    [
        ((3.999, 1.999), Progress.NONE),
        ((3.999, 5), Progress.NONE),
        ((3, 5), Progress.IMPROVING),
        ((4, 1), Progress.DOMINATING),
    ],
)
def test_the_progressive_barrier_also_asks_for_enough(new, progress):
    barrier = ProgressiveBarrier(Ranking.of(PROBLEM))
    iterate(barrier, (0, 9), (4, 2))
    barrier.forcing = forcing()
    assert iterate(barrier, new)[0] is progress


def test_steps_are_not_rounded():
    first, second = np.array(tried(minimize(bowl, budget=2)))
    assert np.linalg.norm(second - first) == pytest.approx(0.4)
    assert not np.isclose(np.abs(second - first), 0.4 / np.sqrt(2)).any()


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**600])
def test_the_objectives_unit_does_not_matter(scale):
    scaled = minimize(lambda x: scale * bowl(x), budget=100)
    assert tried(scaled) == tried(minimize(bowl, budget=100))


def test_a_huge_first_drop_does_not_end_the_run_early():
    result = minimize(lambda x: bowl(x) + 1e30 * (x[0] > 1.45), budget=200, target=1e-8)
    assert result.fun <= 1e-8


def test_ever_smaller_gains_shrink_the_frame():
    def tail(x):
        return float(np.exp(-x[0]))

    def reach(sufficient):
        options = poll_only(poll="coordinate", sufficient_decrease=sufficient)
        problem = hb.Problem([(0, None)], [hb.Objective(tail)])
        return hb.minimize(problem, [0], budget=31, strategy="eb", options=options).x[0]

    assert reach(False) == 30
    assert 5 < reach(True) < 20


@pytest.mark.parametrize("strategy", POLLING)
def test_every_strategy_reaches_the_rim(strategy):
    target, options = DISK_BEST + 1e-4, hb.Options(sufficient_decrease=True)
    result = hb.minimize(
        disk(), OUTSIDE, budget=600, target=target, strategy=strategy, options=options
    )
    assert result.success
    assert result.fun <= target


@settings(max_examples=12)
@given(chains(), st.sampled_from(POLLS), st.sampled_from(POLLING), st.sampled_from([1, 3]))
def test_guarantees_hold_on_any_chain(chain, poll, strategy, width):
    check_guarantees(chain, strategy, hb.Options(poll=poll, sufficient_decrease=True), width)


def test_a_resumed_run_is_one_never_stopped(tmp_path):
    settings = {"budget": 300, "strategy": "int", "options": SUFFICIENT}
    assert_resumes(disk, OUTSIDE, tmp_path / "run.jsonl", 0.6, **settings)
