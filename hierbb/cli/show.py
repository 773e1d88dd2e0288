"""`hierbb show`: report on a stored run, or watch one that goes on."""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import attrs

from hierbb.cli import arguments
from hierbb.cli.files import declares_problem, form_of, journal_of, other_seeds
from hierbb.cli.terminal import exit_code, require_reader, say, warn
from hierbb.journal.activity import read_activity
from hierbb.reports.stored import StoredRun, json_text
from hierbb.reports.text import glance, report
from hierbb.running import Status
from hierbb.studies import (
    plot_fit,
    plot_funnel,
    plot_objective,
    plot_violation,
    plots,
    stored_front,
)

#: Seconds between looks at a live run. A long journal is read for a tenth of the time at most.
REFRESH = 1.0
_CLEAR = "\x1b[H\x1b[J"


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
    parser.add_argument(
        "--html", type=arguments.output_file, metavar="FILE", help="save the run as one web page"
    )
    parser.add_argument("--json", action="store_true", help="print the run as one JSON object")
    parser.add_argument("--follow", action="store_true", help="watch the run until it ends")
    return parser


def run(args: argparse.Namespace) -> int:
    is_file = declares_problem(args.journal)
    journal = journal_of(args.journal) if is_file else args.journal
    if journal is None:
        raise ValueError(f"{args.journal} sets journal = false, so no run of it is stored")
    if is_file and not (journal.exists() or args.follow) and (others := other_seeds(args.journal)):
        raise ValueError(f"there is no {journal}: name one of {', '.join(others)}")
    arguments.check_all_distinct([args.csv, args.plot, args.html], [args.journal, journal])
    if args.plot:
        plots.check_saving(args.plot)
    if args.follow and is_file:
        _await(journal)
    stored = _follow(journal, quiet=args.json) if args.follow else StoredRun.read(journal)
    _deliver(stored, args)
    return exit_code(attrs.evolve(stored.result, status=stored.status))


def _deliver(stored: StoredRun, args: argparse.Namespace) -> None:
    result, front = stored.result, stored_front(stored.problem, stored.result)
    form = form_of(args.journal)
    if args.json:
        say(json_text(stored))
    else:
        say(report(attrs.evolve(result, message=stored.message), stored.problem, (), form, front))
    if args.plot:
        pictures = [plot_fit] * bool(result.fit) + [plot_objective, plot_violation, plot_funnel]
        panels = [partial(picture, result) for picture in pictures]
        plots.save_panels(panels if front is None else [front.plot, *panels], args.plot)
    if args.csv:
        result.to_csv(args.csv)
    if args.html:
        from hierbb.reports.page import page

        args.html.write_text(page(stored, front, form), "utf-8", "backslashreplace")


def _await(journal: Path) -> None:
    """The run's job may still be in a queue."""
    if not journal.exists():
        warn(f"waiting for the run to begin: there is no {journal} yet")
        while not journal.exists():
            time.sleep(REFRESH)
        time.sleep(REFRESH)  # its header and its status file follow at once


def _follow(journal: Path, *, quiet: bool) -> StoredRun:
    """A terminal is redrawn. Anything else gets another report when there is news."""
    stored, length, due, shown = None, -1, 0.0, None
    while True:
        activity, start = read_activity(journal), time.monotonic()
        live = (
            activity is not None and activity.status is Status.RUNNING and not activity.was_killed
        )
        if stored is None or not live or (journal.stat().st_size != length and start >= due):
            length, stored = journal.stat().st_size, StoredRun.read(journal)
            due = start + 10 * (time.monotonic() - start)
        else:
            stored = attrs.evolve(stored, activity=activity, killed=False)
        if stored.status is not Status.RUNNING:
            return stored
        if not quiet and sys.stdout.isatty():
            sys.stdout.write(_CLEAR)
            say(glance(stored))
        elif not quiet and shown != (shown := (length, stored.activity)):
            say(f"{glance(stored)}\n")
        require_reader()
        time.sleep(REFRESH)
