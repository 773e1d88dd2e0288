"""Functions with several basins. The constrained one is from Gramacy et al. (2016)."""

import numpy as np

import hierbb as hb

#: Whole chains for each variable, and one more.
CHAINS = 20

_WIDTHS = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
_CENTRES = np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])


def hartmann(x):
    return -np.exp(-(_WIDTHS * (x - _CENTRES / 1e4) ** 2).sum(axis=1)) @ [1, 1.2, 3, 3.2]


def waves(x):
    return 1.5 - x[0] - 2 * x[1] - np.sin(2 * np.pi * (x[0] ** 2 - 2 * x[1])) / 2


#: By name: the box, the objective, the constraints and the optimum.
CASES = {
    "Hartmann 3": ([(0, 1)] * 3, hartmann, [], -3.86278),
    "Gramacy": ([(0, 1)] * 2, np.sum, [waves, lambda x: x @ x - 1.5], 0.599788),
}


def gap(name, strategy, search, seed):
    box, objective, constraints, best = CASES[name]
    stages = [*map(hb.Constraint, constraints), hb.Objective(objective)]
    start = np.random.default_rng(seed).uniform(*np.transpose(box))
    options, budget = hb.Options(searches=[search] * bool(search)), CHAINS * (len(box) + 1)
    settings = {"strategy": strategy, "options": options, "seed": seed}
    result = hb.minimize(hb.Problem(box, stages), start, budget=budget * len(stages), **settings)
    return max(result.fun - best, 0) / abs(best) if result.success else np.inf
