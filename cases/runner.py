"""`python -m cases NAME [options]`, the one command for every study.

A study is a folder with a `study.py`. Its docstring's first line describes it, and each parameter
of its `main` is an option, read as the type of its default. A tuple of names is also the choices.
"""

import argparse
import ast
import inspect
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from hierbb.cli.arguments import whole_number
from hierbb.studies import plots

ROOT = Path(__file__).parent
_FOLDERS = {"Examples": ROOT, "Benchmarks": ROOT / "benchmarks", "Replicas": ROOT / "replicas"}

#: Any other whole number is at least 1.
_LEAST = {"seed": 0, "long": 0, "variables": 2, "stages": 3}
_HELP = {
    "budget": "of each run",
    "cases": "such as g09/noisy, or g09 for all its variants",
    "corners": "size it in all 27 corners",
    "folder": "on the disk whose journal is timed",
    "gap": "per cent above the best known",
    "gradients": "each run's budget, in simplex gradients of n + 1 evaluations",
    "long": "points of the long run; 0 to skip it",
    "out": "the folder for the results",
    "peer": "run the peer again, in place of its recorded runs",
    "points": "at each size",
    "processes": "how many to run at once",
    "redo": "run again even where runs are recorded; on formulas, only hierbb",
    "report": "run nothing, and report the recorded runs",
    "solvers": "which to run; the report shows all that have runs",
    "starts": "runs of each solver on each problem",
}


class UsageError(Exception):
    """A study cannot run as it was asked to. It says so before it runs anything."""


def main(argv: Sequence[str] | None = None) -> None:
    name, *options = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if name in ("-h", "--help"):
        print(listing())
        return
    files = {file.parent.name: file for folder in _FOLDERS.values() for file in _studies(folder)}
    if name not in files:
        print(f"There is no study {name!r}.\n\n{listing()}", file=sys.stderr)
        raise SystemExit(2)
    module = ".".join(files[name].relative_to(ROOT.parent).with_suffix("").parts)
    study = import_module(module).main
    parser = _parser(name, _summary(files[name]), study)
    settings = vars(parser.parse_args(options))
    try:
        if "out" in settings:
            _make_folder(settings["out"])
        study(**settings)
    except UsageError as error:
        parser.error(str(error))


def listing() -> str:
    lines = ["usage: python -m cases NAME [options], or NAME --help"]
    for title, folder in _FOLDERS.items():
        lines += ["", title, *(f"  {f.parent.name:18}{_summary(f)}" for f in _studies(folder))]
    return "\n".join(lines)


def check_figure(path: Path) -> None:
    try:
        plots.check_saving(path)
    except (ImportError, OSError) as error:
        raise UsageError(str(error)) from error


def _studies(folder: Path) -> list[Path]:
    return sorted(folder.glob("*/study.py"))


def _summary(file: Path) -> str:
    """Read and not imported, since a study may need packages that are missing."""
    text = ast.get_docstring(ast.parse(file.read_text(encoding="utf-8"))) or ""
    return text.partition("\n")[0]


def _parser(name: str, summary: str, study: Callable[..., None]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m cases {name}", description=summary)
    for option, parameter in inspect.signature(study).parameters.items():
        default = parameter.default
        shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
        words = [_HELP.get(option), f"(default: {shown})".replace("%", "%%") if shown else None]
        parser.add_argument(
            f"--{option.replace('_', '-')}",
            default=default,
            help=" ".join(filter(None, words)),
            **_reading(option, default),
        )
    return parser


def _reading(option: str, default: object) -> dict[str, Any]:
    match default:
        case bool():
            return {"action": "store_true"}
        case int():
            return {"type": whole_number(_LEAST.get(option, 1))}
        case (int() as first, *_):
            return {"nargs": "*", "metavar": "N", **_reading(option, first)}
        case tuple():
            return {"nargs": "+", "metavar": "NAME", "choices": default or None}
        case Path():
            return {"type": Path}
        case str():
            return {}
        case _:
            return {"type": float}


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(str(error)) from error
