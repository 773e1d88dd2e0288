"""The chain with a Monte Carlo stage: simulated years of outages, and the chance of a blackout."""

import numpy as np

import hierbb as hb
from cases.grid_maintenance import chain
from cases.grid_maintenance.chain import PEAK_HOURS, SHED_PRICE, YEAR, Data, Plan
from cases.grid_maintenance.dispatch import shed_load
from cases.grid_maintenance.grid import ASSETS, KINDS

#: A year has a blackout if one outage at a peak hour sheds more than this many MW.
BLACKOUT = 40.0
REPAIR_HOURS = np.array([KINDS[asset.kind].repair_hours for asset in ASSETS])


def peak_outages(
    rates: np.ndarray, rng: np.random.Generator
) -> list[tuple[tuple[int, ...], float]]:
    """One year's states at peak load, as the assets that are out and the hours that it lasts."""
    # Each asset draws as many numbers whatever its rate, so that two plans can share a seed.
    starts = YEAR * np.cumsum(rng.exponential(size=(8, len(rates))), axis=0) / rates
    ends = starts + REPAIR_HOURS * rng.exponential(size=starts.shape)
    times = np.unique(np.clip([starts, ends], 0, PEAK_HOURS))  # the peak season comes first
    out = ((starts < times[1:, None, None]) & (ends > times[:-1, None, None])).any(axis=1)
    states = (tuple(np.flatnonzero(row).tolist()) for row in out)
    return [(state, hours) for state, hours in zip(states, np.diff(times), strict=True) if state]


def outages(x: Plan, workload: float, failures: Data, seed: int, count: int) -> Data:
    """The means of `count` simulated years. Each state that occurs gets one power flow."""
    rng = np.random.default_rng(seed)
    years = [peak_outages(failures["rates"], rng) for _ in range(count)]
    states = sorted({state for year in years for state, _ in year} | {()})
    shed = dict(zip(states, shed_load(states, failures["ratings"]), strict=True))
    unserved = np.mean([sum(shed[state] * hours for state, hours in year) for year in years])
    return {
        "blackout": np.mean([any(shed[state] > BLACKOUT for state, _ in year) for year in years]),
        "expense": chain.total_cost(x, workload, failures, {"unserved": 0}) + SHED_PRICE * unserved,
    }


PROBLEM = hb.Problem(
    variables=chain.YEARS,
    stages=[
        hb.Constraint(chain.workload, cost=0.1, upper=2800, relaxable=False),
        hb.Stage(chain.failures, cost=0.1, constraints={"failures_a_year": {"upper": 6.0}}),
        hb.Stage(
            outages,
            noisy=True,
            cost=1,  # a simulated year
            needs=["workload", "failures"],
            constraints={"blackout": {"upper": 0.012, "probability": True}},
            objective="expense",
        ),
    ],
)
