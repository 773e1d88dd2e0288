"""Points that are evaluated for what they tell the models, and trials for idle workers."""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from hierbb.evaluation import Record, Trial, key_of
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array, Output
from hierbb.strategies.auto.step import Plan

#: Steps are planned at these multiples of the trust radius.
RADII = (1.0, 0.3, 3.0)
#: A step within this share of its length of one that is under way adds nothing.
DISTINCT = 0.2
#: Geometry points lie around the planned point, at this share of the step's length.
AROUND = 0.3
#: Shorter steps are the search's own business.
SHORTEST = 1e-7


def probe(core: Core, x: Array, step: str, outputs: Sequence[Output]) -> Trial:
    """A trial that computes `outputs` even where it is hopeless."""
    trial = core.trial(x, step)

    def cutoff(record: Record) -> bool:
        return all(output.name in record.rows for output in outputs) and trial.cutoff(record)

    return attrs.evolve(trial, cutoff=cutoff)


def axis_points(core: Core, mesh: Mesh, x: Array, length: float) -> dict[int, Array]:
    """By axis, a step along it toward the side with more room, and at least to the next value."""
    transform, domain = core.models.transform, core.domain
    floor, ceiling = transform.room(core.lower, core.upper, x)
    inward = np.where(ceiling < -floor, -length, length)
    ends = transform.point(inward, x)
    ends = np.where(np.abs(ends - x) < domain.steps, x + np.sign(inward) * domain.steps, ends)
    return {
        axis: mesh.project(x, np.where(np.arange(len(x)) == axis, ends, x), fine=True)
        for axis in np.flatnonzero(~domain.categorical).tolist()
    }


def axis_steps(
    core: Core, mesh: Mesh, base: Record, length: float, outputs: Sequence[Output]
) -> Steps[dict[int, Record]]:
    """By axis, a neighbour of `base` that has `outputs`. Other steps replace those that fail."""
    found: dict[int, Record] = {}
    for factor in (1, -1, 0.5, -0.5):
        points = axis_points(core, mesh, base.x, factor * length)
        points = {axis: x for axis, x in points.items() if axis not in found}
        yield from core.evaluate(probe(core, x, "design", outputs) for x in points.values())
        for axis, x in points.items():
            record = core.cache.at(x)
            if record.key != base.key and all(output.name in record.rows for output in outputs):
                found[axis] = record
    return dict(sorted(found.items()))


def first_design(
    core: Core, mesh: Mesh, base: Record, outputs: Sequence[Output], length: float
) -> Steps[None]:
    """Learn the slopes of `outputs` around `base`, and weigh the constraints by them."""
    first = next(iter(axis_points(core, mesh, base.x, length).values()))
    if first not in core.cache and key_of(first) not in core.pending:
        outputs = [output for output in outputs if not _surrounded(core, base.x, output, length)]
    if not outputs:
        return
    probes = yield from axis_steps(core, mesh, base, length, outputs)
    for axis, record in probes.items():
        if np.count_nonzero(record.x != base.x) == 1:  # linear constraints can bend the step
            core.models.note_axis(base, record, axis)
    scales = dict(core.barrier.ranking.scales)
    for name in (output.name for output in outputs if not output.is_objective):
        rows = np.array([record.rows[name] for record in (base, *probes.values())])
        size = np.maximum(np.abs(rows[0]), np.ptp(rows, axis=0) / length)
        scales[name] = np.where((size > 0) & np.isfinite(size), size, 1)
    core.barrier.rescale(scales, [base, *probes.values()])


def _surrounded(core: Core, x: Array, output: Output, length: float) -> bool:
    """Whether points known from elsewhere already show the output's slope at `x`."""
    if output.name not in core.samples:
        return False
    transform, n = core.models.transform, int((~core.domain.categorical).sum())
    steps = transform(core.samples[output.name].nearest(x, transform.unit(x), 4 * (n + 1))[0], x)
    steps = steps[np.abs(steps).max(axis=1) <= 2 * length]
    return len(steps) > n and int(np.linalg.matrix_rank(steps, length / 10)) == n


def around_start(core: Core, x: Array, length: float) -> Iterator[Trial]:
    """The points that the first models will need, then more of them, for curvature."""
    mesh = core.mesh()
    for factor in (1, -1):
        for point in axis_points(core, mesh, x, factor * length).values():
            yield probe(core, point, "design", core.problem.outputs)
    yield from _geometry_points(core, mesh, x, x, 2 * length)


class Spares:
    """Trials for the workers that would otherwise wait for the search's one step."""

    def __init__(
        self, core: Core, plan: Callable[[Mesh, float, Array | None], Plan | None]
    ) -> None:
        self._core, self._plan = core, plan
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
            plan = self._plan(mesh, factor * radius, None if first is None else first.x)
            if plan is None or not (plan.gain > 0 and plan.length > SHORTEST):
                break
            first = first or plan
            if self._is_new(plan):
                yield core.trial(plan.x, "model")
        if first is not None:
            # Should the step succeed, the slopes at its end will already be known.
            yield from _geometry_points(
                core, mesh, core.incumbent.x, first.x, AROUND * first.length
            )

    def _is_new(self, plan: Plan) -> bool:
        others = [trial.x for trial in self._core.pending.values() if trial.step == "model"]
        gaps = [np.abs(self._core.models.transform(x, plan.x)).max() for x in others]
        return bool(min(gaps, default=np.inf) > DISTINCT * plan.length)


def _geometry_points(
    core: Core, mesh: Mesh, centre: Array, x: Array, length: float
) -> Iterator[Trial]:
    """Points around `x`, in orthogonal directions, that are evaluated for the models' sake."""
    while True:
        for direction in np.linalg.qr(core.rng.standard_normal((len(x), len(x))))[0]:
            point = core.models.transform.point(length * direction / np.abs(direction).max(), x)
            point = mesh.project(centre, point, fine=True)
            yield probe(core, point, "geometry", core.problem.outputs)
