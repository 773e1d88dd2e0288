"""Fronts of three objectives, on DTLZ2 (Deb, Thiele, Laumanns and Zitzler, 2002)."""

import numpy as np
import pytest

import hierbb as hb
from hierbb.running.replay import stored_run
from hierbb.studies import stored_front
from tests.support import Witness, trace


def sphere(x):
    """The front is the unit sphere's first octant."""
    a, b = x[:2] * np.pi / 2
    return (1 + ((x[2:] - 0.5) ** 2).sum()) * np.r_[
        np.cos(a) * np.r_[np.cos(b), np.sin(b)], np.sin(a)
    ]


def front_of(witness=None, seed=0, **settings):
    witness, start = witness or Witness(), np.random.default_rng(seed).random(4)
    problem = hb.Problem([(0, 1)] * 4, [witness.objective("a", lambda x: sphere(x)[0])])
    further = [
        witness.objective("b", lambda x: -100 * sphere(x)[1], maximize=True),
        witness.objective("c", lambda x: sphere(x)[2]),
    ]
    return hb.pareto(problem, further, start, seed=seed, **settings)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_front_is_covered_within_the_budget_and_chains_are_cut_short(seed):
    witness = Witness()
    front = front_of(witness, seed, budget=900)
    values = np.array(front.values) / [1, -100, 1]
    goals = np.abs(np.random.default_rng(0).normal(size=(200, 3)))
    goals /= np.linalg.norm(goals, axis=1, keepdims=True)
    assert np.linalg.norm(goals[:, None] - values, axis=2).min(axis=1).mean() < 0.15
    assert all((values <= v).all(axis=1).sum() == 1 for v in values)
    assert front.cost == witness.paid <= 900 and len(set(witness.log)) == len(witness.log)
    assert witness.calls["c"] < witness.calls["a"]


def test_it_resumes_exactly_and_is_read_back_whole(tmp_path):
    whole, journal = front_of(budget=400), tmp_path / "j"
    front_of(budget=400, journal=journal, callback=lambda e: e.spent > 300)
    assert trace(front_of(budget=400, journal=journal).result) == trace(whole.result)
    stored = stored_front(*stored_run(journal))
    assert (stored.names, stored.values) == (("a", "b", "c"), whole.values)


def test_limits_choose_a_point_and_the_third_objective_is_a_colour():
    from matplotlib.figure import Figure

    front = front_of(budget=300, workers=2)
    first, b, c = front.values[len(front) // 2]
    assert front.at([b, c]).fun == first and front.at([1, 1]) is None
    assert list(front.plot(Figure().subplots()).collections[0].get_array()) == [
        v[2] for v in front.values
    ]
    with pytest.raises(ValueError, match="a limit on each of b, c"):
        front.at(1)


def test_without_a_budget_the_series_ends_once_its_holes_are_small():
    assert front_of(budget=None, points=2).result.status == "converged"


def test_a_range_needs_two_objectives():
    with pytest.raises(ValueError, match="within needs it to hold only one"):
        front_of(budget=9, within=(0, 1))


@pytest.mark.parametrize("count", [1, 2])
def test_a_stage_with_levels_runs_at_its_last(count):
    first = hb.Objective(
        lambda x, fidelity: sphere(x)[0] + 1 / fidelity, fidelities={1: 0.1, 10: 1}
    )
    further = [hb.Objective(lambda x, k=k: sphere(x)[k]) for k in (1, 2)][:count]
    front = hb.pareto(hb.Problem([(0, 1)] * 3, [first]), further, budget=150)
    assert not any(e.accuracy for e in front.result.history)
    assert front.result.history[-1].step.split()[1].rstrip(":") not in ("1", "2")


def test_other_starts_are_tried_until_one_leads_to_a_feasible_point():
    wells = hb.Constraint(lambda x: min(((x + 3) ** 2).sum() + 1, ((x - 3) ** 2).sum() - 2))
    problem = hb.Problem([(-5, 5)] * 2, [wells, hb.Objective(sum)])
    further = [hb.Objective(lambda x, k=k: -x[k]) for k in (0, 1)]
    assert len(hb.pareto(problem, further, [-3, -2], budget=500)) > 2
