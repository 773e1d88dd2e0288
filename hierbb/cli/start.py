"""The flag `--at`, which changes variables of a problem file's start."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hierbb.interop.toml import ProblemFile
from hierbb.problem import Categorical, Point
from hierbb.problem.checks import blaming, unknown
from hierbb.problem.space import labelled


def add_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--at",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a variable of the start; may be repeated",
    )


def point(file: ProblemFile, changes: Sequence[tuple[str, str]]) -> Point:
    """The file's first start, with the changes."""
    space = file.problem.space
    kinds = dict(zip(space.labels, space.variables, strict=True))
    if odd := [name for name, _ in changes if name not in kinds]:
        raise ValueError(f"--at: {unknown('variable', odd[0], space.labels)}")
    values: dict[str, Any] = {name: _value(kinds[name], text) for name, text in changes}
    if len(values) < len(kinds):
        start = space.to_user(space.expand(space.starts(file.settings.get("x0"))[0]))
        values = labelled(start) | values
    with blaming("--at"):
        return space.to_user(space.expand(space.from_user([values[name] for name in kinds])))


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not name or not value.strip():
        raise argparse.ArgumentTypeError(f"expected a form such as width=1.5, not {text!r}")
    return name.strip(), value.strip()


def _value(variable: object, text: str) -> float | str:
    """A choice such as the steel "304" only looks like a number."""
    if not (isinstance(variable, Categorical) and text in map(str, variable.choices)):
        with suppress(ValueError):
            return float(text)
    return text
