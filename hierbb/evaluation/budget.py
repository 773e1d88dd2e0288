"""The cost paid so far, what may still be started, and what each stage is likely to cost."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction

import attrs


@attrs.define
class _Total:
    """What all fidelities of a run have spent. It is exact, so that rounding never builds up."""

    spent: Fraction = Fraction()


class Budget:
    """One chain's calls and costs by stage, under a limit that it may share with other chains."""

    def __init__(self, limit: float | None, declared: Sequence[float | None]) -> None:
        """`declared` has each stage's cost, or None where it shows only once the stage has run."""
        self.limit = math.inf if limit is None else limit
        self.calls = [0] * len(declared)
        self.costs = [0.0] * len(declared)
        self._declared = declared
        self._total = _Total()

    def shared_with(self, declared: Sequence[float | None]) -> "Budget":
        """A budget for another chain, whose costs count towards the same total and limit."""
        other = Budget(self.limit, declared)
        other._total = self._total
        return other

    @property
    def spent(self) -> float:
        """The total of all chains that share the limit."""
        return float(self._total.spent)

    def prices(self, stages: Iterable[int]) -> list[float | None]:
        return [self._declared[stage] for stage in stages]

    def affords(self, prices: Iterable[float | None]) -> bool:
        """Whether stages of these `prices` may start. One of unknown cost needs something left."""
        prices = list(prices)
        # Far from the limit rounding decides nothing, and fractions are slow.
        if self.limit == math.inf or self.spent + sum(filter(None, prices)) < 0.999 * self.limit:
            return True
        costs, spent = Counter(prices), self._total.spent
        total = float(sum((k * Fraction(cost) for cost, k in costs.items() if cost), spent))
        return total < self.limit if None in costs else total <= self.limit

    def charge(self, stage: int, cost: float) -> None:
        self._total.spent += Fraction(cost)
        self.calls[stage] += 1
        self.costs[stage] += cost

    def shares(self) -> list[float]:
        """Each stage's part of a chain's cost. An unknown one counts as the most expensive."""
        prices = [
            paid / calls if cost is None and calls else cost
            for cost, paid, calls in zip(self._declared, self.costs, self.calls, strict=True)
        ]
        dearest = max((price for price in prices if price), default=1.0)
        relative = [1.0 if price is None else price / dearest for price in prices]
        total = sum(relative)
        return [price / total if total else 1 / len(prices) for price in relative]
