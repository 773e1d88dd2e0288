"""How close a run's best point is to each of its limits."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress

import attrs
import numpy as np

from hierbb.problem import Array, Output, Problem
from hierbb.problem.outputs import Indices
from hierbb.results.figures import (
    DIGITS,
    MARGIN_DIGITS,
    digits_apart,
    figure,
    limit_text,
    with_error,
)
from hierbb.results.history import unflattened
from hierbb.results.misses import value_of
from hierbb.running import Evaluation, Result
from hierbb.studies.objectives import is_freed

#: A limit is active within this share of its scale.
CLOSE = 1e-3
#: A noisy limit is also active within this many standard errors.
ERRORS = 3
STATES = ("violated", "not computed", "active", "slack")
#: A linear constraint is called by this many of its terms.
TERMS = 3
#: A vector of more elements is taken for a curve.
CURVE = 100


@attrs.frozen
class Margin:
    """One element of a constraint, beside the nearer of its limits."""

    name: str
    limit: str
    state: str
    value: float | None = None
    error: float | None = None
    #: How far inside the limit and its `tol` the value is, and the same as a share of its scale.
    distance: float | None = None
    share: float = 0.0
    #: The declared name, and where this is in it.
    constraint: str = attrs.field(default="", kw_only=True)
    element: int | None = attrs.field(default=None, kw_only=True)
    scenario: str | None = attrs.field(default=None, kw_only=True)
    unit: str = attrs.field(default="", kw_only=True)
    #: Of a vector: how many of its elements are in each state.
    tally: str = attrs.field(default="", kw_only=True)
    #: Enough that a violated value does not read as its limit.
    digits: int = attrs.field(default=DIGITS, kw_only=True)

    @property
    def label(self) -> str:
        """Its name without the scenario."""
        return self.constraint + f"[{self.element}]" * (self.element is not None)

    @property
    def value_text(self) -> str:
        return "" if self.value is None else with_error(self.value, self.error, self.digits)

    @property
    def distance_text(self) -> str:
        return "" if self.distance is None else figure(self.distance, MARGIN_DIGITS)


def margins(
    problem: Problem, result: Result, worst: Iterable[Margin] = (), freed: Collection[str] = ()
) -> list[Margin]:
    """The tightest first. The `worst` stand for the limits that have scenarios."""
    found = [*_linear(problem, result), *worst]
    for output in problem.constraints:
        if not (is_freed(output) or output.name in freed or problem.scenarios[output.stage]):
            found += _margins(problem, output, result)
    worst_shares: dict[str, float] = {}
    for margin in found:
        worst_shares[margin.constraint] = min(worst_shares.get(margin.constraint, 0), margin.share)

    def urgency(margin: Margin) -> tuple[float, ...]:
        """The misses of one constraint have one unit, so the largest is the worst."""
        if margin.state == "violated":
            return 0, worst_shares[margin.constraint], margin.distance or 0
        return STATES.index(margin.state), margin.share

    return sorted(found, key=urgency)


def leading(found: Sequence[Margin], most: int) -> list[Margin]:
    """Of each vector its tightest element, and up to `most` in all that bind or are violated."""
    shown, kept = Counter[str](), []
    for margin in found:
        name = margin.constraint
        if margin.element is None or shown[name] < (1 if margin.state == "slack" else most):
            shown[name] += 1
            kept.append(margin)
    return kept


def vector_tallies(found: Sequence[Margin]) -> dict[str, str]:
    return {margin.constraint: margin.tally for margin in found if margin.tally}


def _margins(problem: Problem, output: Output, result: Result) -> Iterator[Margin]:
    """Of the elements that have a limit. Of a curve, only of its tightest peaks."""
    if (values := value_of(result.constraints, output.name)) is None:
        if result.violation is None:  # or it is an empty vector
            yield not_computed(problem, output)
        return
    typical = typical_sizes(output, values.size, result.history)
    own = Elements(problem, output, values, typical, value_of(result.errors, output.name))
    order = own.tightest_first()
    counts = np.bincount(own.states[order], minlength=len(STATES)).tolist()
    tally = ", ".join(f"{n:,} {state}" for state, n in zip(STATES, counts, strict=True) if n)
    if (size := len(order)) > CURVE:
        ranks = np.full(values.size + 2, size)
        ranks[order + 1] = np.arange(size)
        order = order[ranks[order + 1] < np.minimum(ranks[order], ranks[order + 2])][:CURVE]
    for k in order.tolist():
        yield attrs.evolve(own.margin(k), tally=tally * (size > 1))


class Elements:
    """All elements of a constraint's value, each beside the nearer of its limits."""

    def __init__(
        self,
        problem: Problem,
        output: Output,
        values: Array,
        typical: Array | float,
        errors: Array | None = None,
    ) -> None:
        """`typical` is the scale where that limit is 0."""
        self._problem, self._output, self._values, self._errors = problem, output, values, errors
        low, high, tol = self._limits = output.limits(values.size)
        with np.errstate(all="ignore"):
            above = np.where(np.isfinite(high), (high + tol) - values.ravel(), np.inf)
            below = np.where(np.isfinite(low), values.ravel() - (low - tol), np.inf)
            self._nearer = np.where(np.isfinite(high) & (above <= below), high, low)
            scale = np.where(self._nearer == 0, np.where(typical, typical, 1), abs(self._nearer))
            self._distances = np.minimum(above, below)
            self._shares = self._distances / scale
            reach = np.maximum(CLOSE * scale, 0 if errors is None else ERRORS * errors.ravel())
            near = (low == high) | (self._distances - tol <= reach)
        violated, _, active, slack = range(len(STATES))
        #: Indices into `STATES`.
        self.states = np.select([self._distances < 0, near], [violated, active], slack)

    def tightest_first(self) -> Indices:
        """Those that have a limit."""
        closeness = np.where(self._distances < 0, self._distances, self._shares)
        order = np.lexsort((closeness, self.states))
        return order[np.isfinite(self._nearer[order])]

    def margin(self, k: int) -> Margin:
        problem, output, is_vector = self._problem, self._output, bool(self._values.ndim)
        value, distance = float(self._values.flat[k]), float(self._distances[k])
        digits = digits_apart(value, float(self._nearer[k])) if distance < 0 else DIGITS
        low, high, tol = (float(part[k]) for part in self._limits)
        scenario = problem.scenarios[output.stage]
        return Margin(
            output.name + f"[{k}]" * is_vector,
            limit_text(low, high, tol, digits),
            STATES[self.states[k]],
            value,
            None if self._errors is None else float(self._errors.flat[k]),
            distance,
            float(self._shares[k]),
            constraint=problem.entry(output),
            element=k if is_vector else None,
            scenario=scenario.name if scenario else None,
            unit=problem.unit(output),
            digits=digits,
        )


def not_computed(problem: Problem, output: Output) -> Margin:
    limit = "by element" if output.shape else limit_text(output.lower, output.upper, output.tol)
    entry, unit = problem.entry(output), problem.unit(output)
    return Margin(output.name, limit, "not computed", constraint=entry, unit=unit)


def typical_sizes(output: Output, size: int, history: Sequence[Evaluation]) -> Array:
    """A limit of 0 has no size, so by element, nine in ten of the run's values set the scale."""
    found = []
    for item in history if np.any(output.lower == 0) or np.any(output.upper == 0) else ():
        with suppress(KeyError):
            found.append(np.abs(np.ravel(unflattened(item)[output.name])))
    sizes = np.reshape([row for row in found if len(row) == size], (-1, size))
    whole, typical = np.isfinite(sizes).all(axis=0), np.zeros(size)
    if len(sizes):
        typical[whole] = np.quantile(sizes[:, whole], 0.9, axis=0)
    for k in np.flatnonzero(~whole & np.isfinite(sizes).any(axis=0)):
        typical[k] = np.quantile(sizes[np.isfinite(sizes[:, k]), k], 0.9)
    return typical


def _linear(problem: Problem, result: Result) -> Iterator[Margin]:
    """Each is called by its terms in the free variables, since a journal keeps only those."""
    space, polytope = problem.space, problem.space.domain.polytope
    if not (len(polytope) and result.history):
        return
    x, labels = space.from_user(result.x), np.array(space.labels, object)[space.free]
    rows = zip(polytope.matrix, polytope.limits, polytope.equal, polytope.sizes(x), strict=True)
    for row, limit, equal, size in (own for own in rows if own[0].any()):
        sign, gap = np.sign(row[row != 0][0]), 0.0 if equal else float(max(limit - row @ x, 0))
        name, share = _terms(sign * row, labels.tolist()), gap / (float(size) / 2 or 1)
        yield Margin(
            name,
            f"{'=' if equal else '≤' if sign > 0 else '≥'} {figure(float(sign * limit))}",
            "active" if share <= CLOSE else "slack",
            float(sign * row @ x),
            distance=gap,
            share=share,
            constraint=name,
        )


def _terms(row: Array, labels: Sequence[str]) -> str:
    terms = [
        f"{'+' if weight > 0 else '-'} {f'{figure(abs(weight))} ' * (abs(weight) != 1)}{label}"
        for weight, label in zip(row.tolist(), labels, strict=True)
        if weight
    ]
    terms[TERMS - 1 : -1] = ["..."] if len(terms) > TERMS else terms[TERMS - 1 : -1]
    return " ".join(terms).removeprefix("+ ")
