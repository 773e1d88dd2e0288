"""The cost paid so far, what may still be started, and what each stage is likely to cost."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction


class Budget:
    """Sums are exact, so that rounding never builds up to an overdraft."""

    def __init__(self, limit: float | None, declared: Sequence[float | None]) -> None:
        """`declared` has each stage's cost, or None where it shows only once the stage has run."""
        self.limit = math.inf if limit is None else limit
        self.calls = [0] * len(declared)
        self.costs = [0.0] * len(declared)
        self._declared = declared
        self._spent = Fraction()
        #: The budget that holds the sum.
        self._purse = self

    def beside(self, declared: Sequence[float | None]) -> "Budget":
        """A budget for other stages, which are paid from the same purse."""
        other = Budget(self.limit, declared)
        other._purse = self._purse
        return other

    @property
    def spent(self) -> float:
        return float(self._purse._spent)

    def prices(self, stages: Iterable[int]) -> list[float | None]:
        return [self._declared[stage] for stage in stages]

    def affords(self, prices: Iterable[float | None]) -> bool:
        """Whether stages of these `prices` may start. One of unknown cost needs something left."""
        prices = list(prices)
        # Far from the limit rounding decides nothing, and fractions are slow.
        if self.limit == math.inf or self.spent + sum(filter(None, prices)) < 0.999 * self.limit:
            return True
        costs, spent = Counter(prices), self._purse._spent
        total = float(sum((k * Fraction(cost) for cost, k in costs.items() if cost), spent))
        return total < self.limit if None in costs else total <= self.limit

    def charge(self, stage: int, cost: float) -> None:
        self._purse._spent += Fraction(cost)
        self.calls[stage] += 1
        self.costs[stage] += cost

    def shares(self) -> list[float]:
        """Each stage's part of a chain's cost. An unknown one counts as the dearest."""
        prices = [
            paid / calls if cost is None and calls else cost
            for cost, paid, calls in zip(self._declared, self.costs, self.calls, strict=True)
        ]
        dearest = max((price for price in prices if price), default=1.0)
        relative = [1.0 if price is None else price / dearest for price in prices]
        total = sum(relative)
        return [price / total if total else 1 / len(prices) for price in relative]
