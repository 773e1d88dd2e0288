"""Numbers as people read them. Formats for programs keep all digits, and use none of this."""

import math

from hierbb.problem.text import visible

#: Significant digits of a value, of a margin, and those that tell any two floats apart.
DIGITS, MARGIN_DIGITS, ALL_DIGITS = 6, 3, 17


def figure(value: float, digits: int = DIGITS) -> str:
    if digits >= ALL_DIGITS - 1:
        return repr(value + 0.0)
    text = f"{value + 0.0:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 10**DIGITS else text


def digits_apart(value: float, other: float) -> int:
    """Enough that two numbers which differ do not read as one."""
    enough = (n for n in range(DIGITS, ALL_DIGITS) if figure(value, n) != figure(other, n))
    return DIGITS if value == other else next(enough, ALL_DIGITS)


def with_error(value: float, error: float | None, digits: int = DIGITS, sign: str = "±") -> str:
    """A value with an error ends where the error's two digits do."""
    if error is None:
        return figure(value, digits)
    if value and error and math.isfinite(value) and math.isfinite(error):
        digits = max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 1)
    return f"{figure(value, digits)} {sign} {figure(error, 2)}"


def with_unit(text: str, unit: str) -> str:
    return f"{text} {visible(unit)}" if unit and text else text


def titled(name: str, unit: str) -> str:
    """The heading of a column or an axis."""
    return f"{name} ({visible(unit)})" if unit else name


def range_text(low: float, high: float, digits: int = DIGITS) -> str:
    if math.isfinite(low) and math.isfinite(high):
        digits = max(digits, digits_apart(low, high))
        return f"{figure(low, digits)} to {figure(high, digits)}"
    if math.isfinite(low):
        return f"≥ {figure(low, digits)}"
    return f"≤ {figure(high, digits)}" * math.isfinite(high)


def limit_text(low: float, high: float, tol: float, digits: int = DIGITS) -> str:
    if low == high:
        return f"= {figure(high, digits)} ± {figure(tol)}"
    return range_text(low, high, digits) + f" (tol {figure(tol)})" * (tol > 0)


def in_ascii(text: str) -> str:
    """The signs of a limit, which not every terminal has."""
    return text.replace("≥", ">=").replace("≤", "<=").replace("±", "+/-")
