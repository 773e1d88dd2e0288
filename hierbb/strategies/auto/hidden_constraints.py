"""Points where the chain fails. They give no values, so the models would propose them again."""

import attrs
import numpy as np

from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core
from hierbb.models.classifier import boundary, separable
from hierbb.models.output_models import RowModel
from hierbb.problem import Output
from hierbb.strategies.auto.parameters import HiddenConstraints
from hierbb.strategies.auto.step import Plan


def failure_boundary(core: Core, rule: HiddenConstraints) -> RowModel | None:
    """The edge of the region where the chain fails, as a constraint, if failures form one."""
    if core.failures < rule.failures:
        return None
    transform, x = core.models.transform, core.incumbent.x
    points, outcomes = core.outcomes.nearest(x, transform.unit(x), 8 * (len(x) + 1))
    failed, least = outcomes[:, 0] > 0, rule.outcomes * (len(x) + 1)
    if not separable(transform(points, x), failed, failures=int(rule.failures), least=least):
        return None
    fit = boundary(transform, points, failed)
    return None if fit is None else RowModel(Output("", len(core.problem.stages)), 0, fit)


def retry(core: Core, mesh: Mesh, plan: Plan, crashes: int, rule: HiddenConstraints) -> Plan:
    """The step to try in place of `plan`. `crashes` counts the steps that have just failed."""
    if not rule.shortening:
        return plan
    centre, rng = core.incumbent.x, core.rng
    if crashes > 1:  # one may be chance, and after two the direction is to blame
        # Part of a downhill step is downhill too, and may run along the failing region's edge.
        kept = rng.random(len(centre)) < 0.5
        kept[rng.integers(len(centre))] = True
        x = mesh.project(centre, np.where(kept, plan.x, centre), fine=True)
        if x not in core.cache:
            return attrs.evolve(plan, x=x, gain=plan.gain * float(kept.mean()), feasible=False)
    if not core.cache.at(plan.x).failed:
        return plan
    # A simulator that crashed at one point often runs at a point just beside it.
    step = (1 - rule.shortening * rng.random()) * core.domain.step(centre, plan.x)
    return attrs.evolve(plan, x=mesh.project(centre, core.domain.move(centre, step), fine=True))
