"""Time to a verified answer over 12 load cases, with several workers against one."""

import heapq
from itertools import count

import numpy as np
import scipy.optimize

import hierbb as hb
from cases.benchmarks.parallel.clock import JITTER, Timing
from cases.benchmarks.parallel.scores import score, table
from cases.problems.case import Array

SCENARIOS, MEMBERS = 12, 6
BOUNDS = [(0.5, 40.0)] * MEMBERS
#: How far above the optimum an answer may be, and the budget in sweeps of all scenarios.
GAP, SWEEPS = 0.005, 400


def structure(seed: int) -> tuple[hb.Problem, float]:
    """The lightest members whose deflection is at most 1 in each load case, and their weight."""
    rng = np.random.default_rng(seed)
    lengths = rng.uniform(1, 2, MEMBERS)
    forces = rng.lognormal(0, 0.5, (SCENARIOS, MEMBERS))

    def solve(x: Array, scenario: int) -> Array:
        return np.array(forces[scenario] / x)

    cases = range(SCENARIOS)
    stages = [
        hb.Objective(lambda x: lengths @ x, name="weight", formula=True),
        hb.Stage(solve, scenarios=cases),
        hb.Constraint(
            lambda x, scenario, solve: solve.sum(),
            name="deflection",
            upper=1,
            needs=["solve"],
            scenarios=cases,
            formula=True,
        ),
    ]
    # The problem is convex, so a local solver finds its optimum.
    best = scipy.optimize.minimize(
        lambda x: lengths @ x,
        np.full(MEMBERS, 20.0),
        method="SLSQP",
        bounds=BOUNDS,
        constraints={"type": "ineq", "fun": lambda x: 1 - forces @ (1 / x)},
    )
    assert best.success
    return hb.Problem(BOUNDS, stages), float(best.fun)


def simulate(seed: int, workers: int) -> Timing:
    """In sweeps. A scenario that is no longer wanted is stopped at once, and charged in full."""
    (problem, best), rng = structure(seed), np.random.default_rng(seed)
    busy: list[tuple[float, int, hb.Task]] = []
    now, started, serial = 0.0, 0, count()
    with hb.Run(problem, budget=SWEEPS * SCENARIOS, seed=seed, target=(1 + GAP) * best) as run:
        while not run.done:
            while len(busy) < workers and (task := run.ask()) is not None:
                lasts = rng.uniform(1 - JITTER, 1 + JITTER)
                heapq.heappush(busy, (now + lasts, next(serial), task))
                started += 1
            if busy:
                now, _, task = heapq.heappop(busy)
                run.tell(task, task.run())
            while unwanted := [item for item in busy if not run.wants(item[2])]:
                busy.remove(unwanted[0])
                heapq.heapify(busy)
                run.tell(unwanted[0][2], stopped=True)
        solved = run.result().status == hb.Status.TARGET
    return Timing(now / SCENARIOS, started / SCENARIOS, solved)


def report(runs: int = 10) -> str:
    timings = {
        workers: {("structure", seed): simulate(seed, workers) for seed in range(runs)}
        for workers in (1, 4)
    }
    return table([score(workers, own, timings[1]) for workers, own in timings.items()])
