"""A comparison as table cells, CSV and JSON."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hierbb.problem import Point
from hierbb.studies.profiles import Profile, Summary

_KEY = """\
to feasible: mean cost of the first feasible point, over the runs that found one
under each stage: mean number of calls"""


def cells(
    rows: Sequence[Summary], profiles: Mapping[str, Profile], goal: str | None
) -> tuple[list[str], list[list[str]], str]:
    """The table's header, rows and key. Without a `goal`, the objective's columns are left out."""
    header = ["strategy", "feasible", "to feasible", *rows[0].mean_calls]
    lines = [_feasibility_cells(row) for row in rows]
    if goal is None:
        return header, lines, _KEY
    for line, row in zip(lines, rows, strict=True):
        line += _objective_cells(row, profiles[row.strategy])
    key = f"{_KEY}\nmean, best: final objective of the feasible runs\nsolved: {goal}"
    return [*header, "mean", "best", "solved"], lines, key


def cost_cell(cost: float | None) -> str:
    """A cost, which may be thousands of operations or a fraction of a second."""
    if cost is None:
        return "-"
    return f"{cost:,.1f}" if cost >= 10 else f"{cost:.3g}"


def objective_cell(value: float | None) -> str:
    return "-" if value is None else f"{value:#.6g}"


def csv_columns(
    rows: Sequence[Summary], profiles: Mapping[str, Profile]
) -> dict[str, list[object]]:
    records = [_csv_record(row, profiles[row.strategy]) for row in rows]
    return {name: [record[name] for record in records] for name in records[0]}


def json_point(x: Point) -> object:
    return {name: _json_value(value) for name, value in x.items()} if isinstance(x, dict) else x


def strict_json(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False, default=_plain) + "\n"


def _feasibility_cells(row: Summary) -> list[str]:
    return [
        row.strategy,
        f"{row.feasible_runs}/{row.runs}",
        cost_cell(row.mean_cost_to_feasible),
        *(f"{calls:.1f}" for calls in row.mean_calls.values()),
    ]


def _objective_cells(row: Summary, profile: Profile) -> list[str]:
    return [
        objective_cell(row.mean_objective),
        objective_cell(row.best_objective),
        f"{len(profile.costs)}/{profile.runs}",
    ]


def _csv_record(row: Summary, profile: Profile) -> dict[str, object]:
    return {
        "strategy": row.strategy,
        "runs": row.runs,
        "feasible_runs": row.feasible_runs,
        "solved_runs": len(profile.costs),
        "mean_cost_to_feasible": row.mean_cost_to_feasible,
        "mean_cost": row.mean_cost,
        **{f"mean_calls_{stage}": calls for stage, calls in row.mean_calls.items()},
        "mean_objective": row.mean_objective,
        "best_objective": row.best_objective,
    }


def _json_value(value: object) -> object:
    """A categorical choice can be any object. One that strict JSON lacks goes by its name."""
    try:
        strict_json({"value": value})
    except (TypeError, ValueError):
        return getattr(value, "__name__", None) or str(value)
    return value


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be written as JSON")
