"""A run as its journal and its status file show it, and the same as JSON."""

import json
import math
import time
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from hierbb.journal.activity import Activity, Running, read_activity
from hierbb.problem import Problem
from hierbb.reports import scenarios
from hierbb.reports.spending import causes, final_evaluations
from hierbb.results.history import KNOWN
from hierbb.results.result import MESSAGES, effects_of, legend_of
from hierbb.running import Result, Status
from hierbb.running.replay import stored_run

_KILLED = "The run was killed before its end. Run it again with the same journal to resume."
_PLAIN = ("fun", "violation", "feasible", "success", "cost", "confidence", "folder")
_BY_NAME = ("constraints", "errors", "calls", "costs", "reused")
_OF_FIT = ("errors", "covariance", "correlation", "reasons", "message")


@attrs.frozen
class StoredRun:
    """A journal's problem and result, with what the run last said of itself."""

    journal: Path
    problem: Problem
    result: Result
    activity: Activity | None
    killed: bool

    @classmethod
    def read(cls, journal: Path) -> Self:
        """The status comes first, so that a run which has ended is read whole."""
        activity = read_activity(journal)
        killed = activity is not None and activity.was_killed
        if killed:  # or it has just ended well
            activity = read_activity(journal)
            killed = activity is not None and activity.was_killed
        return cls(journal, *stored_run(journal), activity, killed)

    @property
    def status(self) -> Status:
        if self.activity is None:
            return Status.STORED
        return Status.INTERRUPTED if self.killed else self.activity.status

    @property
    def message(self) -> str:
        if (activity := self.activity) is None:
            return self.result.message
        remarks = self.result.message.removeprefix(MESSAGES[Status.STORED])
        if self.killed:
            return _KILLED + remarks
        if activity.status is not Status.RUNNING:
            return activity.message or self.result.message
        ago = duration_text(time.time() - activity.written)
        state = (
            f"was under way on {activity.host} {ago} ago" if activity.is_remote else "is under way"
        )
        return f"The run {state}{f', {activity.message}' if activity.message else ''}.{remarks}"

    @property
    def budget(self) -> float | None:
        return None if self.activity is None else self.activity.budget

    @property
    def running(self) -> tuple[Running, ...]:
        return () if self.activity is None or self.killed else self.activity.running


def duration_text(seconds: float) -> str:
    minutes, rest = divmod(round(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def json_text(run: StoredRun) -> str:
    result, now, points = run.result, time.time(), final_evaluations(run.result.history)
    effects = effects_of(result)
    fields = {
        "status": run.status,
        "message": run.message,
        "x": result.x if result.history else None,
        **{name: getattr(result, name) for name in _PLAIN},
        **{name: dict(getattr(result, name)) for name in _BY_NAME},
        "fit": result.fit and {name: getattr(result.fit, name) for name in _OF_FIT},
        "misses": [attrs.asdict(miss) for miss in legend_of(result).misses],
        "title": run.problem.title or None,
        "units": {"variables": run.problem.space.units, "outputs": dict(run.problem.units)},
        "by_scenario": scenarios.as_json(scenarios.tables(run.problem, result)),
        "saved": {
            "interruption": effects.saved,
            "skipping": effects.skipped,
            "reuse": effects.reuse,
        },
        "budget": run.budget,
        "points": len(points),
        "known": sum(point.step == KNOWN for point in points),
        "running": [
            {"stage": item.stage, "task": item.task, "seconds": round(now - item.since, 1)}
            for item in run.running
        ],
        "failures": [attrs.asdict(cause) for cause in causes(points, run.problem)],
    }
    return json.dumps(jsonable(fields), indent=2, allow_nan=False)


def jsonable(value: Any) -> Any:
    """JSON has no infinity, so that becomes text, and NaN becomes null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, dict):
        return {name: jsonable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(jsonable, value))
    return value if isinstance(value, int | str | None) else str(value)
