"""A plan as a problem that keeps its own log of calls, and the ways to drive its run."""

import math
import random
import zlib
from itertools import groupby
from typing import NamedTuple

import attrs
import numpy as np
import pytest

import hierbb as hb
from hierbb.problem.combinations import clashes
from hierbb.problem.variables import as_variable
from hierbb.reports.page import page
from hierbb.reports.stored import StoredRun
from hierbb.running.asked import setup_of
from hierbb.running.settings import with_options

#: A noisy run is given this many replications for each chain of an exact run's budget.
REPLICATIONS = 40
#: A run that makes more calls is taken not to end.
MOST_CALLS = 60_000


class Call(NamedTuple):
    stage: str
    #: The variables that the stage was shown, as pairs of name and value.
    x: tuple
    seed: int | None
    fidelity: int
    cost: float
    failed: bool
    #: What it was handed, which tells the level of its source.
    needed: str = ""


class Plant:
    def __init__(self, plan):
        self.plan, self.log, self.listed = plan, [], plan.has("listed variables")
        #: What a stage was handed, and what it should have been.
        self.handed = []
        self.relabel(None if plan.seed % 2 else "furlongs")
        self.noisy = plan.noisy
        chain = sum(link.cost for link in plan.links) * (REPLICATIONS if self.noisy else 1)
        self.budget = plan.chains and plan.chains * chain
        self.start = {name: axis.start for name, axis in plan.axes.items()}
        options = dict(plan.options)
        if plan.has("surrogate"):
            options["surrogate"] = self._problem([self._twin(link) for link in plan.links])
        x0 = self._shaped(self.start)
        if plan.has("several starts"):
            x0 = [x0, self._shaped(self.start | {"a": self._second_start()})]
        self.settings = {"x0": x0, "budget": self.budget, "options": hb.Options(**options)}
        self.settings |= plan.settings

    def named(self, x):
        """A listed variable that a stage does not use arrives as NaN."""
        pairs = zip(self.plan.axes, x, strict=True) if self.listed else x.items()
        return {name: value for name, value in pairs if not math.isnan(value)}

    def read(self, link, x):
        return {name: x[name] for name in link.declared.get("uses", x)}

    def truth(self, link, x):
        return link.value(self.plan.offsets(self.read(link, x)))

    def fails(self, link, x):
        """Never at the optimum, which a finite space could not come near in another way."""
        x = self.read(link, x)
        key = repr([float(value) for value in x.values()]).encode()
        return bool(link.fault and any(self.plan.offsets(x).values())) and not zlib.crc32(key) % 6

    def _shaped(self, x):
        return list(x.values()) if self.listed else x

    def _second_start(self):
        own = self.plan.axes["a"]
        return own.start + 0.125 if isinstance(own.declared, tuple) and own.start < 0 else own.start

    def _problem(self, stages):
        axes = self.plan.axes
        linear = [
            hb.Linear([row.get(name, 0) for name in axes], **ends) for row, ends in self.plan.linear
        ]
        variables = {name: axis.declared for name, axis in axes.items()}
        if self.unit:
            for name, own in variables.items():
                variables[name] = attrs.evolve(as_variable(own), unit=self.unit)
        stages = [attrs.evolve(s, unit=self.unit) if s.declare(0) else s for s in stages]
        return hb.Problem(self._shaped(variables), _merged(stages), linear=linear, title=self.unit)

    def relabel(self, unit):
        """A label changes no run, so it is no feature: it would only thin out the others."""
        self.unit = unit
        self.problem = self._problem([self._stage(link) for link in self.plan.links])

    def _formula(self, link):
        def call(x, curve=None):
            x = self.named(x)
            self.log.append(Call(link.name, tuple(x.items()), None, 0, 0, False))
            if curve is None:
                return self.truth(link, x)
            return link.value(dict(zip(x, curve["curve"], strict=True)))

        return self._declare(link, call, link.declared, False)

    def _stage(self, link):
        if link.is_formula:
            return self._formula(link)
        declared = dict(link.declared)
        costs = declared.get("fidelities", {0: link.cost})

        def call(x, seed=None, count=1, fidelity=0, **needed):
            x = self.named(x)
            if needed and "a" in x and not self.plan.has("levels"):
                self.handed.append((needed["mesh"]["mesh"], self.plan.offsets(x)["a"]))
            failed, cost = self.fails(link, x), costs[fidelity] * count
            handed = repr([float(own[name]) for name, own in needed.items()])
            if link.reports_cost:  # a stage that breaks off has reported nothing
                cost *= 0 if failed and link.fault == "raise" else 1 + x.get("a", 0) % 0.25
            self.log.append(Call(link.name, tuple(x.items()), seed, fidelity, cost, failed, handed))
            if len(self.log) > MOST_CALLS:
                pytest.fail("the run does not end")
            if failed and link.fault == "raise":
                raise RuntimeError("the simulation diverged")
            value = self._sample(link, x, seed, count, fidelity)
            if failed:  # an infinity on a limit's safe side would hold
                value = value + float(link.fault) * (-1 if link.entry == "lower_limit" else 1)
            return {link.entry: value, "paid": cost} if link.reports_cost else value

        if self.listed and "uses" in declared:
            declared["uses"] = [list(self.plan.axes).index(name) for name in declared["uses"]]
        if link.reports_cost and "fidelities" in declared:
            declared["fidelities"] = dict.fromkeys(costs, "paid")
        if "fidelities" not in declared:
            declared["cost"] = "paid" if link.reports_cost else link.cost
        return self._declare(link, call, declared, link.reports_cost)

    def _sample(self, link, x, seed, count, fidelity):
        value = link.value(self._biased(link, x, 0.04 * fidelity))
        if seed is None:
            return value
        rng = np.random.default_rng(seed)
        if (link.limits or {}).get("probability"):
            return rng.binomial(count, value) / count
        return value + link.noise * rng.normal(size=np.shape(value)) / count**0.5

    def _biased(self, link, x, bias):
        offsets = self.plan.offsets(self.read(link, x))
        return {
            name: (1 + bias) * u + bias * (-1) ** k for k, (name, u) in enumerate(offsets.items())
        }

    def _twin(self, link):
        cost = link.cost / 16

        def call(x):
            x = self.named(x)
            self.log.append(Call(f"surrogate.{link.name}", tuple(x.items()), None, 0, cost, False))
            return link.value(self._biased(link, x, 0.05))

        return self._declare(link, call, {"cost": cost}, False, exact=True)

    def _declare(self, link, call, declared, mapping, exact=False):
        limits = link.limits and {
            k: v for k, v in link.limits.items() if not exact or k != "probability"
        }
        declared = declared | {"name": link.name}
        if not link.has_output:
            return hb.Stage(
                call if mapping else lambda x, **k: {link.name: call(x, **k)}, **declared
            )
        if not mapping:
            kind = hb.Constraint if link.aim is None else hb.Objective
            return kind(call, **(limits or link.aim or {}), **declared)
        if link.aim is None:
            return hb.Stage(call, constraints={link.entry: limits}, **declared)
        return hb.Stage(call, objective=link.name, **link.aim, **declared)


def _merged(stages):
    """The stages called `entry@scenario` become one, whose scenarios are their functions."""
    for name, group in groupby(stages, lambda stage: stage.name.partition("@")[0]):
        functions = {(own := stage).name.partition("@")[2]: stage.fn for stage in group}
        if own.name == name:
            yield own
        else:
            yield attrs.evolve(own, name=name, scenarios=functions, fn=_in_scenario)


def _in_scenario(x, scenario, **given):
    return scenario(x, **given)


def verdicts(plant, verdict):
    """What the table says of the plant's run."""
    given = {"strategy": "auto"} | plant.settings
    setup = setup_of(with_options(plant.problem, given["options"]), "minimize", **given)
    return [clash.message for clash in clashes(setup, verdict)]


def serial(plant, folder):
    return hb.minimize(plant.problem, **plant.settings)


def several(plant, folder):
    with hb.Run(plant.problem, **plant.settings) as run:
        _serve(run, random.Random(plant.plan.seed), 4, math.inf)
        return run.result()


def resumed(plant, folder):
    """Two sittings end with tasks out, and a third finishes. Their labels differ."""
    rng = random.Random(plant.plan.seed)
    workers = rng.choice([1, 3])
    for replies in (rng.randrange(1, 12), rng.randrange(10, 80), math.inf):
        plant.relabel(None if plant.unit else f"after {replies} replies")
        with hb.Run(plant.problem, journal=folder / "run.jsonl", **plant.settings) as run:
            _serve(run, rng, workers, replies)
            result = run.result()
    whole = StoredRun.read(folder / "run.jsonl")
    stored = whole.result
    assert (plant.unit or "run") in page(whole) and whole.problem.units == plant.problem.units
    assert (stored.cost, stored.calls, stored.fun) == (result.cost, result.calls, result.fun)
    return result


def _serve(run, rng, workers, replies):
    """Keep tasks out, and answer them in any order. A stage runs only as its reply is due."""
    out = []
    while not run.done:
        while len(out) < workers and (task := run.ask()) is not None:
            out.append(task)
        if (replies := replies - 1) < 0 or run.done:
            return
        assert out, "the run is not over, but has no task and waits for none"
        task = out.pop(rng.randrange(len(out)))
        run.tell(task, task.run())


DRIVERS = {"serial": serial, "several": several, "resumed": resumed}
