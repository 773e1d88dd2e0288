"""Measure the cost to the optimum without `uses`, over the cost with it."""

from pathlib import Path
from statistics import geometric_mean

import numpy as np
from scipy.optimize import minimize

import hierbb as hb
from cases.benchmarks.reuse.problems import SHAPES, Make
from cases.problems.case import Array
from cases.tables import table

RESULTS = Path(__file__).with_name("results")
GAP = 2e-3


def optimum(problem: hb.Problem) -> float:
    """By SLSQP on the whole chain, from the middle of the box."""

    def rows(x: Array) -> Array:
        """The constraints, and then the objective."""
        handed, values = {}, {}
        for stage in problem.stages:
            returned = stage.fn(x, **{name: handed[name] for name in stage.needs})
            handed[stage.name] = returned
            values |= returned if isinstance(returned, dict) else {stage.name: returned}
        outputs = (*problem.constraints, problem.objective)
        return np.concatenate([output.rows(np.asarray(values[output.name])) for output in outputs])

    return minimize(
        lambda x: rows(x)[-1],
        np.mean(problem.space.box, axis=0),
        method="SLSQP",
        bounds=np.transpose(problem.space.box),
        constraints={"type": "ineq", "fun": lambda x: -rows(x)[:-1]},
        options={"ftol": 1e-10, "maxiter": 500},
    ).fun


def cost(make: Make, seed: int, declared: bool) -> float:
    """The seed draws the coefficients and the start. An unsolved run counts as its budget."""
    problem = make(seed, declared)
    start = np.random.default_rng(seed).uniform(*problem.space.box)
    settings = {"budget": 30 * (len(start) + 1), "target": optimum(problem) * (1 + GAP)}
    return hb.minimize(problem, start, seed=seed, **settings).cost


def main(seeds: int = 6, out: Path = RESULTS) -> None:
    rows, drawn = [], range(10, 10 + seeds)
    for shape, make in ((shape, make) for shape, makers in SHAPES.items() for make in makers):
        costs = np.array([[cost(make, seed, d) for seed in drawn] for d in (False, True)])
        ratios, means = costs[0] / costs[1], (f"{geometric_mean(own):.1f}" for own in costs)
        spread = f"{ratios.min():.1f} to {ratios.max():.1f}"
        rows.append([shape, make.__name__, *means, f"{geometric_mean(ratios):.1f}", spread])
        print(*rows[-1], flush=True)
    header = ["Shape", "Case", "Chains without", "With", "Ratio", "Ratio by seed"]
    key = f"Cost to within {GAP:.1%} of the best: geometric means of {seeds} seeds."
    (out / "table.md").write_text(
        f"# What `uses` saves\n\n{key}\n\n{table(header, rows)}\n", encoding="utf-8"
    )
