"""How often a noisy run's intervals cover the truth, and its "feasible" is true."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np
from scipy.special import ndtr

import hierbb as hb
from cases.problems.case import Array
from cases.tables import table


@attrs.frozen
class Known:
    """A noisy problem whose expectations are known: `truth(x)` has them by output name."""

    name: str
    problem: hb.Problem
    truth: Callable[[Array], Mapping[str, float]]
    best: float
    budget: float

    def run(self, seed: int, **settings: object) -> hb.Result:
        return hb.minimize(self.problem, budget=self.budget, seed=seed, **settings)

    def misses(self, result: hb.Result) -> list[float]:
        """Each estimate's distance from the truth, in its standard errors."""
        truth, values = self.truth(result.x), {**result.constraints, "f": result.fun}
        return [abs(values[name] - truth[name]) / error for name, error in result.errors.items()]

    def holds(self, x: Array) -> bool:
        truth = self.truth(x)
        return all(o.lower <= truth[o.name] <= o.upper for o in self.problem.constraints)


def _bowl(x: Array, seed: int, count: int) -> float:
    rng = np.random.default_rng([seed, *np.frombuffer(x.tobytes(), np.uint32)])  # no use sharing it
    return 1 + np.square(x - [0.5, -0.3, 0.2]).sum() + rng.normal(size=count).mean()


def _ties(x: Array, seed: int, count: int) -> dict[str, float]:
    """Two bars in series, each of uncertain strength."""
    strengths = x * np.exp(0.2 * np.random.default_rng(seed).normal(size=(count, 2)))
    return {"breaks": (strengths < 1).any(axis=1).mean()}


def _tasks(x: Array, seed: int, count: int) -> dict[str, float]:
    """Two tasks side by side, of exponential length, and what it costs to speed them up."""
    lengths = x * np.random.default_rng(seed).exponential(size=(count, 2))
    return {"delay": lengths.max(axis=1).mean(), "f": lengths.sum(axis=1).mean() + (4 / x).sum()}


BOWL = Known(
    "bowl",
    hb.Problem([(-3, 2)] * 3, [hb.Objective(_bowl, name="f", noisy=True)]),
    lambda x: {"f": 1 + np.square(x - [0.5, -0.3, 0.2]).sum()},
    best=1.0,
    budget=3_000,
)
TIES = Known(
    "ties",
    hb.Problem(
        [(1, 4)] * 2,
        [
            hb.Objective(lambda x: x.sum(), name="f", cost=0),
            hb.Stage(
                _ties, noisy=True, constraints={"breaks": {"upper": 0.05, "probability": True}}
            ),
        ],
    ),
    lambda x: {"f": x.sum(), "breaks": 1 - ndtr(np.log(x) / 0.2).prod()},
    best=2.9567,
    budget=10_000,
)
TASKS = Known(
    "tasks",
    hb.Problem(
        [(0.2, 5)] * 2,
        [hb.Stage(_tasks, noisy=True, constraints={"delay": {"upper": 1.5}}, objective="f")],
    ),
    lambda x: {"delay": x.sum() - x.prod() / x.sum(), "f": (x + 4 / x).sum()},
    best=10.0,
    budget=3_000,
)


def report(seeds: range) -> str:
    rows = []
    for case in (BOWL, TIES, TASKS):
        results = [case.run(seed) for seed in seeds]
        misses = np.concatenate([case.misses(result) for result in results])
        shares = [
            np.mean(misses <= 1),
            np.mean(misses <= 1.96),
            np.mean([result.feasible for result in results]),
            np.mean([case.holds(result.x) for result in results if result.feasible]),
        ]
        gap = np.median([case.truth(result.x)["f"] / case.best - 1 for result in results])
        rows.append([case.name, *(f"{share:.0%}" for share in shares), f"{gap:.1%}"])
        print(*rows[-1], flush=True)
    header = [
        "Case",
        "Within 1 error",
        "Within 1.96",
        "Said feasible",
        "Of those, true",
        "Median gap",
    ]
    return table(header, rows)
