"""The filter, the augmented Lagrangian, space decomposition and the kriging search."""

import math
from statistics import median

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierbb as hb
from cases.benchmarks.parallel.clock import simulate
from cases.problems import find
from cases.problems.case import Case
from hierbb.evaluation import Ranking, Record
from hierbb.mads.barriers import Progress
from hierbb.strategies.reference.filter import Filter
from tests.mads.searches.landscapes import MIXED_START, is_legal, mixed
from tests.strategies import equalities, multimodal
from tests.support import DISK_BEST, OUTSIDE, Witness, bowl, chains, disk, trace

METHODS = {
    "lagrangian": {"strategy": "lagrangian"},
    "psd": {"strategy": "psd"},
    "kriging": {"strategy": "int", "options": hb.Options(searches="kriging")},
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@every_method
@settings(max_examples=12)
@given(chains(), st.integers(1, 4))
def test_the_guarantees_hold_with_several_stages_out(method, chain, width):
    witness, budget, out = Witness(), 20 * chain.cost, []
    with hb.Run(chain.problem(witness), chain.x0, budget=budget, **method) as run:
        while not run.done:
            while len(out) < width and (task := run.ask()):
                out.append(task)
            if out:
                run.tell(task := out.pop(len(witness.log) % len(out)), task.run())
    assert run.result().cost == witness.paid <= budget
    repeats = sum(e.step == "control run" for e in run.result().history) * len(chain.links)
    assert len(witness.log) - len(set(witness.log)) <= repeats


@every_method
def test_it_interrupts_converges_and_resumes_exactly(method, tmp_path):
    def stop(evaluation):
        return evaluation.spent > 150

    stages = disk().stages
    problem = hb.Problem([(-2, 2)] * 2, [stages[2], *stages[:2]])
    whole = hb.minimize(problem, OUTSIDE, **method)
    assert whole.status == "converged" and whole.fun < DISK_BEST + 1e-3
    assert any(e.outcome is hb.Outcome.INTERRUPTED for e in whole.history)
    hb.minimize(problem, OUTSIDE, journal=tmp_path / "j", callback=stop, **method)
    assert trace(hb.minimize(problem, OUTSIDE, journal=tmp_path / "j", **method)) == trace(whole)


@every_method
def test_it_keeps_to_every_kind_of_variable(method):
    result = hb.minimize(mixed(), MIXED_START, budget=150, **method)
    assert all(is_legal(e.x) for e in result.history) and result.fun < result.history[0].fun


def test_the_filter_keeps_what_is_undominated_and_cuts_off_the_rest():
    problem = hb.Problem([(0, 9)], [hb.Objective(sum, name="f"), hb.Constraint(sum, name="c")])

    def record(**values):
        arrays = {name: np.array(float(value)) for name, value in values.items()}
        return Record(np.zeros(1)).learn(problem.outputs, arrays)

    barrier = Filter(Ranking.of(problem))
    for f, c in [(9, 0), (5, 2), (6, 3), (2, 4), (4, 1), (10, 0.5)]:
        barrier.offer(record(f=f, c=c))
    barrier.conclude()
    assert [entry[:2] for entry in barrier.entries] == [(1, 4), (4, 2)]
    assert [centre.f for centre in barrier.centres] == [9, 4]
    assert [barrier.cutoff(record(f=f)) for f in (9, 8)] == [True, False]
    outcomes = []
    for f in (1, 0):  # a second entry at one centre and size no longer spares the mesh
        barrier.offer(record(f=f, c=9 - f))
        outcomes.append(barrier.conclude())
    assert outcomes == [Progress.IMPROVING, Progress.NONE]


@pytest.mark.parametrize(("name", "ceiling"), [("g06", 80), ("crescent10", 400)])
def test_the_filter_solves_problems_of_the_barrier_literature(name, ceiling):
    def chains_paid(case, seed):
        settings = {"budget": case.budget, "target": case.target, "seed": seed}
        result = hb.minimize(case.problem(), *case.starts(1, seed), strategy="filter", **settings)
        return result.cost / case.chain_cost if result.status == "target" else math.inf

    assert median(chains_paid(find(name), seed) for seed in range(3)) < ceiling


@pytest.mark.parametrize("name", ["hs7", "hs42"])
@pytest.mark.slow
def test_the_lagrangian_solves_equalities_and_its_multipliers_are_the_sensitivities(name):
    case = equalities.CASES[name]
    assert median(equalities.chains(case, "lagrangian", seed) for seed in range(3)) < 1200
    assert equalities.slopes(case, 3) == pytest.approx([case.slope()] * 2, rel=1e-2)


@pytest.mark.parametrize(("limit", "slope"), [("upper", 1), ("lower", -1)])
def test_a_multiplier_has_the_sign_of_the_optimums_change(limit, slope):
    stages = [
        hb.Objective(lambda x: 3 * slope * x[0] - x[1] ** 2, maximize=True),
        hb.Constraint(lambda x: x[0], name="c", **{limit: 0.5}),
        hb.Constraint(lambda x: x[1], lower=-9, upper=9, name="idle"),
    ]
    result = hb.minimize(hb.Problem([(-2, 2)] * 2, stages), [1, 1], strategy="lagrangian")
    assert result.diagnostics["c"][-1] == pytest.approx(3 * slope, rel=1e-3)
    assert result.diagnostics["idle"][-1] == 0


@pytest.mark.slow
def test_decomposition_gains_time_from_many_workers_in_a_hundred_variables():
    def function(x):
        return (100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2).sum()

    def time(workers, seed):
        start = np.random.default_rng(seed).uniform(-2, 2, 100)
        box = {"lower": [-2] * 100, "upper": [2] * 100, "optimum": start, "best": 0}
        case = Case(name="", source="", functions=[function], gap=function(start) / 100, **box)
        timing = simulate(case, start, seed, workers, "psd")
        return timing.time if timing.solved else math.inf

    assert median(time(1, seed) / time(16, seed) for seed in range(3)) > 4


def test_subspaces_follow_uses():
    def part(k):
        return hb.Constraint(lambda x: 1 - x[k] - x[k + 6], uses=[k, k + 6], cost=9, name=f"p{k}")

    problem = hb.Problem([(0, 2)] * 12, [*map(part, range(6)), hb.Objective(lambda x: x @ x)])
    result = hb.minimize(problem, [1.5] * 12, strategy="psd", budget=1500)
    costs = [e.cost for e in result.history if e.step == "subspace"]
    assert len(costs) > 50 and max(costs) <= 10


@pytest.mark.parametrize("name", ["Hartmann 3", "Gramacy"])
@pytest.mark.slow
def test_kriging_finds_the_global_optimum_on_a_small_budget(name):
    assert sum(multimodal.gap(name, "int", "kriging", seed) < 0.01 for seed in range(5)) >= 3


def test_a_clipped_constraint_that_holds_has_no_multiplier():
    stages = [hb.Constraint(lambda x: max(0, x[0] - 4), name="c"), hb.Objective(bowl)]
    result = hb.minimize(hb.Problem([(-5, 5)] * 2, stages), [-3, -3], strategy="lagrangian")
    assert result.diagnostics["c"][-1] == 0 and result.fun < 1e-9


def test_the_lagrangian_reaches_an_optimum_on_an_unrelaxable_limit():
    gate = hb.Constraint(lambda x: x[0] + x[1] + 1.4, relaxable=False)
    problem = hb.Problem([(-5, 5)] * 2, [gate, hb.Objective(bowl)])
    result = hb.minimize(problem, [-3, -3], strategy="lagrangian")
    assert result.fun == pytest.approx(0.5, abs=1e-5) and not result.diagnostics


def test_decomposition_reaches_a_far_optimum_of_an_unbounded_variable():
    problem = hb.Problem(
        [(None, None)] * 2, [hb.Objective(lambda x: (x[0] - 1e5) ** 2 + x[1] ** 2)]
    )
    assert hb.minimize(problem, [1, 1], strategy="psd", budget=2500, target=1).status == "target"
