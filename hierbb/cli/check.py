"""`hierbb check`: evaluate one point, and show what each stage does."""

import argparse
import reprlib
import shlex
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hierbb.cli import arguments
from hierbb.cli.show import best_point
from hierbb.cli.terminal import exit_code, say
from hierbb.execution.folders import Folders
from hierbb.execution.reply import Reply
from hierbb.interop.toml import ProblemFile, opened
from hierbb.problem import Point, Problem
from hierbb.running import Result, Run

_SEARCH_SETTINGS = ("x0", "budget", "strategy", "order", "seed", "target", "options", "known")
_LINES_SHOWN = 20
_INDENT = " " * 12


def add_parser(commands: arguments.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "check",
        help="evaluate one point, and show each stage's command, output and time",
        description="Run the chain once, at the file's start. The journal is left alone.",
    )
    parser.add_argument("file", type=Path, help="the problem file")
    arguments.add_start_flag(parser)
    parser.add_argument(
        "--folders", type=arguments.path, metavar="DIR", help="keep the point's folder in DIR"
    )
    return parser


def run(args: argparse.Namespace) -> int:
    storage = {"folders": args.folders, "keep": "all"} if args.folders else {}
    with opened(args.file) as file:
        _check_settings(file)
        result = _evaluate(file.problem, arguments.start_point(file, args.at), storage)
    for item in result.history:
        if item.error:
            say(f"stage {item.stage} failed: {item.error}\n")
    if skipped := [name for name, calls in result.calls.items() if not calls]:
        say(f"not run: {', '.join(skipped)}\n")
    say(best_point(result))
    if not result.feasible and (violated := _violated(file.problem, result)):
        say(f"\nviolated: {', '.join(violated)}")
    return exit_code(result)


def _check_settings(file: ProblemFile) -> None:
    """Refuse now what `hierbb run` would refuse."""
    settings = {key: file.settings[key] for key in _SEARCH_SETTINGS if key in file.settings}
    if "x0" in settings or np.isfinite(file.problem.space.box).all():  # Else --at gives the start.
        Run(file.problem, **settings).close()
    # `keep` is valid only with `folders` or a journal, so check all three. Nothing is written.
    places = [file.settings.get(key) for key in ("folders", "keep", "journal")]
    Folders(file.problem, *places)


def _evaluate(problem: Problem, x: Point, storage: Mapping[str, Any]) -> Result:
    with Run(problem, x, strategy="eb", **storage) as chain:
        while not chain.result().history and (task := chain.ask()) is not None:
            say(f"stage {task.stage}")  # Before it runs, as it may take long.
            reply = task.run()
            say(_describe(reply))
            chain.tell(task, reply)
        return chain.result()


def _describe(reply: Reply) -> str:
    facts = {
        "command": shlex.join(reply.argv),
        "printed": _tail(reply.printed),
        "returned": "" if reply.error else _returned(reply.returned),
        "time": f"{reply.seconds:.3g} s",
    }
    lines = (
        f"  {name:<10}{textwrap.indent(fact, _INDENT).lstrip()}\n"
        for name, fact in facts.items()
        if fact
    )
    return "".join(lines)


def _tail(printed: str) -> str:
    lines = printed.strip().splitlines()
    return "\n".join(["..."] * (len(lines) > _LINES_SHOWN) + lines[-_LINES_SHOWN:])


def _returned(value: object) -> str:
    if isinstance(value, Mapping):
        return "\n".join(f"{name} = {_brief(entry)}" for name, entry in value.items())
    return _brief(value)


def _brief(value: object) -> str:
    return reprlib.repr(value.tolist() if hasattr(value, "tolist") else value)


def _violated(problem: Problem, result: Result) -> list[str]:
    names = []
    for output in problem.constraints:
        with suppress(KeyError):  # It was not computed.
            if (output.rows(np.asarray(result.constraints[output.name])) > 0).any():
                names.append(output.name)
    return names
