"""The seconds of simulation that `auto` and `eb` need to find a good maintenance plan."""

from functools import partial

import hierbb as hb
from cases.grid_maintenance.chain import PROBLEM, YEARS
from cases.race import race

#: k$ a year, found by SciPy's SLSQP on the whole chain.
BEST = 683.35


def main(starts: int = 7, budget: float = 15.0, gap: float = 1.0) -> None:
    solve = partial(hb.minimize, PROBLEM, progress=False)
    race(solve, YEARS, BEST, starts, budget, gap)
