"""The flags that subcommands share, and the readers of their values.

A mistake is refused before any run is paid for.
"""

import argparse
import sys
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import cloudpickle

from hierbb.interop.toml import ProblemFile
from hierbb.problem import Categorical, Point
from hierbb.problem.checks import blaming, unknown
from hierbb.problem.space import labelled
from hierbb.results.csv import check_replaceable

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

ORDER_HELP = "declared, cost, infeasibility, adaptive, or stage names separated by commas"
_DASK_MISSING = "--scheduler needs the extra hierbb[dask]: add it, or run pip install distributed"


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


def path(text: str) -> Path:
    """Absolute, because a run works in the folder of its problem file."""
    return Path(text).absolute()


def output_file(text: str) -> Path:
    file = Path(text)
    if file.is_dir():
        raise ArgumentTypeError(f"{text!r} is a folder, not a file")
    if not file.parent.is_dir():
        raise ArgumentTypeError(f"the folder {str(file.parent)!r} does not exist")
    return file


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


def check_all_distinct(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Also refuse two outputs of one name."""
    for k, output in enumerate(outputs):
        check_distinct(output, [*inputs, *outputs[k + 1 :]])


def add_start_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--at",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a variable of the start; may be repeated",
    )


def start_point(file: ProblemFile, changes: Sequence[tuple[str, str]]) -> Point:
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
        raise ArgumentTypeError(f"expected a form such as width=1.5, not {text!r}")
    return name.strip(), value.strip()


def _value(variable: object, text: str) -> float | str:
    """A choice such as the steel "304" only looks like a number."""
    if not (isinstance(variable, Categorical) and text in map(str, variable.choices)):
        with suppress(ValueError):
            return float(text)
    return text


def add_worker_flags(parser: argparse.ArgumentParser, work: str) -> None:
    parser.add_argument(
        "--workers", type=whole_number(1), metavar="N", help=f"how many {work} at once"
    )
    parser.add_argument(
        "--scheduler",
        type=_address,
        default=None,
        metavar="ADDRESS",
        help=f"send the {work} to this Dask scheduler (needs the dask extra)",
    )


@contextmanager
def dask_client(address: str | None, folder: Path | None = None) -> Iterator[Any]:
    """A Dask client, or None without an address. The modules in `folder` travel with the work."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(_DASK_MISSING) from error
    with ExitStack() as stack:
        for module in _modules_in(folder) if folder else ():  # the workers could not import them
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield stack.enter_context(Client(address, set_as_default=False))  # type: ignore[no-untyped-call]


def _address(text: str) -> str:
    if not text.strip():  # as from an unset shell variable
        raise ArgumentTypeError("expected an address such as tcp://127.0.0.1:8786")
    return text


def _modules_in(folder: Path) -> list[ModuleType]:
    modules = []
    for name, module in list(sys.modules.items()):
        own = {str(folder / f"{name}.py"), str(folder / name / "__init__.py")}
        if name != "hierbb" and getattr(module, "__dict__", {}).get("__file__") in own:
            modules.append(module)
    return modules
