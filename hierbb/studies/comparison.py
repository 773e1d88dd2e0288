"""The outcome of `compare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from attrs import asdict, frozen
from attrs.filters import exclude

from hierbb.execution.folders import Place
from hierbb.problem import Point
from hierbb.results.csv import check_replaceable, csv_text
from hierbb.results.tables import format_table, html_table, html_text
from hierbb.studies import formats, profile_plots
from hierbb.studies.profiles import (
    TOLERANCE,
    Profile,
    data_profile,
    performance_profiles,
    target_value,
)
from hierbb.studies.summaries import Summary, summarize
from hierbb.studies.traces import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@frozen(repr=False)
class Comparison:
    """Runs of several strategies from the same starts. Printing it gives the table."""

    traces: tuple[Trace, ...]
    starts: tuple[Point, ...]
    stages: tuple[str, ...]
    budget: float
    order: str | tuple[str, ...]
    seed: int
    objective: str | None
    """The objective's name, or None if the job was to find a feasible point."""
    maximize: bool
    best: float | None
    """The best known objective value, if one was given."""
    _target: float | None = None
    """Where the runs were stopped. It also decides which are solved."""

    @property
    def summaries(self) -> Mapping[str, Summary]:
        """The rows of the table, by strategy."""
        return {
            strategy: summarize(traces, self.stages, self._sign)
            for strategy, traces in self._by_strategy().items()
        }

    def target(self, tolerance: float = TOLERANCE) -> float | None:
        """The objective value at which a feasible point solves a run."""
        if self.objective is None or self._target is not None:
            return self._target
        return target_value(self.traces, self.best, tolerance, self._sign)

    def profiles(self, tolerance: float = TOLERANCE) -> Mapping[str, Profile]:
        """The data profile of each strategy."""
        target = self.target(tolerance)
        if target is None and self.objective is not None:
            # The objective never had a value, so feasibility alone solves nothing.
            return {name: Profile((), len(runs)) for name, runs in self._by_strategy().items()}
        return {
            strategy: data_profile(traces, target, self._sign)
            for strategy, traces in self._by_strategy().items()
        }

    def plot(self, ax: "Axes | None" = None, *, tolerance: float = TOLERANCE) -> "Axes":
        """Draw the data profiles on `ax`, or on a new figure, and return the axes."""
        end = max(self.budget, *(trace.cost for trace in self.traces))
        return profile_plots.plot_data(self.profiles(tolerance), end, self._goal(tolerance), ax)

    def plot_performance(self, ax: "Axes | None" = None, *, tolerance: float = TOLERANCE) -> "Axes":
        """Draw the performance profiles on `ax`, or on a new figure, and return the axes."""
        profiles = self.profiles(tolerance)
        if any(profile.costs for profile in profiles.values()):
            profiles = performance_profiles(self.traces, self.target(tolerance), self._sign)
        return profile_plots.plot_performance(profiles, self._goal(tolerance), ax)

    def table(self, tolerance: float = TOLERANCE) -> str:
        """The table as text, with a key to its columns."""
        header, rows, key = self._cells(tolerance)
        return f"{format_table(header, rows)}\n\n{key}"

    def to_csv(self, path: Place | None = None, *, tolerance: float = TOLERANCE) -> str:
        """The table as CSV text, with all digits. With a `path`, it is also written there."""
        columns = formats.csv_columns(list(self.summaries.values()), self.profiles(tolerance))
        return _saved(csv_text(columns).replace("\r\n", "\n"), path)

    def to_json(self, path: Place | None = None, *, tolerance: float = TOLERANCE) -> str:
        """The settings, the table, the profiles and every run as strict JSON; `path` likewise."""
        profiles = self.profiles(tolerance)
        document = {
            "tolerance": tolerance,
            "target": self.target(tolerance),
            "summaries": {name: asdict(row) for name, row in self.summaries.items()},
            "profiles": {name: asdict(profile) for name, profile in profiles.items()},
            **asdict(self, filter=exclude("starts", "_target")),
            "starts": list(map(formats.json_point, self.starts)),
        }
        return _saved(formats.strict_json(document), path)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        header, rows, key = self._cells(TOLERANCE)
        return html_table(header, rows) + html_text(key)

    def _cells(self, tolerance: float) -> tuple[list[str], list[list[str]], str]:
        goal = None if self.objective is None else self._goal(tolerance)
        return formats.cells(list(self.summaries.values()), self.profiles(tolerance), goal)

    @property
    def _sign(self) -> int:
        return -1 if self.maximize else 1

    def _by_strategy(self) -> dict[str, list[Trace]]:
        groups: dict[str, list[Trace]] = {}
        for trace in self.traces:
            groups.setdefault(trace.strategy, []).append(trace)
        return groups

    def _goal(self, tolerance: float) -> str:
        if self.objective is None:
            return "feasible"
        target = self.target(tolerance)
        if target is None:
            return f"feasible with a value of {self.objective}"
        return f"feasible with {self.objective} {'>=' if self.maximize else '<='} {target:.6g}"


def _saved(text: str, path: Place | None) -> str:
    if path is not None:
        check_replaceable(path)
        Path(path).write_text(text, encoding="utf-8")
    return text
