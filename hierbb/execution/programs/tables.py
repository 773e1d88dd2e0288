"""Reading entries from columns: which line is the last row, and which column is which."""

import csv
import json
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

from hierbb.execution.programs.numerals import (
    ERROR_BAR,
    NO_RESULT,
    Unreadable,
    numberish,
    split,
    to_number,
    to_value,
)
from hierbb.problem.columns import IGNORED
from hierbb.problem.command import Command

Names = Sequence[str | None]

_TROUBLE = re.compile(r"err|fail|fatal|abort|fault|warn", re.I)
#: What tells a closing remark, such as `elapsed 3.2 s`, from a row.
_REMARK = re.compile(
    r"[:=]|time|elapsed|cpu|\bsec|\b(m?s|iterations|steps|errors|warnings)\b", re.I
)
_GROUP = re.compile(r"[(\[][^()\[\]]*+[)\]]|[^\s()\[\]]++")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_CSV_HEADER = re.compile(r'[#\s"]*+(?:[^\W\d][^\s,]*+)?(?:\s*+,\s*+"?[^\W\d][^\s,]*+)++\s*+')
_UNIT = re.compile(r"(?<=[\w\s])[(\[][^()\[\]]*+[)\]]")
_PLACES = re.compile(r"(node|elem(ent)?|cell)s?[ _]?(id|no\.?)?", re.I)
_VALUE_FIRST = re.compile(r"^[ \t]*+(\S++)[ \t]++([^\W\d][^\s=]*+)[ \t]*+$", re.M)


def value_first(text: str) -> Iterator[tuple[str, str]]:
    """The labels and values of `value label` lines, as in Dakota's results files."""
    return ((label, value) for value, label in _VALUE_FIRST.findall(text))


def columns(stage: Command, names: Names, text: str, *, partial: bool) -> Iterator[tuple[str, Any]]:
    """The last row or, with `rows=`, each. Rows that together fill the columns count as one."""
    markers = [marker for marker in stage.missing if isinstance(marker, str)]
    lines = [line for line in text.split("\n") if line.strip()]
    commas = any(_is_csv_header(line, len(names)) for line in lines)
    cells = [_cells(line, len(names), commas=commas) for line in lines]
    found = [k for k, words in enumerate(cells) if _is_row(words, names, markers)]
    rows = [cells[k] for k in found]
    if found and not stage.stream:
        _check_end(lines, cells, found[-1], len(names))
    if not rows and not partial:
        rows, names = _without_rows(text, cells, names)
    elif rows and (len(rows[-1]) != len(names) or stage.stream):
        rows = [[word for row in rows for word in row]]
    width = len(rows[-1]) if rows else 0
    if width != len(names) and not (stage.stream and partial and width < len(names)):
        if partial:
            return
        raise Unreadable(_miscount(names, rows[-1] if rows else []) + _advice(names, lines))
    start = _table_start(found, cells)
    names = _by_header(stage, names, lines[:start], several=bool(found) and start < found[-1])
    every = stage.rows not in (None, "last") and len(found) == len(rows)
    for row in _table(lines, cells, found, len(names)) if every else rows[-1:]:
        for name, word in zip(names, row, strict=False):
            if name is not None and name not in IGNORED:
                yield name, to_value(word)


def _is_csv_header(line: str, count: int) -> bool:
    return line.count(",") == count - 1 > 0 and bool(_CSV_HEADER.fullmatch(line))


def _cells(line: str, count: int, *, commas: bool) -> list[str]:
    """The line's cells, in the first reading that gives `count` of them, or else its words."""
    words = split(line)
    if len(words) == count and all(map(numberish, words)):
        return words
    readings = [words]
    if re.search(r"""[,"'(\[\u00b1]|\+/?-""", line):
        bare = ERROR_BAR.sub(" ", line)
        unquoted = [word.strip("\"'") for word in split(bare)]
        flat = split(re.sub(r"[()\[\]]", " ", bare))
        readings = [_comma_cells(line, certain=commas), flat, unquoted, words, _GROUP.findall(bare)]
        words = next((r for r in readings if r and all(map(numberish, r))), words)
    fitting = [reading for reading in readings if len(reading) == count]
    return max(fitting, key=lambda reading: sum(map(numberish, reading)), default=words)


def _comma_cells(line: str, *, certain: bool) -> list[str]:
    """As CSV, unless the commas could be decimal marks, or separate thousands."""
    line = line.strip()
    doubtful = re.fullmatch(r"[+-]?\d+,\d+", line) or _THOUSANDS.fullmatch(line)
    if "," in line and (certain or not doubtful):
        with suppress(csv.Error):
            row = next(csv.reader([line.removesuffix(",")], skipinitialspace=True))
            cells = [cell.strip().strip("\"'") for cell in row]
            if not any(re.search(r"\d(\s+|\s*;\s*)[+-]?\d", cell) for cell in cells):
                return cells
    return []


def _is_row(words: Sequence[str], names: Names, markers: Collection[str]) -> bool:
    valued = [word in markers or numberish(word) for word in words]
    if len(words) == len(names) and not all(valued):
        valued = [
            ok or not isinstance(to_value(w), str) for ok, w in zip(valued, words, strict=True)
        ]
        remark = _REMARK.search(" ".join(words)) or any(map(NO_RESULT.search, words))
        if valued[0] and not remark:  # words may stand in the columns that are not read
            return all(ok or name in IGNORED for ok, name in zip(valued, names, strict=True))
    return all(valued) and any(w.strip("*") or w in markers for w in words)  # not just a banner


def _check_end(lines: Sequence[str], cells: Sequence[list[str]], last: int, count: int) -> None:
    """Raise if a line after the last row is itself a row, though one that cannot be read."""
    banners = set(lines[:last])
    for line, words in zip(lines[last + 1 :], cells[last + 1 :], strict=True):
        if line not in banners and _is_spoilt(line, words, lines[last], count):
            raise Unreadable(f"the last row cannot be read: {line.strip()[:200]!r}")


def _is_spoilt(line: str, words: Sequence[str], previous: str, count: int) -> bool:
    if not line.strip("* \t"):
        return len(line) == len(previous) or (len(words) == count and len(line) <= 25 * count)
    numbers = [bool(re.match(r"[+-]?[.*]*+\d", word)) or numberish(word) for word in words]
    numbers = [
        is_number and word.strip("*") != "" for is_number, word in zip(numbers, words, strict=True)
    ]
    if not words or _REMARK.search(line):
        return False
    if any(map(NO_RESULT.search, words)):
        return numbers[0] or len(words) <= count
    return 2 * sum(numbers) >= len(words) and (numbers[0] or len(words) == count)


def _without_rows(
    text: str, cells: Sequence[list[str]], names: Names
) -> tuple[list[list[str]], Names]:
    """Values before their labels, or a last line whose words stand in ignored columns."""
    last = cells[-1] if cells else []
    if len(last) == len(names) and not _TROUBLE.search(" ".join(last)):
        pairs = zip(names, last, strict=True)
        if all(name in IGNORED or to_number(word) is not None for name, word in pairs):
            return [last], names
    labelled, wanted = dict(value_first(text)), [name for name in names if name not in IGNORED]
    if all(name in labelled for name in wanted):
        return [[labelled[str(name)] for name in wanted]], wanted
    values = [value for _, value in value_first(text) if numberish(value)]
    foreign = not labelled.keys() & wanted and not _REMARK.search(" ".join(labelled))
    return [values] if foreign and len(values) == len(names) == len(cells) else [], names


def _miscount(names: Names, words: Sequence[str]) -> str:
    listing = " ".join(name or "-" for name in names)
    commas = "; a comma between digits is not read" if any("," in w for w in words) else ""
    return f"expected a line of {len(names)} values ({listing}), but found {len(words)}{commas}"


def _advice(names: Names, lines: Sequence[str]) -> str:
    """The list that a wider header would take, if that has all the names."""
    wanted = [name for name in names if name is not None and name not in IGNORED]
    for words in map(_headings, reversed(lines[-1000:])):
        if len(names) < len(words) <= 30 and all(words.count(name) == 1 for name in wanted):
            listing = json.dumps([w if w in wanted else "-" for w in words], ensure_ascii=False)
            return f"; its header fits outputs = {listing}" * ("=" not in "".join(words))
    return ""


def _table_start(found: Sequence[int], cells: Sequence[list[str]]) -> int:
    """The first line of the last run of rows."""
    start, rows = found[-1] if found else 0, set(found)
    while start - 1 in rows and len(cells[start - 1]) == len(cells[start]):
        start -= 1
    return start


def _table(
    lines: Sequence[str], cells: Sequence[list[str]], found: Sequence[int], count: int
) -> Iterator[list[str]]:
    """The rows of the last table, which goes on across rulers and repeated headers."""
    rows, heading, table = set(found), None, []
    for k in range(found[-1], -1, -1):
        if k in rows and len(cells[k]) == count:
            table.append(cells[k])
        elif _is_spoilt(lines[k], cells[k], lines[found[-1]], count) or k in rows:
            if k - 1 in rows:
                raise Unreadable(f"a row cannot be read: {lines[k].strip()[:200]!r}")
            break
        elif re.search(r"\w", lines[k]):
            if heading not in (None, lines[k]) or re.search(r"\d", lines[k]):
                break
            heading = lines[k]
    return reversed(table)


def _by_header(stage: Command, names: Names, lines: Sequence[str], *, several: bool) -> Names:
    """The names in the order of the nearest header that has any of them."""
    wanted = [name for name in names if name is not None and name not in IGNORED]
    for distance, line in enumerate(dict.fromkeys(reversed(lines))):
        words = _headings(line)
        if len(words) != len(names) or any(map(numberish, words)):
            continue
        if several and distance < 2 and stage.rows is None and _PLACES.fullmatch(words[0]):
            raise Unreadable(
                f"the table under {line.strip()[:200]!r} has a row for each place: "
                "choose one with rows='max', 'min' or 'last'"
            )
        exact = all(name in words for name in wanted)
        keys = {name if exact else name.casefold(): name for name in wanted}
        header = [keys.get(word if exact else word.casefold()) for word in words]
        if sorted(filter(None, header)) == sorted(wanted):
            return header
        if any(seen not in (None, name) for seen, name in zip(header, names, strict=True)):
            listing = " ".join(name or "-" for name in names)
            raise Unreadable(f"the header {line.strip()[:200]!r} contradicts outputs ({listing})")
        if any(header):
            break
    return names


def _headings(line: str) -> list[str]:
    line = _UNIT.sub(" ", line.strip().lstrip("#%!"))
    cells = re.split(r"[,;|]", line) if re.search(r"[,;|]", line) else line.split()
    return [word for cell in cells if (word := cell.strip(" \t\"'"))]
