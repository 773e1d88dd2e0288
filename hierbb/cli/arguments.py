"""Readers of flag values. They refuse a mistake before any run is paid for."""

import argparse
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias

from hierbb.results.csv import check_replaceable

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

ORDER_HELP = "declared, cost, infeasibility, adaptive, or stage names separated by commas"


def whole_number(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"expected a whole number of at least {least}, not {text!r}")
        return int(text)

    return read


def names(text: str) -> list[str]:
    """Names separated by commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def order(text: str) -> str | list[str]:
    """The name of a rule, or stage names separated by commas."""
    return names(text) if "," in text else text


def output_file(text: str) -> Path:
    file = Path(text)
    if file.is_dir():
        raise ArgumentTypeError(f"{text!r} is a folder, not a file")
    if not file.parent.is_dir():
        raise ArgumentTypeError(f"the folder {str(file.parent)!r} does not exist")
    return file


def path(text: str) -> Path:
    """Absolute, because a run works in the folder of its problem file."""
    return Path(text).absolute()


def output_path(text: str) -> Path:
    return output_file(text).absolute()


def add_history_csv(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--csv", type=output_path, default=None, metavar="FILE", help="export the history to FILE"
    )


def check_distinct(output: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse an `output` that would replace one of the `inputs`, or any journal."""
    for file in filter(None, inputs):
        if output and output.resolve() == file.resolve():
            raise ValueError(f"writing {output.name} would overwrite an input: choose another name")
    if output:
        check_replaceable(output)
