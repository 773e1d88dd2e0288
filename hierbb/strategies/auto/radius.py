"""The trust radius, as a share of the box, and how each outcome of a step changes it."""

import attrs

from hierbb.evaluation import Rank
from hierbb.strategies.auto.step import Plan

FIRST = 0.3
#: A step is good, or fair, if it gains this share of what the models promised.
GOOD, FAIR = 0.5, 0.1
#: Failures in a row that are put down to the region, and not to chance.
CRASHES = 3
#: The radius as a multiple of the last step: a good one, a poor one, one that a constraint
#: rejected, and a feasible one that was no better.
AFTER_GOOD, AFTER_POOR, AFTER_REJECTED, AFTER_NO_BETTER = 2.5, 0.7, 0.6, 0.55
#: In chains: the least that a rejection counts for, and the sum at which the radius shrinks.
LEAST_REJECTION, PATIENCE = 0.25, 0.9
#: What is left of a radius that holds no step, and the least radius.
CLOSER, LEAST = 0.3, 1e-15


@attrs.define
class Radius:
    value: float = FIRST
    #: Failed steps in a row.
    crashes: int = 0
    #: What rejections have cost since the radius last shrank, in chains.
    _rejections: float = 0.0

    def reopen(self, frame: float) -> None:
        """After a poll, look at least as far as the poll did."""
        self.value = max(self.value, min(frame, FIRST))

    def accepted(self, plan: Plan, before: Rank, after: Rank, frame: float) -> None:
        if before.excess > 0 or not plan.aims:
            gain = 1 - after.excess / before.excess if before.excess else 1.0
        else:
            gain = plan.aims[0].fit.level(before.f) - plan.aims[0].fit.level(after.f)
        if gain > GOOD * plan.gain:
            # Where variables have no bounds, the frame outgrows the box and takes the radius along.
            self.value = min(max(self.value, AFTER_GOOD * plan.length), max(frame, 1.0))
        elif gain > FAIR * plan.gain:
            self.value = max(self.value / 2, plan.length)
        else:
            self.value = max(self.value / 4, AFTER_POOR * plan.length)
        self.crashes, self._rejections = 0, 0.0

    def rejected(self, plan: Plan, paid: float) -> None:
        """A rejection by an early stage is cheap news, so it takes several to shrink the radius."""
        self.crashes = 0
        self._rejections += max(paid, LEAST_REJECTION)
        if self._rejections >= PATIENCE:
            self._rejections = 0.0
            self.value = AFTER_REJECTED * max(plan.length, self.value / 4)

    def no_better(self, plan: Plan) -> None:
        self.crashes = 0
        self.value = AFTER_NO_BETTER * max(plan.length, self.value / 4)

    def crashed(self, plan: Plan) -> None:
        self.crashes += 1
        if self.crashes >= CRASHES:
            self.value = plan.length / 2

    def exhausted(self) -> None:
        """The models see no step within the radius; closer points may show one."""
        self.value = max(CLOSER * self.value, LEAST)
