"""Reading entries by regular expressions, which must not take a part of a number."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from hierbb.execution.programs.numerals import NO_RESULT, numberish, to_value

#: The rest of a number, after a match that stopped inside it.
_REST = re.compile(r"(?:[.,]?\d|\.?[edED][+-]?\d|(?<=[edED])[+-]\d|[+-]\d{3}\b)[\d.,+\-edED]*")
#: The start of a number, before a match that began inside it.
_START = re.compile(r"[+-]?(?:\d*+\.?\d*+(?:(?<=[\d.])[edED][+-]?)?)\Z")
_NUMERAL = re.compile(r"[+-]?\.?\d[\d.]*+(?:[edED][+-]?\d++)?")
_NO_NUMBER = r"\*++|[+-]?(?i:nan|inf(?:inity)?)\b"
#: A label is compared up to this length.
LONGEST_LABEL = 300


def matched(text: str, patterns: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    """Each match of each entry's regular expression."""
    for name, pattern in patterns.items():
        compiled, last = re.compile(pattern, re.M), None
        marks = re.findall(r"([-,])\(", pattern)  # the pattern knows these for separators
        for match in compiled.finditer(text):
            if match[compiled.groups] is not None:
                last = match.span(compiled.groups)
                yield name, to_value(_whole(text, *last, marks))
        if last is not None and (line := _spoilt_repeat(text, compiled, *last)):
            yield name, f"the later line {line}"


def _whole(text: str, start: int, end: int, marks: list[str]) -> str:
    """The match, unless it starts or stops inside a number, as `[0-9.]+` does in `-2,75`."""
    found = text[start:end]
    if not numberish(word := found.strip()):
        return found
    before = "" if found[0].isspace() else _start_of(text[max(start - 40, 0) : start], found, marks)
    after = "" if found[-1].isspace() else _rest_of(_REST.match(text, end, end + 40), found)
    return f"{word!r} out of {before + word + after!r}" if before or after else found


def _start_of(left: str, found: str, marks: list[str]) -> str:
    if left[-1:] in marks:
        return ""
    if "." not in found and (whole := re.search(r"(?<![\d,.])\d+,\Z", left)):
        return whole[0]  # the comma may be a decimal mark
    start = match[0] if (match := _START.search(left)) else ""
    if found[0] in "+-":
        return start if start[-1:].isalpha() else ""
    if start == "+" or (start == "." and left.endswith("..")):
        return ""
    touching = "." in start and "." in found and not start.rstrip("+-")[-1:].isalpha()
    return "" if touching else start  # fields of fixed width may touch


def _rest_of(rest: re.Match[str] | None, found: str) -> str:
    if rest is None or (rest[0][0] == "," and "." in found):
        return ""  # it has its decimal point, so the comma is a separator
    touching = rest[0][0].isdigit() and "." in rest[0] and "." in found
    return "" if touching else rest[0]


def _spoilt_repeat(text: str, pattern: re.Pattern[str], start: int, end: int) -> str | None:
    """A line after the last match that has its label, and would match but for its value."""
    label = text[text.rfind("\n", 0, start) + 1 : start]
    if len(label) > LONGEST_LABEL or (after := text.find("\n", end)) < 0:
        return None
    words = _NUMERAL.sub(" \0 ", label.replace("\0", "")).split()
    lead = r"[ \t]*+".join(
        rf"(?:{_NUMERAL.pattern}|{_NO_NUMBER})" if word == "\0" else re.escape(word)
        for word in words
    )
    tail, own_line = text[end:after], bool(pattern.search(label + text[start:after]))
    for later in re.compile(rf"^([ \t]*+{lead})[ \t]*+(\S*+)(.*)", re.M).finditer(text, after):
        before, value, rest = later.groups()
        mended = before + label[len(label.rstrip()) :] + text[start:end]
        ends = [rest, tail] if not numberish(value.strip(",;")) else [rest]
        fits = (not own_line and not _NUMERAL.fullmatch(value)) or any(
            pattern.search(mended + ending) for ending in ends
        )
        if fits and _stands_for_value(value, rest, label):
            return later[0].strip()
    return None


def _stands_for_value(value: str, rest: str, label: str) -> bool:
    """Without a mark that sets the label off from prose, not every word does."""
    if not label.strip():  # then stars may be a banner
        return bool(re.fullmatch(_NO_NUMBER, value)) and len(value) < 25 and not rest.strip()
    if numberish(value.strip(",;")) or re.match(_NO_NUMBER, value) or NO_RESULT.search(value):
        return True
    return bool(re.search(r"[:=,]\s*$", label)) and not re.search(r"\d", value + rest)
