import numpy as np
import pytest
from attrs import evolve
from scipy.optimize import approx_fprime, minimize

import hierbb as hb
from cases.problems import DEVELOPMENT, HELD_OUT, ROUGH, find

NAMES = [*DEVELOPMENT, *HELD_OUT]


def uniform(case, count=400):
    return np.random.default_rng(1).uniform(case.lower, case.upper, (count, case.n))


@pytest.mark.parametrize("name", NAMES)
def test_slsqp_confirms_the_stated_optimum(name):
    case = find(name)
    span = case.upper - case.lower
    start = (case.optimum - case.lower) / span
    slopes = approx_fprime(start, lambda u: case.values(case.lower + span * u))

    def values(u):
        return case.values(case.lower + span * u) / np.linalg.norm(slopes, axis=1)

    inside = {"type": "ineq", "fun": lambda u: -values(u)[:-1]}
    polished = minimize(
        lambda u: values(u)[-1], start, bounds=[(0, 1)] * case.n, constraints=inside, tol=1e-12
    )
    assert (start >= 0).all() and (start <= 1).all()
    for u in (start, polished.x):
        assert values(u)[:-1].max() < 1e-6
        assert case.values(case.lower + span * u)[-1] == pytest.approx(case.best, rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_starts_are_infeasible_and_finite_and_more_extend_fewer(name):
    case = find(name)
    starts = case.starts(5, seed=3)
    assert np.array_equal(starts[:2], case.starts(2, seed=3))
    assert all(np.isfinite(v).all() and v[:-1].max() > 0 for v in map(case.values, starts))


def test_starts_are_feasible_when_nothing_else_is():
    case = evolve(find("g24"), functions=[lambda x: -1, lambda x: x[0]], costs=[1, 1])
    assert len(case.starts(1)) == 1


def test_the_gap_is_relative_except_at_zero():
    assert find("g01").target == pytest.approx(-14.985)
    assert evolve(find("g01"), best=0).target == 1e-3


def test_the_problem_charges_the_costs_of_the_case():
    case = find("speed_reducer")
    result = hb.minimize(case.problem(), case.starts(1)[0], strategy="eb", callback=lambda _: True)
    assert result.cost == case.chain_cost == 63 + 6 * 64


def test_steep_costs_keep_the_budget_in_chains():
    case = find("g09/steep")
    assert case.costs == (1, 1, 1, 1_000, 1_000)
    assert case.budget == pytest.approx(800 * case.chain_cost)


@pytest.mark.parametrize("variant", ROUGH)
def test_rough_variants_repeat_and_have_starts(variant):
    for name in NAMES:
        case = variant(find(name))
        (x,) = case.starts(1)
        assert np.array_equal(case.values(x), case.values(x.copy()))
        assert case.gap == 1e-2


def test_noise_is_small():
    x = find("g09").optimum
    assert 0 < abs(find("g09/noisy").values(x)[-1] / find("g09").values(x)[-1] - 1) < 1e-3


def test_a_quarter_of_the_points_crash():
    case = find("g09/crashing")
    assert 0.18 < np.mean([np.isnan(case.values(x)).any() for x in uniform(case)]) < 0.32


@pytest.mark.parametrize("name", ["tcsd", "welded_beam", "hs104", "i_beam"])
def test_the_failing_region_spares_the_optimum(name):
    case = find(f"{name}/failing_region")
    assert np.isfinite(case.values(case.optimum)).all()
    assert 0.2 < np.mean([np.isnan(case.values(x)).any() for x in uniform(case)]) < 0.6


@pytest.mark.parametrize("kind", ["kinked", "pass_fail"])
def test_merging_or_hiding_values_keeps_the_feasible_set(kind):
    smooth, rough = find("g24"), find(f"g24/{kind}")
    for x in uniform(smooth):
        assert (smooth.values(x)[:-1] <= 0).all() == (rough.values(x)[:-1] <= 0).all()
    assert rough.chain_cost == smooth.chain_cost


def test_a_hidden_constraint_fails_exactly_where_it_is_violated():
    smooth, rough = find("g24"), find("g24/hidden")
    for x in uniform(smooth):
        assert np.isnan(rough.values(x)).any() == (smooth.values(x)[-2] > 0)


def test_starts_pass_the_pass_fail_constraint():
    case = find("tcsd/pass_fail")
    assert all(case.values(x)[-2] == 0 for x in case.starts(10))
