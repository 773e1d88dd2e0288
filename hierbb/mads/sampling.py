"""Latin hypercube samples, and the stage order that they suggest."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from hierbb.evaluation import Order, Record, Trial
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array, Problem

#: The share of the budget that sampling may take, and the most samples worth taking.
SHARE, MOST_SAMPLES = 0.1, 100


def latin_hypercube(rng: np.random.Generator, count: int, n: int) -> Array:
    """Points of the unit cube, one in each of `count` slices along every axis."""
    slices = rng.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
    points: Array = (slices + rng.random((count, n))) / count
    return points


def sample_constraints(core: Core, count: int) -> Steps[None]:
    yield from core.evaluate(_trials(core, count))


def order_by_infeasibility(core: Core) -> Steps[None]:
    """Pay for a sample, then put the constraints that held least often first."""
    problem, budget, allowance = core.problem, core.budget, SHARE * core.budget.limit
    each = sum(problem.stages[s].declared_cost or 0 for s in core.order.plan(problem.constraints))
    count = MOST_SAMPLES if each * MOST_SAMPLES <= allowance else math.floor(allowance / each)
    before, dearest = budget.spent, 0.0
    for trial in _trials(core, count):
        spent = budget.spent
        if spent - before + dearest > allowance:  # measured costs show only as they are paid
            break
        yield from core.evaluate([trial])
        dearest = max(dearest, budget.spent - spent)
    core.reorder(Order.by_infeasibility(problem, shares(problem, core.cache)))


def shares(problem: Problem, records: Iterable[Record]) -> dict[str, float]:
    """By constraint name: how often it held, of the times that it was computed."""
    excesses = [record.excess for record in records]
    held = {c.name: [e[c.name] == 0 for e in excesses if c.name in e] for c in problem.constraints}
    return {name: sum(flags) / len(flags) for name, flags in held.items() if flags}


def _trials(core: Core, count: int) -> Iterator[Trial]:
    stages = core.order.plan(core.problem.constraints)
    for point in latin_hypercube(core.rng, count, len(core.unit)):
        yield Trial(core.problem.space.at(point), "sample", stages)
