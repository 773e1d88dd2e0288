"""Runs: connecting a solver to the stages, the journal and the result.

The `scheduler` picks the next stage of the solver's open trials, and the `evaluator` gives it out
as a task. The reply is checked, written to the journal and entered in the `ledger`, which builds
the history and the result. `run` ties these together, and `driving` keeps a pool of workers busy.
"""

from hierbb.execution.task import Task
from hierbb.results.history import Evaluation, Outcome
from hierbb.results.result import Result, Status
from hierbb.running.minimize import Interrupted, minimize
from hierbb.running.replay import load
from hierbb.running.run import Run
from hierbb.running.sampling import Feasibility, sample_feasibility

__all__ = [
    "Evaluation",
    "Feasibility",
    "Interrupted",
    "Outcome",
    "Result",
    "Run",
    "Status",
    "Task",
    "load",
    "minimize",
    "sample_feasibility",
]
