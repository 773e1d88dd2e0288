"""BLAS threads rest while a solver thinks, and never while a user's code runs."""

import threading

import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import hierbb as hb
from hierbb.models.selection import ModelSelection
from tests.support import OUTSIDE, disk

USERS = 2
BLAS = ThreadpoolController().select(user_api="blas")


def threads():
    return {library["num_threads"] for library in BLAS.info()}


@pytest.fixture(autouse=True)
def users_setting():
    with threadpool_limits(USERS, user_api="blas"):
        if {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"} != {USERS}:
            pytest.skip("no BLAS whose threads can be set")
        yield


@pytest.fixture
def while_fitting(monkeypatch):
    seen, refit = set(), ModelSelection.refit

    def watched(*arguments):
        seen.update(threads())
        refit(*arguments)

    monkeypatch.setattr(ModelSelection, "refit", watched)
    return seen


def watched_run(seen, budget, inside=lambda: None, **settings):
    def height(x):
        inside()
        seen.update(threads())
        return x[0] + x[1]

    def callback(_):
        seen.update(threads())

    return hb.minimize(
        disk(objective=height), OUTSIDE, budget=budget, callback=callback, **settings
    )


@pytest.mark.parametrize("order", ["declared", "adaptive"])
def test_only_the_solver_is_limited(while_fitting, order):
    seen = set()
    watched_run(seen, 80, order=order)
    assert while_fitting == {1}
    assert seen == threads() == {USERS}


def test_a_run_inside_a_stage_leaves_all_stages_their_threads(while_fitting):
    outer, inner = set(), set()
    watched_run(outer, 40, inside=lambda: watched_run(inner, 40))
    assert while_fitting == {1}
    assert outer == inner == threads() == {USERS}


def test_ctrl_c_while_the_solver_thinks_lifts_the_limit(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(ModelSelection, "refit", interrupt)
    with pytest.raises(hb.Interrupted):
        hb.minimize(disk(), OUTSIDE, budget=80)
    assert threads() == {USERS}


def test_a_run_in_another_thread_leaves_the_limit_alone(while_fitting):
    other = threading.Thread(target=watched_run, args=(set(), 80))
    other.start()
    other.join()
    assert while_fitting == threads() == {USERS}
