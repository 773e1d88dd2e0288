"""`hierbb compare`: the strategies side by side on a built-in problem or a problem file."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hierbb.cli import arguments
from hierbb.cli.files import journal_of, opened
from hierbb.cli.terminal import say
from hierbb.problem.builtin import BUILTIN
from hierbb.problem.checks import unknown
from hierbb.results.csv import check_replaceable
from hierbb.strategies import STRATEGIES
from hierbb.studies import Comparison, compare, infeasible_starts, plots

_QUICK_STARTS = 8  # Few enough for a first look in well under a minute.
_PAPER_STARTS = 40
_STDOUT = Path("-")
_SHARED_SETTINGS = ("budget", "order", "seed", "target", "options", "workers")


def add_parser(commands: arguments.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "compare",
        help="compare the strategies on a built-in problem or a problem file",
        description="Run each strategy from the same uniform starts.",
    )
    parser.add_argument("problem", help=f"{', '.join(BUILTIN)}, or a problem file")
    _add_settings(parser)
    arguments.add_worker_flags(parser, "runs")
    _add_outputs(parser)
    return parser


def run(args: argparse.Namespace) -> int:
    _check_outputs(args)
    comparison = _of_builtin(args) if args.problem in BUILTIN else _of_file(args)
    if _STDOUT not in (args.csv, args.json):
        _print_report(comparison, args)
    if args.csv:
        _write(comparison.to_csv(), args.csv)
    if args.json:
        _write(comparison.to_json(), args.json)
    if args.plot:
        plots.save_panels([comparison.plot, comparison.plot_performance], args.plot)
    return 0


def _add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strategies",
        type=arguments.names,
        metavar="NAMES",
        help=f"separated by commas (default: {','.join(STRATEGIES)})",
    )
    parser.add_argument(
        "--order",
        type=arguments.order,
        help=f"{arguments.ORDER_HELP} (default: declared)",
    )
    parser.add_argument(
        "--starts",
        type=arguments.whole_number(1),
        metavar="N",
        help=f"runs per strategy (default: {_QUICK_STARTS}; the paper has {_PAPER_STARTS})",
    )
    parser.add_argument(
        "--budget", type=float, metavar="COST", help="of each run (default: the problem's own)"
    )
    parser.add_argument(
        "--target", type=float, metavar="VALUE", help="stop each run at an objective this good"
    )
    parser.add_argument(
        "--seed",
        type=arguments.whole_number(0),
        metavar="N",
        help="of the starts and the runs (default: 0)",
    )


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    for flag, content in (("--csv", "the table"), ("--json", "the table, profiles and runs")):
        parser.add_argument(
            flag,
            type=arguments.output_file,
            nargs="?",
            const=_STDOUT,
            metavar="FILE",
            help=f"write {content} to FILE, or to standard output without one",
        )
    parser.add_argument(
        "--plot",
        type=arguments.output_file,
        metavar="FILE",
        help="save data and performance profiles as .png, .svg or .pdf (needs the plot extra)",
    )


def _check_outputs(args: argparse.Namespace) -> None:
    targets = [path.resolve() for path in (args.csv, args.json, args.plot) if path]
    if len(set(targets)) < len(targets):
        raise ValueError("two outputs would go to the same place: give each its own file")
    for path in targets:
        check_replaceable(path)
    if args.plot:
        plots.check_saving(args.plot)


def _of_builtin(args: argparse.Namespace) -> Comparison:
    benchmark = BUILTIN[args.problem]
    settings = {"budget": benchmark.budget, "seed": 0, **_settings(vars(args))}
    starts = infeasible_starts(benchmark.problem, args.starts or _QUICK_STARTS, settings["seed"])
    settings |= {"starts": starts, "best": benchmark.best}
    with arguments.dask_client(args.scheduler) as executor:
        return compare(benchmark.problem, args.strategies, executor=executor, **settings)


def _of_file(args: argparse.Namespace) -> Comparison:
    path = Path(args.problem)
    if not path.suffix and not path.exists():
        raise ValueError(f"{unknown('problem', args.problem, BUILTIN)} (or give a problem file)")
    for output in (args.csv, args.json):
        arguments.check_distinct(output, [path, journal_of(path)])
    folder = path.absolute().parent
    with opened(path) as (file, _):
        if file.pareto:
            raise ValueError(f"a comparison takes one objective, and {path} has several")
        settings = _settings(file.settings) | _settings(vars(args))
        if "budget" not in settings:
            raise ValueError(f"a comparison needs a budget: set one in {path}, or give --budget")
        # Screening for infeasible starts would run the user's chain outside the budget.
        settings["starts"] = args.starts or _QUICK_STARTS
        with arguments.dask_client(args.scheduler, folder) as executor:
            return compare(file.problem, args.strategies, executor=executor, **settings)


def _settings(given: Mapping[str, Any]) -> dict[str, Any]:
    return {key: given[key] for key in _SHARED_SETTINGS if given.get(key) is not None}


def _print_report(comparison: Comparison, args: argparse.Namespace) -> None:
    count = len(comparison.starts)
    builtin = args.problem in BUILTIN
    order = comparison.order if isinstance(comparison.order, str) else ",".join(comparison.order)
    best = "" if comparison.best is None else f", best known {comparison.best:.6g}"
    say(
        f"{args.problem}: {count} {'infeasible' if builtin else 'uniform'} "
        f"start{'s' if count > 1 else ''}, budget {comparison.budget:,.10g}, order {order}, "
        f"seed {comparison.seed}{best}\n\n{comparison}"
    )
    if args.starts is None and builtin:
        say(f"\n{count} starts give a quick look. For the paper's, add --starts {_PAPER_STARTS}.")


def _write(text: str, path: Path) -> None:
    if path == _STDOUT:
        print(text, end="")
    else:
        path.write_text(text, encoding="utf-8")
