"""Second steps, from a point that missed the constraints back to within them."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from hierbb.evaluation import Record
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core, Steps
from hierbb.models.output_models import RowModel
from hierbb.models.sqp import least_distance
from hierbb.problem import Array
from hierbb.strategies.auto.account import Account
from hierbb.strategies.auto.design import probe
from hierbb.strategies.auto.local_models import LocalModels
from hierbb.strategies.auto.step import ModelRows

#: Corrections go on while each leaves at most this share of the miss, up to so many times.
CONTRACTION, MOST_CORRECTIONS = 0.5, 8
#: Each step from outside has this share of the radius of the step before.
SHORTER = 0.7


def restore(
    core: Core, models: LocalModels, account: Account, mesh: Mesh, record: Record, radius: float
) -> Steps[None]:
    """Step on from an infeasible point whose objective beats the incumbent's, while it nears.

    It is the infeasible incumbent of the progressive barrier (Audet and Dennis, 2009). A clipped
    constraint has a slope only out there.
    """
    incumbent, bound = core.incumbent, core.barrier.ranking.bound
    if not core.barrier.feasible or core.equalities or not core.barrier.ranking.objectives:
        return
    last, centre, misses = record, None, 0
    while core.incumbent is incumbent and account.allows("correction"):
        whole = len(last.done) == len(core.problem.stages) and not last.failed
        if whole and last.f < incumbent.f and (centre is None or bound(last) < bound(centre)):
            centre, models.miss = last, None
        elif centre is None or (misses := misses + 1) > 1:
            return
        plan = models.plan(mesh, radius := SHORTER * radius, centre=centre)
        if plan is None or not (plan.gain > 0 and plan.feasible) or plan.x in core.cache:
            return
        yield from core.evaluate([core.trial(plan.x, "correction")])
        account.book("correction")
        models.calibrate(plan, last := core.cache.at(plan.x))


def correct(
    core: Core, limits: Callable[[], Iterable[RowModel]], mesh: Mesh, record: Record
) -> Steps[Record]:
    """Newton's method on the equalities. Returns the last point that was tried."""
    equalities, missed = core.equalities, math.inf
    for _ in range(MOST_CORRECTIONS):
        yield from core.evaluate([probe(core, record.x, "model", equalities)])
        record = core.cache.at(record.x)
        if record.failed or any(output.name not in record.rows for output in equalities):
            break
        scales = core.barrier.ranking.scales
        miss = sum(record.excess[o.name] / np.max(scales.get(o.name, 1)) for o in equalities)
        if (
            not 0 < miss < CONTRACTION * missed
            or (x := _newton(core, list(limits()), record)) is None
        ):
            break
        # Without a tolerance only the last digit decides, and any rounding would spoil it.
        x = mesh.confine(x) if core.models.pairs else mesh.project(core.incumbent.x, x, fine=True)
        if not core.domain.admits(x):
            break
        record, missed = core.cache.at(x), miss
    yield from core.evaluate([core.trial(record.x, "model")])
    return core.cache.at(record.x)


def _newton(core: Core, limits: list[RowModel], record: Record) -> Array | None:
    """The shortest move that meets every row, by its measured value and its modelled slope."""
    rows = ModelRows(core, core.incumbent.x, 1.0, limits, [], sliver=0)
    step, free = rows.step_to(record.x), core.domain.steps == 0
    values, gradients = (part[: rows.constraints].copy() for part in rows.rows(step))
    for row, k in enumerate(rows.sources):
        value, fit = limits[k].value(record), limits[k].fit
        if value is not None and not limits[k].separates:
            error = fit.level(value) - fit.mean(record.x[None])[0]
            values[row] += error if row == k else -error
    sizes, eye = np.linalg.norm(gradients[:, free], axis=1), np.eye(free.sum())
    normals = np.vstack([gradients[sizes > 0][:, free] / sizes[sizes > 0, None], -eye, eye])
    box = (rows.floor - step)[free], (step - rows.ceiling)[free]
    gaps = np.concatenate([(values / sizes)[sizes > 0], *box])
    if not 0 < (unit := gaps.max(initial=0)) < 1:
        return None
    if (move := least_distance(-normals, np.maximum(gaps / unit - 1e-6, -1e3))) is None:
        return None
    step[free] += unit * move
    return np.where(free, rows.point(step), record.x)
