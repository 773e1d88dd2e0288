"""The digits of a variable that its programs get to see."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

import attrs

_EXACT = Context(prec=800)


@attrs.frozen
class Precision:
    """The formats in which a variable is written, each as `placeholders.significance` gives it."""

    formats: frozenset[tuple[bool, int]]

    def snap(self, x: float, low: float, high: float) -> float:
        """The nearest value within the bounds that the finest format writes exactly, if any."""
        if not abs(x) < float("inf"):
            return x
        value = Decimal(repr(x))
        last = min(-n if decimals else value.adjusted() + 1 - n for decimals, n in self.formats)
        rounded: Iterable[float] = (
            float(value.quantize(Decimal(1).scaleb(last), way, _EXACT))
            for way in (ROUND_HALF_EVEN, ROUND_CEILING, ROUND_FLOOR)
        )
        return next((y + 0.0 for y in rounded if low <= y <= high), x)
