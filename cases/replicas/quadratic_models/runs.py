"""Runs of `pb` under several options, and when each counts as solved."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import product
from pathlib import Path

import numpy as np
from attrs import Factory, frozen

import hierbb as hb
from cases.problems.literature_case import Published

TOLERANCE = 1e-3


@frozen(kw_only=True)
class Study:
    title: str
    folder: Path
    groups: Mapping[str, Sequence[Published]]
    variants: Mapping[str, hb.Options]
    """The first is the one that the others are compared with."""
    patches: Mapping[str, Callable[[], AbstractContextManager[object]]] = Factory(dict)
    """By variant: a change to hierbb that no option makes."""
    seeds: int
    gradients: int = 100
    """The budget, in simplex gradients of n + 1 evaluations."""

    @property
    def cases(self) -> list[Published]:
        return [case for cases in self.groups.values() for case in cases]


@frozen
class Outcome:
    problem: str
    variant: str
    seed: int
    incumbents: tuple[tuple[float, float], ...]
    """The simplex gradients spent and the noise-free objective, at each feasible incumbent."""

    def cost_to(self, goal: float) -> float:
        return next((cost for cost, value in self.incumbents if value <= goal), math.inf)


def goal(case: Published, reference: float) -> float:
    """What is left of the way from the start's value to `reference` is at most the tolerance."""
    return reference + TOLERANCE * (case.objective(np.array(case.start)) - reference)


def run_all(study: Study) -> list[Outcome]:
    runs = product(range(study.seeds), study.cases, study.variants)
    return [run(study, case, variant, seed) for seed, case, variant in runs]


def run(study: Study, case: Published, variant: str, seed: int) -> Outcome:
    """One run, which ends early if it comes within the tolerance of the optimum."""
    incumbents: list[tuple[float, float]] = []
    enough, least = goal(case, case.best), math.inf

    def watch(evaluation: hb.Evaluation) -> bool:
        nonlocal least
        if not evaluation.feasible or evaluation.fun is None or evaluation.fun >= least:
            return False
        least, value = evaluation.fun, case.objective(np.array(evaluation.x))
        incumbents.append((evaluation.spent / (case.n + 1), value))
        return value <= enough

    # An overflow is just a failed evaluation.
    with np.errstate(all="ignore"), study.patches.get(variant, nullcontext)():
        hb.minimize(
            case.problem(),
            list(case.start),
            budget=study.gradients * (case.n + 1),
            strategy="pb",
            options=study.variants[variant],
            seed=seed,
            callback=watch,
            progress=False,
        )
    return Outcome(case.name, variant, seed, tuple(incumbents))


def goals_found(cases: Sequence[Published], outcomes: Sequence[Outcome]) -> dict[str, float]:
    """Goals from the best value of any run, as in both papers, or from the optimum if reached."""
    found = defaultdict(list)
    for outcome in outcomes:
        found[outcome.problem] += [value for _, value in outcome.incumbents]
    goals = {}
    for case in cases:
        least, strict = min(found[case.name], default=math.inf), goal(case, case.best)
        improved = least < case.objective(np.array(case.start))
        goals[case.name] = goal(case, least) if improved and least > strict else strict
    return goals
