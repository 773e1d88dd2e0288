"""hierbb through `scipy.optimize.minimize`."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
)

import hierbb as hb


def solve(fun, x0, **settings):
    return minimize(fun, x0, method=hb.scipy_method, **settings)


def bowl(x, a=1, b=2.5):
    return (x[0] - a) ** 2 + (x[1] - b) ** 2


class Counted:
    def __init__(self, fn):
        self.fn, self.points = fn, []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        return self.fn(x, *args)


def test_an_unconstrained_problem_needs_no_other_argument():
    fun = Counted(rosen)
    result = solve(fun, [-1.2, 1])
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.maxcv) == (True, 0, 0)
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert result.nfev == len(fun.points) == result.hierbb.cost < 400


@pytest.mark.parametrize(
    "constraints",
    [
        [
            {"type": "ineq", "fun": lambda x, k: x[0] - k * x[1] + 2, "args": (2,)},
            {"type": "INEQ", "fun": lambda x: [6 - x[0] - 2 * x[1], 2 - x[0] + 2 * x[1]]},
        ],
        LinearConstraint([[1, -2], [1, 2]], [-2, -np.inf], [2, 6]),
        LinearConstraint(sparse.csr_array([[1.0, -2]]), -2, 2),
        NonlinearConstraint(
            lambda x: [x[0] - 2 * x[1], x[0], x[1]], [-2, -np.inf, 0], [2, np.inf, 9]
        ),
    ],
)
@pytest.mark.parametrize("bounds", [[(0, None), (0, None)], Bounds(0, np.inf)])
def test_every_form_of_a_problem_gives_its_optimum(constraints, bounds):
    result = solve(bowl, [-1, 5], args=(1, 2.5), bounds=bounds, constraints=constraints, tol=1e-4)
    assert result.success
    assert result.x == pytest.approx([1.4, 1.7], abs=1e-3)


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "eq", "fun": lambda x: x @ x - 2},
        NonlinearConstraint(lambda x: [x @ x, x[0]], [2, -5], [2, 5]),
    ],
)
def test_equalities_are_met(constraint):
    result = solve(sum, [1, 0], constraints=constraint, tol=1e-4)
    assert result.x == pytest.approx([-1, -1], abs=1e-3)
    assert result.success
    assert result.maxcv == abs(result.x @ result.x - 2) <= 1e-8


def test_keep_feasible_guards_every_other_function():
    fun, other = Counted(bowl), Counted(lambda x: x[0])
    disk = NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True)
    result = solve(fun, [0, 0], constraints=[{"type": "ineq", "fun": other}, disk], tol=1e-3)
    assert result.x == pytest.approx(np.array([1, 2.5]) / 7.25**0.5, abs=1e-2)
    assert max(x @ x for x in fun.points + other.points) <= 1


def test_costs_and_the_budget_are_counted():
    fun, limit = Counted(bowl), Counted(lambda x: 1 - x @ x)
    options = {"costs": [2, 30], "budget": 300, "strategy": "int", "models": False}
    result = solve(fun, [0, 0], constraints={"type": "ineq", "fun": limit}, options=options)
    assert result.cost == 2 * len(limit.points) + 30 * len(fun.points) <= 300
    assert len(fun.points) < len(limit.points)
    assert (result.success, result.status) == (False, 1)


@pytest.mark.parametrize("option", ["maxfev", "maxiter"])
def test_the_number_of_points_is_capped(option):
    result = solve(fun := Counted(rosen), [-1.2, 1], options={option: 12})
    assert (result.nfev, len(fun.points), result.success, result.status) == (12, 12, False, 1)


def test_a_looser_tol_costs_less():
    assert solve(bowl, [0, 0], tol=1e-2).nfev < solve(bowl, [0, 0], tol=1e-10).nfev


def test_both_styles_of_callback_see_the_best_point():
    plain, results = [], []

    def modern(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 6:
            raise StopIteration

    solve(rosen, [-1.2, 1], callback=plain.append, options={"maxfev": 6})
    result = solve(rosen, [-1.2, 1], callback=modern)
    assert (result.status, result.success, result.nfev) == (99, False, 6)
    assert [r.fun for r in results] == sorted(map(rosen, plain), reverse=True)
    assert result.fun == results[-1].fun


def test_unknown_options_and_derivatives_are_warned_of():
    with pytest.warns(OptimizeWarning, match="'maxfevs': did you mean 'maxfev'"):
        solve(bowl, [0, 0], options={"maxfevs": 3, "maxfev": 3})
    with pytest.warns(RuntimeWarning, match="no derivatives"):
        result = solve(lambda x: (bowl(x), 2 * x), [0, 0], jac=True, options={"maxfev": 20})
    assert result.fun < 1e-6


def test_constraints_that_cannot_hold_give_a_failure_with_its_violation():
    apart = [LinearConstraint([1], lb=2), LinearConstraint([1], ub=1)]
    result = solve(lambda x: x[0], [0], constraints=apart, tol=1e-3)
    assert (result.success, result.status) == (False, 2)
    assert 0.5 <= result.maxcv <= 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds: there are 3 pairs"),
        ({"constraints": {"type": "inq", "fun": sum}}, r"constraints\[0\].*'ineq'"),
        ({"constraints": [sum]}, "expected a dict"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)}, "each of its limits"),
        ({"options": {"costs": [1, 2]}}, "costs needs 1"),
    ],
)
def test_mistakes_are_named(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        solve(bowl, [0, 0], **settings)
