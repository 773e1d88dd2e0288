"""What a coarse mesh saves, and what a level of pure nonsense costs."""

from collections.abc import Sequence
from statistics import geometric_mean, median

import numpy as np
from scipy.optimize import minimize

import hierbb as hb
from cases.benchmarks.accuracy.meshes import FINE, Meshed
from cases.problems.case import Array
from cases.tables import table

GAP = 1e-3


def optimum(case: Meshed) -> tuple[Array, float]:
    """By SLSQP on the fine mesh."""

    def room(x: Array) -> list[float]:
        values = case.simulate(x, FINE)
        return [1.0, *(limit - values[name] for name, limit in case.limits.items())]

    found = minimize(
        lambda x: case.simulate(x, FINE)["f"],
        np.mean(case.bounds, axis=1),
        method="SLSQP",
        bounds=case.bounds,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    return found.x, found.fun


def cost(case: Meshed, levels: str, best: float, seed: int) -> float:
    """To come within the gap. A run that does not counts as its budget."""
    start = np.random.default_rng(seed).uniform(*np.transpose(case.bounds))
    settings = {"budget": 60 * (len(start) + 1), "target": best * (1 + GAP), "seed": seed}
    return hb.minimize(case.problem(levels), start, **settings).cost


def report(cases: Sequence[Meshed], seeds: range) -> str:
    rows, savings = [], []
    for case in cases:
        x, best = optimum(case)
        fine, coarse = (case.simulate(x, cells) for cells in (FINE, case.coarse))
        error = max(abs(coarse[name] / fine[name] - 1) for name in fine)
        kinds = ("fine", "coarse", "erratic", "wrong")
        alone, *others = (median(cost(case, kind, best, seed) for seed in seeds) for kind in kinds)
        savings.append([alone / other for other in others])
        ratios = [f"{ratio:.2f}" for ratio in savings[-1]]
        rows.append([case.name, str(len(x)), f"{error:.0%}", f"{alone:.0f}", *ratios])
        print(*rows[-1], flush=True)
    means = [f"{geometric_mean(column):.2f}" for column in zip(*savings, strict=True)]
    header = ["Case", "Variables", "Coarse error", "Chains alone", "Coarse", "Erratic", "Wrong"]
    return table(header, [*rows, ["Geometric mean", "", "", "", *means]])
