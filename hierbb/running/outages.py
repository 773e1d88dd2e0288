"""Telling a broken set-up, where every call fails, from failures that depend on the point."""

import re
from collections import defaultdict

import attrs

from hierbb.evaluation import Fidelity, Record, Trial, never
from hierbb.evaluation.trial import CONTROL
from hierbb.execution.outputs import Receipt

#: After this many failures of a stage in a row, a point where it worked is run again. The number
#: doubles each time that point still works. A search that is about to end needs only the second.
PATIENCE, AT_THE_END = 8, 4
#: A stage that has never worked is given up after this many failures that blame the set-up.
NEVER_WORKED = 3

_SET_UP = re.compile(
    r"and found none|which was not written|expected a line of \d+ values .* but found [1-9]"
    r"|contradicts outputs|has a row for each place|it is not in uses"
    r"|(?i:licen[cs]e (server|check|manager|error|expired)|no licen[cs]e|flexlm|flexnet)"
    r"|No space left on device|Disk quota exceeded|Read-only file system"
)


@attrs.define
class _Streak:
    """What one stage of one fidelity has done lately."""

    #: The last point at which it ran well, as it was just then.
    worked: Record | None = None
    #: The points at which it has failed since, with the errors.
    failures: list[tuple[Record, str]] = attrs.Factory(list)
    patience: int = PATIENCE
    #: How many of those failures a control run has shown to be the points' own.
    cleared: int = 0


class Outages:
    """Watches the stages' receipts. It depends on them alone, so a journal can replay it."""

    def __init__(self) -> None:
        self._streaks: dict[tuple[Fidelity, int], _Streak] = defaultdict(_Streak)
        #: Why the set-up counts as broken, until the next run begins.
        self.cause: str | None = None

    def note(self, fidelity: Fidelity, step: str, record: Record, receipt: Receipt) -> None:
        streak = self._streaks[fidelity, receipt.stage]
        if receipt.error is not None and step != CONTROL:
            streak.failures.append((record, receipt.error))
        elif not receipt.closed and step != CONTROL:
            streak.worked, streak.failures, streak.cleared = record, [], 0
            streak.patience = max(streak.patience, PATIENCE)

    def control(self, *, ending: bool) -> Trial | None:
        """A trial that runs a point again, if a stage has failed for long enough."""
        for (fidelity, _), streak in self._streaks.items():
            patience = min(streak.patience, AT_THE_END) if ending else streak.patience
            if streak.worked is not None and len(streak.failures) - streak.cleared >= patience:
                stages = tuple(sorted(streak.worked.done))
                return Trial(
                    streak.worked.x, CONTROL, stages, never, fidelity, streak.worked.accuracy
                )
        return None

    def judge(self, fidelity: Fidelity, step: str, last: Receipt) -> None:
        """After a trial. If the set-up is broken, the points that it failed are not to blame."""
        streak, label = self._streaks[fidelity, last.stage], fidelity.problem.labels[last.stage]
        if step == CONTROL and last.error is None:
            for other in self._streaks.values():
                if len(other.failures) > other.cleared:
                    other.cleared, other.patience = len(other.failures), 2 * other.patience
        elif step == CONTROL:
            self._stop(f"Stage {label!r} now fails at a point where it had worked: {last.error}")
        elif last.error is not None and streak.worked is None and self._blames_set_up(streak):
            self._stop(
                f"Stage {label!r} has never worked. If only these points are at fault, give "
                f"another start. {last.error}"
            )
        elif last.error is not None and self.cause is not None:  # it was out when the run stopped
            self._stop(self.cause)

    def _blames_set_up(self, streak: _Streak) -> bool:
        errors = [error for _, error in streak.failures[streak.cleared :]]
        return len(errors) >= NEVER_WORKED and all(map(_SET_UP.search, errors))

    def _stop(self, cause: str) -> None:
        self.cause = cause
        for (fidelity, _), streak in self._streaks.items():
            fidelity.kept.clear_failures()
            for record, _ in streak.failures:
                if record.is_sample:
                    fidelity.samples.pop(record.key, None)
                elif record.x in fidelity.cache:
                    fidelity.cache.store(attrs.evolve(fidelity.cache.at(record.x), failed=False))
            if streak.failures:  # a resumed run soon finds out whether it is still broken
                streak.failures, streak.cleared, streak.patience = [], 0, 1
