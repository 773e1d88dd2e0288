"""`hierbb run`: optimize the problem in a file, or resume doing so."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

from hierbb.cli import arguments
from hierbb.cli.files import opened
from hierbb.cli.terminal import exit_code, say, warn
from hierbb.interop.nomad import Sitting
from hierbb.interop.toml import SETTINGS, ProblemFile
from hierbb.reports.text import report
from hierbb.running import Evaluation, Interrupted, Result, Status, minimize
from hierbb.running.deadline import seconds_of
from hierbb.strategies import NAMES
from hierbb.studies import Front, pareto


def add_parser(commands: arguments.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "run",
        help="optimize the problem in a file, or resume",
        description="Optimize the problem in a file. Running it again resumes from the "
        "journal. Flags override the file's settings.",
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("file", type=Path, help="a problem file, or a parameter file of NOMAD")
    arguments.add_start_flag(parser)
    _add_search(parser)
    _add_files(parser)
    arguments.add_worker_flags(parser, "stages")
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar (default: on a terminal)",
    )
    return parser


def run(args: argparse.Namespace) -> int:
    path = args.file.absolute()
    with (
        opened(args.file, getattr(args, "seed", None)) as (file, translation),
        arguments.dask_client(args.scheduler, path.parent) as executor,
    ):
        settings = {**file.settings, **{k: v for k, v in vars(args).items() if k in SETTINGS}}
        if args.at:
            settings["x0"] = arguments.start_point(file, args.at)
        journal = settings["journal"]
        outputs = translation.written.values() if translation else ()
        inputs = [path, journal, *settings.get("known", ())]
        arguments.check_all_distinct([*outputs, args.csv], inputs)
        if resumed := journal and journal.exists():
            warn(f"resuming from {journal}")
        own, space = "budget" in args, file.problem.space
        sitting = Sitting(translation, journal, space, own_budget=own) if translation else None
        settings, added = sitting.settings(settings) if sitting else settings, 0

        def note(item: Evaluation) -> bool:
            nonlocal added
            added += 1
            return sitting is not None and sitting.add(item)

        try:
            outcome = _solve(file, {**settings, "executor": executor, "callback": note})
        except Interrupted as stop:
            with suppress(OSError):  # After a hang-up there is no terminal.
                _deliver(getattr(stop, "front", stop.result), file, sitting, args.csv)
                warn(_how_to_resume(journal))
            raise
    result = _deliver(outcome, file, sitting, args.csv)
    if journal:
        say(f"\njournal    {journal}")
    if result.status is Status.TIME_LIMIT:
        warn(_how_to_resume(journal))
    elif resumed and not added:
        cure = f"change {sitting.stop}" if sitting and sitting.stop else "raise the budget"
        warn(f"nothing new was evaluated: {cure}, or remove {journal} to start afresh")
    return exit_code(result)


def _solve(file: ProblemFile, settings: dict[str, Any]) -> Result | Front:
    if not file.pareto:
        return minimize(file.problem, **settings)
    if "target" in settings:
        raise ValueError("target needs a problem with one objective")
    settings.setdefault("budget", None)
    return pareto(file.problem, file.pareto, **settings)


def _add_search(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--budget", type=float, metavar="COST", help="the most to pay, earlier sittings included")
    add(
        "--time-limit",
        type=_duration,
        metavar="TIME",
        help="end this sitting by then: seconds, or a form such as 12h or 1:30:00",
    )
    add("--target", type=float, metavar="VALUE", help="stop at a feasible objective this good")
    add("--strategy", metavar="NAME", help=", ".join(NAMES))
    add("--order", type=arguments.order, help=arguments.ORDER_HELP)
    add("--seed", type=arguments.whole_number(0), metavar="N", help="of the random choices")


def _duration(text: str) -> float:
    try:
        return seconds_of(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _add_files(parser: argparse.ArgumentParser) -> None:
    journal = parser.add_mutually_exclusive_group().add_argument
    journal(
        "--journal",
        type=arguments.output_path,
        metavar="FILE",
        help="where to store the run (default: beside the problem file, as .jsonl)",
    )
    journal("--no-journal", dest="journal", action="store_const", const=None, help="store nothing")
    add = parser.add_argument
    add(
        "--known",
        type=arguments.path,
        action="append",
        metavar="FILE",
        help="a journal or CSV table of points to start from; may be repeated",
    )
    add("--folders", type=arguments.path, metavar="DIR", help="where the points' folders go")
    add(
        "--keep",
        metavar="WHICH",
        help="whose folders stay: all, failed (the default), best or none",
    )
    add("--retry", action="store_true", help="let points that failed earlier be evaluated again")
    arguments.add_history_csv(parser)


def _deliver(
    outcome: Result | Front, file: ProblemFile, sitting: Sitting | None, csv: Path | None
) -> Result:
    result, front = (outcome.result, outcome) if isinstance(outcome, Front) else (outcome, None)
    result = sitting.end(result) if sitting else result
    say(report(result, file.problem, file.pareto, "nomad" if sitting else "toml", front))
    if sitting and sitting.stale:
        warn(f"{sitting.stale} is from an earlier run, since this one has no feasible point")
    if csv:
        result.to_csv(csv)
    return result


def _how_to_resume(journal: Path | None) -> str:
    if journal is None:
        return "this run has no journal, so it cannot be resumed"
    return f"every finished stage is in {journal}: to resume, run the same command again"
