"""Checking the arguments that all entry points share, and making a run's parts from them."""

import functools
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from typing import Any

import attrs
import numpy as np
from threadpoolctl import ThreadpoolController

from hierbb.evaluation import Fidelity, Order, Record
from hierbb.execution.calling import check_signatures
from hierbb.execution.workers import Pool, make_pool
from hierbb.mads import Core, Options, Solver, Steps
from hierbb.mads.sampling import order_by_infeasibility
from hierbb.mads.searches.static_surrogate import StaticSurrogate, add_start
from hierbb.problem import Array, Output, Problem
from hierbb.problem.checks import blaming, count, number, unknown
from hierbb.results.history import Evaluation
from hierbb.results.result import Status
from hierbb.running.signals import in_main_thread
from hierbb.strategies import recipe_for
from hierbb.strategies.auto.levels.level import takes_levels
from hierbb.strategies.jacobian import with_jacobian

Callback = Callable[[Evaluation], object]
ORDERS = ("declared", "cost", "infeasibility", "adaptive")


@attrs.frozen
class SolverSettings:
    """The arguments of `minimize` that decide which trials are proposed."""

    strategy: str
    order: str | Sequence[str]
    seed: int | None
    options: Options | None
    #: The objective to minimize that is good enough.
    goal: float = -np.inf
    #: Whether a least-squares run pays for its error bars.
    jacobian: bool = True

    def solver(self, fidelities: Sequence[Fidelity], starts: list[Array]) -> Solver:
        """A solver that has been given all that is known. `fidelities` has the truth first."""
        strategy, order, seed, options = self.strategy, self.order, self.seed, self.options
        truth, *lower = fidelities
        chosen = recipe_for(strategy)
        rng = np.random.default_rng(None if seed is None else count(seed, "seed", least=0))
        options = with_caller_numerics(options or Options())
        core = Core(truth, _order(truth.problem, order), options, starts, rng, self.goal)
        core.surrogate = lower[0] if lower else None
        if lower and not (strategy == "auto" and takes_levels(core)):
            core.attach(StaticSurrogate(core, *lower))

        def recipe(core: Core) -> Steps[None]:
            yield from add_start(core)
            if isinstance(order, str) and order == "infeasibility":
                yield from order_by_infeasibility(core)
            yield from with_jacobian(core, chosen) if self.jacobian else chosen(core)

        solver = Solver(core, recipe)
        for fidelity in fidelities:
            for record in [*fidelity.cache, *fidelity.samples.values()]:
                solver.receive(record, fidelity)
        return solver


class StoppingRule:
    """Ends a run at its target or when its callback says so; without an objective, if feasible."""

    def __init__(self, problem: Problem, target: float | None, callback: Callback | None) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}")
        self._problem, self._callback, self.goal = problem, callback, -np.inf
        if target is not None:
            maximize = problem.objective is not None and problem.objective.maximize
            self.goal = number(target, "target") * (-1 if maximize else 1)

    def reached(self, record: Record | None) -> Status | None:
        """Whether the point is all that was asked for."""
        if record is None or record.is_sample or not record.solves(self._problem):
            return None
        if self._problem.objective is None:
            return Status.FEASIBLE
        return Status.TARGET if record.f <= self.goal else None

    def __call__(self, evaluation: Evaluation, record: Record) -> Status | None:
        answer = None if self._callback is None else self._callback(evaluation)
        stopped = Status.CALLBACK if answer is True or answer is np.True_ else None
        if reason := self.reached(record) or stopped:
            self._callback = None  # stages that were under way may still come in
        return reason


def checked_pool(problem: Problem, workers: int = 1, executor: Any = None) -> Pool:
    """A pool for the stages of `problem`. Raises if one of them could not be called on it."""
    for chain in problem.chains:
        check_signatures(chain)
    return make_pool(problem, workers, executor)


def checked(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {problem!r}")
    return problem


def with_options(problem: Problem, options: object) -> Problem:
    """`problem` with the confidence of `options`, and their surrogate if they have one."""
    if checked(problem).noisy and isinstance(options, Options):
        problem = problem.replaced(confidence=options.confidence)
    if not isinstance(options, Options) or (surrogate := options.surrogate) is None:
        return problem
    with blaming("the surrogate"):
        _check_variables(problem, surrogate)
        _check_outputs(problem, surrogate)
        return problem.with_surrogate(surrogate)


def _check_variables(problem: Problem, surrogate: Problem) -> None:
    ours, theirs = problem.space, surrogate.space
    if (ours.names, ours.labels) != (theirs.names, theirs.labels):
        raise ValueError(
            f"its variables must be {', '.join(ours.labels)}, not {', '.join(theirs.labels)}"
        )
    for label, a, b in zip(ours.labels, ours.variables, theirs.variables, strict=True):
        if type(a) is not type(b) or a.identity() != b.identity():
            raise ValueError(f"variable {label!r} must be {a!r}, not {b!r}")


def _check_outputs(problem: Problem, surrogate: Problem) -> None:
    ours, theirs = ({o.name: _role(o) for o in p.outputs} for p in (problem, surrogate))
    if ours.keys() != theirs.keys():
        raise ValueError(f"its outputs must be {', '.join(ours)}, not {', '.join(theirs)}")
    for name, role in ours.items():
        if theirs[name] != role:
            raise ValueError(f"output {name!r} must be {role}, not {theirs[name]}")


def _role(output: Output) -> str:
    if not output.is_objective:
        return "a constraint"
    if output.squares:
        return "a sum of squares"
    return "maximized" if output.maximize else "minimized"


def with_caller_numerics(options: Options) -> Options:
    """`options`, with functions that run under NumPy's error state and BLAS threads as now."""
    searches = [s if isinstance(s, str) else _with_numerics(s) for s in options.searches]
    return attrs.evolve(options, searches=searches) if searches else options


def _with_numerics(search: Callable[..., Any]) -> Callable[..., Any]:
    errors, blas = np.geterr(), ThreadpoolController().select(user_api="blas")
    threads = blas.info()

    @functools.wraps(search, updated=())
    def wrapped(view: object) -> Any:
        limited = in_main_thread()  # as in `one_thread`
        with np.errstate(**errors), blas.limit(limits=threads) if limited else nullcontext():
            return search(view)

    wrapped.__name__ = getattr(search, "__name__", type(search).__name__)
    return wrapped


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
        return Order.listed(problem, [])
    return Order.adaptive(problem) if order == "adaptive" else Order.declared(problem)
