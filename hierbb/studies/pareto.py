"""Entry points for trade-offs: the front of two objectives, and the sensitivity to a limit."""

import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hierbb.execution.folders import Place
from hierbb.mads import Options, Solver
from hierbb.problem import Array, BaseStage, Problem
from hierbb.problem.checks import amount, count, number
from hierbb.running import Interrupted, Result, Run
from hierbb.running.known import Source
from hierbb.running.ledger import Ledger
from hierbb.running.replay import stored_run
from hierbb.running.run import complete
from hierbb.running.settings import Callback, SolverSettings, checked, checked_pool
from hierbb.studies.front import Front, front_of
from hierbb.studies.multipliers import best_of, slope_of
from hierbb.studies.objectives import Criterion, constraint_named, is_freed, with_second
from hierbb.studies.sweep import FrontSettings


class FrontInterrupted(Interrupted):
    """Ctrl-C while a front is traced. `front` holds it as far as it came."""

    def __init__(self, front: Front) -> None:
        super().__init__(front.result)
        self.front, self.args = front, (front,)


class _FrontRun(Run):
    """A run whose solver is the series of subproblems that traces a front."""

    def __init__(self, goal: FrontSettings, problem: Problem, x0: Any, **settings: Any) -> None:
        self._goal = goal
        super().__init__(problem, x0, **settings)

    def _solver(self, settings: SolverSettings, ledger: Ledger, starts: list[Array]) -> Solver:
        return self._goal.solver(settings, ledger.truth, starts)


def pareto(
    problem: Problem,
    second: BaseStage | str,
    x0: Any = None,
    *,
    budget: float,
    points: int = 20,
    within: tuple[float | None, float | None] | None = None,
    strategy: str = "auto",
    order: str | Sequence[str] = "declared",
    seed: int | None = 0,
    options: Options | None = None,
    callback: Callback | None = None,
    journal: Place | None = None,
    known: Source | Iterable[Source] | None = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool | None = None,
    folders: Place | None = None,
    keep: str | None = None,
) -> Front:
    """Trade the problem's objective against a second one, on one `budget` for all runs.

    second: an `Objective`, which joins the end of the chain; or the name of a constraint, whose
        limit is then varied.
    points: gaps are filled until none is wider than 1 / `points` of either objective's range.
    within: the range `(low, high)` of the second's values that is of interest.
    The other arguments are those of `minimize`.
    """
    first = Criterion.of_objective(checked(problem))
    problem.require_deterministic("a front")
    whole, criterion = with_second(problem, second)
    whole.require_deterministic("a front")
    declared = None
    if isinstance(second, str):
        output = criterion.outputs[0]
        declared = (output.upper if criterion.sign > 0 else -output.lower) + output.tol
    goal = FrontSettings(
        (first, criterion), count(points, "points", least=2), _levels(within, criterion), declared
    )
    _check_method(strategy, options)
    pool = checked_pool(whole, workers, executor)
    run = _FrontRun(
        goal,
        whole,
        x0,
        budget=amount(budget, "budget"),
        strategy=strategy,
        order=order,
        seed=seed,
        options=options,
        callback=callback,
        journal=journal,
        known=known,
        folders=folders,
        keep=keep,
    )

    def front() -> Front:
        result = run.result()
        slope = (
            None if declared is None else slope_of(problem, result.history, criterion.outputs[0])
        )
        return front_of(whole, result, criterion, cost=result.cost, slope=slope, within=goal.within)

    try:
        complete(run, pool, progress)
    except KeyboardInterrupt:
        raise FrontInterrupted(front()) from None
    return front()


def sensitivity(run: Result | Place, constraint: str, problem: Problem | None = None) -> Front:
    """What a finished run shows of the optimum's dependence on a constraint's limit, at no cost.

    `run` is a journal's path, or a `Result` together with its `problem`, which has the limits.
    """
    if not isinstance(run, Result | str | os.PathLike):
        raise TypeError(f"run must be a Result or the path of a journal, not {run!r}")
    stored, result = (None, run) if isinstance(run, Result) else stored_run(run)
    if (problem := stored if problem is None else problem) is None:
        raise TypeError("a Result holds no limits: give problem=, or the path of its journal")
    Criterion.of_objective(checked(problem))
    problem.require_deterministic("sensitivity")
    output = constraint_named(problem, constraint)
    criterion = Criterion.of_constraint(output)
    if criterion.sign > 0 and (best := best_of(problem, result.history)) is not None:
        value = best.values[constraint]  # of two limits, the nearer one
        if np.min(value) - output.lower < output.upper - np.max(value):
            criterion = Criterion((output,), -1)
    return front_of(
        problem, result, criterion, cost=0.0, slope=slope_of(problem, result.history, output)
    )


def stored_front(problem: Problem, result: Result) -> Front | None:
    """The front of a stored run of `pareto`, finished or live. None for any other run."""
    for output in problem.constraints:
        if problem.objective is not None and is_freed(output):
            return front_of(problem, result, Criterion.of_constraint(output), cost=result.cost)
    return None


def _check_method(strategy: str, options: Options | None) -> None:
    """Later runs would refuse these, when the first had been paid for."""
    if strategy == "trust-region":
        raise ValueError("strategy 'trust-region' cannot limit an objective. Use strategy='auto'")
    if isinstance(options, Options) and options.surrogate is not None:
        raise ValueError("a front cannot use option surrogate, which has only one objective")


def _levels(within: object, criterion: Criterion) -> tuple[float, float]:
    pair = (None, None) if within is None else within
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"within must be a pair (low, high), not {within!r}")
    low = -math.inf if pair[0] is None else number(pair[0], "within[0]")
    high = math.inf if pair[1] is None else number(pair[1], "within[1]")
    if low >= high:
        raise ValueError(f"within must rise from low to high, not {within!r}")
    return (low, high) if criterion.sign > 0 else (-high, -low)
