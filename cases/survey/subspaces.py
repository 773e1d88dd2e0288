"""Space decomposition in 100 variables, on a simulated clock."""

import math
from statistics import median

import numpy as np

from cases.parallel.clock import simulate
from cases.problems.case import Case

N, WORKERS = 100, 32
RUNS = [("psd", 1), ("psd", WORKERS), ("auto", WORKERS)]
TITLE = "Parallel space decomposition"
#: The most that a run may pay, in whole chains.
BUDGET = 40 * N
KEY = (
    f"Time in whole chains until 99 % of the possible gain is made, in {N} variables; "
    f"inf is a cost above {BUDGET:,}."
)
HEADER = ["Problem", *(f"{strategy}, {workers}" for strategy, workers in RUNS)]

_CENTRE = np.sin(np.arange(N))


def rosenbrock(x):
    return (100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2).sum()


#: Each has the least value 0.
FUNCTIONS = {
    "Extended Rosenbrock": rosenbrock,
    "Coupled quadratic": lambda x: (
        np.diff(x - _CENTRE, prepend=0) ** 2 + (x - _CENTRE) ** 2
    ).sum(),
    "Sum of kinks": lambda x: np.abs(x - _CENTRE).sum(),
}


def time(function, strategy, workers, seed):
    start = np.random.default_rng(seed).uniform(-2, 2, N)
    case = Case(
        name="",
        lower=[-2] * N,
        upper=[2] * N,
        functions=[function],
        best=0,
        optimum=start,
        source="",
        budget=BUDGET / workers,
        gap=function(start) / 100,
    )
    timing = simulate(case, start, seed, workers, strategy)
    return timing.time if timing.solved else math.inf


def rows(seeds):
    for name, function in FUNCTIONS.items():
        times = (median(time(function, *run, seed) for seed in seeds) for run in RUNS)
        yield [name, *(f"{t:,.0f}" for t in times)]
