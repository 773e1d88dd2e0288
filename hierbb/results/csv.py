"""Writing histories as CSV, and reading points from tables as spreadsheets save them."""

import csv
import difflib
import io
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import attrs

from hierbb.evaluation.trial import CONTROL
from hierbb.problem.checks import blaming
from hierbb.problem.space import labelled
from hierbb.results.exports import finished, headings, unused_columns
from hierbb.results.history import Evaluation, plain_point
from hierbb.results.text import MEGABYTE, is_journal, read_text

MAX_BYTES = 256 * MEGABYTE
MAX_COLUMNS = 100_000
#: Titles and notes may stand above the header, up to this many rows.
MAX_TITLE_ROWS = 50

_SEPARATORS = ",;\t| "
_Line = tuple[int, list[str]]

OWN = ("cost", "spent", "outcome", "stage", "error", "step", "feasible")
VARIABLE, OUTPUT, REUSED = "variable:", "output:", "reused stages"
_TOLD = re.compile(r"(seed|count|fidelity) of ")

_SIGNATURE = ("spent", "outcome", "stage", "error")
_ELEMENT = re.compile(r"(.*)\[(0|[1-9][0-9]{0,8})\]", re.DOTALL)

_RISKY_STARTS = tuple("=+-@'\" \t\r\n")
# A spreadsheet that splits at another separator than ours starts a cell inside the text.
_BREAK, _FORMULA = r"([;\t\r\n])", r"""(?=[ "]*+[=+\-@'])"""
_UNESCAPED = re.compile(_BREAK + _FORMULA)
_ESCAPED = re.compile(_BREAK + "'" + _FORMULA)

_NUMBER = re.compile(
    r"[+-]?(?:(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:[ed][+-]?\d++)?|inf|infinity)", re.ASCII
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ABSENT = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})


@attrs.frozen
class Row:
    """A point of a table, with the outputs that it has."""

    line: int
    x: dict[str, float | str]
    values: dict[str, float]
    #: Of our own exports: where the evaluation ended, and why if it failed.
    stage: str | None = None
    error: str | None = None


@attrs.frozen
class Layout:
    """Column numbers by name."""

    variables: dict[str, int]
    outputs: dict[str, int]
    #: Empty unless the table is one of our exports.
    own: dict[str, int]
    #: The headings of the other columns.
    extra: list[str]


def read_points(
    path: str | os.PathLike[str],
    variables: Sequence[str],
    outputs: Sequence[str],
    *,
    optional: Collection[str] = (),
    text: Collection[str] = (),
    blank: Collection[str] = (),
    objective: str | None = None,
) -> list[Row]:
    """The rows of a CSV file.

    `optional` variables may be absent, `text` ones stay text, and `blank` ones may be empty text.
    Optuna's column `value` is the `objective`.
    """
    names = [*variables, *outputs]
    with blaming(os.fspath(path)):
        content = read_text(path, MAX_BYTES, lenient=not text and "".join(names).isascii())
        separator, start, header = _find_header(content, names)
        layout = layout_of(headings(header, names, objective), variables, outputs)
        _check_columns(layout, [name for name in variables if name not in optional], outputs)
        lines = [
            (line, _fitted(row, len(header), line))
            for line, row in _lines(content, separator, start)
            if row != header  # Tables that were joined repeat it.
        ]
        lines = finished(header, lines, path)
        if "step" in layout.own:  # a control run says nothing new of its point
            lines = [line for line in lines if line[1][layout.own["step"]] != CONTROL]
        told = [k for k, name in enumerate(header) if layout.own and _TOLD.match(name)]
        lines = [line for line in lines if not any(line[1][k] for k in told)]  # samples
        ours = [REUSED, *(header[k] for k in told)]
        if unused := unused_columns(header, [name for name in layout.extra if name not in ours]):
            warnings.warn(
                f"known: {path} has columns that are not used: {', '.join(unused[:30])}",
                stacklevel=7,
            )
        numeric = [k for name, k in layout.variables.items() if name not in text]
        numeric += layout.outputs.values()
        check_marks(((line, row[k]) for line, row in lines for k in numeric), separator)
        return [_row(line, row, layout, optional, text, blank) for line, row in lines]


def history_columns(history: Sequence[Evaluation], *, plain: bool = False) -> dict[str, list[Any]]:
    """A list per variable, output and fact of the run, as `pandas.DataFrame` takes them.

    If `plain`, choices that are objects give way to names that another process can read back.
    """
    points = [plain_point(item) if plain else labelled(item.x) for item in history]
    variables = points[0] if points else {}
    columns: dict[str, list[Any]] = {
        heading(name, VARIABLE): [point[name] for point in points] for name in variables
    }
    for name in dict.fromkeys(name for item in history for name in item.values):
        column = [item.values.get(name, math.nan) for item in history]
        columns[heading(name, OUTPUT, variables)] = column
    for name in OWN:
        columns[name] = [getattr(item, name) for item in history]
    columns["outcome"] = [str(outcome) for outcome in columns["outcome"]]
    for stage, word in dict.fromkeys(
        (stage, word) for item in history for stage, told in item.accuracy.items() for word in told
    ):
        columns[f"{word} of {stage}"] = [item.accuracy.get(stage, {}).get(word) for item in history]
    if any(item.reused for item in history):
        columns[REUSED] = [" ".join(item.reused) for item in history]
    return columns


def csv_text(columns: Mapping[str, Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def check_replaceable(path: str | os.PathLike[str]) -> None:
    if Path(path).is_file() and is_journal(path):
        raise ValueError(f"{path} is a journal, and would be lost: choose another name")


def write_csv(columns: Mapping[str, Sequence[Any]], path: str | os.PathLike[str]) -> None:
    check_replaceable(path)
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    Path(path).write_text(csv_text(columns), "utf-8-sig", "backslashreplace", newline="")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, int):
        return str(value)
    return "" if value is None else escape(str(value).replace("\0", "\\x00"))


def _lines(content: str, separator: str, start: int = 0, strict: bool = True) -> Iterator[_Line]:
    """The rows after line `start` that are not empty, each with the number of its last line."""
    source: Iterable[str] = islice(io.StringIO(content, newline=""), start, None)
    if separator == " ":
        source = (line.strip() for line in source)
    reader = csv.reader(source, delimiter=separator, strict=strict, skipinitialspace=True)
    line = start
    try:
        for row in reader:
            line = start + reader.line_num
            if len(row) > MAX_COLUMNS:
                raise ValueError(f"line {line} is over the limit of {MAX_COLUMNS:,} columns")
            if any(map(str.strip, row)):
                yield line, row
    except csv.Error as error:
        raise ValueError(f"line {line + 1}: {error}; is a quotation mark unpaired?") from None


def _find_header(content: str, names: Sequence[str]) -> tuple[str, int, list[str]]:
    """The separator, line and cells of the first row that has the most of `names`."""
    folded = set(map(fold, [*names, *OWN])) - {""}
    head = content[: 4 * MEGABYTE]
    best, found = 0, None
    for separator in _SEPARATORS:
        with suppress(ValueError):  # A wrong separator can make quotes look unpaired.
            for line, row in islice(_lines(head, separator, strict=False), MAX_TITLE_ROWS + 1):
                row = row[1:] if separator == " " and row[0] == "#" else row
                if (score := likeness(headings(row, names, None), folded)) > best:
                    best, found = score, (separator, line, row)
    if found is None:
        raise ValueError(
            f"found no header: a row must name the columns, such as {', '.join(names[:6])}, "
            "separated by commas, semicolons or tabs"
        )
    return found


def _check_columns(layout: Layout, required: Sequence[str], outputs: Sequence[str]) -> None:
    for name in required:
        if name not in layout.variables:
            hint = absent(name, layout.extra)
            raise ValueError(f"no column for variable {name!r}{hint}")
    only_failures = layout.own and not layout.extra
    if not layout.outputs and not only_failures:
        hint = next(filter(None, (absent(name, layout.extra) for name in outputs)), "")
        raise ValueError(f"no column for any output ({', '.join(outputs)}){hint}")


def _fitted(row: list[str], width: int, line: int) -> list[str]:
    if any(map(str.strip, row[width:])):
        raise ValueError(
            f"line {line} has {len(row)} cells and the header has {width}: "
            "with decimal commas, separate the cells by semicolons"
        )
    return row + [""] * (width - len(row))


def _row(
    line: int,
    row: Sequence[str],
    layout: Layout,
    optional: Collection[str],
    text: Collection[str],
    blank: Collection[str],
) -> Row:
    x: dict[str, float | str] = {}
    for name, k in layout.variables.items():
        value = unescape(row[k]) or None if name in text else _number(row[k], line, name)
        if value is not None:
            x[name] = value
        elif name in blank:
            x[name] = ""
        elif name not in optional:
            raise ValueError(f"line {line}: no value for variable {name!r}")
    read = {name: _number(row[k], line, name) for name, k in layout.outputs.items()}
    values = {name: value for name, value in read.items() if value is not None}
    own = {name: unescape(row[k]) or None for name, k in layout.own.items()}
    return Row(line, x, values, own.get("stage"), own.get("error"))


def _number(cell: str, line: int, name: str) -> float | None:
    try:
        return number(cell)
    except ValueError as error:
        raise ValueError(f"line {line}, column {name!r}: {error}") from None


# Headings


def heading(name: str, prefix: str, taken: Collection[str] = ()) -> str:
    """The heading under which a user's name is exported."""
    clashes = fold(name) in OWN or name in taken or fold(name).startswith((VARIABLE, OUTPUT))
    return prefix + name if clashes else name


def fold(name: str) -> str:
    """A name without what people vary when they type it: case, spacing, composed accents."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def likeness(cells: Iterable[str], names: Collection[str]) -> int:
    """How many of the folded `names` a row has, which tells a header from a title."""
    folded = {fold(unescape(cell)).removeprefix(VARIABLE).removeprefix(OUTPUT) for cell in cells}
    return sum(name in names or name.rpartition("[")[0] in names for name in folded)


def layout_of(header: Sequence[str], variables: Sequence[str], outputs: Sequence[str]) -> Layout:
    free = {column: unescape(cell) for column, cell in enumerate(header)}
    own: dict[str, int] = {}
    if set(_SIGNATURE) <= set(map(fold, free.values())):
        _claim(free, own, OWN, "", fold)
    inputs: dict[str, int] = {}
    values: dict[str, int] = {}
    # Exact names go first, so that `t` and `T` can both be in use.
    for spell in (str, str.strip, fold):
        _claim(free, inputs, variables, VARIABLE, spell)
        _claim(free, values, outputs, OUTPUT, spell, vectors=True)
        _claim(free, inputs, variables, "", spell)
        _claim(free, values, outputs, "", spell, vectors=True)
    return Layout(inputs, values, own, [name for name in free.values() if name.strip()])


def absent(name: str, extra: Sequence[str]) -> str:
    """What to add to the message that no column is called `name`."""
    near = difflib.get_close_matches(name, [other[:100] for other in extra], n=1)
    return f": should the column {near[0]!r} be called {name!r}?" if near else ""


def _claim(
    free: dict[int, str],
    found: dict[str, int],
    names: Iterable[str],
    prefix: str,
    spell: Callable[[str], str],
    vectors: bool = False,
) -> None:
    """Move the columns that are headed by `prefix` and one of `names` from `free` to `found`."""
    wanted: dict[str, list[str]] = {}
    for name in names:
        if name not in found:
            wanted.setdefault(spell(prefix + name), []).append(name)
    earlier = set(found)
    for column, cell in list(free.items()):
        text = spell(cell)
        keys = wanted.get(text, [])
        if vectors and not keys and (element := _ELEMENT.fullmatch(text)):
            keys = [f"{name}[{element[2]}]" for name in wanted.get(element[1], [])]
        keys = [key for key in keys if key not in earlier]
        if len(keys) > 1:
            raise ValueError(f"the column {cell!r} could be {keys[0]!r} or {keys[1]!r}")
        if keys and keys[0] in found:
            raise ValueError(f"two columns are called {keys[0]!r}")
        if keys:
            found[keys[0]] = column
            del free[column]


# Cells


def escape(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet could see the start of a formula."""
    text = _UNESCAPED.sub(r"\1'", text)
    return "'" + text if text.startswith(_RISKY_STARTS) else text


def unescape(text: str) -> str:
    if text.startswith("'") and text.startswith(_RISKY_STARTS, 1):
        text = text[1:]
    return _ESCAPED.sub(r"\1", text)


def number(cell: str) -> float | None:
    """The cell's number, or None if it has none. `check_marks` must have passed the table."""
    text = _plain(cell)
    if text in _ABSENT:
        return None
    if not _NUMBER.fullmatch(text):
        raise ValueError(
            f"{cell[:40]!r} is not a number: write it without units or thousands separators, "
            "or leave the cell empty"
        )
    return float(text.replace(",", ".").replace("d", "e"))


def check_marks(cells: Iterable[tuple[int, str]], separator: str) -> None:
    """Refuse numbers, given with their lines, whose point or comma may separate thousands."""
    seen: dict[str, str] = {}
    certain = "," if separator == ";" else "."
    for line, cell in cells:
        mark = "," if "," in cell else "." if "." in cell else None
        if mark is None or (mark == certain and mark in seen):
            continue
        if _NUMBER.fullmatch(text := _plain(cell)):
            seen.setdefault(mark, f"{cell[:40]!r} on line {line}")
            if len(seen) > 1:
                raise ValueError(
                    f"{seen['.']} has a point and {seen[',']} a comma: use one decimal mark, "
                    "and no thousands separators"
                )
            if not _THOUSANDS.fullmatch(text):
                certain = mark
    if seen and certain not in seen:
        raise ValueError(
            f"the mark in {seen.popitem()[1]} may be decimal or separate thousands: "
            f"write decimals with {certain!r}, and no thousands separators"
        )


def _plain(cell: str) -> str:
    return cell.strip().lower().replace("\N{MINUS SIGN}", "-")
