"""The user's own executors."""

import threading
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from multiprocessing import get_context

import loky
import pytest

import hierbb as hb
from tests.execution.workers.rig import PATIENCE, X0, die, is_start
from tests.support import SQUARE, every_strategy


class Instant(Executor):
    """Every reply is in before the driver looks at the first."""

    _max_workers = 4

    def __init__(self):
        self.sizes = []

    def submit(self, fn, parcel):
        self.sizes.append(len(parcel))
        future = Future()
        future.set_result(fn(parcel))
        return future


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as executor:
        yield executor


@every_strategy
def test_every_strategy_runs_on_processes(rig, processes, strategy):
    result = hb.minimize(rig.problem(), X0, budget=150, strategy=strategy, executor=processes)
    rig.check(result, 150)
    assert result.success
    assert result.fun < 0


@pytest.mark.parametrize(("workers", "expected"), [(1, 4), (2, 2), (9, 4)])
def test_an_executor_is_kept_full_unless_workers_caps_it(workers, expected):
    inside, counts, full = set(), [], threading.Event()
    lock = threading.Lock()  # threads need no pickling

    def objective(x):
        with lock:
            inside.add(tuple(x))
            counts.append(len(inside))
            if len(inside) == expected:
                full.set()
        full.wait(PATIENCE)
        time.sleep(0.005)
        inside.remove(tuple(x))
        return x @ x

    problem = hb.Problem(SQUARE, [hb.Objective(objective, cost=1)])
    with ThreadPoolExecutor(4) as threads:
        hb.minimize(problem, X0, budget=12, executor=threads, workers=workers)
    assert max(counts) == expected


def test_a_broken_executor_blames_no_point(rig):
    executor = loky.get_reusable_executor(1)
    problem = rig.problem(lambda x: is_start(x) or die())
    try:
        with pytest.raises(BrokenExecutor, match="No point was blamed"):
            hb.minimize(problem, X0, budget=50, executor=executor, journal=rig.journal)
    finally:
        executor.shutdown(kill_workers=True)
    stored = hb.load(rig.journal)
    assert stored.success
    assert not any(e.error for e in stored.history)


def test_a_cancelled_future_blames_no_point(rig):
    class Cancelling(Executor):
        def submit(self, *arguments):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(BrokenExecutor, match="cancelled a stage"):
        hb.minimize(rig.problem(), X0, budget=50, executor=Cancelling(), journal=rig.journal)
    assert hb.load(rig.journal).cost == 0


@pytest.mark.parametrize("error", [LookupError, KeyboardInterrupt])
def test_replies_that_are_in_are_journaled_when_the_callback_raises(rig, error):
    heard = []

    def callback(evaluation):
        heard.append(evaluation)
        raise error

    with pytest.raises(error):
        hb.minimize(
            rig.problem(), X0, budget=99, executor=Instant(), journal=rig.journal, callback=callback
        )
    assert len(heard) == 1
    assert hb.load(rig.journal).cost == rig.paid == 4 * 5
    rig.check(hb.minimize(rig.problem(), X0, budget=99, journal=rig.journal), 99)


def test_replies_that_are_in_are_journaled_when_another_one_raises(rig):
    def typo(x):
        rig.note("seen")
        if len(rig.lines("seen")) == 1:
            raise NameError("tpyo")

    with pytest.raises(NameError, match="stage 'height'"):
        hb.minimize(rig.problem(typo), X0, budget=99, executor=Instant(), journal=rig.journal)
    assert hb.load(rig.journal).calls == {"rim": 4, "height": 3}


class Fussy(Exception):
    """It pickles, and then cannot be loaded."""

    def __init__(self, code, text):
        super().__init__(f"{text} ({code})")


@pytest.mark.parametrize("make", [threading.Lock, lambda: Fussy(1, "a")], ids=["dump", "load"])
def test_a_return_value_that_cannot_travel_names_its_stage(make):
    stage = hb.Stage(lambda x: {"f": 1.0, "mesh": make()}, name="solve", objective="f", cost=1)
    with pytest.raises(TypeError, match="stage 'solve': its return value cannot be sent back"):
        hb.minimize(hb.Problem(SQUARE, [stage]), X0, budget=9, executor=Instant())


def test_an_exception_that_cannot_travel_keeps_its_text(rig):
    def hook(x):
        raise Fussy(7, "diverged")

    result = hb.minimize(rig.problem(hook), X0, budget=5, executor=Instant())
    assert "Fussy: diverged (7)" in result.history[0].error


@every_strategy
def test_what_is_sent_to_a_worker_does_not_grow_with_the_run(strategy):
    stage = hb.Stage(lambda x: {"c": x @ x - 1}, constraints=["c"], cost=1)
    problem, executor = hb.Problem(SQUARE, [stage, hb.Objective(sum, cost=1)]), Instant()
    hb.minimize(problem, X0, budget=150, strategy=strategy, executor=executor)
    assert max(executor.sizes) < 2 * max(executor.sizes[:12])


def test_an_executor_refuses_the_timeout_of_a_function(rig):
    with pytest.raises(ValueError, match="stage 'height': an executor cannot enforce"):
        hb.minimize(rig.problem(timeout=5), X0, executor=Instant())


def test_something_else_than_an_executor_is_refused(rig):
    with pytest.raises(TypeError, match="an Executor or a Dask Client"):
        hb.minimize(rig.problem(), X0, executor="tcp://127.0.0.1:8786")


def test_a_call_does_not_carry_the_other_stages():
    table, executor = list(range(100_000)), Instant()
    gate = hb.Stage(lambda x: {"c": 1.0}, constraints={"c": {"relaxable": False}}, name="gate")
    problem = hb.Problem(SQUARE, [gate, hb.Objective(lambda x: table[0])])
    hb.minimize(problem, X0, budget=5, executor=executor)
    assert 0 < max(executor.sizes) < 20_000
