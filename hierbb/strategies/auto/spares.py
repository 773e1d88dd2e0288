"""Work for the workers that would otherwise wait for the search's one step."""

from collections.abc import Iterator

import numpy as np

from hierbb.evaluation import Trial
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core
from hierbb.problem import Array
from hierbb.strategies.auto.advisor import Advisor
from hierbb.strategies.auto.design import FIRST_STEP, axis_points, probe
from hierbb.strategies.auto.step import Plan

#: Steps are planned at these multiples of the trust radius.
RADII = (1.0, 0.3, 3.0)
#: A step within this share of its length of one that is under way adds nothing.
DISTINCT = 0.2
#: Scouts lie around the planned point, at this share of the step's length.
SCOUTING = 0.3
#: Shorter steps are the search's own business.
SHORTEST = 1e-7


def around_start(core: Core, x: Array) -> Iterator[Trial]:
    """The points that the first models will need, then more of them, for curvature."""
    mesh = core.mesh()
    for factor in (1, -1):
        for point in axis_points(core, mesh, x, factor * FIRST_STEP).values():
            yield probe(core, point, "design", core.problem.outputs)
    yield from _scouts(core, mesh, x, x, 2 * FIRST_STEP)


class Spares:
    def __init__(self, core: Core, advisor: Advisor) -> None:
        self._core, self._advisor = core, advisor
        self._trials: Iterator[Trial] = iter(())
        self._received = -1

    def next(self, mesh: Mesh, radius: float) -> Trial | None:
        if self._received != self._core.received:  # news may have changed the plans
            self._received, self._trials = self._core.received, self._candidates(mesh, radius)
        return next(self._trials, None)

    def _candidates(self, mesh: Mesh, radius: float) -> Iterator[Trial]:
        core, first = self._core, None
        for factor in RADII:
            if first is not None and first.length < 0.9 * min(factor, 1) * radius:
                continue  # the radius did not hold the step back, and neither would this one
            plan = self._advisor.plan(mesh, factor * radius, None if first is None else first.x)
            if plan is None or not (plan.gain > 0 and plan.length > SHORTEST):
                break
            first = first or plan
            if self._is_new(plan):
                yield core.trial(plan.x, "model")
        if first is not None:
            # Should the step succeed, the slopes at its end will already be known.
            yield from _scouts(core, mesh, core.incumbent.x, first.x, SCOUTING * first.length)

    def _is_new(self, plan: Plan) -> bool:
        others = [trial.x for trial in self._core.pending.values() if trial.step == "model"]
        gaps = [np.abs(self._core.forecast.chart(x, plan.x)).max() for x in others]
        return bool(min(gaps, default=np.inf) > DISTINCT * plan.length)


def _scouts(core: Core, mesh: Mesh, centre: Array, x: Array, length: float) -> Iterator[Trial]:
    """Points around `x`, in orthogonal directions, that are evaluated for the models' sake."""
    while True:
        for direction in np.linalg.qr(core.rng.standard_normal((len(x), len(x))))[0]:
            point = core.forecast.chart.point(length * direction / np.abs(direction).max(), x)
            point = mesh.project(centre, point, fine=True)
            yield probe(core, point, "geometry", core.problem.outputs)
