"""The Latin hypercube, neighbourhood and radial-basis searches."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierbb as hb
from hierbb.mads.searches import rbf
from tests.mads.searches.landscapes import MIXED_START, TRAPPED, is_legal, mixed, wells
from tests.support import Witness, chains, trace

NAMES = ("latin", "vns", "rbf")
STRATEGIES = ("auto", "int", "hier", "eb", "pb")
every_search = pytest.mark.parametrize("search", NAMES)


@pytest.mark.parametrize("strategy", ["auto", "int"])
def test_a_plain_run_stays_in_the_local_optimum(strategy):
    assert hb.minimize(wells(), TRAPPED, strategy=strategy).fun == 0


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("search", "ceiling"), [("latin", 400), ("vns", 2500), ("rbf", 400)])
def test_each_search_escapes(search, ceiling, strategy):
    options = hb.Options(searches=[search])
    result = hb.minimize(wells(), TRAPPED, strategy=strategy, options=options, target=-0.999)
    assert result.status == "target"
    assert result.cost <= ceiling
    assert search in {e.step for e in result.history}


@every_search
def test_a_run_without_bounds_or_budget_ends(search):
    options = hb.Options(searches=[search], models=False, min_frame=1e-3)
    result = hb.minimize(wells((None, None)), TRAPPED, strategy="int", options=options)
    assert result.status == "converged"
    assert search in {e.step for e in result.history}


@pytest.mark.parametrize(("search", "budget"), [("latin", 100), ("vns", 400), ("rbf", 100)])
def test_mixed_points_are_legal(search, budget):
    options = hb.Options(searches=[search], models=False, extended_poll=0)
    result = hb.minimize(mixed(), MIXED_START, strategy="int", options=options, budget=budget)
    assert search in {e.step for e in result.history}
    assert all(is_legal(e.x) for e in result.history)


@settings(max_examples=10)
@given(chains(), st.sampled_from(STRATEGIES), st.permutations(NAMES))
def test_the_guarantees_hold(chain, strategy, searches):
    witness, budget = Witness(), 50 * chain.cost
    options = hb.Options(searches=searches, models=False)
    result = hb.minimize(
        chain.problem(witness), chain.x0, budget=budget, strategy=strategy, options=options
    )
    low, high = np.array(chain.bounds).T
    assert result.cost == witness.paid <= budget
    assert len(set(witness.log)) == len(witness.log)
    assert all((low <= x).all() and (x <= high).all() for _, x in witness.log)
    assert result.feasible == any(e.feasible for e in result.history)


def test_resuming_gives_the_same_history(tmp_path):
    options = hb.Options(searches=NAMES, models=False)
    given = {"strategy": "int", "options": options, "budget": 700}
    path = tmp_path / "run.jsonl"
    hb.minimize(wells(), TRAPPED, journal=path, callback=lambda e: e.spent > 200, **given)
    resumed = hb.minimize(wells(), TRAPPED, journal=path, **given)
    assert trace(resumed) == trace(hb.minimize(wells(), TRAPPED, **given))


@every_search
def test_several_trials_may_be_out(search):
    options = hb.Options(searches=[search], models=False)
    with hb.Run(wells(), TRAPPED, strategy="int", options=options, target=-0.9) as run:
        while tasks := [task for _ in range(3) if (task := run.ask())]:
            for task in reversed(tasks):
                run.tell(task, task.run())
    assert run.result().status == "target"


def test_a_strategy_without_a_search_step_refuses_them():
    problem = hb.Problem([(None, None)], [hb.Objective(sum)])
    with pytest.raises(ValueError, match="no search step"):
        hb.minimize(problem, [1], strategy="trust-region", options=hb.Options(searches=["rbf"]))


def test_a_radial_model_has_a_bounded_number_of_points():
    sites = np.random.default_rng(0).random((1000, 3))
    kept = rbf._far_apart(sites, 7)
    assert kept[0] == 7
    assert len(set(kept)) == rbf.MOST_POINTS
