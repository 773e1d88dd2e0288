"""How each peer is called: on the unit box, with the constraints first and the objective last."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from cases.problems.case import Array

Blackbox = Callable[[ArrayLike], Array]

#: Raise it when a change here or in the meter alters a peer's runs: kept ones then become stale.
REVISION = 1

_FAILED = 1e30
_ENDLESS = 20_000


def scaled(blackbox: Blackbox, start: Array) -> Blackbox:
    """Each output divided by its size at the start."""
    sizes = np.abs(blackbox(start))
    sizes[~(sizes > 0)] = 1.0
    return lambda u: blackbox(u) / sizes


def cobyla(blackbox: Blackbox, start: Array, seed: int) -> None:
    _scipy("COBYLA", blackbox, start, rhobeg=0.1, tol=1e-10, maxiter=_ENDLESS)


def cobyqa(blackbox: Blackbox, start: Array, seed: int) -> None:
    radii = {"initial_tr_radius": 0.1, "final_tr_radius": 1e-10}
    _scipy("COBYQA", blackbox, start, **radii, maxfev=_ENDLESS, maxiter=_ENDLESS)


def slsqp(blackbox: Blackbox, start: Array, seed: int) -> None:
    _scipy("SLSQP", blackbox, start, ftol=1e-14, maxiter=_ENDLESS)


def nomad(blackbox: Blackbox, start: Array, seed: int) -> None:
    """NOMAD's defaults, with the progressive barrier on every constraint."""
    import PyNomad

    n = len(start)

    def evaluate(point: Any) -> int:
        values = blackbox([point.get_coord(index) for index in range(n)])
        if np.isnan(values).any():
            return 0
        point.setBBO(" ".join(map(repr, values.tolist())).encode())
        return 1

    kinds = "PB " * (len(blackbox(start)) - 1) + "OBJ"
    settings = [f"BB_OUTPUT_TYPE {kinds}", "DISPLAY_DEGREE 0", f"SEED {seed + 1}"]
    PyNomad.optimize(evaluate, start.tolist(), [0.0] * n, [1.0] * n, settings)


def _scipy(method: str, blackbox: Blackbox, start: Array, **options: float) -> None:
    def values(u: Array) -> Array:
        return np.nan_to_num(blackbox(u), nan=_FAILED)

    minimize(
        lambda u: values(u)[-1],
        start,
        method=method,
        bounds=Bounds(np.zeros_like(start), np.ones_like(start)),
        constraints=NonlinearConstraint(lambda u: values(u)[:-1], -np.inf, 0),
        options=options,
    )
