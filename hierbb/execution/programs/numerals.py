"""Numbers and vectors, as programs print them."""

import re

_NUMBER = re.compile(
    r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?|[+-]?(?:inf|infinity|nan)", re.I
)
#: Fortran drops the letter to make room for an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]*+\.[0-9]++)([+-][0-9]{3})")
#: Meant as a number, even if it cannot be read: `2,75`, `1.#INF`, an overflowed field's `*****`.
_NUMBERISH = re.compile(r"[+-]?[.,]?\d[\d.,'_+\-edED]*+(?:#\w+)?|\*+")
_SEPARATOR = re.compile(r"[,;](?=\s|$)|;")
#: After a number, these change its value, which a unit or a remark does not.
_SCALE = re.compile(r"[edED](?:[+-]?\d+)?|[x\u00d7*/^](?:10.*|\d.*)?|[kKM]|[mM]eg")
#: A standard error, which follows its estimate.
ERROR_BAR = re.compile(r"(?:\+/-|\+-|\u00b1)[ \t]*+[\d.]++(?:[edED][+-]?\d++)?%?")
#: What a program prints in place of a result.
NO_RESULT = re.compile(
    r"diverg|fail|abort|overflow|undefined|invalid|singular|unconv|not.?conv|^n/?a$|^none$|^null$",
    re.I,
)
#: A vector in brackets. OpenFOAM may put its length first.
_BRACKETED = re.compile(r"(?:\d*+\(|\[)([^()\[\]]*+)[)\]]")


class Unreadable(ValueError):
    """The output is not laid out as declared."""


def to_value(text: str) -> float | list[float] | str:
    """A number or a vector, which a unit or a remark may follow; or else the text itself."""
    text = text.strip()
    vector = _BRACKETED.match(text)
    if vector and text[0].isdigit() and float(text.partition("(")[0]) != len(vector[1].split()):
        return text  # 12(3) is an estimate with its error, or a misprint
    numbers = []
    for word in split(ERROR_BAR.sub(" ", vector[1] if vector else text)):
        if (number := to_number(word)) is None:
            if not _is_remark(word) or (vector and text[0] != "["):
                return text
            break
        numbers.append(number)
    if not numbers or (vector and not all(map(_is_remark, text[vector.end() :].split()[:1]))):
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
    return word[0] in ",;" or (
        (word[0].isalpha() or word[0] in "([#!%\u00b0") and not _SCALE.fullmatch(word)
    )
