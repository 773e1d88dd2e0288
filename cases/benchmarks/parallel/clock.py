"""A cluster on a simulated clock, where a stage lasts as long as it costs."""

import heapq
from itertools import count

import numpy as np
from attrs import frozen

import hierbb as hb
from cases.problems.case import Array, Case

#: Real stages never end at the same instant, so each lasts its cost give or take this share.
JITTER = 0.01


@frozen
class Timing:
    """In units of one whole chain."""

    time: float
    cost: float
    solved: bool


def simulate(case: Case, start: Array, seed: int, workers: int, strategy: str = "auto") -> Timing:
    """Run until the case is solved. The budget is the case's own, once per worker."""
    problem, rng = case.problem(), np.random.default_rng(seed)
    costs = {stage.name: cost for stage, cost in zip(problem.stages, case.costs, strict=True)}
    busy: list[tuple[float, int, hb.Task]] = []
    now, started, serial, solved = 0.0, 0.0, count(), False
    budget = workers * case.budget
    with hb.Run(problem, start, budget=budget, seed=seed, strategy=strategy) as run:
        while not solved:
            while len(busy) < workers and (task := run.ask()) is not None:
                lasts = costs[task.stage] * rng.uniform(1 - JITTER, 1 + JITTER)
                heapq.heappush(busy, (now + lasts, next(serial), task))
                started += costs[task.stage]
            if not busy:
                break
            now, _, task = heapq.heappop(busy)
            run.tell(task, task.run())
            solved = task.stage == problem.stages[-1].name and _solves(case, task.x)
    return Timing(now / case.chain_cost, started / case.chain_cost, solved)


def _solves(case: Case, x: Array) -> bool:
    *constraints, objective = case.values(x)
    return all(c <= 0 for c in constraints) and objective <= case.target
