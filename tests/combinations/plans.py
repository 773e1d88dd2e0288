"""A problem whose optimum is known by construction, to which features can be added.

Each variable has an offset `u`, which is 0 at the optimum. The objective is `10 + |u|^2 - t u`, and
each limit is convex in `u`. A limit that binds at 0 adds its normal to `t`, so that 0 stays the
optimum, with a value of 10.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

#: The optimum. A start is 0.5 or more above it.
BEST = 10.0
#: How far above it a run may end: with the model steps of `auto`, without them, and under noise.
NEAR, NEAR_BY_POLLS, NEAR_UNDER_NOISE = 0.02, 0.1, 0.15
#: The other methods cost up to ten times as much as `auto`.
SLOWER = 10


@dataclass
class Axis:
    declared: object
    best: object
    start: object
    #: Gives `u`. By default it is the plain difference from `best`.
    measure: Callable | None = None

    def offset(self, value):
        return self.measure(value) if self.measure else value - self.best


@dataclass
class Link:
    """A stage with one output, or none."""

    name: str
    #: Of the offsets that it reads, by name.
    value: Callable
    cost: float
    #: The arguments of its constraint. None if it has none.
    limits: dict | None = None
    #: Those of its objective. None if it has none.
    aim: dict | None = None
    #: Further arguments of the stage.
    declared: dict = field(default_factory=dict)
    #: The standard deviation of one replication.
    noise: float = 0.0
    #: What it gives at a fixed sixth of all points: "raise", "nan" or "inf".
    fault: str | None = None
    reports_cost: bool = False

    @property
    def entry(self):
        """As declared. The scenarios of one stage are links called `entry@scenario`."""
        return self.name.partition("@")[0]

    @property
    def is_formula(self):
        return "formula" in self.declared

    @property
    def has_output(self):
        return self.limits is not None or self.aim is not None

    @property
    def is_gate(self):
        return self.limits is not None and not self.limits.get("relaxable", True)

    def excess(self, value):
        limits = {"upper": 0} if not {"lower", "upper"} & set(self.limits) else {}
        limits = {"lower": -math.inf, "upper": math.inf, "tol": 0} | limits | self.limits
        above = value - (limits["upper"] + limits["tol"])
        return np.maximum(np.maximum(above, (limits["lower"] - limits["tol"]) - value), 0)


class Plan:
    def __init__(self, features, seed):
        """`features` holds the function that applies each, by name and in order."""
        self.features, self.seed = set(features), seed
        self.axes = {"a": Axis((-1.2, 2.1), 0.3, -0.3), "b": Axis((-3.0, 0.8), -0.7, -1.1)}
        self.links = [Link("f", self.objective, 2, aim={})]
        self.tilt, self.linear = np.zeros(2), []
        #: The arguments of the run and of its options; and its budget in chains, if it has one.
        self.settings, self.options, self.chains = {"seed": seed}, {}, 150
        for name, apply in features.items():
            apply(self, random.Random(f"{name} {seed}"))
        # The last digits take most of the time, so few runs go on to their end.
        if self.pieces and (self.has("target") or not self.has("no budget", "whole budget")):
            gap = NEAR if self.near == NEAR else NEAR_BY_POLLS
            self.settings["target"] = (BEST + gap) * (-1 if self.has("maximize") else 1)
        #: Whether the budget is enough to come near the optimum.
        self.ample = self.chains is None or not self.has("small budget")
        if self.near is None and self.chains:  # only the guarantees are checked
            self.chains, self.ample = min(self.chains, 3 if self.noisy else 30), False
        if self.near == NEAR_BY_POLLS and self.chains and self.ample:
            self.ample = "target" in self.settings or not self.pieces
            self.chains *= SLOWER if self.ample else 1

    @property
    def near(self):
        """None where there is no optimum, or the manual says that a method may stop short of it."""
        models = not self.has("models", "model_search")
        quick = models and "strategy" not in self.settings
        if self.has("impossible limit") or (self.has("equality") and not quick):
            return None
        if self.options.get("poll") in ("gps", "coordinate") and not models:
            return None
        return NEAR_UNDER_NOISE if self.noisy else NEAR if quick else NEAR_BY_POLLS

    @property
    def noisy(self):
        return any("noisy" in link.declared for link in self.links)

    def has(self, *features):
        return not self.features.isdisjoint(features)

    def objective(self, u):
        return BEST + sum(v * v for v in u.values()) - self.tilt @ [u["a"], u["b"]]

    def offsets(self, x):
        return {name: self.axes[name].offset(value) for name, value in x.items()}

    def limit(self, rng, binds=None):
        """A function that is at most 0 at the optimum, and at the usual start."""
        angle = math.pi / 4 + rng.uniform(-0.7, 0.7)
        normal = np.array([math.cos(angle), math.sin(angle)])
        binds = rng.random() < 0.6 if binds is None else binds
        binds = binds and not self.has("only categories", "only integers")
        self.tilt += 0.5 * normal * binds
        slack = 0 if binds else 0.3
        return lambda u: normal @ [u["a"], u["b"]] + 0.1 * sum(v * v for v in u.values()) - slack

    def add(self, rng, name, value, **more):
        link = Link(name, value, rng.choice([0.5, 1, 3, 8]), **more)
        self.links.insert(rng.randrange(len(self.links) + 1), link)
        return link

    def some(self, rng, fits=lambda link: True):
        """One of the paid links that fit, and each other one by even chance."""
        links = [link for link in self.links if fits(link) and not link.is_formula]
        first = rng.choice(links) if links else None
        return [link for link in links if link is first or rng.random() < 0.5]

    @property
    def pieces(self):
        return [link for link in self.links if link.aim is not None]

    @property
    def constraints(self):
        return [link for link in self.links if link.limits is not None]
