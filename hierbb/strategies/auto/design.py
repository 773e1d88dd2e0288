"""Points that are evaluated for what they tell the models."""

from collections.abc import Sequence

import attrs
import numpy as np

from hierbb.evaluation import Record, Trial, key_of
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array, Output

#: The length of the first steps along the axes, as a share of the box.
FIRST_STEP = 0.1


def probe(core: Core, x: Array, step: str, outputs: Sequence[Output]) -> Trial:
    """A trial that computes `outputs` even where it is hopeless."""
    trial = core.trial(x, step)

    def cutoff(record: Record) -> bool:
        return all(output.name in record.rows for output in outputs) and trial.cutoff(record)

    return attrs.evolve(trial, cutoff=cutoff)


def axis_points(core: Core, mesh: Mesh, x: Array, length: float) -> dict[int, Array]:
    """By axis, a step along it toward the side with more room, and at least to the next value."""
    chart, domain = core.forecast.chart, core.domain
    floor, ceiling = chart.room(core.lower, core.upper, x)
    inward = np.where(ceiling < -floor, -length, length)
    ends = chart.point(inward, x)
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


def first_design(core: Core, mesh: Mesh, base: Record, outputs: Sequence[Output]) -> Steps[None]:
    """Learn the slopes of `outputs` around `base`, and weigh the constraints by them."""
    first = next(iter(axis_points(core, mesh, base.x, FIRST_STEP).values()))
    if first not in core.cache and key_of(first) not in core.pending:
        outputs = [output for output in outputs if not _surrounded(core, base.x, output)]
    if not outputs:
        return
    probes = yield from axis_steps(core, mesh, base, FIRST_STEP, outputs)
    for axis, record in probes.items():
        if np.count_nonzero(record.x != base.x) == 1:  # linear constraints can bend the step
            core.forecast.note_axis(base, record, axis)
    scales = dict(core.barrier.ranking.scales)
    for name in (output.name for output in outputs if not output.is_objective):
        rows = np.array([record.rows[name] for record in (base, *probes.values())])
        size = np.maximum(np.abs(rows[0]), np.ptp(rows, axis=0) / FIRST_STEP)
        scales[name] = np.where((size > 0) & np.isfinite(size), size, 1)
    core.barrier.rescale(scales, [base, *probes.values()])


def _surrounded(core: Core, x: Array, output: Output) -> bool:
    """Whether points known from elsewhere already show the output's slope at `x`."""
    if output.name not in core.samples:
        return False
    chart, n = core.forecast.chart, int((~core.domain.categorical).sum())
    steps = chart(core.samples[output.name].nearest(x, chart.unit(x), 4 * (n + 1))[0], x)
    steps = steps[np.abs(steps).max(axis=1) <= 2 * FIRST_STEP]
    return len(steps) > n and int(np.linalg.matrix_rank(steps, FIRST_STEP / 10)) == n
