"""`order="adaptive"`: each point gets the order that is likely to reject it for least."""

from collections import defaultdict

import pytest

import hierbb as hb
from hierbb.evaluation import Order
from tests.support import DISK_BEST, INSIDE, OUTSIDE, SQUARE, Witness, point

both = pytest.mark.parametrize("strategy", ["auto", "int"])


def rim(x):
    return x[0] ** 2 + x[1] ** 2 - 1


def height(x):
    return x[0] + x[1]


def slack(x):
    return x[0] - 50


def run(stages, strategy, budget, x0=OUTSIDE):
    problem = hb.Problem(SQUARE, stages)
    return hb.minimize(problem, x0, budget=budget, strategy=strategy, order="adaptive")


def sequences(witness):
    """For each point in turn, the stages that ran there."""
    ran = defaultdict(list)
    for name, x in witness.log:
        ran[x].append(name)
    return list(ran.values())


@both
def test_a_cheap_stage_waits_for_the_dear_one_that_it_needs(strategy):
    witness = Witness()
    stages = [
        witness.constraint("slack", slack, cost=30),
        witness.stage("mesh", lambda x: {"rim": rim(x)}, cost=10),
        witness.constraint("rim", lambda x, mesh: mesh["rim"], cost=1, needs="mesh"),
        witness.objective("height", height, cost=5),
    ]
    result = run(stages, strategy, 1000)
    assert result.fun == pytest.approx(DISK_BEST, rel=0.05)
    with_rim = [names for names in sequences(witness) if "rim" in names]
    assert all("mesh" in names[: names.index("rim")] for names in with_rim)
    assert any(names[0] != "slack" for names in with_rim)


@both
def test_nothing_overtakes_an_unrelaxable_constraint_or_runs_where_it_is_violated(strategy):
    witness = Witness()
    stages = [
        witness.constraint("gate", rim, cost=20, relaxable=False),
        witness.constraint("wall", lambda x: -0.5 - x[0], cost=1),
        witness.objective("height", height, cost=1),
    ]
    assert run(stages, strategy, 600).success
    assert {names[0] for names in sequences(witness)} == {"gate"}
    assert any(rim(x) > 0 for x in witness.points("gate"))
    assert all(rim(x) <= 0 for x in witness.points("wall") + witness.points("height"))


@both
def test_the_constraint_that_rejects_overtakes_a_cheaper_one_that_never_does(strategy):
    witness = Witness()
    stages = [
        witness.constraint("slack", slack, cost=2),
        witness.constraint("rim", rim, cost=3),
        witness.objective("height", height, cost=5),
    ]
    history = run(stages, strategy, 400, INSIDE).history
    first = [witness.stages(e.x)[0] for e in history[5:] if rim(e.x) > 0]
    assert first.count("rim") > first.count("slack")
    assert witness.calls["slack"] < witness.calls["rim"]


@both
def test_a_cheap_objective_ends_evaluations_once_a_feasible_point_is_known(strategy):
    stages = [
        hb.Constraint(rim, name="rim", cost=20),
        hb.Objective(height, name="height", cost=1),
    ]
    result = run(stages, strategy, 800)
    best, ended = None, 0
    for e in result.history:
        if e.step == "poll" and best is not None and e.fun is not None and e.fun >= best:
            ended += e.cost == 1
        if e.feasible and e.fun is not None:
            best = e.fun if best is None else min(best, e.fun)
    assert ended >= 3
    assert result.fun == pytest.approx(DISK_BEST, rel=0.01)


@both
@pytest.mark.parametrize(("cheap", "dear"), ["ab", "ba"])
def test_reported_costs_are_learned(strategy, cheap, dear):
    # Dearer than one over the least chance, so that no model can put it first.
    witness, costs = Witness(), {cheap: 1, dear: 60}

    def reporting(name):
        def simulate(x):
            return {f"rim_{name}": rim(x), "paid": costs[name]}

        return witness.stage(name, simulate, cost="paid", constraints=[f"rim_{name}"])

    stages = [reporting("a"), reporting("b"), witness.objective("height", height, cost=5)]
    result = run(stages, strategy, 1600, INSIDE)
    ran = [[name for name in names if name in costs] for names in sequences(witness)]
    assert {names[0] for names in ran[5:] if names} == {cheap}
    assert witness.calls[cheap] > witness.calls[dear]
    assert point(result.x) in witness.points(dear)


def order_of(**needs):
    stages = [hb.Constraint(lambda x, **_: 0, name=n, needs=needs.get(n, ())) for n in "abc"]
    return Order.adaptive(hb.Problem(SQUARE, stages))


def test_stages_are_sorted_by_cost_over_chance_of_rejecting():
    assert order_of().adapted((0, 1, 2), [1, 4, 2], {0: 0.1, 1: 0.8, 2: 0.25}) == (1, 2, 0)


@pytest.mark.parametrize(("cost", "expected"), [(1, (0, 2, 1)), (50, (1, 0, 2))])
def test_a_stage_is_priced_with_what_it_needs(cost, expected):
    assert order_of(c="a").adapted((0, 1, 2), [cost, 5, 1], {1: 0.5, 2: 0.5}) == expected


def test_the_cheapest_stages_are_those_that_can_run_first():
    free = order_of()
    assert free.cheapest([9, 2, 1], 3) == (2, 1)
    assert order_of(c="a").cheapest([9, 2, 1], 3) == (1,)
    assert Order.declared(free.problem).cheapest([2, 9, 1], 3) == (0,)
