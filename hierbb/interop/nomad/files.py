"""NOMAD's history and solution files: on each line a point, and then what its blackbox printed."""

import math
from collections.abc import Iterable
from pathlib import Path

from hierbb.execution.programs.prepare import as_text
from hierbb.problem.space import labelled
from hierbb.running import Evaluation, load


class OutputFiles:
    """Keeps both files up to date while a run goes on."""

    def __init__(
        self, history: Path | None, solution: Path | None, journal: Path | None, *, several: bool
    ) -> None:
        """With `several` objectives, the solution is a front, which is known only at the end."""
        self._history, self._solution, self._several = history, solution, several
        self._best = math.inf
        #: How many evaluations this sitting has added, and whether the solution file is its own.
        self.added, self._solved = 0, False
        self._journal = journal

    def write(self, history: Iterable[Evaluation], front: Iterable[Evaluation] = ()) -> None:
        """Replace what the files hold."""
        history = [item for item in history if item.step != "known"]
        if self._history is not None:
            self._history.write_text(_lines(history), "utf-8")
        best = min(history, key=_objective, default=None)
        self._best = math.inf if best is None else _objective(best)
        if self._several:
            self._solve(list(front))
        elif best is not None and self._best < math.inf:
            self._solve([best])

    def add(self, item: Evaluation) -> None:
        """The files are touched only once the run is under way, since it may be refused."""
        self.added += 1
        if self.added == 1 and (self._history or self._solution):
            self.write(load(self._journal).history if self._journal else [item])
            return
        if self._history is not None:
            with self._history.open("a", encoding="utf-8") as file:
                file.write(_lines([item]))
        if not self._several and _objective(item) < self._best:
            self._best = _objective(item)
            self._solve([item])

    def _solve(self, points: list[Evaluation]) -> None:
        if self._solution is not None and points:
            self._solution.write_text(_lines(points), "utf-8")
            self._solved = True

    @property
    def stale(self) -> Path | None:
        """A solution file that another run has left, since this one has no solution."""
        return (
            self._solution
            if self._solution and self._solution.exists() and not self._solved
            else None
        )


def _objective(item: Evaluation) -> float:
    return item.fun if item.feasible and item.fun is not None and not item.error else math.inf


def _lines(items: Iterable[Evaluation]) -> str:
    rows = ([*map(as_text, labelled(item.x).values()), item._line or ""] for item in items)
    return "".join(f"{' '.join(row).rstrip()}\n" for row in rows)
