"""Harder versions of any case. What is random depends on the point alone, so runs repeat."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve

from cases.problems.case import Array, Case, Function

_LONG_SIMULATION = 1_000.0
_ROUGH_GAP = 1e-2
_NOISE = 2e-4
_CRASH_SHARE = 0.25
_CLEARANCE = 0.02


def steep(case: Case) -> Case:
    """Every stage costs 1, except the last constraint and the objective, at 1,000 each."""
    costs = [1.0] * (len(case.costs) - 2) + [_LONG_SIMULATION] * 2
    budget = case.budget * sum(costs) / case.chain_cost
    return evolve(case, name=f"{case.name}/steep", costs=costs, budget=budget)


def noisy(case: Case) -> Case:
    """Each function reads each variable with its own relative error, of deviation 2e-4."""

    def blurred(index: int) -> Function:
        def function(x: Array) -> float:
            errors = rng_at(x, f"noise {index}").normal(0, _NOISE, case.n)
            return case.functions[index](np.clip(x * (1 + errors), case.lower, case.upper))

        return function

    return _rough(case, "noisy", [blurred(index) for index in range(len(case.functions))])


def crashing(case: Case) -> Case:
    """The last constraint fails at a quarter of all points, scattered at random."""

    def last(x: Array) -> float:
        return math.nan if rng_at(x, "crash").random() < _CRASH_SHARE else case.functions[-2](x)

    return _rough(case, "crashing", _with_last_constraint(case, last))


def failing_region(case: Case) -> Case:
    """The last constraint fails in a half-space that passes 0.02 from the optimum in the unit box.

    Its edge runs along the line from the optimum to the middle of the box, so that it lies beside
    the usual way in and leaves room for starts.
    """
    span = case.upper - case.lower
    inward = 0.5 - (case.optimum - case.lower) / span
    normal = rng_at(case.lower, "region").normal(size=case.n)
    if inward.any():
        normal -= inward * (normal @ inward) / (inward @ inward)
    normal /= np.linalg.norm(normal)

    def last(x: Array) -> float:
        fails = normal @ ((x - case.optimum) / span) > _CLEARANCE
        return math.nan if fails else case.functions[-2](x)

    return _rough(case, "failing_region", _with_last_constraint(case, last))


def kinked(case: Case) -> Case:
    """One stage reports the largest of the constraints, and costs as much as all of them."""
    *constraints, objective = case.functions

    def worst(x: Array) -> float:
        return float(np.max([constraint(x) for constraint in constraints]))

    costs = [sum(case.costs[:-1]), case.costs[-1]]
    return _rough(case, "kinked", [worst, objective], costs=costs, passed_at_start=())


def pass_fail(case: Case) -> Case:
    """The last constraint reports only 0 or 1. Starts pass it, since it gives no direction."""

    def last(x: Array) -> float:
        return float(np.heaviside(case.functions[-2](x), 0))

    functions = _with_last_constraint(case, last)
    return _rough(case, "pass_fail", functions, passed_at_start=(len(functions) - 2,))


def hidden(case: Case) -> Case:
    """The last constraint says nothing, and fails where it is violated, often up to the optimum."""

    def last(x: Array) -> float:
        return 0.0 if case.functions[-2](x) <= 0 else math.nan

    return _rough(case, "hidden", _with_last_constraint(case, last))


ROUGH = (noisy, crashing, failing_region, kinked, pass_fail)


def _rough(case: Case, kind: str, functions: Sequence[Function], **changes: Any) -> Case:
    return evolve(case, name=f"{case.name}/{kind}", functions=functions, gap=_ROUGH_GAP, **changes)


def _with_last_constraint(case: Case, constraint: Function) -> list[Function]:
    return [*case.functions[:-2], constraint, case.functions[-1]]


def rng_at(x: Array, purpose: str) -> np.random.Generator:
    digest = hashlib.blake2b(np.asarray(x, "<f8").tobytes() + purpose.encode(), digest_size=8)
    return np.random.default_rng(int.from_bytes(digest.digest()))
