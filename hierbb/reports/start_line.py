"""A design with all its digits, to paste as a start. A rounded optimum is often infeasible."""

import math
import numbers
import re
from typing import Literal

import numpy as np

from hierbb.problem import Categorical, Point, Space
from hierbb.problem.space import labelled
from hierbb.problem.variables import Variable

#: Where the line is to go: a problem file, a parameter file of NOMAD, or that is not known.
Form = Literal["toml", "nomad", "any"]


def start_line(space: Space, x: Point, form: Form = "any") -> str:
    """A list is the one form that both Python and TOML read."""
    pairs = zip(space.variables, labelled(x).values(), strict=True)
    values = [_literal(variable, value) for variable, value in pairs]
    if form == "nomad":
        return f"X0 ( {' '.join(values)} )"
    if form == "any" or space.names is None:
        return f"x0 = [{', '.join(values)}]"
    keys = (name if re.fullmatch(r"[\w-]+", name, re.A) else _quoted(name) for name in space.names)
    return f"x0 = {{{', '.join(map('{} = {}'.format, keys, values))}}}"


def _literal(variable: Variable, value: object) -> str:
    """A choice that is no plain number goes by the name that a start may give it."""
    if isinstance(variable, Categorical):
        index = int(variable.from_user(value, "x"))
        own = variable.choices[index]
        plain = isinstance(own, numbers.Integral | float | np.floating)
        value = own if plain else variable.identity()["choices"][index]
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        return _quoted(str(value))
    return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))


def _quoted(text: str) -> str:
    """In ASCII, so that no terminal changes it, with the escapes that TOML and Python share."""
    return f'"{"".join(map(_escaped, text))}"'


def _escaped(char: str) -> str:
    if char.isascii() and char.isprintable():
        return "\\" * (char in '"\\') + char
    return f"\\u{ord(char):04x}" if ord(char) <= 0xFFFF else f"\\U{ord(char):08x}"
