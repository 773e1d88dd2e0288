"""The main entry point: one run, driven to its end."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

from hierbb.execution.folders import Place
from hierbb.execution.workers import Pool
from hierbb.mads import Options
from hierbb.problem import Problem
from hierbb.results.result import Result
from hierbb.running.deadline import Deadline
from hierbb.running.known import Source
from hierbb.running.run import Run, complete
from hierbb.running.settings import Callback, checked_pool, with_options


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `result` holds everything so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


def minimize(
    problem: Problem,
    x0: Any = None,
    *,
    budget: float | None = None,
    strategy: str = "auto",
    order: str | Sequence[str] = "declared",
    seed: int | None = 0,
    target: float | None = None,
    options: Options | None = None,
    callback: Callback | None = None,
    journal: Place | None = None,
    known: Source | Iterable[Source] | None = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool | None = None,
    folders: Place | None = None,
    keep: str | None = None,
    retry: bool = False,
    time_limit: float | str | timedelta | None = None,
) -> Result:
    """Find the best design that `budget` pays for.

    x0: a start, a list of starts, or None for the middle of a finite box.
    budget: the most to pay, in the unit of the stages' costs. None runs to convergence.
    strategy: "auto", "int", "hier", "eb", "pb", "filter", "lagrangian" or "psd"; or
        "trust-region", without constraints or bounds.
    order: "declared", "cost", "infeasibility", "adaptive", or a list of stage names.
    seed: fixes the run's random choices. None draws one.
    target: stop at a feasible objective value this good.
    options: an `Options`, which tunes the search.
    callback: gets each `Evaluation`, and stops the run by returning True.
    journal: a file that keeps every result. If it has some, the run resumes.
    known: results that cost nothing: a `Result`, a journal, a CSV file, or a list of them.
    workers: how many stages run at once, each in a process of its own.
    executor: a `concurrent.futures.Executor` or a Dask `Client` to run the stages on. It is
        kept full, unless `workers` is above 1 and so caps the stages that are out.
    progress: whether to show a bar. By default, only on a terminal.
    folders: where the points' working folders go. By default, beside the journal.
    keep: whose folders stay: "all", "failed" (and the best; the default), "best" or "none".
    retry: whether points that failed in the journal or in `known` may be evaluated again.
    time_limit: seconds on the clock, or text such as "12h" or "1:30:00", by which this call ends.
    """
    deadline = Deadline(time_limit)
    problem = with_options(problem, options)
    pool = checked_pool(problem, workers, executor)
    run = Run(
        problem,
        x0,
        budget=budget,
        strategy=strategy,
        order=order,
        seed=seed,
        target=target,
        options=options,
        callback=callback,
        journal=journal,
        known=known,
        folders=folders,
        keep=keep,
        retry=retry,
    )
    return finished(run, pool, progress, deadline)


def finished(
    run: Run, pool: Pool, progress: bool | None, deadline: Deadline | None = None
) -> Result:
    try:
        complete(run, pool, progress, deadline)
    except KeyboardInterrupt:
        raise Interrupted(run.result()) from None
    return run.result()
