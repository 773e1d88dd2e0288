"""A solver's request for an evaluation, with the rule that interrupts it."""

from collections.abc import Callable

import attrs

from hierbb.evaluation.fidelity import Fidelity
from hierbb.evaluation.record import Record
from hierbb.problem import Array, Problem

#: Says whether more stages are of no use at a point, given what is known about it.
Cutoff = Callable[[Record], bool]


def never(record: Record) -> bool:
    """The cutoff of a trial that pays for every stage."""
    return False


@attrs.frozen(eq=False)
class Trial:
    """A point that a solver wants evaluated, with the stages to run and when to stop."""

    x: Array
    #: The step that proposed the point, such as "poll".
    step: str
    #: The stages asked for, in the order in which to run them.
    stages: tuple[int, ...]
    cutoff: Cutoff = never
    #: Whose stages these are. None stands for the truth.
    fidelity: Fidelity | None = None

    def next_stage(self, record: Record, problem: Problem) -> int | None:
        """The stage to run now, or None when the trial is over."""
        if record.failed:
            return None
        horizon = record.horizon(problem)
        stage = next((s for s in self.stages if s <= horizon and s not in record.done), None)
        return None if stage is None or self.cutoff(record) else stage
