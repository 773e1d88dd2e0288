"""Run several strategies from the same starts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from hierbb.execution.workers import make_pool
from hierbb.execution.workers.pools import spread
from hierbb.mads import Options
from hierbb.problem import Point, Problem
from hierbb.problem.checks import amount, blaming, count, number
from hierbb.running import minimize
from hierbb.running.settings import paired
from hierbb.strategies import STRATEGIES, recipe_for
from hierbb.studies.comparison import Comparison
from hierbb.studies.starts import uniform_starts
from hierbb.studies.traces import Trace, trace_of


def compare(
    problem: Problem,
    strategies: str | Iterable[str] | None = None,
    *,
    starts: int | Iterable[Any] = 40,
    budget: float,
    order: str | Sequence[str] = "declared",
    seed: int = 0,
    target: float | None = None,
    options: Options | None = None,
    best: float | None = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Run each strategy (by default the general ones) once from each start, on `budget` per run.

    `starts` is a list of points, or how many to draw uniformly from the box. All strategies share
    each start and its seed. `best` is the best known objective value, from which data profiles
    measure the gap. With a `target`, a run stops there, and is solved if it gets there. `order`,
    `options` and `progress` are as for `minimize`. `workers` and `executor` spread whole runs,
    each of which stays serial, so the numbers do not change.
    """
    from tqdm import tqdm  # Here, so that importing hierbb loads no terminal library.

    whole = paired(problem, options)
    names = _strategy_names(strategies, problem)
    _check_numbers(budget, seed, best=best, target=target)
    points = _points(problem, starts, seed)
    order = order if isinstance(order, str) else tuple(order)
    seeds = np.random.SeedSequence(seed).generate_state(len(points)).tolist()
    maximize = problem.objective is not None and problem.objective.maximize

    def run(start: int, strategy: str) -> Trace:
        result = minimize(
            problem,
            points[start],
            budget=budget,
            strategy=strategy,
            order=order,
            seed=seeds[start],
            target=target,
            options=options,
            progress=False,
        )
        sign = -1 if maximize else 1
        return trace_of(result, strategy=strategy, start=start, seed=seeds[start], sign=sign)

    jobs = [partial(run, *job) for job in product(range(len(points)), names)]
    pool = make_pool(whole, workers, executor)
    hidden = None if progress is None else not progress  # With None, tqdm looks for a terminal.
    with tqdm(total=len(jobs), unit="run", leave=False, disable=hidden) as bar:
        traces = tuple(spread(jobs, pool, bar.update))
    return Comparison(
        traces=traces,
        starts=points,
        stages=_columns(whole, order),
        budget=float(budget),
        order=order,
        seed=seed,
        objective=problem.objective.name if problem.objective else None,
        maximize=maximize,
        best=best,
        target=target,
    )


def _columns(problem: Problem, order: str | Sequence[str]) -> tuple[str, ...]:
    """All stage names, the surrogate's too, led by those that the order lists."""
    names = (label for chain in problem.chains for label in chain.labels)
    listed = () if isinstance(order, str) else order
    return tuple(dict.fromkeys([*listed, *names]))


def _strategy_names(strategies: str | Iterable[str] | None, problem: Problem) -> list[str]:
    if strategies is None:
        return list(STRATEGIES)
    names = [strategies] if isinstance(strategies, str) else list(dict.fromkeys(strategies))
    if not names:
        raise ValueError(f"there is no strategy to compare: choose from {', '.join(STRATEGIES)}")
    for name in names:
        recipe_for(name, problem)  # All now, so that a refusal wastes no run.
    return names


def _check_numbers(budget: float, seed: int, **levels: float | None) -> None:
    if amount(budget, "budget") == 0:
        raise ValueError("budget must be above 0, or there is nothing to compare")
    count(seed, "seed", least=0)
    for name, level in levels.items():
        if level is not None and not math.isfinite(number(level, name)):
            raise ValueError(f"{name} must be a finite number, not {level}")


def _points(problem: Problem, starts: int | Iterable[Any], seed: int) -> tuple[Point, ...]:
    if isinstance(starts, int | np.integer):
        return tuple(uniform_starts(problem, int(starts), seed))
    if isinstance(starts, Mapping | str) or not isinstance(starts, Iterable):
        raise TypeError(f"starts must be a count or a list of points, not {starts!r}")
    space, points = problem.space, []
    for index, start in enumerate(starts):  # All now, so that a bad last one wastes no run.
        with blaming(f"starts[{index}]"):
            points.append(space.to_user(space.expand(space.from_user(start))))
    if not points:
        raise ValueError("starts is empty: give at least one point, or a count")
    return tuple(points)
