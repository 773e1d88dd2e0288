"""Descending with a corrected lower level as the model, and paying for the truth where it leads."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hierbb.evaluation import Record
from hierbb.mads import Core, Steps
from hierbb.problem import Array
from hierbb.step.plan import Plan
from hierbb.step.radius import Outcome, Radius, Verdict
from hierbb.strategies.auto.descent import descend
from hierbb.strategies.auto.design import probe
from hierbb.strategies.auto.levels.correction import Correction
from hierbb.strategies.auto.levels.inner import Inner
from hierbb.strategies.auto.levels.level import Level
from hierbb.strategies.auto.parameters import Parameters

#: Steering ends when no gain is in sight above this share of the objective and of its fall.
NEGLIGIBLE = 1e-6
#: A level is of use if some row is trusted more than the first. Below the second it is given up.
TRUSTED, HOPELESS = 0.5, 0.1


def steer(core: Core, levels: list[Level], parameters: Parameters) -> Steps[list[Level]]:
    """Follow each of the `levels` in turn. Returns those that proved of use."""
    useful = []
    for level in levels:
        yield from level.run([core.centre.x], "design")  # it shows the price
        if level.usable and (yield from _Steering(level, parameters).run()):
            useful.append(level)
        core.barrier.conclude()
    return useful


class _Steering:
    """Both the `Models` and the `Acceptance` of one level. A step is good if it was foreseen."""

    def __init__(self, level: Level, parameters: Parameters) -> None:
        self._level, self._core, self._parameters = level, level.core, parameters
        self.centre = self._start = self._core.centre
        self._correction, self._useful = level.uncorrected, False
        #: The true points so far, and those in a row that were no better.
        self._steps = self._misses = 0

    def run(self) -> Steps[bool]:
        """Returns whether the level is of use to some row."""
        level, x = self._level, self.centre.x
        if not (yield from level.survey(x)):
            return False
        # What the truth showed at the start may not hold far from it.
        best = yield from Inner(level, level.uncorrected.record, self._parameters).best(x, x, None)
        if best is None or best.x in self._core.cache:
            return False
        self.centre = yield from self._try(best.x)
        yield from level.survey(best.x)
        most = level.rule.most * (len(x) + 1)
        yield from descend(self, self, Radius(level.rule.region), lambda: self._steps < most)
        return self._useful

    def propose(self, centre: Record, radius: Radius) -> Steps[Plan | None]:
        if (correction := (yield from self._level.correction(centre.x))) is None:
            return None
        assert correction.anchor is not None
        self._correction, self.centre = correction, correction.anchor[0]
        trust = max((fit.trust for fit in correction.fits.values()), default=0)
        self._useful = trust > TRUSTED
        patience = (len(centre.x) + 1) * _least_trust(correction)
        # The first point may be far from the start, where the level's error is another.
        if trust < HOPELESS or (self._steps > 1 and (not self._useful or self._misses > patience)):
            return None
        if (x := (yield from self._next(radius.value))) is None or x in self._core.cache:
            return None
        return Plan(x, float(np.abs(self._core.models.transform(x, self.centre.x)).max()))

    def learn(self, centre: Record, plan: Plan, verdict: Verdict) -> Steps[Verdict]:
        """The correction is fitted anew for each step."""
        yield from ()
        return verdict

    def relax(self) -> None:
        """Every step that is proposed is wanted."""

    def improve(self, centre: Record, radius: Radius) -> Steps[bool]:
        yield from ()
        return False

    def wants(self, plan: Plan, radius: Radius) -> bool:
        return True

    def judge(self, plan: Plan) -> Steps[Verdict]:
        low, record = self._level.at(plan.x), (yield from self._try(plan.x))
        foreseen = bool(low.rows) and self._correction.bears_out(low, record)
        self.centre = record if foreseen or not self._misses else self.centre
        return Verdict(record, Outcome.ACCEPTED if foreseen else Outcome.REFUSED)

    def _try(self, x: Array) -> Steps[Record]:
        core, before = self._core, self._core.centre
        yield from core.evaluate([probe(core, x, "model", core.barrier.ranking.outputs)])
        self._steps, self._misses = self._steps + 1, (self._misses + 1) * (core.centre is before)
        return core.cache.at(x)

    def _next(self, radius: float) -> Steps[Array | None]:
        """The corrected level's optimum, backed off from the limits."""
        core, correction, anchor = self._core, self._correction, self.centre.x

        def optimum(corrected: Callable[[Record], Record], x: Array) -> Steps[Record | None]:
            return Inner(self._level, corrected, self._parameters).best(x, anchor, radius)

        if (best := (yield from optimum(correction.record, anchor))) is None:
            return None
        gain = core.centre.f - best.f if core.barrier.feasible else np.inf
        scale = abs(core.centre.f) + np.nan_to_num(abs(self._start.f - core.centre.f), posinf=0)
        if gain <= NEGLIGIBLE * scale < np.inf:
            return None
        errors = correction.rows(self._level.at(best.x))[1]
        limits = (
            o.name for o in core.problem.constraints if o.name in errors and not o.is_equality
        )
        margins = {name: self._level.rule.margin * errors[name] for name in limits}
        inside = yield from optimum(partial(correction.record, shifts=margins), best.x)
        return best.x if inside is None or inside.x in core.cache else inside.x


def _least_trust(correction: Correction) -> float:
    """Among the rows that could be the objective or stop a step."""
    assert correction.anchor is not None
    truth = correction.anchor[0]
    return min(
        (
            fit.trust
            for (name, k), fit in correction.fits.items()
            if name not in truth.excess or truth.rows[name][k] > -0.1 * fit.slope
        ),
        default=1.0,
    )
