"""Checks of user input, with errors that name the argument at fault."""

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class OutsideError(ValueError):
    """A point is well formed, but not in the space."""


def number(value: object, what: str) -> float:
    """`value` as a float. Text, booleans and NaN are refused; infinities pass."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, not {value!r}")
    if math.isnan(value):
        raise ValueError(f"{what} must be a number, not NaN")
    return float(value)


def amount(value: object, what: str) -> float:
    """`value` as a finite float that is not negative."""
    result = number(value, what)
    if not 0 <= result < math.inf:
        raise ValueError(f"{what} must be finite and not negative, not {value!r}")
    return result


def count(value: object, what: str, least: int = 1) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, not {value!r}")
    return int(value)


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """The message for a name that is not among `known`, with the nearest one that is."""
    choices = [str(choice) for choice in known]
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}: {hint}"


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Put `culprit` in front of the message of a TypeError or ValueError raised inside."""
    try:
        yield
    except TypeError as error:
        raise TypeError(f"{culprit}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{culprit}: {error}") from None
