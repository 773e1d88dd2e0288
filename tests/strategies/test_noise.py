"""Noisy stages: the optimum of the expectations, honest errors, and what is paid for."""

from collections import Counter
from statistics import median

import numpy as np
import pytest

import hierbb as hb
from cases.benchmarks.accuracy.coverage import BOWL, TASKS, TIES


def noise(seed, count, size=1.0):
    return size * np.random.default_rng(seed).normal(size=count).mean()


def disk(log=None, variables=((-2, 2), (-2, 2)), **problem):
    """Least x + y in a noisy unit disk, right of an exact wall. The optimum is at (-0.6, -0.8)."""
    log = [] if log is None else log

    def rim(x, seed, count):
        log.append((tuple(x), seed, count))
        return x @ x - 1 + noise(seed, count, 0.3)

    stages = [
        hb.Constraint(rim, noisy=True),
        hb.Constraint(lambda x: x[0], lower=-0.6, name="wall"),
        hb.Objective(lambda x: x[0] + x[1], name="f", cost=0),
    ]
    return hb.Problem(variables, stages, **problem)


@pytest.mark.parametrize(("case", "gap"), [(BOWL, 0.03), (TIES, 0.02), (TASKS, 0.05)])
@pytest.mark.slow
def test_the_optimum_is_found_and_its_errors_are_honest(case, gap):
    results = [case.run(seed) for seed in range(12)]
    misses = np.concatenate([case.misses(result) for result in results])
    assert median(case.truth(result.x)["f"] / case.best - 1 for result in results) < gap
    assert np.mean(misses < 2) >= 0.75 and 0.5 < np.sqrt(np.mean(misses**2)) < 1.6
    assert sum(result.feasible for result in results) >= 9
    assert sum(result.feasible and not case.holds(result.x) for result in results) <= 4
    assert all(result.cost <= case.budget and result.status == "budget" for result in results)


def test_a_higher_confidence_keeps_farther_from_the_limit():
    def margin(confidence):
        runs = [TIES.run(seed, options=hb.Options(confidence=confidence)) for seed in range(3)]
        assert all(run.feasible == (run.confidence >= confidence) for run in runs)
        return median(0.05 - run.constraints["breaks"] for run in runs)

    assert 0 < 3 * margin(0.6) < margin(0.999)


def test_exact_stages_screen_points_wherever_they_are_declared():
    result = hb.minimize(disk(log := []), [-1.5, 1], budget=4000)
    assert min(x[0] for x, _, _ in log) >= -0.6
    assert result.x == pytest.approx([-0.6, -0.8], abs=0.05)
    assert result.errors.keys() == {"rim"} and result.fun == result.x.sum()
    assert result.cost == sum(count for *_, count in log) + result.calls["wall"] <= 4000


def test_the_design_is_confirmed_on_seeds_of_its_own():
    result = hb.minimize(disk(log := []), budget=3000)
    confirming = [e for e in result.history if e.step == "confirmation"]
    uses = Counter(seed for _, seed, _ in log)
    assert all(uses[e.accuracy["rim"]["seed"]] == 1 for e in confirming)
    assert (confirming[-1].x == result.x).all() and "confirmed on fresh seeds" in result.message
    assert len({(x, seed) for x, seed, _ in log}) == len(log)
    assert all(
        type(seed) is type(count) is int and 0 < seed + count < 2**31 for _, seed, count in log
    )
    counts = [e.accuracy["rim"]["count"] for e in result.history if e.accuracy]
    assert 10 * counts[1] <= max(counts)


def test_a_sample_never_passes_for_a_result():
    result = hb.minimize(disk(), budget=500)
    samples = [e for e in result.history if "rim" in e.values]
    assert {e.outcome for e in samples} <= {"estimated", "rejected"}
    assert not any(e.feasible or e.fun is not None for e in samples)
    assert "+/-" in str(result) and "confidence" in str(result)


def test_no_event_seen_is_no_certainty():
    def rare(x, seed):
        return False

    stages = [hb.Constraint(rare, noisy=True, upper=1e-4, probability=True)]
    result = hb.minimize(hb.Problem([(0, 1)], stages), budget=150)
    assert result.constraints["rare"] == 0 < result.errors["rare"]
    assert not result.feasible and "could not be shown" in result.message


def test_a_limit_that_cannot_hold_is_not_called_feasible():
    stages = [hb.Constraint(lambda x, seed, count: 1 + x @ x + noise(seed, count), noisy=True)]
    result = hb.minimize(hb.Problem([(-1, 2)] * 2, stages), budget=2000)
    assert not result.feasible and result.confidence < 0.01 and np.abs(result.x).max() < 0.3


def test_a_stage_without_count_gives_one_replication_a_call():
    def height(x, seed):
        return -np.square(x - 0.3).sum() + noise(seed, 1, 0.2) * (1 + x[0])

    stage = hb.Objective(height, noisy=True, maximize=True)
    result = hb.minimize(hb.Problem([(-1, 1)] * 2, [stage]), budget=800)
    assert result.calls["height"] == result.cost <= 800
    assert result.x == pytest.approx([0.3, 0.3], abs=0.08)


def test_with_little_noise_a_curved_valley_is_followed():
    def valley(x, seed, count):
        return (
            10 * (x[1] - x[0] ** 2) ** 2
            + (1 - x[0]) ** 2
            + noise([seed, abs(hash(x[0]))], count, 1e-3)
        )

    problem = hb.Problem([(-2, 2)] * 2, [hb.Objective(valley, noisy=True)])
    runs = [hb.minimize(problem, [-1.2, 1], budget=1500, seed=seed) for seed in range(3)]
    assert median(valley(run.x, 0, 10**4) for run in runs) < 0.005


def test_integers_categories_and_linear_limits_are_respected():
    def price(x, seed, count):
        assert x["a"] + x["b"] <= 1 + 1e-9 and type(x["k"]) is int
        extra = {"steel": 1.0, "oak": 0.0, "tin": 2.0}[x["kind"]]
        bowl = (x["a"] - 1) ** 2 + (x["b"] - 1) ** 2 + (x["k"] - 6) ** 2 / 4
        return bowl + extra + noise(seed, count, 0.3)

    variables = {"a": (0, 2), "b": (0, 2), "k": hb.Integer(1, 9)}
    variables["kind"] = hb.Categorical(["steel", "oak", "tin"])
    linear = hb.Linear({"a": 1, "b": 1}, upper=1)
    problem = hb.Problem(variables, [hb.Objective(price, noisy=True)], linear=linear)
    result = hb.minimize(problem, {"a": 0.1, "b": 0.2, "k": 2, "kind": "tin"}, budget=3000)
    assert result.x == pytest.approx({"a": 0.5, "b": 0.5, "k": 6, "kind": "oak"}, abs=0.05)
    assert not any(e.error for e in result.history)


def test_an_exact_equality_holds_and_vectors_and_pieces_are_estimated():
    def loads(x, seed, count):
        pieces = [(x[0] - 1) ** 2, (x[0] + 1) ** 2 / 4]
        return {"f": pieces + noise(seed, count, 0.05), "g": x[:2] - 5 + noise(seed, count)}

    stages = [
        hb.Constraint(lambda x: x[1] - x[0] ** 2, lower=0, upper=0, tol=1e-6, name="curve"),
        hb.Stage(loads, noisy=True, constraints=["g"], objective="f", minimax=True),
    ]
    result = hb.minimize(hb.Problem([(-2, 2)] * 2, stages), [1.5, 0], budget=3000)
    assert result.feasible and result.x == pytest.approx([1 / 3, 1 / 9], abs=0.03)
    assert result.errors["g"].shape == (2,) and result.fun == pytest.approx(4 / 9, abs=0.05)


def test_a_point_that_is_out_gets_no_later_noisy_stage():
    def cliff(x, seed, count):
        return (50 if x[0] < 0.2 else -1) + noise(seed, count, 0.1)

    stages = [
        hb.Constraint(cliff, noisy=True),
        hb.Objective(lambda x, seed, count: x[0] + noise(seed, count, 0.01), noisy=True, name="f"),
    ]
    runs = [hb.minimize(hb.Problem([(0, 1)], stages), [x], budget=2000) for x in (0.8, 0.9, 1.0)]
    rejected = [e for run in runs for e in run.history if e.outcome == "rejected"]
    assert any("f" not in e.values for e in rejected)
    assert all(run.feasible and 0.2 <= run.x[0] < 0.6 for run in runs)


def test_two_noisy_stages_get_different_seeds():
    def first(x, seed):
        return {"draw": noise(seed, 1)}

    def second(x, first, seed):
        return x[0] ** 2 + first["draw"] * noise(seed, 1)

    stages = [hb.Stage(first, noisy=True), hb.Objective(second, noisy=True, needs=["first"])]
    result = hb.minimize(hb.Problem([(-1, 1)], stages), budget=2000)
    assert abs(result.fun) < 0.5


def test_reported_errors_are_used_unless_the_scatter_refutes_them():
    def error_of(factor):
        def stage(x, seed, count):
            return {"f": x[0] ** 2 + noise(seed, count), "f_error": factor / count**0.5}

        problem = hb.Problem([(-1, 1)], [hb.Stage(stage, noisy=True, objective="f")])
        result = hb.minimize(problem, budget=20_000)
        counts = [e.accuracy["stage"]["count"] for e in result.history if e.step == "confirmation"]
        return result.errors["f"] * sum(counts) ** 0.5

    assert error_of(1.5) == pytest.approx(1.5) and 0.6 < error_of(0.01) < 1.4


def test_a_target_ends_the_run_once_it_is_confirmed():
    result = hb.minimize(disk(), budget=100_000, target=-1.2)
    assert result.status == "target" and result.feasible and result.cost < 5000
    assert result.fun <= -1.2


def test_crashes_and_a_failing_region_do_not_stop_the_search():
    def fragile(x, seed, count):
        if x[1] > 0.9 or (seed + hash(x[0])) % 10 == 0:
            raise RuntimeError("diverged")
        return np.square(x - 0.4).sum() + noise(seed, count, 0.1)

    problem = hb.Problem([(-1, 1)] * 2, [hb.Objective(fragile, noisy=True)])
    result = hb.minimize(problem, [0, 1], budget=2000)
    assert result.x == pytest.approx([0.4, 0.4], abs=0.1)


@pytest.mark.parametrize("budget", [0.5, 1, 2, 5, 12, 40])
def test_a_tiny_budget_is_kept_and_claims_nothing(budget):
    result = hb.minimize(disk(), [0.9, 0.5], budget=budget)
    assert result.cost <= budget and result.status == "budget"
    assert not result.feasible or result.confidence >= 0.9


@pytest.mark.parametrize("cost", [0, "seconds", "work"])
def test_free_measured_and_reported_costs_end(cost):
    def stage(x, seed, count):
        return {"f": x[0] ** 2 + noise(seed, 1) / count**0.5, "work": 2e-5 * count}

    problem = hb.Problem([(-1, 2)], [hb.Stage(stage, noisy=True, objective="f", cost=cost)])
    result = hb.minimize(problem, budget=0.1)
    assert abs(result.x[0]) < 0.3 and result.cost < 0.2


@pytest.mark.parametrize(
    "call",
    [
        lambda p: hb.minimize(p, budget=9, strategy="int"),
        lambda p: hb.minimize(p, budget=9, order="infeasibility"),
        lambda p: hb.compare(p, budget=9),
        lambda p: hb.pareto(p, "rim", budget=9),
        lambda p: hb.sample_feasibility(p),
    ],
)
def test_what_cannot_take_noise_says_so_before_paying(call):
    with pytest.raises(ValueError, match="noisy stage 'rim'"):
        call(disk(log := []))
    assert not log


def test_noise_needs_a_budget():
    with pytest.raises(ValueError, match="needs a budget"):
        hb.minimize(disk())
