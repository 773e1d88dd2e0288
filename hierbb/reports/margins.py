"""How close a run's best point is to each of its limits."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress

import attrs
import numpy as np

from hierbb.problem import Array, Output, Problem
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
    """Of each vector its tightest element, and up to `most` in all that bind or are violated.

    In a curve, an element stands for the neighbours that it is tighter than.
    """
    sizes, shown, kept = Counter(margin.constraint for margin in found), Counter[str](), []
    tighter: set[tuple[str, int]] = set()
    for margin in found:
        name, k = margin.constraint, margin.element or 0
        beside = sizes[name] > CURVE and not tighter.isdisjoint([(name, k - 1), (name, k + 1)])
        tighter.add((name, k))
        room = 1 if margin.state == "slack" else most
        if margin.element is None or (shown[name] < room and not beside):
            shown[name] += 1
            kept.append(margin)
    return kept


def vector_tallies(found: Sequence[Margin]) -> dict[str, str]:
    """By constraint with several elements: how many of them are in each state."""
    states: dict[str, Counter[str]] = {}
    for margin in (margin for margin in found if margin.element is not None):
        states.setdefault(margin.constraint, Counter())[margin.state] += 1
    return {
        name: ", ".join(f"{own[state]:,} {state}" for state in STATES if own[state])
        for name, own in states.items()
        if own.total() > 1
    }


def _margins(problem: Problem, output: Output, result: Result) -> Iterator[Margin]:
    """Of the elements that have a limit."""
    if (values := value_of(result.constraints, output.name)) is None:
        yield not_computed(problem, output)
        return
    low, high, _ = output.limits(values.size)
    errors = value_of(result.errors, output.name)
    typical = typical_sizes(output, values.size, result.history)
    for k in np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist():
        error = None if errors is None else float(errors.flat[k])
        yield margin_of(problem, output, values, k, float(typical[k]), error)


def margin_of(
    problem: Problem,
    output: Output,
    values: Array,
    k: int,
    typical: float,
    error: float | None = None,
) -> Margin:
    """Of element `k`, which has a limit. `typical` is the scale if that limit is 0."""
    parts = output.lower, output.upper, output.tol
    low, high, tol = (float(p.flat[k] if isinstance(p, np.ndarray) else p) for p in parts)
    value = float(values.flat[k])
    sides = [((high + tol) - value, high), (value - (low - tol), low)]
    distance, limit = min(side for side in sides if math.isfinite(side[1]))
    scale = abs(limit) or typical or 1.0
    near = low == high or distance - tol <= max(CLOSE * scale, ERRORS * (error or 0))
    digits = digits_apart(value, limit) if distance < 0 else DIGITS
    scenario = problem.scenarios[output.stage]
    return Margin(
        output.name + f"[{k}]" * bool(values.ndim),
        limit_text(low, high, tol, digits),
        "violated" if distance < 0 else "active" if near else "slack",
        value,
        error,
        distance,
        distance / scale,
        constraint=problem.entry(output),
        element=k if values.ndim else None,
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
