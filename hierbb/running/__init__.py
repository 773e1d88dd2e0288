"""Runs: all input and output, and all calls of user code.

A trial's way through the package: the `scheduler` picks its next stage, the `desk` gives that out
as a `task`, `driving` hands it to a pool of `workers`, and `calling` runs it. Its `reply` is judged
in `settling`, written to the `journal` and booked in the `ledger`, which makes the `history` and
the `result`. `run` ties these together, and `minimize` drives a run to its end.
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
