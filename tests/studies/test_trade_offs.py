import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hierbb as hb
from hierbb.running.replay import stored_run
from hierbb.studies import stored_front

BOX = [(-1, 2), (-1, 2)]
NEAR = hb.Problem(BOX, [hb.Objective(lambda x: x @ x, name="near", cost=1)])
FAR = hb.Objective(lambda x: (x - 1) @ (x - 1), name="far", cost=2)
#: The optimum is -sqrt(2 r) for a limit r, so its slope is -1 / sqrt(2 r).
DISC = hb.Problem(
    [(-3, 3), (-3, 3)],
    [
        hb.Constraint(lambda x: x @ x, upper=2, name="rim"),
        hb.Constraint(lambda x: x[0], upper=2.5, name="wall"),
        hb.Objective(lambda x: x.sum(), name="height"),
    ],
)
#: For what does not depend on the quality of a front.
QUICK = {"strategy": "int", "options": hb.Options(models=False)}


def distance(front, truth):
    """How far the true front's worst-served point is from being matched in both objectives."""
    return (np.array(front.values)[None] - np.array(truth)[:, None]).max(2).min(1).max()


def test_convex_front():
    front = hb.pareto(NEAR, FAR, budget=270, points=5)
    assert distance(front, [(2 * t * t, 2 * (1 - t) ** 2) for t in np.linspace(0, 1, 50)]) < 0.2
    assert front.values[0][0] < 1e-4
    assert front.values[-1][1] < 1e-4
    assert front.cost <= 270


def test_concave_front_of_maximized_objectives():
    problem = hb.Problem([(0, 1), (0, 1)], [hb.Objective(lambda x: -x[0], name="f", maximize=True)])
    second = hb.Objective(lambda x: x[0] ** 2 - 1 - x[1], name="g", maximize=True)
    front = hb.pareto(problem, second, budget=200, points=6)
    for t in np.linspace(0, 1, 20):
        assert front.at(t * t - 1.001).fun > -t - 1 / 6


def test_disconnected_front():
    def wave(t):
        return 1 - t - 0.3 * np.sin(4 * np.pi * t)

    problem = hb.Problem([(0, 1)], [hb.Objective(lambda x: x[0])])
    front = hb.pareto(problem, hb.Objective(lambda x: wave(x[0])), budget=200, points=8)
    assert distance(front, [(t, wave(t)) for t in np.linspace(0, 1, 200)]) < 1 / 8


def test_mixed_front():
    variables = {"n": hb.Integer(1, 4), "kind": hb.Categorical(["poor", "good"]), "t": (-1, 1)}
    problem = hb.Problem(variables, [hb.Objective(lambda x: x["n"])])
    loss = hb.Objective(lambda x: 1 / x["n"] + (x["kind"] == "poor") + x["t"] ** 2)
    front = hb.pareto(problem, loss, budget=140)
    np.testing.assert_allclose(front.values, [(n, 1 / n) for n in (1, 2, 3, 4)], atol=0.01)


def chain(calls, stop_at=math.inf):
    def note(name, x):
        if calls.total() == stop_at:
            raise KeyboardInterrupt
        calls[name, *x] += 1

    def mesh(x, folder):
        note("mesh", x)
        (folder / "mesh").write_text(str(x[0]))
        return {"size": x @ x, "fits": x[1] - 1.5}

    def near(x, mesh):
        note("near", x)
        return mesh["size"]

    def far(x, mesh, folder):
        note("far", x)
        return mesh["size"] - 2 * (float((folder / "mesh").read_text()) + x[1]) + 2

    stages = [
        hb.Stage(mesh, constraints=["fits"], folder=True, cost=1),
        hb.Objective(near, needs=["mesh"], cost=2),
    ]
    return hb.Problem(BOX, stages), hb.Objective(far, needs=["mesh"], folder=True, cost=4)


@pytest.mark.parametrize(
    ("order", "workers"), [("declared", 1), ("cost", 3), ("adaptive", 3), ("infeasibility", 1)]
)
def test_runs_share_one_cache_and_one_budget(order, workers):
    calls, prices = Counter(), {"mesh": 1, "near": 2, "far": 4}
    with ThreadPoolExecutor(workers) as pool:
        executor = pool if workers > 1 else None
        front = hb.pareto(*chain(calls), budget=280, order=order, executor=executor, **QUICK)
    assert max(calls.values()) == 1
    assert front.cost == sum(prices[name] for name, *_ in calls) <= 280
    assert len(front) > 2
    assert not any(e.error for e in front.result.history)


def test_worker_processes():
    both = hb.Stage(lambda x: {"f": x[0], "g": -x[0]}, objective="f", constraints=["g"])
    front = hb.pareto(hb.Problem(BOX, [both]), "g", budget=30, workers=2, **QUICK)
    assert len(front) > 2
    assert front.cost <= 30


def test_ctrl_c_keeps_the_front_and_the_journal_resumes_it(tmp_path):
    journal, calls = tmp_path / "front.jsonl", Counter()
    with pytest.raises(hb.Interrupted) as stop:
        hb.pareto(*chain(calls, stop_at=50), budget=180, journal=journal, **QUICK)
    assert len(stop.value.front) > 1
    assert stored_front(*stored_run(journal)).values == stop.value.front.values
    front = hb.pareto(*chain(calls), budget=180, journal=journal, **QUICK)
    assert max(calls.values()) == 1
    assert front.result.history == hb.pareto(*chain(Counter()), budget=180, **QUICK).result.history


def test_slope_from_a_history(tmp_path):
    journal = tmp_path / "run.jsonl"
    result = hb.minimize(DISC, budget=120, journal=journal)
    front = hb.sensitivity(result, "rim", DISC)
    assert front.slope == pytest.approx(-0.5, rel=0.01)
    assert (front.cost, front.at(2).fun) == (0, result.fun)
    assert hb.sensitivity(journal, "rim").values == front.values
    assert hb.sensitivity(journal, "wall").slope == 0
    assert stored_front(*stored_run(journal)) is None


def test_slope_beside_an_active_bound_and_linear_constraint():
    stages = [
        hb.Constraint(lambda x: x[0] + x[1] + x[2], lower=3, upper=9, name="sum"),
        hb.Objective(lambda x: x[0] ** 2 + 9 * x[1] - x[2]),
    ]
    problem = hb.Problem([(0, 4)] * 3, stages, linear=hb.Linear([0, 1, 1], upper=1))
    front = hb.sensitivity(hb.minimize(problem, [3, 0.4, 0.4], budget=100), "sum", problem)
    assert front.slope == pytest.approx(4, rel=0.02)
    assert front.maximize == (False, True)


def test_traced_constraint(tmp_path):
    front = hb.pareto(DISC, "rim", within=(1, 4), budget=270, points=6)
    assert front.slope == pytest.approx(-0.5, rel=0.01)
    for limit in (1.1, 2, 3, 4):
        assert front.at(limit).fun == pytest.approx(-math.sqrt(2 * limit), abs=0.2)
    assert front.at(-1) is None
    assert "Slope of the best height in the limit of rim: -0." in str(front)
    front.to_csv(tmp_path / "front.csv")
    warm = hb.minimize(DISC, budget=0, known=tmp_path / "front.csv")
    assert warm.fun == front.at(2).fun


def test_minimax_objective_against_a_vector_constraint():
    stages = [
        hb.Constraint(lambda x: x, lower=0.5, name="floor"),
        hb.Objective(lambda x: [x[0], 2 * x[1]], minimax=True),
    ]
    front = hb.pareto(hb.Problem([(0, 1)] * 2, stages), "floor", budget=200, points=4, **QUICK)
    assert front.values == tuple((p.fun, min(p.x)) for p in front.points)
    assert front.at(0.5).fun == pytest.approx(1, abs=0.05)
    assert front.values[-1][1] > 0.9


def test_a_second_objective_with_several_values_is_raised_at_once():
    seen = []
    with pytest.raises(ValueError, match="several values"):
        hb.pareto(NEAR, hb.Objective(lambda x: seen.append(x) or x), budget=50)
    assert len(seen) == 1


def test_no_feasible_point():
    problem = hb.Problem(BOX, [hb.Constraint(lambda x: 1.0), *NEAR.stages])
    front = hb.pareto(problem, FAR, budget=50, **QUICK)
    assert not front.points
    assert "No feasible point" in str(front)


@pytest.mark.parametrize(
    ("second", "settings", "message"),
    [
        ("rimm", {}, "did you mean 'rim'"),
        (len, {}, "an Objective or a constraint's name"),
        (hb.Constraint(len), {}, "must have one objective"),
        (hb.Objective(len, name="height"), {}, "duplicate name"),
        (hb.Objective(len, needs=["mesh"]), {}, "unknown stage"),
        ("rim", {"within": (2, 1)}, "within must rise"),
        ("rim", {"points": 1}, "points must be at least 2"),
        ("rim", {"budget": "all"}, "budget must be a number"),
        ("rim", {"strategy": "trust-region"}, "cannot limit an objective"),
        ("rim", {"order": "fast"}, "unknown order"),
    ],
)
def test_bad_input_is_refused_before_any_file_is_made(tmp_path, second, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hb.pareto(DISC, second, **{"budget": 9, "journal": tmp_path / "run.jsonl", **settings})
    assert not list(tmp_path.iterdir())
