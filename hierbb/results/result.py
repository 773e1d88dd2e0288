"""What a run found, and why it ended."""

import enum
import math
import os
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import attrs

from hierbb.problem import Output, Point
from hierbb.problem.space import labelled
from hierbb.problem.text import visible
from hierbb.results.csv import history_columns, write_csv
from hierbb.results.figures import with_error, with_unit
from hierbb.results.fit import Fit, error_bars
from hierbb.results.history import Evaluation, Recommendation, Values, tally
from hierbb.results.legend import Legend
from hierbb.results.misses import misses_text
from hierbb.results.tables import cell, format_table, html_table, html_text

#: The report shows this many variables and constraints.
SHOWN = 12
#: A worst case is called by this many of its pieces.
NAMED = 3


class Status(enum.StrEnum):
    """Why a run ended, or that it has not."""

    RUNNING = "running"
    CONVERGED = "converged"
    BUDGET = "budget"
    TARGET = "target"
    FEASIBLE = "feasible"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    STORED = "stored"
    BROKEN = "broken"
    TIME_LIMIT = "time_limit"


MESSAGES = {
    Status.RUNNING: "The run has not ended.",
    Status.CONVERGED: "The search converged.",
    Status.BUDGET: "The budget does not cover another chain.",
    Status.TIME_LIMIT: "The time limit does not allow another stage.",
    Status.TARGET: "The target was reached.",
    Status.FEASIBLE: "A feasible point was found, and the problem has no objective.",
    Status.CALLBACK: "The callback stopped the run.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.INFEASIBLE: (
        "The search converged without a feasible point. Try other starts, and check that the "
        "constraints can all hold."
    ),
    Status.FAILED: "The chain failed wherever it was tried. Check the stage, or try other starts.",
    Status.BROKEN: (
        "The set-up is broken, so the search stopped short. Mend it, then run again with the same "
        "journal to resume: the points that it failed may be tried again."
    ),
    Status.STORED: "This is the run as far as its journal holds it.",
}


@attrs.frozen
class Effects:
    """What the stages did in this run. Known and reused results are no work of theirs."""

    #: By stage name: the points that were left after its call, and its calls that failed.
    rejected: Mapping[str, int] = attrs.Factory(dict)
    failed: Mapping[str, int] = attrs.Factory(dict)
    #: What completing the unfinished points would have cost, and whether a price is lacking.
    saved: float = 0.0
    unpriced: bool = False
    #: What the reused results would have cost.
    reuse: float = 0.0
    #: What the scenarios that were left out by choice would have cost. It is no part of `saved`.
    skipped: float = 0.0


@attrs.frozen(eq=False)
class Result:
    """The best point of a run, and what the run paid."""

    x: Point
    #: The objective at `x` in the user's sign, if it was computed.
    fun: float | None
    constraints: Values
    #: The sum of squared excesses over the limits; None if some constraint was not computed.
    violation: float | None
    feasible: bool
    #: Whether `x` is feasible and has its objective, if the problem has one.
    success: bool
    status: Status
    message: str
    cost: float
    #: By stage name: how often it ran.
    calls: Mapping[str, int]
    #: By stage name: what it cost in all.
    costs: Mapping[str, float]
    history: tuple[Evaluation, ...] = attrs.field(repr=False)
    #: The working folder of `x`, if it was kept.
    folder: Path | None = None
    #: By name: a value for each iteration. Only "trust-region" and "lagrangian" report any.
    diagnostics: Mapping[str, list[float]] = attrs.field(factory=dict, repr=False)
    #: By output name: the standard error of each noisy one at `x`.
    errors: Values = attrs.Factory(Values)
    #: Of a noisy run: a floor under the chance that all limits hold at `x`.
    confidence: float | None = None
    #: Of a noisy run: the designs that it held to be the best, with `x` last.
    recommendations: tuple[Recommendation, ...] = attrs.field(default=(), repr=False)
    #: By stage name, if any was: how often its result was reused. That is no call.
    reused: Mapping[str, int] = attrs.Factory(dict)
    #: By name of a stage that a formula needs: what it returned at `x`.
    responses: Mapping[str, Any] = attrs.field(factory=dict, repr=False)
    #: Of a least-squares run: the error bars and the residuals at `x`.
    fit: Fit | None = attrs.field(default=None, repr=False, kw_only=True)
    _effects: Effects = attrs.field(factory=Effects, repr=False, kw_only=True)
    _legend: Legend = attrs.field(factory=Legend, repr=False, kw_only=True)

    def columns(self) -> dict[str, list[Any]]:
        """The history as a table, in the form that `pandas.DataFrame` takes."""
        return history_columns(self.history)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the history as a table, which `known=` reads back."""
        write_csv(history_columns(self.history, plain=True), path)

    def __str__(self) -> str:
        lines = [f"{name:<12} {fact}" for name, fact in self._facts().items()]
        return "\n".join([self._heading(), *lines, "", format_table(*self._stages())])

    def _repr_html_(self) -> str:
        facts = html_table([], self._facts().items())
        return html_text(self._heading()) + facts + html_table(*self._stages())

    def _heading(self) -> str:
        return "\n".join(filter(None, [visible(self._legend.title), self.message]))

    def _stages(self) -> tuple[list[str], list[list[str]]]:
        rows = [[name, str(k), f"{self.costs[name]:,.6g}"] for name, k in self.calls.items()]
        if self.reused:
            rows = [[*row, str(self.reused.get(row[0], 0))] for row in rows]
        return ["stage", "calls", "cost", *["reused"] * bool(self.reused)], rows

    def _facts(self) -> dict[str, str]:
        legend = self._legend
        constraints = [
            with_unit(f"{k}={with_error(v, self.errors.get(k), sign='+/-')}", legend.unit_of(k))
            for k, v in islice(self.constraints.items(), SHOWN)
        ]
        bound = [f"{p.name} is {p.remark}" for p in legend.positions if p.remark]
        return {
            "objective": objective_text(self),
            "feasible": feasibility_text(self),
            "x": point_text(self),
            **({"bounds": _listing(bound)} if bound else {}),
            **({"fit": self.fit.message} if self.fit else {}),
            "constraints": _listing(constraints, len(self.constraints)) or "none",
            "cost": f"{self.cost:,.10g}",
            "evaluations": tally(self.history),
        }


def effects_of(result: Result) -> Effects:
    """For the reports. It is no attribute, so that it is no part of the public interface."""
    return result._effects


def legend_of(result: Result) -> Legend:
    """For the reports, like `effects_of`."""
    return result._legend


def objective_name(pieces: Sequence[Output], entry: Callable[[Output], str] | None = None) -> str:
    """A worst case is none of its pieces, so it is called `max(cold, hot)`.

    `entry` gives the name that a piece's scenarios share.
    """
    if len(pieces) == 1 and not pieces[0].squares:
        return pieces[0].name
    names = list(dict.fromkeys(entry(piece) if entry else piece.name for piece in pieces))
    names[NAMED:] = ["..."] * (len(names) > NAMED)
    if pieces[0].squares:
        return f"sum of squares({', '.join(names)})"
    return f"{'min' if pieces[0].maximize else 'max'}({', '.join(names)})"


def objective_text(result: Result) -> str:
    if result.fun is None:
        return "none"
    error = result.recommendations[-1].error if result.recommendations else 0
    return with_unit(with_error(result.fun, error or None, sign="+/-"), result._legend.unit)


def feasibility_text(result: Result) -> str:
    if result._legend.misses and not result.feasible:
        return f"no: {misses_text(result._legend.misses)}"
    if result.feasible and not result.success:
        return "yes, but the chain did not reach its end" if result.constraints else "not known"
    if result.confidence is None:
        return "yes" if result.feasible else "no"
    chance = math.floor(1000 * result.confidence) / 1000
    return f"{'yes' if result.feasible else 'not sure'}, at a confidence of {chance:.1%}"


def value_texts(result: Result) -> dict[str, str]:
    """By variable: its value for reading, with its error bar if it has one."""
    errors, x = error_bars(result.fit), labelled(result.x)
    texts = {p.name: p.text(x[p.name]) for p in result._legend.positions if p.name in x}
    return {
        name: with_error(value, errors[name]) if name in errors else texts.get(name, cell(value))
        for name, value in x.items()
    }


def point_text(result: Result) -> str:
    named, units = isinstance(result.x, dict), {p.name: p.unit for p in result._legend.positions}
    texts = value_texts(result).items()
    return _listing([f"{k}=" * named + with_unit(text, units.get(k, "")) for k, text in texts])


def _listing(parts: Sequence[str], count: int | None = None) -> str:
    """`count` is how many there are, if `parts` are only the first."""
    more = (count or len(parts)) - SHOWN
    return visible(", ".join([*parts[:SHOWN], *[f"and {more} more"] * (more > 0)]))
