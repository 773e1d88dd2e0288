"""Looking elsewhere before polishing."""

from functools import partial

import numpy as np
import pytest
import scipy

import hierbb as hb
from cases.benchmarks.valleys import study
from cases.benchmarks.valleys.problems import BIASES, LANDSCAPES
from hierbb.strategies.auto.algorithm import auto
from hierbb.strategies.auto.parameters import Parameters, Restarts
from tests.support import DISK_BEST, OUTSIDE, disk

NAMED = {landscape.name: landscape for landscape in LANDSCAPES}


def hits(name, seeds, bias=None):
    return [cost for seed in seeds if (cost := study.auto(NAMED[name], seed, bias)) is not None]


def looks(result):
    return [e for e in result.history if e.step == "restart"]


def test_the_best_valley_is_found_on_a_small_budget():
    """Restarts at random points find it in about two runs of five."""
    assert len(hits("townsend", range(20, 28)) + hits("gomez", range(20, 28))) >= 12


def test_it_looks_elsewhere_before_it_polishes_and_polishes_in_the_end():
    def run(**settings):
        return hb.minimize(disk(), OUTSIDE, **settings)

    result, polished = run(budget=1e6), run()
    assert looks(result)[0].spent < polished.cost / 3
    assert result.status == "converged" and result.fun == pytest.approx(DISK_BEST, abs=1e-8)


@pytest.mark.parametrize("budget", [30, 40, 55])
def test_a_descent_that_paused_too_soon_is_finished_within_the_budget(budget):
    s = 1j * np.geomspace(0.1, 10, 3001)

    def low_pass(x):
        sections = (1 + s / (w * q) + (s / w) ** 2 for w, q in zip(x[:2], x[2:], strict=True))
        return {"gain": -20 * np.log10(abs(np.prod(list(sections), axis=0))), "q": x[2:].sum()}

    upper = np.select([s.imag <= 1, s.imag >= 2], [1, -28], np.inf)
    mask = {"lower": np.where(s.imag <= 0.9, -1, -np.inf), "upper": upper}
    stage = hb.Stage(low_pass, objective="q", constraints={"gain": mask})
    problem = hb.Problem([(0.3, 2)] * 2 + [(0.5, 3)] * 2, [stage])
    assert max(hb.minimize(problem, budget=budget, seed=seed).fun for seed in range(3)) < 2.16


@pytest.mark.parametrize("scenarios", [[0.0], np.linspace(-1, 1, 7).tolist()], ids=["one", "seven"])
def test_a_rise_to_feasibility_is_no_reason_to_pause(scenarios):
    """The step that meets a limit, or a scenario that has just joined, gains less than nothing."""

    def short(x, scenario):
        return (2 + np.cos(scenario + np.arange(3))) @ (1 / x) - 3

    problem = hb.Problem(
        [(0.5, 6)] * 3, [hb.Constraint(short, scenarios=scenarios), hb.Objective(np.sum)]
    )
    best = hb.minimize(problem).fun
    for seed in range(6):
        start = np.random.default_rng(seed).uniform(1.7, 2.2, 3)
        result = hb.minimize(problem, start, budget=3000, callback=lambda e: e.step == "restart")
        assert result.fun == pytest.approx(best, rel=1e-3)


def test_a_descent_that_creeps_along_a_kink_looks_elsewhere_sooner():
    problem = hb.Problem([(-4, 4)] * 3, [hb.Objective(lambda x: 1 + np.abs(np.cumsum(x)).max())])

    def first_look(seed, **rule):
        strategy = partial(auto, parameters=Parameters(restarts=Restarts(**rule)))
        settings = {"budget": 1000, "seed": seed, "callback": lambda e: e.step == "restart"}
        start = np.random.default_rng(seed).uniform(-4, 4, 3)
        return hb.minimize(problem, start, strategy=strategy, **settings).cost

    paused, unpaused = (
        [first_look(seed, **rule) for seed in range(4)] for rule in ({}, {"creep": 0})
    )
    assert np.mean(paused) < 0.7 * np.mean(unpaused), (paused, unpaused)


def test_a_formula_of_the_design_alone_is_not_violated_by_a_global_trial():
    def ring(x):
        return abs(np.linalg.norm(x) - 1.5) - 0.1

    stages = [hb.Constraint(ring, formula=True), hb.Objective(lambda x: np.sin(4 * x).sum())]
    tried = looks(hb.minimize(hb.Problem([(-2, 2)] * 2, stages), [1.5, 0], budget=60))
    assert len(tried) >= 6 and all(ring(e.x) <= 0 for e in tried)


def test_global_trials_keep_out_of_a_region_that_fails():
    def waves(x):
        return np.sin(4 * x).sum() if x[0] > 0 else np.nan

    problem = hb.Problem([(-2, 2)] * 4, [hb.Objective(waves)])
    tried = [e for s in range(2) for e in looks(hb.minimize(problem, [1] * 4, budget=150, seed=s))]
    assert np.mean([e.outcome == "failed" for e in tried]) < 0.3  # at random, half would


def test_workers_look_at_different_points():
    batches = []
    with hb.Run(NAMED["townsend"].problem(), [0.0, 0.0], budget=150) as run:
        while not run.done:
            batches.append(tasks := [task for _ in range(4) if (task := run.ask())])
            for task in tasks:
                run.tell(task, task.run())
        tried = {tuple(e.x) for e in looks(run.result())}
    own = [[task.x for task in tasks if tuple(task.x) in tried] for tasks in batches]
    gaps = [scipy.spatial.distance.pdist(points).min() for points in own if len(points) == 4]
    assert gaps and min(gaps) > 0.4  # a tenth of the box


@pytest.mark.slow
def test_a_fair_level_finds_the_best_valley_for_less():
    alone, helped = (hits("styblinski_tang", range(8), bias) for bias in (None, BIASES["fair"]))
    assert len(helped) >= max(len(alone), 6) and np.median(helped) < np.median(alone)


@pytest.mark.slow
def test_levels_that_favour_another_valley_lose_none():
    def wavy(x, fidelity):
        off, truth = (3 - fidelity) / 2, np.sin(9 * x[0]) * (1 + 2 * x[0]) + x[0]
        return (1 - 0.4 * off) * truth + off * (2 * x[0] - 8)

    problem = hb.Problem([(0, 1.4)], [hb.Objective(wavy, fidelities={1: 1, 2: 10, 3: 100})])
    runs = [hb.minimize(problem, budget=6000, target=-2.2225, seed=seed) for seed in range(20)]
    assert all(run.status == "target" for run in runs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "landscape", [own for own in LANDSCAPES if len(own.box) == 2], ids=lambda own: own.name
)
def test_the_best_values_agree_with_a_grid(landscape):
    axes = np.meshgrid(*(np.linspace(*ends, 201) for ends in landscape.box))
    points = np.reshape(axes, (2, -1)).T
    least = min(landscape.objective(x) for x in points if np.max(landscape.limits(x)) <= 0)
    assert landscape.best - 1e-4 <= least < landscape.target
