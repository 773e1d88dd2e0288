"""Our results beside the published ones, and whether the published rankings hold."""

import math
from collections.abc import Mapping
from itertools import groupby, pairwise

from cases.replicas.tcsd.published import TABLE_4, TOLERANCE, Row
from hierbb.results.tables import format_table
from hierbb.studies import Comparison, Summary
from hierbb.studies.formats import cost_cell, objective_cell

_PROFILE_POINTS = (0.1, 0.2, 0.4, 0.7, 1.0)  # Shares of the budget.


def results_table(comparison: Comparison, published: Mapping[str, Row]) -> str:
    header = ["strategy", "source", "feasible", "to feasible", *comparison.stages, "mean", "best"]
    rows = []
    for strategy, ours in comparison.summaries.items():
        rows += [_our_cells(ours), _published_cells(published[strategy], comparison.stages)]
    return format_table(header, rows)


def shares_table(shares: Mapping[str, float]) -> str:
    rows = [
        [name, f"{100 * shares[name]:.1f}", str(TABLE_4[name])]
        for name in sorted(shares, key=shares.__getitem__)
    ]
    return format_table(["constraint", "hierbb", "paper"], rows)


def profile_table(comparison: Comparison) -> str:
    costs = [share * comparison.budget for share in _PROFILE_POINTS]
    rows = [
        [strategy, *(f"{100 * profile.share(cost):.1f}" for cost in costs)]
        for strategy, profile in comparison.profiles(TOLERANCE).items()
    ]
    return format_table(["% solved at cost", *(f"{cost:,.0f}" for cost in costs)], rows)


def verdicts(comparison: Comparison, published: Mapping[str, Row]) -> str:
    ours = comparison.summaries
    lines = ranking_verdict(
        "cost to feasibility",
        {name: row.mean_cost_to_feasible for name, row in ours.items()},
        {name: row.cost_to_feasible for name, row in published.items()},
    )
    lines += ranking_verdict(
        "mean objective",
        {name: row.mean_objective for name, row in ours.items()},
        {name: row.mean_objective for name, row in published.items()},
    )
    if short := [name for name, row in ours.items() if row.feasible_runs < row.runs]:
        lines.append(f"The means of {', '.join(short)} leave out runs that never got feasible.")
    return "\n".join(lines)


def ranking_verdict(
    measure: str, ours: Mapping[str, float | None], theirs: Mapping[str, float]
) -> list[str]:
    """Judge a measure of which less is better. A strategy without a value ranks last."""
    values = {name: math.inf if value is None else value for name, value in ours.items()}
    holds = all(values[a] < values[b] for a, b in pairwise(sorted(theirs, key=theirs.__getitem__)))
    worse = [name for name in values if values[name] > theirs[name]]
    return [
        f"The paper's ranking by {measure} {'holds' if holds else 'does not hold'}.",
        f"  hierbb: {_ranking(values)}",
        f"  paper:  {_ranking(theirs)}",
        f"  worse than its published figure: {', '.join(worse) or 'none'}",
    ]


def _ranking(values: Mapping[str, float]) -> str:
    ranks = groupby(sorted(values, key=values.__getitem__), key=values.__getitem__)
    return " < ".join(" = ".join(tied) for _, tied in ranks)


def _our_cells(row: Summary) -> list[str]:
    return [
        row.strategy,
        "hierbb",
        f"{row.feasible_runs}/{row.runs}",
        cost_cell(row.mean_cost_to_feasible),
        *(f"{calls:.1f}" for calls in row.mean_calls.values()),
        objective_cell(row.mean_objective),
        objective_cell(row.best_objective),
    ]


def _published_cells(row: Row, stages: tuple[str, ...]) -> list[str]:
    return [
        "",
        "paper",
        "-",
        cost_cell(row.cost_to_feasible),
        *(f"{row.calls[stage]:.1f}" for stage in stages),
        objective_cell(row.mean_objective),
        objective_cell(row.best_objective),
    ]
