"""One run of each solver on a problem, and the evaluations that it took to each accuracy."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen
from scipy.optimize import minimize

import hierbb as hb
from cases.problems.case import Array
from cases.problems.unconstrained import Unconstrained
from cases.replicas.geometry_phase import published
from hierbb.strategies.reference.trust_region import FIRST_RADIUS


def target(case: Unconstrained, digits: int) -> float:
    """The error is relative, or absolute where the optimum is 0."""
    return case.best + 10.0**-digits * (abs(case.best) or 1.0)


@frozen(eq=False)
class Race:
    case: Unconstrained
    ours: hb.Result
    #: The value at each of COBYQA's evaluations.
    cobyqa: Sequence[float]

    def counts(self, digits: int) -> tuple[int | None, int | None]:
        """The evaluations of Algorithm 1 and of COBYQA; None for one that never got there."""
        goal = target(self.case, digits)
        return _first([e.fun for e in self.ours.history], goal), _first(self.cobyqa, goal)

    def iterations(self, digits: int) -> tuple[Array, Array]:
        """Until that accuracy: each model's condition number, and whether its step succeeded."""
        fun = np.array([*self.ours.diagnostics.get("fun", []), self.ours.fun])
        short = fun[:-1] > target(self.case, digits)
        return np.array(self.ours.diagnostics.get("condition", []))[short], np.diff(fun)[short] < 0


def race(case: Unconstrained, limit: int) -> Race:
    goal = target(case, 9 if case.name in published.PLOTTED else 6)
    with np.errstate(all="ignore"):  # long steps overflow the exponentials
        ours = hb.minimize(
            case.problem(), case.x0, budget=limit, strategy="trust-region", target=goal
        )
        return Race(case, ours, _cobyqa(case, limit))


def _cobyqa(case: Unconstrained, limit: int) -> list[float]:
    values: list[float] = []

    def recorded(x: Array) -> float:
        values.append(case.function(x))
        return values[-1]

    options = {
        "maxfev": limit,
        "maxiter": 10 * limit,
        "f_target": target(case, 6),
        "initial_tr_radius": FIRST_RADIUS,
        "final_tr_radius": FIRST_RADIUS * hb.Options().min_frame,
    }
    minimize(recorded, case.x0, method="COBYQA", options=options)
    return values


def _first(values: Sequence[float | None], goal: float) -> int | None:
    return next((k for k, f in enumerate(values, 1) if f is not None and f <= goal), None)
