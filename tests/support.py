"""Helpers shared by the tests: a witness of stage calls, a small problem, and generated chains."""

import math
import zlib
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import strategies as st

import hierbb as hb
from hierbb.strategies import STRATEGIES

every_strategy = pytest.mark.parametrize("strategy", sorted(STRATEGIES))

REFUSED = (ValueError, TypeError)
NO_MODELS = hb.Options(models=False)
SQUARE = [(-2.0, 2.0), (-2.0, 2.0)]


def seeds(quick, total):
    """Those after the first `quick` are left to `make test-slow`."""
    return [pytest.param(k, marks=[pytest.mark.slow] * (k >= quick)) for k in range(total)]


def point(x):
    """A listed or named point as a tuple, to compare and to hash."""
    return tuple(float(v) for v in (x.values() if isinstance(x, dict) else x))


def tried(result):
    """The distinct points of a run, in the order in which they were first tried."""
    return list(dict.fromkeys(point(e.x) for e in result.history))


def trace(result):
    """A run's history in a form that can be compared exactly."""
    return [(point(e.x), e.cost, e.outcome, e.stage, e.step, e.fun) for e in result.history]


class Witness:
    """Makes stages and keeps its own record of their calls, apart from the library's."""

    def __init__(self):
        self.log = []
        self.costs = {}

    def watch(self, name, fn, cost):
        def watched(x, **needed):
            self.log.append((name, point(x)))
            return fn(x, **needed)

        self.costs[name] = cost
        return watched

    def constraint(self, name, fn, cost=1, **settings):
        return hb.Constraint(self.watch(name, fn, cost), name=name, cost=cost, **settings)

    def objective(self, name, fn, cost=1, **settings):
        return hb.Objective(self.watch(name, fn, cost), name=name, cost=cost, **settings)

    def stage(self, name, fn, cost=1, **settings):
        return hb.Stage(self.watch(name, fn, cost), name=name, cost=cost, **settings)

    @property
    def calls(self):
        return Counter(name for name, _ in self.log)

    @property
    def paid(self):
        return sum(self.costs[name] for name, _ in self.log)

    def points(self, name):
        return [x for called, x in self.log if called == name]

    def stages(self, x):
        return [name for name, at in self.log if at == point(x)]


DISK_CHAIN = 8
DISK_BEST = -math.sqrt(2)
INSIDE = [0.25, 0.25]
OUTSIDE = [1.75, 1.5]


def disk(witness=None, objective=lambda x: x[0] + x[1]):
    """Least x + y on the unit disk, left of a wall. The optimum is -sqrt(2), on the rim."""
    witness = witness or Witness()
    stages = [
        witness.constraint("wall", lambda x: x[0] - 0.5, cost=1),
        witness.constraint("rim", lambda x: x[0] ** 2 + x[1] ** 2 - 1, cost=2),
        witness.objective("height", objective, cost=5),
    ]
    return hb.Problem(SQUARE, stages)


def bowl(x):
    """Least, at zero, at (0.3, -0.7)."""
    return (x[0] - 0.3) ** 2 + (x[1] + 0.7) ** 2


@dataclass(frozen=True)
class Link:
    """One generated stage: a quadratic that fails at a fixed quarter of all points, or never."""

    name: str
    cost: float
    slopes: tuple
    curvature: float
    offset: float
    relaxable: bool
    fault: str | None

    def fails(self, x):
        return bool(self.fault) and zlib.crc32(repr((self.name, point(x))).encode()) % 4 == 0

    def value(self, x):
        x = np.array(point(x))
        return float(np.dot(self.slopes, x) + self.curvature * np.dot(x, x) + self.offset)

    def __call__(self, x):
        if not self.fails(x):
            return self.value(x)
        if self.fault == "raise":
            raise RuntimeError("the simulation diverged")
        return float(self.fault)


@dataclass(frozen=True)
class Chain:
    """A generated problem and its start. The link named "f" is the objective."""

    bounds: tuple
    x0: tuple
    links: tuple

    @property
    def cost(self):
        return sum(link.cost for link in self.links)

    @property
    def constraints(self):
        return [link for link in self.links if link.name != "f"]

    def problem(self, witness):
        stages = [
            witness.objective(link.name, link, link.cost)
            if link.name == "f"
            else witness.constraint(link.name, link, link.cost, relaxable=link.relaxable)
            for link in self.links
        ]
        return hb.Problem(list(self.bounds), stages)


@st.composite
def chains(draw, faults=True):
    """Chains of up to three constraints, with the objective anywhere among them."""
    n = draw(st.integers(1, 3))
    tenths = st.integers(-20, 20).map(lambda k: k / 10)
    lows = [draw(tenths) for _ in range(n)]
    bounds = [(low, low + draw(st.sampled_from([3.0, 0.7, 10.0]))) for low in lows]
    shares = st.sampled_from([0.37, 0.0, 0.81, 1.0])
    x0 = [min(high, low + draw(shares) * (high - low)) for low, high in bounds]
    names = draw(st.permutations([f"c{j}" for j in range(draw(st.integers(1, 3)))] + ["f"]))
    links = [
        Link(
            name=name,
            cost=draw(st.sampled_from([1, 0.5, 3, 8])),
            slopes=tuple(draw(tenths) for _ in range(n)),
            curvature=draw(st.sampled_from([0.3, 0.0, -0.2])),
            offset=draw(tenths) - 0.05,
            relaxable=name == "f" or draw(st.sampled_from([True, True, False])),
            fault=draw(st.sampled_from([None, None, "raise", "nan", "inf"])) if faults else None,
        )
        for name in names
    ]
    return Chain(tuple(bounds), tuple(x0), tuple(links))
