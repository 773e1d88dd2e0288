"""Where a run's cost went, what it saved, and why its points failed."""

import re
from collections import Counter
from collections.abc import Sequence

import attrs

from hierbb.problem.problem import TWIN_PREFIX
from hierbb.results.history import plain_point
from hierbb.running import Evaluation, Outcome, Result

#: What differs between messages of one cause: numbers, and the names of the points' folders.
_PARTICULARS = re.compile(r"\b[0-9a-f]{16}\b|(?<![\w.])[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")


@attrs.frozen
class StageCost:
    """What one stage cost, and how many points ended at it."""

    name: str
    calls: int
    cost: float
    share: float
    rejected: int
    failed: int
    reused: int


@attrs.frozen
class Cause:
    """The failures of one stage whose messages differ only in their numbers."""

    stage: str
    count: int
    cost: float
    #: The latest of those messages.
    error: str


def final_evaluations(history: Sequence[Evaluation]) -> list[Evaluation]:
    """Each point's last evaluation, with the cost of all of them. Earlier ones were paused.

    Each sample counts as a point of its own.
    """
    points: dict[tuple[object, ...], Evaluation] = {}
    for item in history:
        key = (*plain_point(item).values(), repr(item.accuracy))
        earlier = points.get(key)
        points[key] = attrs.evolve(item, cost=item.cost + earlier.cost) if earlier else item
    return list(points.values())


def saving(result: Result, points: Sequence[Evaluation]) -> float:
    """What completing the interrupted points would have cost, at each stage's mean cost."""
    chain = sum(result.costs[name] / calls for name, calls in own_calls(result).items() if calls)
    paid = [item.cost for item in points if item.outcome is Outcome.INTERRUPTED and item.cost]
    return max(0.0, chain * len(paid) - sum(paid))


def reuse_saving(result: Result) -> float:
    """What the reused results would have cost, at each stage's mean cost."""
    paid = (name for name in result.reused if result.calls[name])
    return sum(result.reused[name] * result.costs[name] / result.calls[name] for name in paid)


def own_calls(result: Result) -> dict[str, int]:
    """Without the surrogate's stages, which are no part of a point's chain."""
    return {name: k for name, k in result.calls.items() if not name.startswith(TWIN_PREFIX)}


def stage_costs(result: Result, points: Sequence[Evaluation]) -> list[StageCost]:
    ends = Counter((item.stage, item.outcome) for item in points)
    return [
        StageCost(
            name,
            calls,
            result.costs[name],
            result.costs[name] / (result.cost or 1),
            ends[name, Outcome.INTERRUPTED] + ends[name, Outcome.REJECTED],
            ends[name, Outcome.FAILED],
            result.reused.get(name, 0),
        )
        for name, calls in result.calls.items()
    ]


def causes(points: Sequence[Evaluation]) -> list[Cause]:
    """The commonest first. An exit code is a number that does tell causes apart."""
    groups: dict[tuple[object, ...], Cause] = {}
    for item in points:
        if item.error:
            codes = re.findall(r"exit code \d+", item.error)
            key = item.stage, *codes, _PARTICULARS.sub("#", item.error)
            old = groups.get(key) or Cause(item.stage, 0, 0.0, "")
            groups[key] = Cause(item.stage, old.count + 1, old.cost + item.cost, item.error)
    return sorted(groups.values(), key=lambda cause: -cause.count)


def cost_text(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 1000 else f"{cost:.4g}"
