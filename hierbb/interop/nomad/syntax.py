"""The lines of a parameter file, and the forms of their values."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import attrs
import numpy as np

from hierbb.execution.programs.numerals import to_number
from hierbb.interop.nomad.names import ALIASES
from hierbb.problem import Array
from hierbb.problem.checks import blaming
from hierbb.results.text import MEGABYTE, is_journal, read_text

MAX_BYTES, MAX_LINES = 4 * MEGABYTE, 20_000

_TELLING = re.compile(r"(?:^|\r)[^\S\r\n]*+(DIMENSION|BB_EXE)[^\S\r\n]++[^=\s]", re.I | re.M)
_WORD = re.compile(r"""\s*+(?:"([^"]*+)"|'([^']*+)'|(\S++))""")
#: A spreadsheet's `#DIV/0!` or `#N/A` stands for a value, and begins no comment.
_COMMENT = r"#(?!(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)(?!\S))[^\r\n]*"
_RANGE = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
_OFF = re.compile(r"NO?|FALSE|-|-?NAN|0+\.?0*|\.0+")
_BOOLEANS = dict.fromkeys(("YES", "Y", "TRUE", "1"), True)
_BOOLEANS |= dict.fromkeys(("NO", "N", "FALSE", "0"), False)


def is_parameter_file(path: Path) -> bool:
    """A problem file may have any name, so the content decides."""
    if path.suffix.lower() == ".toml" or not path.is_file() or is_journal(path):
        return False
    try:
        return bool(_TELLING.search(read_text(path, MAX_BYTES, lenient=True)))
    except ValueError:  # whichever reader takes it will say why
        return False


@attrs.frozen
class Line:
    """One parameter. Its value is split only if it is read."""

    number: int
    name: str
    text: str

    def blamed(self) -> AbstractContextManager[None]:
        return blaming(f"line {self.number}: {self.name}")

    @property
    def words(self) -> list[str]:
        """Up to the comment. Quotes group words."""
        words = []
        for double, single, bare in _WORD.findall(self.text):
            if bare.startswith("#"):
                break
            if bare[:1] in ("'", '"'):
                raise ValueError("a quotation mark is not closed")
            words.append(double or single or bare)
        return words

    @property
    def tokens(self) -> list[str]:
        """Of a value that is no name: parentheses and a comment may touch the words."""
        bare = re.sub(r"""["']""", " ", self.text.partition("#")[0])
        return re.findall(r"[()*]|[^\s()*]+", bare.upper().replace("\u2212", "-"))

    @property
    def is_off(self) -> bool:
        return all(map(_OFF.fullmatch, self.tokens))

    def single(self) -> str:
        if len(tokens := self.tokens) != 1:
            raise ValueError(f"expected one value, not {len(tokens)}")
        return tokens[0]

    def file(self, folder: Path, skip: int = 0, end: int | None = None) -> Path:
        name = " ".join(self.words[skip:end])
        if not name or "\ufffd" in name:
            raise ValueError("expected a file's name, in a file that is saved as UTF-8")
        return folder / name


class Parameters:
    """The lines of a file by name. It notes which were asked for."""

    def __init__(self, path: Path) -> None:
        self.folder = path.absolute().parent
        self.lines: dict[str, list[Line]] = defaultdict(list)
        self.used: set[str] = set()
        #: What the user is to be told of the reading.
        self.notices: list[str] = []
        rows = re.split(r"\r\n?|\n", read_text(path, MAX_BYTES, lenient=True))
        if len(rows) > MAX_LINES:
            raise ValueError(f"the file is longer than the limit of {MAX_LINES:,} lines")
        for number, row in enumerate(rows, 1):
            if found := re.fullmatch(r"\s*+([^\s#(*]++|[(*])(.*)", row):
                name = found[1].upper()
                self.lines[ALIASES.get(name, name)].append(Line(number, name, found[2].rstrip()))

    def every(self, name: str) -> list[Line]:
        self.used.add(name)
        return self.lines.get(name, [])

    def unused(self) -> tuple[str, ...]:
        return tuple(lines[0].name for name, lines in self.lines.items() if name not in self.used)

    def one(self, name: str) -> Line | None:
        lines = self.every(name)
        if len(lines) > 1:
            with lines[1].blamed():
                raise ValueError(f"it is already given in line {lines[0].number}")
        return lines[0] if lines else None

    @contextmanager
    def at(self, name: str) -> Iterator[Line | None]:
        """The only line of that name, if any, which errors in the block are blamed on."""
        line = self.one(name)
        with line.blamed() if line else nullcontext():
            yield line

    def flag(self, name: str, default: bool = False) -> bool:
        with self.at(name) as line:
            if line and line.single() not in _BOOLEANS:
                raise ValueError(f"expected yes or no, not {line.single()[:50]!r}")
            return _BOOLEANS[line.single()] if line else default

    def count(self, name: str) -> float:
        """Infinite if there is none."""
        with self.at(name) as line:
            return count(line.single()) if line else math.inf


def count(token: str) -> float:
    """NOMAD 3 writes -1 for no limit."""
    if token in ("INF", "+INF", "-1"):
        return math.inf
    value = to_number(token)
    if value is None or not (0 <= value < 2**63 and value.is_integer()):
        raise ValueError(f"expected a whole number or INF, not {token[:50]!r}")
    return int(value)


def real(token: str) -> float:
    """NaN for an entry that is left unset. The spellings are those of `Double::atof`."""
    word = token.upper().replace("NOMAD::INF", "INF").replace("\u2212", "-")
    if (value := math.nan if word == "-" else to_number(word)) is None:
        hint = ": write decimals with a point, and put spaces between entries" * ("," in token)
        hint = ": a vector stands in parentheses" if "[" in token else hint
        raise ValueError(f"expected a number, not {token[:50]!r}{hint}")
    return value


def indices(token: str, n: int) -> slice:
    """Of `*`, `i` or `i-j`, which count from 0 and include both ends."""
    if token == "*":
        return slice(0, n)
    if not (found := _RANGE.fullmatch(token)):
        raise ValueError(f"expected ( ... ), *, an index or a range i-j, not {token[:50]!r}")
    first, last = int(found[1]), int(found[2] or found[1])
    if not first <= last < n:
        raise ValueError(f"{token} is not within the indices 0 to {n - 1}")
    return slice(first, last + 1)


def spread(tokens: Sequence[str], n: int) -> tuple[slice, Sequence[str]]:
    """The places that a vector form sets, and their values: one for each, or one for all."""
    if tokens and tokens[0] == "(":
        if tokens[-1] != ")":
            raise ValueError("the vector must end with ) on the same line")
        if len(tokens) - 2 != n:
            raise ValueError(f"expected {n} entries between spaces, not {len(tokens) - 2}")
        return slice(0, n), tokens[1:-1]
    if len(tokens) != 2:
        raise ValueError(f"expected ( {n} entries ), * value, i value or i-j value")
    return indices(tokens[0], n), tokens[1:]


def assign(vector: Array, tokens: Sequence[str]) -> None:
    """An entry `-` leaves what an earlier line has set."""
    places, words = spread(tokens, len(vector))
    values = np.array([real(word) for word in words])
    vector[places] = np.where(np.isnan(values), vector[places], values)


def names_file(tokens: Sequence[str], line: Line, folder: Path, skip: int = 0) -> bool:
    """Whether the value is the name of a file, perhaps a missing one, and no vector form."""
    if not tokens or tokens[0] in "(*[":
        return False
    numeric = re.match(r"[-+.\[]?[0-9]", tokens[0]) or to_number(tokens[0]) is not None
    return not numeric or os.path.isfile(folder / " ".join(line.words[skip:]))


def check_place(path: Path) -> None:
    """Of a file that is to be written."""
    if not os.path.isdir(path.parent) or os.path.isdir(path):
        raise ValueError(f"expected a file in a folder that exists, not {str(path)[:300]}")


def text_of(path: Path, limit: int = MAX_BYTES) -> str:
    """Of a file that a parameter names."""
    try:
        if not path.is_file():
            raise ValueError(f"there is no file {str(path)[:300]}")
        with blaming(path.name):
            return read_text(path, limit, lenient=True)
    except OSError as error:
        raise ValueError(f"cannot read {str(path)[:300]}: {error.strerror}") from None


def points_in(path: Path, n: int, notices: list[str] | None = None) -> list[Array]:
    """Each `n` entries are a point, however they are spread over the lines.

    NOMAD drops what is left over, so that a solution file gives a start. With `notices`, so does
    this, for a file of one line. In a longer one the points would be out of step with the lines.
    """
    text = re.sub(rf"{_COMMENT}|[()]", " ", text_of(path))
    rows = [(number, row.split()) for number, row in enumerate(text.splitlines(), 1) if row.strip()]
    entries: list[float] = []
    for number, words in rows:
        with blaming(f"{path.name}, line {number}"):
            entries += map(real, words)
    left = len(entries) % n
    if left and notices is not None and len(rows) == 1 and len(entries) > n:
        notices.append(f"{path.name}: the entries after its last whole point are dropped")
    elif left or not entries:
        number, words = next((row for row in rows if len(row[1]) % n), (1, []))
        fault = f"expected {n} entries between spaces, not {len(words)}"
        raise ValueError(f"{path.name}, line {number}: {fault}")
    return list(np.reshape(entries[: len(entries) - left], (-1, n)))
