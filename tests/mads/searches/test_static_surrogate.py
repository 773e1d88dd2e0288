"""The static surrogate."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierbb as hb
from tests.support import DISK_BEST, INSIDE, REFUSED, SQUARE, Witness, chains, disk, trace

STRATEGIES = ("auto", "int", "hier", "eb", "pb")
CHEAP = 1 / 64


def cheap_copy(height=lambda x: x[0] + 1.02 * x[1] - 100, witness=None, bounds=SQUARE, **settings):
    witness = witness or Witness()
    stages = [
        witness.constraint("wall", lambda x: x[0] - 0.5, cost=CHEAP),
        witness.constraint("rim", lambda x: x[0] ** 2 + x[1] ** 2 - 0.99, cost=CHEAP),
        witness.objective("height", height, cost=CHEAP, **settings),
    ]
    return hb.Problem(bounds, stages)


def run(surrogate, problem=None, models=False, strategy="int", **settings):
    options = hb.Options(surrogate=surrogate, models=models)
    return hb.minimize(problem or disk(), INSIDE, strategy=strategy, options=options, **settings)


def diverges(x):
    raise RuntimeError("diverged")


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_good_surrogate_lowers_the_cost(strategy):
    given = {"strategy": strategy, "target": 0.99 * DISK_BEST, "models": True}
    guided, plain = run(cheap_copy(), **given), run(None, **given)
    assert guided.status == "target"
    assert guided.cost < 0.75 * plain.cost


@pytest.mark.parametrize("height", [lambda x: -x[0] - x[1], diverges, lambda x: math.nan])
def test_a_bad_surrogate_still_leads_to_the_optimum(height):
    result = run(cheap_copy(height), models=True, strategy="auto")
    assert result.status == "converged"
    assert result.fun == pytest.approx(DISK_BEST, abs=1e-5)
    assert not any(e.error for e in result.history)


def test_it_is_paid_for_but_never_taken_for_real():
    real, cheap, seen = Witness(), Witness(), []
    result = run(
        cheap_copy(witness=cheap), disk(real), budget=200, target=-50, callback=seen.append
    )
    assert result.status == "budget"
    assert result.cost == real.paid + cheap.paid <= 200
    assert result.calls == dict(real.calls) | {f"surrogate.{k}": n for k, n in cheap.calls.items()}
    assert result.costs["surrogate.rim"] == cheap.calls["rim"] * CHEAP
    assert seen == list(result.history)
    assert all(e.fun in (None, e.x.sum()) for e in seen)


def test_it_orders_the_poll_and_drops_no_point():
    def problem(fn):
        return hb.Problem(SQUARE, [hb.Objective(fn, name="f")])

    def guess(x):
        return (x[0] - 0.3) ** 2 + 3 * (x[1] - 0.2) ** 2

    result = run(problem(guess), problem(lambda x: 0), callback=lambda e: e.spent > 300)
    first_poll = [guess(e.x) for e in result.history if e.step == "poll"][:4]
    assert len(set(first_poll)) == 4
    assert first_poll == sorted(first_poll)


def test_it_leaves_enough_for_a_real_chain():
    assert run(cheap_copy(), budget=8).success


@settings(max_examples=10)
@given(chains(), st.sampled_from(STRATEGIES))
def test_the_guarantees_hold(chain, strategy):
    real, cheap, budget = Witness(), Witness(), 40 * chain.cost
    options = hb.Options(surrogate=chain.problem(cheap), models=False)
    result = hb.minimize(
        chain.problem(real), chain.x0, budget=budget, strategy=strategy, options=options
    )
    assert result.cost == real.paid + cheap.paid <= budget
    assert cheap.paid <= budget / 4
    assert len(set(real.log)) == len(real.log)
    assert len(set(cheap.log)) == len(cheap.log)


def test_resuming_gives_the_same_history_and_pays_nothing_twice(tmp_path):
    path, cheap = tmp_path / "run.jsonl", Witness()
    options = hb.Options(surrogate=cheap_copy(witness=cheap), models=False)
    with hb.Run(disk(), INSIDE, strategy="int", options=options, budget=60, journal=path) as first:
        for _ in range(10):
            first.tell(task := first.ask(), task.run())
        assert first.ask().stage.startswith("surrogate.")
    resumed, whole = run(options.surrogate, budget=60, journal=path), run(cheap_copy(), budget=60)
    assert trace(resumed) == trace(whole) == trace(stored := hb.load(path))
    assert resumed.calls == whole.calls == stored.calls
    assert run(options.surrogate, budget=90, journal=path, seed=1).cost > whole.cost
    assert len(set(cheap.log)) == len(cheap.log)
    assert run(None, known=path, budget=8).fun >= DISK_BEST
    for other in (None, cheap_copy(version=2)):
        with pytest.raises(ValueError, match="surrogate"):
            run(other, journal=path)


def test_it_runs_on_workers_in_folders_of_its_own(tmp_path):
    def height(x, folder):
        (folder / "mesh").touch()
        return x[0] + x[1]

    cheap = Witness()
    with ThreadPoolExecutor(3) as pool:
        result = run(
            cheap_copy(height, cheap, folder=True), budget=60, executor=pool, folders=tmp_path
        )
    assert result.fun < 0
    assert result.calls["surrogate.height"] == cheap.calls["height"] > 0
    assert result.cost <= 60
    assert not list(tmp_path.rglob("mesh"))


@pytest.mark.parametrize(
    ("surrogate", "complaint"),
    [
        (cheap_copy(bounds=[(-2, 2)]), "its variables must be"),
        (cheap_copy(bounds=[(-2, 2), (0, 1)]), r"variable 'x\[1\]' must be"),
        (cheap_copy(maximize=True), "must be minimized"),
        (hb.Problem(SQUARE, [hb.Objective(sum)]), "its outputs must be"),
    ],
)
def test_a_stranger_is_refused(surrogate, complaint):
    with pytest.raises(REFUSED, match=f"the surrogate: .*{complaint}"):
        run(surrogate)
