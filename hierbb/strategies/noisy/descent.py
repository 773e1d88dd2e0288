"""Rounds of samples around a centre, each followed by a step on the pooled models."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import attrs
import numpy as np

from hierbb.evaluation import Accuracy, Record
from hierbb.evaluation.estimate import CONFIRMATION, INCUMBENT
from hierbb.mads.state import Steps
from hierbb.models.means import IDENTITY, LOG, LOGIT, Link, MeanModel, fit_mean
from hierbb.problem import Array, Output
from hierbb.strategies.noisy.estimates import Evidence, publish
from hierbb.strategies.noisy.parameters import NoiseParameters
from hierbb.strategies.noisy.sampling import Sampler, observations
from hierbb.strategies.noisy.step import Element, NoisyRow, Region, rows_of

#: In radii: how far inside the exact limits a sample is put, and a centre at each attempt.
SAMPLE_MARGIN, CENTRE_MARGINS = 0.03, (1e-4, 1e-4, 1e-3, 0.01, 0.05, 0.2)
#: Seeds are shared until so many rounds show that they explain less than this share of the noise.
ROUNDS_TO_TELL, WORTH_SHARING = 6, 0.1
#: Every round has at least so many seeds, to tell their effect from the rest of the noise.
LEAST_GROUPS = 2
#: A descent that has no more to learn ends: the radius is then as small as this.
SMALLEST = 1e-7


class Descent:
    """Steps 2 to 5 of the algorithm, at one level and in one category."""

    def __init__(
        self,
        sampler: Sampler,
        centre: Array,
        rule: NoiseParameters,
        hints: Mapping[Element, MeanModel] | None = None,
    ) -> None:
        """The `hints` are the models of a lower level."""
        self.sampler, self.centre, self.rule, self._hints = sampler, centre, rule, hints or {}
        self._core, self._radius = sampler.core, rule.radius
        self.models: dict[Element, MeanModel] = {}
        self.rows: list[NoisyRow] = []
        self._spent, self._rounds, self._travelling = 0.0, 0, True
        self.refit()

    def run(self, end: Callable[[], float]) -> Steps[None]:
        """Go on while another round fits before the run has spent `end()`."""
        budget, sampler = self._core.budget, self.sampler
        if not self.models:  # it also shows a measured cost
            yield from self.visit(self.centre, sampler.counts(0))
            self.refit()
        while (
            self._radius > SMALLEST
            and (counts := self._counts(end() - max(budget.spent, self._spent))) is not None
        ):
            before = budget.spent
            yield from sampler.run(self._design(counts), "design")
            self.refit()
            yield from self._step(counts)
            self._spent += budget.spent - before or self._points() * sampler.price(counts)
            self._rounds += 1

    @property
    def radii(self) -> Array:
        """By variable. A stepped one is sampled at its next values, and a category stays."""
        domain, transform = self._core.domain, self._core.models.transform
        steps = np.abs(transform(self.centre + domain.steps, self.centre))
        return np.where(domain.categorical, 0, np.maximum(self._radius, 0.7 * steps))

    def region(self) -> Region:
        return Region(self._core, self.centre, self.radii, self.sampler.exact, self.rows)

    def binding(self) -> list[NoisyRow]:
        """The noisy limits that a move of half a radius could cross."""
        n, x = len(self.centre), self.centre
        return [
            row
            for row in self.rows
            if not row.output.is_objective
            and row.excess(x) > -np.linalg.norm(row.model.coefficients[1 : n + 1]) / 2
        ]

    def refit(self) -> None:
        core, centre, kept = self._core, self.centre, self._core.domain.categorical
        records = [
            record
            for record in core.fidelity.samples.values()
            if record.accuracy.depth == self.sampler.depth and record.step != CONFIRMATION
        ]
        if kept.any():
            records = [record for record in records if (record.x == centre)[kept].all()]
        unit = core.models.transform.unit(centre) * np.where(kept, 1, self.radii)
        transforms = [
            attrs.evolve(t, span=np.where(t.logs, unit / centre, unit))
            for t in core.models.transforms
        ]
        self.models, self.rows = {}, []
        for output in self.sampler.estimated:
            if (data := observations(core, records, output)) is None:
                continue
            for k, values in enumerate(data.values.T):
                own, hint = attrs.evolve(data, values=values), self._hints.get((output.name, k))
                model = fit_mean(own, transforms, centre, _links(output), _typical(output), hint)
                if model is not None:
                    self.models[output.name, k] = model
                    self.rows += rows_of(output, k, model)

    def visit(self, x: Array, counts: Array) -> Steps[bool]:
        """Sample a new centre on seeds that did not choose it. Returns whether it is not out."""
        calls = [(x, accuracy) for accuracy in self.sampler.accuracies(counts)]
        ceilings = {} if x is self.centre else self._ceilings(calls[0][1])
        records = yield from self.sampler.run(calls, INCUMBENT, partial(_exceeds, ceilings))
        if all(record.failed for record in records) or any(record.rejected for record in records):
            return False
        if not self.sampler.depth:
            publish(self._core, Evidence(self._core, x, records, self.models).estimate())
        return True

    def checked(self, propose: Callable[[float], Array], step: str) -> Steps[Array | None]:
        """A proposed point that meets the exact limits. `propose` takes the margin to keep."""
        limits = [output for output in self.sampler.exact if not output.is_objective]
        x, radii = propose(CENTRE_MARGINS[0]), self.radii * (self._core.domain.steps == 0)
        if not self.sampler.exact:
            return x
        for attempt, margin in enumerate(CENTRE_MARGINS):
            if attempt:  # the models now know the miss, and the shortest way back is the surest
                missed = x
                x = Region(self._core, x, radii, self.sampler.exact, []).admitted(0 * x, margin)
                x = propose(margin) if (x == missed).all() else x
            record = yield from self.sampler.exactly(x, step)
            if record.holds(limits) and not record.failed:
                return x
        return None

    def _counts(self, left: float) -> Array | None:
        """The replications at each point of the next round. None if it cannot be paid for."""
        sampler, rule = self.sampler, self.rule
        points = self._points()
        cost = (rule.travelling if self._travelling else rule.growth) * self._spent / points
        rare = [min(p := _typical(o), 1 - p) for o in sampler.estimated if o.probability]
        events = sampler.price(sampler.counts(0)) * rule.events / min(rare, default=math.inf)
        most = left / points - sampler.overhead * (1 + len(CENTRE_MARGINS) / points)
        cost = max(cost, 2 * sampler.overhead, min(events / points, most / 8))
        counts = sampler.counts(most if most < 1.6 * cost else cost)
        return counts if sampler.price(counts) <= most else None

    def _points(self) -> int:
        """Of a round, with the new centre."""
        return self._groups() * (2 * self.rule.pairs + 1) + 1

    def _groups(self) -> int:
        return max(math.ceil(np.count_nonzero(self.radii) / self.rule.pairs), LEAST_GROUPS)

    def _design(self, counts: Array) -> Iterator[tuple[Array, Accuracy]]:
        """Mirrored pairs of points along orthogonal directions, with the centre on each seed."""
        region, rng, moving, pairs = self.region(), self._core.rng, self.radii > 0, self.rule.pairs
        n, steps = int(moving.sum()), np.zeros((self._groups() * pairs, len(moving)))
        bases = [np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(len(steps) // n + 1)]
        steps[:, moving] = math.sqrt(n) * np.vstack(bases)[: len(steps)] * self.radii[moving]
        useless = all(model.correlation < WORTH_SHARING for model in self.models.values())
        for group in steps.reshape(-1, pairs, len(moving)):
            points = [region.admitted(side * s, SAMPLE_MARGIN) for s in group for side in (1, -1)]
            shared = self.sampler.accuracies(counts)
            for x in (self.centre, *points):
                apart = useless and self._rounds >= ROUNDS_TO_TELL
                yield from ((x, a) for a in (self.sampler.accuracies(counts) if apart else shared))

    def _step(self, counts: Array) -> Steps[None]:
        rule, old = self.rule, self.centre

        def propose(margin: float) -> Array:
            return self.region().optimum(rule.reach, rule.boldness, margin, {})

        x = (yield from self.checked(propose, "model")) if self.models else old
        length, factor = 0.0 if x is None else self.region().length(x), self._resizing()
        if x is not None and (yield from self.visit(x, counts)):
            self.centre = x
        else:
            length, factor = 0.0, 1 / rule.change
        # More replications would help neither a long step nor a model that lacks fit.
        self._travelling = length > 0.75 * rule.reach or any(m.lacks_fit for m in self._watched())
        self._radius = min(self._radius * factor, rule.widest)

    def _watched(self) -> list[MeanModel]:
        objective = (row for row in self.rows if row.output.is_objective)
        return [row.model for row in (*self.binding(), *objective)]

    def _resizing(self) -> float:
        """The factor on the radius that makes the error of the slopes equal their bias."""
        rule, real, factors = self.rule, self._core.domain.steps == 0, [self.rule.change]
        for model in self._watched() if real.any() else ():
            factors += [0.0] * model.lacks_fit
            bends = np.linalg.norm(model.curvature[real][:, real]) / math.sqrt(real.sum())
            bias = bends * self._radius / rule.smoothness
            factors.append((np.sqrt(np.mean(model.slope_errors[real] ** 2)) / bias) ** (1 / 3))
            if model.link == LOGIT:
                factors.append(
                    rule.logits / np.linalg.norm(model.coefficients[1:][: len(real)][real])
                )
        return float(np.clip(np.nanmin(factors), 1 / rule.change, rule.change))

    def _ceilings(self, accuracy: Accuracy) -> dict[tuple[str, int, int], float]:
        """By output, element and sign: the sample mean, times that sign, past which a point is out.

        It is out if it is surely worse than the centre, in a limit that it breaks, or in the
        objective where the centre needed no mending.
        """
        x, ceilings = self.centre, {}
        within = all(row.excess(x) <= 0 for row in self.rows if not row.output.is_objective)
        pieces = [row.excess(x) for row in self.rows if row.output.is_objective]
        top = max([*pieces, self._core.cache.at(x).floor])
        for row in (row for row in self.rows if within or not row.output.is_objective):
            model = row.model
            level = row.bar + row.sign * (top if row.output.is_objective else max(row.excess(x), 0))
            mean, count = model.link.mean(level), accuracy.count(row.output.stage)
            error = math.hypot(model.noise(mean, count), math.sqrt(model.covariance[0, 0]))
            # On the level's scale, since small samples of positive values are skewed.
            worst = model.link.mean(level + row.sign * self.rule.rejection * error)
            ceilings[*row.key, row.sign] = row.sign * float(worst) + (model.link == LOGIT) / count
        return ceilings


def _exceeds(ceilings: Mapping[tuple[str, int, int], float], record: Record) -> bool:
    return any(
        sign * np.ravel(record.values[name])[element] > ceiling
        for (name, element, sign), ceiling in ceilings.items()
        if name in record.values
    )


def _links(output: Output) -> list[Link]:
    """The pieces of an objective must share a scale, and a logarithm must reach the limits."""
    if output.probability:
        return [LOGIT]
    limits = (output.upper + output.tol, output.lower - output.tol)
    reached = all(limit > 0 or math.isinf(limit) for limit in limits)
    return [IDENTITY, LOG] if reached and not output.pieces else [IDENTITY]


def _typical(output: Output) -> float:
    """Of a probability: its limit."""
    limits = (output.upper + output.tol, output.lower - output.tol)
    return next((limit for limit in limits if 0 < limit < 1), 0.5)
