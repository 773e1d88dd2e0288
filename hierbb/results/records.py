"""Reading a table whose rows are records of texts and numbers, under any headings."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, Self

import attrs

from hierbb.problem.checks import unknown
from hierbb.results.cells import check_marks, is_empty, number, unescape
from hierbb.results.csv import MAX_TITLE_ROWS, rows_of
from hierbb.results.headings import fold

#: Of two that fit as well, the earlier is the less likely to stand inside a cell.
_SEPARATORS = "\t;|,"
_UNIT = re.compile(r"(?<=\S)(?:\s++\(.*\)|\s*+\[.*\])$")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[,.'\u2019\s]\d{3})++(?:[.,]\d++)?")
_Row = tuple[int, list[str]]


@attrs.frozen
class Records:
    """The cells of a table, as they were typed."""

    separator: str
    headings: list[str]
    #: Each with the number of its line.
    rows: list[_Row]

    @classmethod
    def of(cls, text: str, most: int | None = None) -> Self:
        """Reading ends a little after the `most` rows that the caller takes."""
        separator = max(_SEPARATORS, key=lambda s: _evenness(text, s))
        if not _evenness(text, separator):
            # No header, or a single column, whose commas are then decimal.
            separator = next((s for s in _SEPARATORS if s in text.strip().partition("\n")[0]), ";")
        rows = list(islice(_rows(text, separator), most and most + MAX_TITLE_ROWS + 2))
        if not rows:
            raise ValueError("the file is empty")
        start = _header_of(rows)
        header, body = rows[start][1], rows[start + 1 :]
        body = [(line, row) for line, row in body if row != header and not _is_remark(row)]
        body = body[1:] if _is_units(body) else body
        used = sorted({k for _, row in [rows[start], *body] for k, cell in enumerate(row) if cell})
        if not body:
            raise ValueError("there is no row under the header")
        for line, row in body:
            _check_row(line, row, header, used[0])
        if not header[used[0]] and all(row[used[0]].isdecimal() for _, row in body):
            del used[0]  # pandas and R number their rows
        picked = [(line, [row[k] if k < len(row) else "" for k in used]) for line, row in body]
        return cls(separator, [header[k] or "name" for k in used], picked)

    @property
    def keys(self) -> list[str]:
        """The headings without their units, and with `_` for spaces."""
        bare = (_UNIT.sub("", unicodedata.normalize("NFC", heading)) for heading in self.headings)
        return [re.sub(r"\s+", "_", key) for key in bare]

    def column(self, name: str) -> int:
        """Its place, by its heading or key: as written, or else in other case."""
        for spell in (str, fold):
            for known in (self.headings, self.keys):
                if spell(name) in (spelled := list(map(spell, known))):
                    return spelled.index(spell(name))
        raise ValueError(unknown("column", name, self.headings))

    def values(self, text: Collection[int], labels: Collection[int]) -> list[dict[str, Any]]:
        """A column holds numbers, booleans or texts, and None for an empty cell.

        Those in `text` stay as typed, and so do `labels` that mix numbers and texts.
        """
        for key, _ in (pair for pair in Counter(self.keys).items() if pair[1] > 1):
            raise ValueError(f"two columns are called {key!r}")
        places = range(len(self.headings))
        numeric = [k for k in places if k not in text and self._is_numeric(k, k in labels)]
        check_marks(((line, row[k]) for line, row in self.rows for k in numeric), self.separator)
        columns: list[list[Any]] = []
        for k in places:
            cells = [row[k] for _, row in self.rows]
            if k in numeric:
                columns.append(list(map(_number, cells)))
            elif k not in text and {cell.lower() for cell in cells} <= {"true", "false", ""}:
                columns.append([cell.lower() == "true" if cell else None for cell in cells])
            else:
                columns.append([cell or None for cell in cells])
        return [dict(zip(self.keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def _is_numeric(self, k: int, may_mix: bool) -> bool:
        cells = [(line, row[k]) for line, row in self.rows if not is_empty(row[k])]
        words = [(line, cell) for line, cell in cells if not _is_number(cell)]
        if words and not may_mix and (len(words) < len(cells) or _GROUPED.fullmatch(words[0][1])):
            raise ValueError(
                f"line {words[0][0]}, column {self.headings[k]!r}: {words[0][1][:40]!r} is not a "
                "number: write it without units or thousands separators, or keep the column as "
                f"typed with text = [{self.keys[k]!r}]"
            )
        return bool(cells) and not words and not any(re.match(r"0\d+$", c) for _, c in cells)

    def text(self, rows: Sequence[_Row]) -> str:
        """Those rows, as a table of their own."""
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator).writerows([self.headings, *(r for _, r in rows)])
        return text.getvalue()


def _rows(text: str, separator: str, *, strict: bool = True) -> Iterator[_Row]:
    for line, row in rows_of(text, separator, strict=strict):
        yield line, [unescape(cell.strip()) for cell in row]


def _evenness(text: str, separator: str) -> int:
    """How many of the first rows this separator splits into as many cells as a header."""
    with suppress(ValueError):
        rows = [row for _, row in islice(_rows(text, separator, strict=False), 200)]
        counts = Counter(map(len, rows))
        return max((counts[len(r)] for r in rows if len(r) > 1 and _is_header(r)), default=0)
    return 0


def _header_of(rows: Sequence[_Row]) -> int:
    """The first row that has words over all columns, but perhaps that of the rows' labels."""
    filled = [[k for k, cell in enumerate(row) if cell] for _, row in rows]
    spans = Counter(own[-1] for own in reversed(filled) if own)
    last = spans.most_common(1)[0][0]
    for start, (line, row) in enumerate(rows[: MAX_TITLE_ROWS + 1]):
        if filled[start] and filled[start][-1] >= last and not _is_remark(row):
            if not _is_header(row):
                shown = " ".join(row)[:80]
                raise ValueError(
                    f"expected a heading for each column, but line {line} is {shown!r}"
                )
            return start
    raise ValueError("found no header: a row must name the columns")


def _is_header(row: Sequence[str]) -> bool:
    return not any(map(_is_number, row))


def _is_units(body: Sequence[_Row]) -> bool:
    """Whether the first row has units, such as `V` or `[mm]`, over numbers, and no name."""
    if len(body) < 2 or not _is_header(first := body[0][1]):
        return False
    over = [(cell, "".join(body[1][1][k : k + 1])) for k, cell in enumerate(first)]
    # Where the names are numbers, any word may be one more name.
    names = [cell for cell, below in over if below and not _is_number(below)] or first
    labelled = any(cell and _is_number(below) for cell, below in over)
    return labelled and all(re.fullmatch(r"-?|[(\[].*[)\]]", cell) for cell in names)


def _is_remark(row: Sequence[str]) -> bool:
    """`#1` may be a name."""
    return bool(re.match(r"#(\s|$)|sep=.?$", row[0])) and not any(row[1:])


def _check_row(line: int, row: Sequence[str], header: Sequence[str], first: int) -> None:
    if any(cell and not "".join(header[k : k + 1]) for k, cell in enumerate(row) if k > first):
        raise ValueError(
            f"line {line} has a cell under no heading: with decimal commas, separate the cells "
            "by semicolons"
        )
    if sum(map(bool, row)) == 1 < sum(map(bool, header)) - 1:
        raise ValueError(f"line {line} has only {''.join(row)[:80]!r}: start a remark with '# '")


def _is_number(cell: str) -> bool:
    with suppress(ValueError):
        return number(cell) is not None
    return False


def _number(cell: str) -> float | None:
    """A whole number stays one, since a program may take no other."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return int(cell) if re.fullmatch(r"[+-]?[0-9]{1,30}", cell) else number(cell)
