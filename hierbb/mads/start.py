"""Getting a first incumbent, also when the starts cannot be evaluated."""

import numpy as np

from hierbb.evaluation import Record
from hierbb.mads.barriers import Barrier
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array, Domain

#: Per variable, how many points are tried before a chain that always fails is given up.
TRIES = 100
#: The reach cycles from one unit up to 2^OCTAVES units, so unbounded variables stay sane.
OCTAVES = 12


def begin(core: Core, barrier: Barrier) -> Steps[None]:
    """Open a phase under `barrier`, from the user's starts and the best points so far.

    While no point can be ranked, draw others ever farther away.
    """
    # The best known point may be a sample that lacks only its objective.
    known = [*core.barrier.centres, core.cache.best]
    starts = core.starts + [record.x for record in known if record is not None]
    core.use(barrier, core.cache)
    yield from core.evaluate(core.trial(x, "start") for x in starts)
    for k in range(TRIES * len(core.unit)):
        if core.barrier.best is not None:
            break
        x = draw(core, starts[k % len(starts)], core.unit * 2 ** (k / 2 % OCTAVES))
        yield from core.evaluate([core.trial(x, "explore")])
    core.barrier.conclude()


def begin_at(core: Core, x: Array, step: str) -> Steps[Record | None]:
    """Give a barrier that knows no point its first one. Returns its incumbent, if it has one."""
    yield from core.evaluate([core.trial(x, step)])
    core.barrier.conclude()
    return core.barrier.best


def draw(core: Core, centre: Array, reach: Array) -> Array:
    """A uniform point within `reach` of `centre` and inside the domain."""
    return points_around(core.domain, centre, reach, core.rng.random((1, len(centre))))[0]


def points_around(domain: Domain, centre: Array, reach: Array, shares: Array) -> list[Array]:
    """The points within `reach` of `centre` that the rows of `shares`, from 0 to 1, stand for."""
    low = np.maximum(domain.move(centre, -reach), domain.lower)
    high = np.minimum(domain.move(centre, reach), domain.upper)
    if domain.plain and not domain.precisions:  # all at once: a global model ranks hundreds
        return [x.copy() for x in domain.between_shares(low, high, shares)]
    return [domain.between_shares(low, high, row) for row in shares]
