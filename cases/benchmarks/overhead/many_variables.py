"""A stepped cantilever with a stress limit per segment: `auto` beside SLSQP in many variables."""

import time

import numpy as np
from scipy.optimize import minimize

import hierbb as hb
from cases.problems.case import Array

#: In N and cm: the beam's length and width, the load at its tip, and Young's modulus.
LENGTH, WIDTH, LOAD, MODULUS = 500, 5, 50_000, 2e7
STRESS, DEFLECTION = 14_000, 2.5
HEIGHTS, START, GAP = (5, 100), 60.0, 0.01


def stress(h: Array) -> Array:
    moments = LOAD * (LENGTH - LENGTH / len(h) * np.arange(len(h)))
    return 6 * moments / (WIDTH * h**2) / STRESS - 1


def tip(h: Array) -> float:
    k = np.arange(len(h), 0, -1)
    weights = (k**3 - (k - 1) ** 3) * LOAD * (LENGTH / len(h)) ** 3 / 3 / MODULUS
    return (weights / (WIDTH * h**3 / 12)).sum() / DEFLECTION - 1


def volume(h: Array) -> float:
    return h.sum() * (LENGTH / len(h)) * WIDTH


def slsqp(n: int) -> tuple[float, int]:
    """The optimum, and the distinct points until one is within the gap and within 1e-8 feasible."""
    seen: dict[bytes, float] = {}

    def limits(h: Array) -> Array:
        rows = np.r_[stress(h), tip(h)]
        seen.setdefault(h.tobytes(), volume(h) if rows.max() <= 1e-8 else np.inf)
        return -rows

    found = minimize(
        lambda h: volume(h) / 1e5,
        np.full(n, START),
        method="SLSQP",
        bounds=[HEIGHTS] * n,
        constraints={"type": "ineq", "fun": limits},
        options={"maxiter": 300, "ftol": 1e-9},
    )
    best = 1e5 * found.fun
    return best, next(k for k, f in enumerate(seen.values(), 1) if f <= best * (1 + GAP))


def measure(n: int, strategy: str) -> str:
    best, rival = slsqp(n)
    stages = [hb.Constraint(stress), hb.Constraint(tip), hb.Objective(volume)]
    settings = {"budget": 3 * rival, "target": best * (1 + GAP), "strategy": strategy}
    began = time.process_time()
    result = hb.minimize(hb.Problem([HEIGHTS] * n, stages), [START] * n, **settings)
    per_point = 1e3 * (time.process_time() - began) / len(result.history)
    return (
        f"A cantilever in {n} variables. SLSQP: {rival} chains. {strategy}: "
        f"{result.cost / 3:.0f} chains ({result.status}), {per_point:.0f} ms per point."
    )
