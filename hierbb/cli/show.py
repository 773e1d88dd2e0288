"""`hierbb show`: the report of a stored run, finished or live."""

import argparse
from functools import partial
from pathlib import Path

from hierbb.cli import arguments, exits
from hierbb.cli.report import report
from hierbb.cli.terminal import say
from hierbb.interop.toml import journal_of
from hierbb.running.replay import stored_run
from hierbb.studies import plot_funnel, plot_objective, plot_violation, plots, stored_front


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
    return exits.code_of(result)
