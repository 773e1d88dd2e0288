"""Parsing a program's output into named entries, in the format that its `Command` declares."""

import difflib
import json
import re
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from hierbb.problem.command import IGNORED, Command
from hierbb.problem.text import encoding_of, plain

Pairs = Iterator[tuple[str, Any]]

_COLOUR = re.compile(r"\x1b\[[0-9;]*+[A-Za-z]")
_OBJECT = re.compile(r'^[ \t]*+(\{)\s*+["}]', re.M)
_TROUBLE = re.compile(r"err|fail|fatal|abort|fault|warn", re.I)
_NUMBER = re.compile(
    r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?|[+-]?(?:inf|infinity|nan)", re.I
)
#: Fortran drops the letter to make room for an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]*+\.[0-9]++)([+-][0-9]{3})")
#: Meant as a number, even if it cannot be read: `2,75`, `1.#INF`, an overflowed field's `*****`.
_NUMBERISH = re.compile(r"[+-]?[.,]?\d[\d.,'_+\-edED]*+(?:#\w+)?|\*+")
_SEPARATOR = re.compile(r"[,;](?=\s|$)|;")
#: The rest of a number, after a match that stopped inside it.
_REST = re.compile(r"(?:[.,]?\d|\.?[edED][+-]?\d|(?<=[edED])[+-]\d|[+-]\d{3}\b)[\d.,+\-edED]*")
#: After a number, these change its value, which a unit or a remark does not.
_SCALE = re.compile(r"[edED](?:[+-]?\d+)?|[x\u00d7*/^](?:10.*|\d.*)?|[kKM]|[mM]eg")


@attrs.define
class Reading:
    """What was parsed from one program's output."""

    entries: dict[str, Any] = attrs.Factory(dict)
    #: The first thing that makes this output a failure.
    fault: str | None = None
    #: The required entries that the program marked as not computed.
    skipped: list[str] = attrs.Factory(list)

    def fail(self, fault: str) -> None:
        self.fault = self.fault or fault


class Unreadable(ValueError):
    """The output is not laid out as declared."""


def read_entries(stage: Command, data: bytes, *, partial: bool = False) -> Reading:
    """If `partial`, the program has not ended well: entries may be absent, and a line cut short."""
    reading, text = Reading(), decode(data)
    if partial:
        text = text[: text.rfind("\n") + 1]
    if reported := error_line(stage, text):
        text, reading.fault, partial = text[: reported[0]], reported[1], True
    required = stage.required
    for name, value in _gather(stage, text, partial, reading).items():
        if _is_marker(value, stage):
            if name in required:
                reading.skipped.append(name)
            else:
                reading.entries[name] = None
        elif name not in required:
            reading.entries[name] = value
        elif (numbers := _numbers(value)) is not None:
            reading.entries[name] = numbers
        else:
            reading.fail(_not_a_number(name, value))
    absent = [n for n in required if n not in reading.entries and n not in reading.skipped]
    if absent and not partial:
        reading.fail(_absent(stage, absent[0], reading.entries))
    return reading


def decode(data: bytes) -> str:
    """Output as text, with plain line ends and minus signs, and without colour codes."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeError:  # a banner in a legacy code page must not hide the numbers
        text = data.decode(encoding, "replace")
    text = _COLOUR.sub("", plain(text)).rstrip("\x00\x1a")
    return text.replace("\u2212", "-")


def error_line(stage: Command, text: str) -> tuple[int, str] | None:
    """Where the program first reports an error, and the fault to record."""
    match = re.search(stage.errors, text, re.M) if stage.errors else None
    if match is None:
        return None
    start = text.rfind("\n", 0, match.start()) + 1
    line = text[start : start + 200].partition("\n")[0].strip()
    return start, f"the program reported {line!r}"


def breaks_gate(stage: Command, entries: Mapping[str, Any]) -> bool:
    """Whether an unrelaxable constraint is violated, which entitles a program to skip the rest."""
    gates = [o for o in stage.declare(0) if not o.relaxable and o.name in entries]
    with np.errstate(invalid="ignore"):
        return any((gate.rows(np.array(entries[gate.name], float)) > 0).any() for gate in gates)


def _gather(stage: Command, text: str, partial: bool, reading: Reading) -> dict[str, Any]:
    """The last value of each name, without those that are known not to be final."""
    found: dict[str, Any] = {}
    changed = set()
    try:
        for name, value in _pairs(stage, text, partial):
            if name in found and found[name] != value and repr(found[name]) != repr(value):  # NaN
                changed.add(name)
            found[name] = value
    except Unreadable as error:
        reading.fail(str(error))
        partial = True
    broken = [name for name in stage.required if name in changed] if stage.stream else []
    if broken:
        reading.fail(
            f"{broken[0]!r} was printed again with another value, but stream=True promises that "
            "the first is final: drop stream=True, or match only the final line with a pattern"
        )
    unsettled = changed if partial else broken
    return {name: value for name, value in found.items() if name not in unsettled}


def _pairs(stage: Command, text: str, partial: bool) -> Pairs:
    if stage.outputs == "json":
        return objects(text, partial=partial)
    if not stage.outputs or isinstance(stage.outputs, str):
        return named(text)
    if isinstance(stage.outputs, Mapping):
        return matched(text, stage.outputs)
    words = [marker for marker in stage.missing if isinstance(marker, str)]
    return columns(text, stage.outputs, words, stream=stage.stream, partial=partial)


def _is_marker(value: Any, stage: Command) -> bool:
    if not stage.missing:
        return False
    markers = [to_value(m) if isinstance(m, str) else m for m in stage.missing]
    items = value if isinstance(value, list) else [value]
    return any((to_value(item) if isinstance(item, str) else item) in markers for item in items)


def _numbers(value: Any) -> float | list[float] | None:
    value = to_value(value) if isinstance(value, str) else value  # JSON may quote its numbers
    items = value if isinstance(value, list) else [value]
    if not items or any(type(item) not in (int, float) for item in items):
        return None
    try:
        return list(map(float, items)) if isinstance(value, list) else float(value)
    except OverflowError:
        return None


def _not_a_number(name: str, value: Any) -> str:
    shown = repr(value[:100]) if isinstance(value, str) else reprlib.repr(value)
    fault = f"expected a number for {name!r}, not {shown}"
    if re.search(r"\d,\d", shown):
        fault += ": a comma between digits is ambiguous (env={'LC_ALL': 'C'} may give points)"
    return fault


def _absent(stage: Command, name: str, entries: Mapping[str, Any]) -> str:
    if isinstance(stage.outputs, Mapping):
        return f"expected a match of {stage.outputs[name]!r} for {name!r}, and found none"
    wanted = f"the key {name!r}" if stage.outputs == "json" else f"a line '{name} = <number>'"
    others = {other[:50].lower(): other[:50] for other in list(entries)[-1000:]}
    near = difflib.get_close_matches(name.lower(), others, n=1)
    hint = f" (did you mean {others[near[0]]!r}?)" if near else ""
    return f"expected {wanted}, and found none{hint}"


def named(text: str) -> Pairs:
    """`name = value` lines, with one pair or several."""
    for line in text.split("\n"):
        if "=" not in line:
            continue
        name, *middles, last = line.split("=")
        for middle in middles:
            words = middle.replace(",", ", ").replace(";", "; ").split()
            if len(words) < 2:  # no second name: a ruler, a comparison, or `f = 3 ==> ok`
                if words and name.strip():
                    yield name.strip(), to_value(middle)
                break
            yield name.strip(), to_value(middle.rstrip().removesuffix(words[-1]))
            name = words[-1]
        else:
            if name := name.strip():
                yield name, to_value(last)


def matched(text: str, patterns: Mapping[str, str]) -> Pairs:
    """Each match of each entry's regular expression."""
    for name, pattern in patterns.items():
        compiled = re.compile(pattern, re.M)
        for match in compiled.finditer(text):
            if match[compiled.groups] is not None:
                yield name, to_value(_whole(text, *match.span(compiled.groups)))


def _whole(text: str, start: int, end: int) -> str:
    """The match, unless it stops inside a number, as `[0-9.]+` does in `2,75` or `1.5D+01`."""
    found = text[start:end]
    rest = _REST.match(text, end, end + 40)
    if rest is None or not numberish(found.strip()):
        return found
    if rest[0][0] == "," and "." in found:
        return found  # it has its decimal point, so the comma is a separator
    if rest[0][0].isdigit() and rest[0].count(".") and "." in found:
        return found  # fields of fixed width that touch
    return f"{found.strip()!r} out of {found.strip() + rest[0]!r}"


def objects(text: str, *, partial: bool) -> Pairs:
    """JSON objects that each start a line, with anything between them."""
    decoder, position = json.JSONDecoder(), 0
    while match := _OBJECT.search(text, position):
        try:
            found, position = decoder.raw_decode(text, match.start(1))
        except (ValueError, RecursionError) as error:
            if partial:
                return
            raise Unreadable(f"expected JSON, but: {error}") from None
        yield from found.items()
    if not position and not partial:
        raise Unreadable("expected a JSON object at the start of a line, and found none")


def columns(
    text: str, names: Sequence[str | None], markers: Collection[str], *, stream: bool, partial: bool
) -> Pairs:
    """The last line of values, or all lines of values if together they fill the columns."""
    rows = [words for words in map(split, text.split("\n")) if _is_row(words, markers)]
    words = [word for row in rows for word in row]
    if rows and len(rows[-1]) == len(names) and not stream:
        words = rows[-1]
    elif not rows and not partial:
        words = _labelled(text, names)
    if len(words) != len(names) and not (stream and partial and len(words) < len(names)):
        if partial:
            return
        listing = " ".join(name or "-" for name in names)
        commas = "; a comma between digits is not read" if any("," in w for w in words) else ""
        raise Unreadable(
            f"expected a line of {len(names)} values ({listing}), but found {len(words)}{commas}"
        )
    for name, word in zip(names, words, strict=False):
        if name is not None and name not in IGNORED:
            yield name, to_value(word)


def _is_row(words: Sequence[str], markers: Collection[str]) -> bool:
    if not all(word in markers or numberish(word) for word in words):
        return False
    return any(word.strip("*") or word in markers for word in words)  # stars alone are a banner


def _labelled(text: str, names: Sequence[str | None]) -> list[str]:
    """The last line, if its words stand in ignored columns and do not speak of trouble."""
    line = text.rstrip().rpartition("\n")[2]
    words = split(line)
    if len(words) != len(names) or _TROUBLE.search(line):
        return []
    pairs = zip(names, words, strict=True)
    return words if all(n in IGNORED or to_number(w) is not None for n, w in pairs) else []


def to_value(text: str) -> float | list[float] | str:
    """A number or a vector, which a unit or a remark may follow; or else the text itself."""
    text = text.strip()
    words = split(text[1:-1] if text[:1] == "[" and text[-1:] == "]" else text)
    numbers = []
    for word in words:
        if (number := to_number(word)) is None:
            if not _is_remark(word):
                return text
            break
        numbers.append(number)
    if not numbers:
        return text
    return numbers[0] if len(numbers) == 1 else numbers


def to_number(word: str) -> float | None:
    """The value of a word in C or Fortran notation, or None."""
    if _NUMBER.fullmatch(word):
        return float(word.lower().replace("d", "e"))
    if match := _BARE_EXPONENT.fullmatch(word):
        return float(f"{match[1]}e{match[2]}")
    return None


def numberish(word: str) -> bool:
    return bool(_NUMBERISH.fullmatch(word) or _NUMBER.fullmatch(word))


def split(text: str) -> list[str]:
    """The words of a line. A comma between digits separates only if it cannot be a decimal one."""
    if "," not in text and ";" not in text:
        return text.split()
    words = []
    for word in _SEPARATOR.sub(" ", text).split():
        parts = word.split(",")
        words += parts if all("." in part for part in parts) else [word]
    return words


def _is_remark(word: str) -> bool:
    if word == "K":  # kelvin, far more often than a thousand
        return True
    return (word[0].isalpha() or word[0] in "([#!%\u00b0") and not _SCALE.fullmatch(word)
