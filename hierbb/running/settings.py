"""Checking the problem that a run is given, and that its surrogate is a twin of it."""

import functools
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from typing import Any

import attrs
import numpy as np
from threadpoolctl import ThreadpoolController

from hierbb.evaluation import Order, Record
from hierbb.mads import Core, Options, Solver, Steps
from hierbb.mads.sampling import order_by_infeasibility
from hierbb.mads.searches.static_surrogate import add_start, attach
from hierbb.problem import Array, Output, Problem
from hierbb.problem.checks import blaming, count, number, unknown
from hierbb.results.history import Evaluation
from hierbb.results.result import Status
from hierbb.running.ledger import Ledger
from hierbb.strategies import recipe_for


def checked(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {problem!r}")
    return problem


def paired(problem: Problem, options: object) -> Problem:
    """`problem` with the surrogate of `options`, if they have one."""
    checked(problem)
    if not isinstance(options, Options) or (twin := options.surrogate) is None:
        return problem
    with blaming("the surrogate"):
        _check_variables(problem, twin)
        _check_outputs(problem, twin)
        return problem.with_twin(twin)


def _check_variables(problem: Problem, twin: Problem) -> None:
    ours, theirs = problem.space, twin.space
    if (ours.names, ours.labels) != (theirs.names, theirs.labels):
        raise ValueError(
            f"its variables must be {', '.join(ours.labels)}, not {', '.join(theirs.labels)}"
        )
    for label, a, b in zip(ours.labels, ours.variables, theirs.variables, strict=True):
        if type(a) is not type(b) or a.identity() != b.identity():
            raise ValueError(f"variable {label!r} must be {a!r}, not {b!r}")


def _check_outputs(problem: Problem, twin: Problem) -> None:
    ours, theirs = ({o.name: _role(o) for o in p.outputs} for p in (problem, twin))
    if ours.keys() != theirs.keys():
        raise ValueError(f"its outputs must be {', '.join(ours)}, not {', '.join(theirs)}")
    for name, role in ours.items():
        if theirs[name] != role:
            raise ValueError(f"output {name!r} must be {role}, not {theirs[name]}")


def _role(output: Output) -> str:
    if not output.is_objective:
        return "a constraint"
    return "maximized" if output.maximize else "minimized"


def with_own_surroundings(options: Options) -> Options:
    """`options`, with functions that run under NumPy's error state and BLAS threads as now."""
    searches = [s if isinstance(s, str) else _surrounded(s) for s in options.searches]
    return attrs.evolve(options, searches=searches) if searches else options


def _surrounded(search: Callable[..., Any]) -> Callable[..., Any]:
    errors, blas = np.geterr(), ThreadpoolController().select(user_api="blas")
    threads = blas.info()

    @functools.wraps(search, updated=())
    def surrounded(view: object) -> Any:
        limited = threading.current_thread() is threading.main_thread()  # as in `one_thread`
        with np.errstate(**errors), blas.limit(limits=threads) if limited else nullcontext():
            return search(view)

    surrounded.__name__ = getattr(search, "__name__", type(search).__name__)
    return surrounded


Callback = Callable[[Evaluation], object]


class Ending:
    def __init__(self, problem: Problem, target: float | None, callback: Callback | None) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}")
        self._problem, self._callback, self._goal = problem, callback, -np.inf
        if target is not None:
            if problem.objective is None:
                raise ValueError("target needs a problem with an objective")
            self._goal = number(target, "target") * (-1 if problem.objective.maximize else 1)

    def reached(self, record: Record | None) -> Status | None:
        """Whether the point is all that was asked for."""
        if record is None or not record.solves(self._problem):
            return None
        if self._problem.objective is None:
            return Status.FEASIBLE
        return Status.TARGET if record.f <= self._goal else None

    def __call__(self, evaluation: Evaluation, record: Record) -> Status | None:
        answer = None if self._callback is None else self._callback(evaluation)
        stopped = Status.CALLBACK if answer is True or answer is np.True_ else None
        if reason := self.reached(record) or stopped:
            self._callback = None  # stages that were under way may still come in
        return reason


ORDERS = ("declared", "cost", "infeasibility", "adaptive")


def make_solver(
    ledger: Ledger,
    starts: list[Array],
    strategy: str,
    order: str | Sequence[str],
    seed: int | None,
    options: Options | None,
) -> Solver:
    chosen = recipe_for(strategy, ledger.problem)
    if not isinstance(options, Options | None):
        raise TypeError(f"options must be an Options(...), not {options!r}")
    if strategy == "trust-region" and options is not None and options.searches:
        raise ValueError("strategy 'trust-region' has no search step for option searches")
    rng = np.random.default_rng(None if seed is None else count(seed, "seed", least=0))
    problem = ledger.problem
    core = Core(
        problem,
        ledger.cache,
        ledger.budget,
        _order(problem, order),
        with_own_surroundings(options or Options()),
        starts,
        rng,
    )
    if ledger.twin is not None:
        attach(core, ledger.twin.cache, ledger.twin.budget)

    def recipe(core: Core) -> Steps[None]:
        yield from add_start(core)
        if isinstance(order, str) and order == "infeasibility":
            yield from order_by_infeasibility(core)
        yield from chosen(core)

    solver = Solver(core, recipe)
    for record in (record for side in ledger.sides for record in side.cache):
        solver.receive(record)
    return solver


def _order(problem: Problem, order: str | Sequence[str]) -> Order:
    if not isinstance(order, Iterable):
        raise TypeError(f"order must be one of {ORDERS} or a list of stage names, not {order!r}")
    if not isinstance(order, str):
        return Order.listed(problem, list(order))
    if order not in ORDERS:
        raise ValueError(unknown("order", order, ORDERS))
    if order == "cost":
        return Order.by_cost(problem)
    if order == "infeasibility":
        problem.space.require_bounds("order='infeasibility'")
        return Order.listed(problem, [])
    return Order.adaptive(problem) if order == "adaptive" else Order.declared(problem)
