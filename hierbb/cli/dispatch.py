"""Pick the subcommand, and turn its errors into one line and an exit code."""

import argparse
import signal
import traceback
from collections.abc import Sequence
from typing import NoReturn

from hierbb import __version__
from hierbb.cli import check, compare, exits, run, show, signals
from hierbb.cli.terminal import warn
from hierbb.problem.text import visible

_COMMANDS = (run, check, show, compare)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(visible(message))


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return the exit code."""
    args = _parser().parse_args(argv)
    with signals.as_interrupts() as arrived:
        try:
            return int(args.run(args))
        except (Exception, SystemExit) as error:  # Left to Python, these would exit "infeasible".
            if args.traceback:
                warn(traceback.format_exc())
            warn(f"error: {_describe(error)}")
            return exits.ERROR
        except KeyboardInterrupt:
            warn("interrupted")
            return exits.SIGNALLED + (arrived[0] if arrived else signal.SIGINT)


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        text = f"{error.filename}: {error.strerror}"
    elif isinstance(error, ValueError | TypeError | OSError | ImportError):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return "\n".join([text, *getattr(error, "__notes__", ())])


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hierbb",
        description="Optimize designs that are checked by a chain of expensive simulations.",
        epilog="Exit codes: 0 feasible, 1 infeasible, 2 error.",
    )
    parser.add_argument("--version", action="version", version=f"hierbb {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        subparser = command.add_parser(commands)
        subparser.add_argument("--traceback", action="store_true", help="show where an error arose")
        subparser.set_defaults(run=command.run, traceback=False)
    return parser
