"""`hierbb show`: the report of a run, with its best point and where the cost went.

`hierbb run` ends with the same report.
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import attrs

from hierbb.cli import arguments
from hierbb.cli.terminal import exit_code, say
from hierbb.interop.toml import journal_of
from hierbb.problem.problem import TWIN_PREFIX
from hierbb.problem.space import labelled
from hierbb.problem.text import visible
from hierbb.results.history import plain_point, tally
from hierbb.results.result import feasibility_text, objective_text, with_error
from hierbb.results.tables import format_table
from hierbb.running import Evaluation, Outcome, Result
from hierbb.running.replay import stored_run
from hierbb.studies import plot_funnel, plot_objective, plot_violation, plots, stored_front

_ERRORS_SHOWN = 5


def add_parser(commands: arguments.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "show",
        help="report on a stored run",
        description="Show the best point of a run, finished or live, and where the cost went.",
    )
    parser.add_argument("journal", type=Path, help="a journal, or the problem file that made it")
    arguments.add_history_csv(parser)
    parser.add_argument(
        "--plot",
        type=arguments.output_file,
        metavar="FILE",
        help="save the run's progress and funnel as .png, .svg or .pdf (needs the plot extra)",
    )
    return parser


def run(args: argparse.Namespace) -> int:
    journal = journal_of(args.journal) if args.journal.suffix.lower() == ".toml" else args.journal
    if journal is None:
        raise ValueError(f"{args.journal} sets journal = false, so no run of it is stored")
    arguments.check_distinct(args.csv, [args.journal, journal, args.plot])
    if args.plot:
        arguments.check_distinct(args.plot, [args.journal, journal])
        plots.check_saving(args.plot)
    problem, result = stored_run(journal)
    front = stored_front(problem, result)
    say(report(result) if front is None else f"{report(result)}\n\n{front}")
    if args.plot:
        pictures = (plot_objective, plot_violation, plot_funnel)
        panels = [partial(picture, result) for picture in pictures]
        plots.save_panels(panels if front is None else [front.plot, *panels], args.plot)
    if args.csv:
        result.to_csv(args.csv)
    return exit_code(result)


def report(result: Result) -> str:
    points = final_evaluations(result.history)
    sections = [result.message, best_point(result), _stages(result, points)]
    sections += [_totals(result, points), _errors(points)]
    return "\n\n".join(filter(None, sections))


def best_point(result: Result) -> str:
    facts = [f"feasible   {feasibility_text(result)}"]
    if result.fun is not None:
        facts.append(f"objective  {objective_text(result)}")
    if result.folder is not None:
        facts.append(f"folder     {result.folder}")
    # All digits: a rounded optimum is often infeasible.
    variables = [[visible(name), visible(str(value))] for name, value in labelled(result.x).items()]
    constraints = [
        [visible(name), with_error(f"{value:.6g}", result.errors.get(name))]
        for name, value in result.constraints.items()
    ]
    tables = [format_table(["variable", "value"], variables)]
    if constraints:
        tables.append(format_table(["constraint", "value"], constraints))
    return "\n\n".join(["\n".join(facts), *tables])


def final_evaluations(history: Sequence[Evaluation]) -> list[Evaluation]:
    """Each point's last evaluation, with the cost of all of them. Earlier ones were paused.

    Each sample counts as a point of its own.
    """
    points: dict[tuple[object, ...], Evaluation] = {}
    for item in history:
        key = (*plain_point(item).values(), repr(item.accuracy))
        earlier = points.get(key)
        points[key] = attrs.evolve(item, cost=item.cost + earlier.cost) if earlier else item
    return list(points.values())


def saving(result: Result, points: Sequence[Evaluation]) -> float:
    """What completing the interrupted points would have cost, at each stage's mean cost."""
    chain = sum(result.costs[name] / calls for name, calls in _own_calls(result).items() if calls)
    paid = [item.cost for item in points if item.outcome is Outcome.INTERRUPTED and item.cost]
    return max(0.0, chain * len(paid) - sum(paid))


def reuse_saving(result: Result) -> float:
    """What the reused results would have cost, at each stage's mean cost."""
    paid = (name for name in result.reused if result.calls[name])
    return sum(result.reused[name] * result.costs[name] / result.calls[name] for name in paid)


def _own_calls(result: Result) -> dict[str, int]:
    """Without the surrogate's stages, which are no part of a point's chain."""
    return {name: k for name, k in result.calls.items() if not name.startswith(TWIN_PREFIX)}


def _stages(result: Result, points: Sequence[Evaluation]) -> str:
    ends = Counter((item.stage, item.outcome) for item in points)
    rows = [
        [
            visible(name),
            str(calls),
            _cost(result.costs[name]),
            f"{result.costs[name] / (result.cost or 1):.0%}",
            str(ends[name, Outcome.INTERRUPTED] + ends[name, Outcome.REJECTED]),
            str(ends[name, Outcome.FAILED]),
            *([str(result.reused.get(name, 0))] if result.reused else []),
        ]
        for name, calls in result.calls.items()
    ]
    header = ["stage", "calls", "cost", "share", "rejected", "failed", "reused"]
    return format_table(header if result.reused else header[:-1], rows)


def _totals(result: Result, points: Sequence[Evaluation]) -> str:
    counts = tally([item.outcome for item in points])
    lines = [f"points     {len(points)}: {counts}", f"cost       {_cost(result.cost)}"]
    if saved := saving(result, points):
        bound = "about" if all(_own_calls(result).values()) else "at least"
        lines.append(
            f"saved      {bound} {_cost(saved)} "
            f"by interruption, {saved / (saved + result.cost):.0%} of the cost of whole chains"
        )
    if reused := reuse_saving(result):
        lines.append(
            f"reused     {sum(result.reused.values())} results, worth about {_cost(reused)}"
        )
    return "\n".join(lines)


def _errors(points: Sequence[Evaluation]) -> str:
    latest = {item.stage: item.error for item in points if item.error}
    return "\n".join(
        f"last failure of {stage}: {error}" for stage, error in list(latest.items())[:_ERRORS_SHOWN]
    )


def _cost(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 1000 else f"{cost:.4g}"
