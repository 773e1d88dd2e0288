"""What to try when a step fails. A failure teaches the models nothing, so they would repeat it."""

import attrs
import numpy as np

from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core
from hierbb.strategies.auto.step import Plan

#: A step to a failed point is cut short by up to this share.
SHORTENING = 0.04
#: After this many failures in a row, the direction is to blame and not chance.
BLOCKED = 2


def dodge(core: Core, mesh: Mesh, plan: Plan, crashes: int) -> Plan:
    """`crashes` counts the steps that have just failed."""
    centre, rng = core.incumbent.x, core.rng
    if crashes >= BLOCKED:
        # Part of a downhill step is downhill too, and may run along the failing region's edge.
        kept = rng.random(len(centre)) < 0.5
        kept[rng.integers(len(centre))] = True
        x = mesh.project(centre, np.where(kept, plan.x, centre), fine=True)
        if x not in core.cache:
            return attrs.evolve(plan, x=x, gain=plan.gain * float(kept.mean()), feasible=False)
    if not core.cache.at(plan.x).failed:
        return plan
    # A simulator that crashed at one point often runs at a point just beside it.
    step = (1 - SHORTENING * rng.random()) * core.domain.step(centre, plan.x)
    return attrs.evolve(plan, x=mesh.project(centre, core.domain.move(centre, step), fine=True))
