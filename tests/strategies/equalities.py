"""Problems with equalities from Hock and Schittkowski (1981), and their multipliers."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import hierbb as hb

TOLERANCE = 1e-6


class Case(NamedTuple):
    start: list
    objective: object
    #: Each a function, and its lower and upper limit.
    limits: list
    best: float
    box: tuple = (-10, 10)

    def problem(self):
        stages = [
            hb.Constraint(fn, lower=low, upper=high, tol=TOLERANCE * (low == high), name=f"c{k}")
            for k, (fn, low, high) in enumerate(self.limits, 1)
        ]
        return hb.Problem([self.box] * len(self.start), [hb.Objective(self.objective), *stages])

    def near_start(self, seed):
        shift = np.random.default_rng(seed).uniform(-0.2, 0.2, len(self.start))
        return np.clip(self.start + shift, *self.box)

    def slope(self):
        def optimum(rise):
            shifts = [0] * (len(self.limits) - 1) + [rise]
            constraints = [
                {"type": "eq" if low == high else "ineq", "fun": lambda x, f=f, b=low + s: f(x) - b}
                for (f, low, high), s in zip(self.limits, shifts, strict=True)
            ]
            settings = {"bounds": [self.box] * len(self.start), "options": {"ftol": 1e-13}}
            return minimize(self.objective, self.start, constraints=constraints, **settings).fun

        return (optimum(1e-4) - optimum(-1e-4)) / 2e-4


CASES = {
    "hs7": Case(
        [2, 2],
        lambda x: math.log(1 + x[0] ** 2) - x[1],
        [(lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2, 4, 4)],
        -math.sqrt(3),
    ),
    "hs27": Case(
        [2, 2, 2],
        lambda x: (x[0] - 1) ** 2 / 100 + (x[1] - x[0] ** 2) ** 2,
        [(lambda x: x[0] + x[2] ** 2, -1, -1)],
        0.04,
    ),
    "hs39": Case(
        [2, 2, 2, 2],
        lambda x: -x[0],
        [
            (lambda x: x[1] - x[0] ** 3 - x[2] ** 2, 0, 0),
            (lambda x: x[0] ** 2 - x[1] - x[3] ** 2, 0, 0),
        ],
        -1,
    ),
    "hs42": Case(
        [1, 1, 1, 1],
        lambda x: ((x - [1, 2, 3, 4]) ** 2).sum(),
        [(lambda x: x[0], 2, 2), (lambda x: x[2] ** 2 + x[3] ** 2, 2, 2)],
        28 - 10 * math.sqrt(2),
    ),
    "hs71": Case(
        [1, 5, 5, 1],
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [(np.prod, 25, None), (lambda x: x @ x, 40, 40)],
        17.0140173,
        (1, 5),
    ),
}


def chains(case, strategy, seed):
    target, chain = case.best + 1e-4 * max(abs(case.best), 1), len(case.limits) + 1
    settings = {"strategy": strategy, "seed": seed, "target": target, "budget": 3000 * chain}
    result = hb.minimize(case.problem(), case.near_start(seed), **settings)
    return result.cost / chain if result.status == "target" else math.inf


def slopes(case, seed):
    problem, name = case.problem(), f"c{len(case.limits)}"
    result = hb.minimize(problem, case.near_start(seed), strategy="lagrangian", seed=seed)
    fitted = hb.sensitivity(result, name, problem).slope
    return result.diagnostics[name][-1], math.nan if fitted is None else fitted
