"""A user's own search function."""

import itertools

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hierbb as hb
from hierbb.mads.searches.user import RECENT
from tests.mads.searches.landscapes import MIXED_START, TRAPPED, is_legal, mixed, wells
from tests.support import REFUSED, trace


def run(search, problem=None, x0=TRAPPED, **settings):
    options = hb.Options(searches=[search], models=False, extended_poll=0, min_frame=1e-3)
    return hb.minimize(problem or wells(), x0, **{"strategy": "int", **settings}, options=options)


@pytest.mark.parametrize("strategy", ["auto", "int", "hier", "eb", "pb"])
def test_a_mirror_image_leads_out_of_the_local_optimum(strategy):
    result = run(lambda view: [-view.incumbent.x], strategy=strategy)
    assert result.fun == pytest.approx(-1, abs=1e-4)
    assert result.cost <= 1000
    assert next(e.step for e in result.history if e.fun is not None and e.fun < 0) == "search"


def test_the_view_is_in_the_users_terms_and_points_are_projected():
    views = []

    def wild(view):
        views.append(view)
        far = {"a": 99, "n": 6.4, "rate": -1, "angle": 725, "kind": "z"}
        return [view.incumbent.x | far | {"free": view.rng.normal()}]

    result = run(wild, mixed(), MIXED_START, budget=100)
    first = views[0]
    assert first.incumbent.x == MIXED_START
    assert first.incumbent.values == {"value": result.history[0].fun}
    assert (first.frame["a"], first.frame["kind"], first.frame["fixed"]) == (0.5, 0, 0)
    assert len(views[-1].recent) == RECENT
    assert (result.history[1].step, result.history[1].x["kind"]) == ("search", "z")
    assert all(is_legal(e.x) for e in result.history)


def test_what_it_does_to_the_view_has_no_effect():
    def vandal(view):
        view.incumbent.x[:] = view.frame[:] = view.recent[0].x[:] = view.rng.random()

    assert trace(run(vandal)) == trace(run(lambda view: []))


def test_it_runs_in_the_users_surroundings():
    seen = []

    def surroundings(view=None):
        seen.append((np.geterr(), [pool["num_threads"] for pool in threadpool_info()]))

    run(lambda view: [], budget=10)  # loads the libraries
    with np.errstate(over="raise"), threadpool_limits(2):
        surroundings()
        run(surroundings, budget=10)
    assert seen[1] == seen[0]


def test_its_exception_reaches_the_caller():
    def broken(view):
        raise KeyError("oops")

    with pytest.raises(KeyError, match="search 'broken'"):
        run(broken)


def test_a_run_that_it_broke_off_has_not_converged():
    options = hb.Options(searches=[lambda view: 1 / 0], models=False)
    with hb.Run(wells(), TRAPPED, options=options) as broken:
        for _ in range(2):
            broken.tell(task := broken.ask(), task.run())
        with pytest.raises(ZeroDivisionError):
            broken.ask()
        assert broken.ask() is None
        assert broken.result().status == "interrupted"


@pytest.mark.parametrize(
    ("returned", "complaint"),
    [
        (itertools.repeat([0, 0]), "list of points"),
        ([0.0, 0.0], "is no point"),
        ([[0.0]], "needs 2 values"),
        ([[0.0, np.nan]], "NaN"),
        ([[0.0, np.inf]], "finite"),
        ([["a", 0]], "must be a number"),
        ([{"a": 0}], "no names"),
    ],
)
def test_a_bad_return_value_names_the_search(returned, complaint):
    with pytest.raises(REFUSED, match=f"search '<lambda>'.*{complaint}"):
        run(lambda view: returned)
