"""The kriging search beside the RBF search, on functions with several basins."""

from statistics import median

import numpy as np

import hierbb as hb

#: Whole chains for each variable, and one more.
CHAINS = 20
VARIANTS = [(strategy, search) for strategy in ("int", "auto") for search in ("", "rbf", "kriging")]
TITLE = "The kriging search"
KEY = f"The gap to the global optimum after {CHAINS} (n + 1) chains, and the runs within 1 % of it."
HEADER = ["Problem", *(" + ".join(filter(None, variant)) for variant in VARIANTS)]

_WIDTHS = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
_CENTRES = np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])


def hartmann(x):
    return -np.exp(-(_WIDTHS * (x - _CENTRES / 1e4) ** 2).sum(axis=1)) @ [1, 1.2, 3, 3.2]


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def waves(x):
    return 1.5 - x[0] - 2 * x[1] - np.sin(2 * np.pi * (x[0] ** 2 - 2 * x[1])) / 2


#: By name: the box, the objective, the constraints and the optimum.
CASES = {
    "six-hump camel": ([(-3, 3), (-2, 2)], camel, [], -1.031628),
    "Hartmann 3": ([(0, 1)] * 3, hartmann, [], -3.86278),
    "Styblinski-Tang 3": (
        [(-5, 5)] * 3,
        lambda x: (x**4 - 16 * x**2 + 5 * x).sum() / 2,
        [],
        -117.4985,
    ),
    "Gramacy": ([(0, 1)] * 2, np.sum, [waves, lambda x: x @ x - 1.5], 0.599788),
    "Gardner": (
        [(0, 6)] * 2,
        lambda x: np.sin(x[0]) + x[1],
        [lambda x: np.sin(x[0]) * np.sin(x[1]) + 0.95],
        np.arcsin(0.95) - 1,
    ),
}


def gap(name, strategy, search, seed):
    box, objective, constraints, best = CASES[name]
    stages = [*map(hb.Constraint, constraints), hb.Objective(objective)]
    start = np.random.default_rng(seed).uniform(*np.transpose(box))
    options, budget = hb.Options(searches=[search] * bool(search)), CHAINS * (len(box) + 1)
    settings = {"strategy": strategy, "options": options, "seed": seed}
    result = hb.minimize(hb.Problem(box, stages), start, budget=budget * len(stages), **settings)
    return max(result.fun - best, 0) / abs(best) if result.success else np.inf


def rows(seeds):
    for name in CASES:
        gaps = [[gap(name, *variant, seed) for seed in seeds] for variant in VARIANTS]
        yield [name, *(f"{median(own):.1%} ({sum(g <= 0.01 for g in own)})" for own in gaps)]
