"""How each peer is called. All work on the unit box, with outputs of about unit size."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import frozen
from scipy import optimize

from cases.benchmarks.simulators.design import Kind
from cases.benchmarks.simulators.meter import UnitBox, Values
from cases.problems.case import Array

#: Solvers that approach a limit from outside aim this far inside it.
MARGIN = 1e-4
#: What they see of a failed point, and the weight of a violation in an exact penalty.
FAILED, PENALTY = 10.0, 2.0
#: NOMAD and the Gaussian processes get each limit's worst row where there are more rows than this.
NOMAD_ROWS, GP_ROWS = 30, 4
#: A trial takes far longer than a call. Fewer are allowed where other peers need fewer points.
GP_TRIALS = dict.fromkeys(Kind, 100) | {Kind.CALIBRATION: 60, Kind.SCENARIOS: 60}
_ENDLESS = 5_000


@frozen
class Scaled:
    """Some scenarios of a design, with the objective divided by its size at the start."""

    box: UnitBox
    start: Array
    scenarios: Sequence[str] | None = None

    def __call__(self, u: Array) -> Values:
        first, values = self.box(self.start, self.scenarios), self.box(u, self.scenarios)
        size = abs(first.terms).max()
        if values is None:
            limits = tuple(np.full_like(rows, FAILED) for rows in first.limits)
            return Values(np.full_like(first.terms, FAILED), limits)
        return Values(values.terms / size, values.limits)

    def total(self, u: Array) -> float:
        return self.box.design.total(self(u).terms)

    def rows(self, u: Array, most: int) -> Array:
        values = self(u)
        return values.rows if values.rows.size <= most else np.array([*map(max, values.limits)])


Local = Callable[[Scaled, float], Array]
"""Descends from the start to about the given accuracy, and returns where it ended."""


def slsqp(scaled: Scaled, accuracy: float) -> Array:
    return _constrained(scaled, "SLSQP", eps=1e-5, ftol=accuracy / 10, maxiter=_ENDLESS)


def cobyqa(scaled: Scaled, accuracy: float) -> Array:
    radii = {"initial_tr_radius": 0.1, "final_tr_radius": accuracy}
    return _constrained(scaled, "COBYQA", **radii, maxfev=_ENDLESS, maxiter=_ENDLESS)


def _constrained(scaled: Scaled, method: str, **options: float) -> Array:
    """A worst case becomes one more variable, which bounds every term. Moving it is free."""
    n, first = len(scaled.start), scaled(scaled.start)
    worst_case = scaled.box.design.kind is not Kind.CALIBRATION and bool(np.ptp(first.terms))

    def rows(z: Array) -> Array:
        values = scaled(z[:n])
        return np.r_[values.rows + MARGIN, values.terms - z[n] if worst_case else []]

    start = np.r_[scaled.start, [first.terms.max()] * worst_case]
    found = optimize.minimize(
        lambda z: z[n] if worst_case else scaled.total(z),
        start,
        method=method,
        bounds=[(0, 1)] * n + [(-np.inf, np.inf)] * worst_case,
        constraints=optimize.NonlinearConstraint(rows, -np.inf, 0) if rows(start).size else (),
        options=options,
    )
    return np.clip(found.x[:n], 0, 1)


def manifold_sampling(scaled: Scaled, accuracy: float) -> Array:
    """IBCDFO models every term and row, and minimizes their exact penalty. It has no tolerance."""
    import ibcdfo

    n, count = len(scaled.start), scaled(scaled.start).terms.size

    def outputs(u: Array) -> Array:
        values = scaled(np.ravel(u))
        return np.r_[values.terms, 0, PENALTY * (values.rows + MARGIN)]

    def penalty(z: Array, pieces: Sequence[str] | None = None) -> tuple[Any, ...]:
        """The largest term plus the largest violation. A piece is named by those two."""
        if asked := pieces is not None:
            pairs = [tuple(map(int, piece.split())) for piece in pieces]
        else:
            tops = (np.flatnonzero(part >= part.max() - 1e-10) for part in np.split(z, [count]))
            pairs = [(term, count + row) for term, row in itertools.product(*tops)]
        slopes = np.zeros((len(z), len(pairs)))
        for column, pair in enumerate(pairs):
            slopes[list(pair), column] = 1
        if asked:
            return z @ slopes, slopes
        return (z @ slopes).max(), slopes, [f"{term} {row}" for term, row in pairs]

    box = np.zeros(n), np.ones(n)
    points, _, _, best, _ = ibcdfo.run_MSP(penalty, outputs, scaled.start, *box, 1000, "linprog")
    return points[best]


def whole(local: Local) -> Callable[[UnitBox, Array, int], None]:
    """Every scenario at every point. A catalogue is relaxed, and then rounded."""

    def solve(box: UnitBox, start: Array, seed: int) -> None:
        scaled = Scaled(box, start)
        if box.design.kind is Kind.CATALOGUE:
            centre, price = local(scaled, 1e-2), np.inf
            while found := _cheaper_nearby(scaled, centre, price):
                centre, price = found
        else:
            local(scaled, 1e-6)

    return solve


def exchange(local: Local) -> Callable[[UnitBox, Array, int], None]:
    """Solve on a few scenarios, check the answer in all, add the worst of them, and repeat."""

    def solve(box: UnitBox, u: Array, seed: int) -> None:
        working, accuracy = [], 1e-3
        while accuracy >= 1e-6:
            each = {name: box(u, [name]) for name in box.design.scenarios}
            if None in each.values():
                return
            if new := _worst(each, working):
                working += new
            else:
                accuracy /= 10
            u = local(Scaled(box, u, tuple(working)), accuracy)

    return solve


def _worst(each: dict[str, Values], working: Sequence[str]) -> list[str]:
    """The new scenarios that hold the objective's largest term, or a limit's largest violation."""
    names = sorted(each, key=lambda name: name not in working)  # so that a tie adds none
    terms = [each[name].terms.max() for name in names]
    rows = np.array([[*map(max, each[name].limits)] for name in names])
    found = [column.argmax() for column in rows.T if column.max() > 0]
    if np.ptp(terms) > 0:
        found.append(np.argmax(terms))
    found = found or [rows.max(axis=1).argmax()]
    return [names[k] for k in dict.fromkeys(found) if names[k] not in working]


def _cheaper_nearby(scaled: Scaled, centre: Array, price: float) -> tuple[Array, float] | None:
    """Try designs one size away that a linear model admits, cheapest first, ever less strictly."""
    design, rows = scaled.box.design, scaled(centre).rows
    moves = np.diag(np.where(centre < 0.5, 1e-5, -1e-5))
    slopes = np.array([(scaled(centre + move).rows - rows) / move.sum() for move in moves])
    nearby = [
        np.unique(np.clip(round(share * steps) + np.arange(-1, 2), 0, steps)) / steps
        for share, steps in zip(centre, design.steps, strict=True)
    ]
    points = np.array(list(itertools.product(*nearby)))
    prices = np.array([design.price(design.point(u)) for u in points])
    predicted, found = (rows + (points - centre) @ slopes).max(axis=1), None
    for slack in (-0.03, -0.01, 0, 0.01):
        admitted = np.flatnonzero((predicted <= slack) & (prices < price))
        for k in admitted[np.argsort(prices[admitted])]:
            if scaled(points[k]).feasible:
                found = _, price = points[k], prices[k]
                break
    return found


def least_squares(box: UnitBox, start: Array, seed: int) -> None:
    scaled = Scaled(box, start)

    def jacobian(u: Array) -> Array:
        """Steps of one size, well above an integrator's error. SciPy's own shrink with `u`."""
        moves = np.where(u < 0.5, 1e-3, -1e-3)
        return optimize.approx_fprime(u, lambda at: scaled(at).terms, moves)

    optimize.least_squares(lambda u: scaled(u).terms, start, jacobian, (0, 1), "dogbox")


def dfols(box: UnitBox, start: Array, seed: int) -> None:
    import dfols

    np.random.seed(seed)
    scaled, bounds = Scaled(box, start), (np.zeros_like(start), np.ones_like(start))
    dfols.solve(lambda u: scaled(u).terms, start, bounds=bounds, rhobeg=0.1, maxfun=_ENDLESS)


def pounders(box: UnitBox, start: Array, seed: int) -> None:
    """With the subproblem solver that it includes. Its default, MINQ, is in no package registry."""
    import ibcdfo

    scaled, n = Scaled(box, start), len(start)
    size, bounds = scaled(start).terms.size, (np.zeros(n), np.ones(n))
    settings = n, box.design.budget, 1e-9, 0.1, size, *bounds
    ibcdfo.run_pounders(lambda u: scaled(u).terms, start, *settings, Options={"spsolver": 1})


def nomad(box: UnitBox, start: Array, seed: int) -> None:
    """Its defaults, with the progressive barrier. A catalogue is a whole number, its index."""
    import PyNomad

    scaled, steps = Scaled(box, start), box.design.steps
    top = np.maximum(steps, 1.0)

    def evaluate(point: Any) -> int:
        u = np.array([point.get_coord(k) for k in range(len(start))]) / top
        if box(u) is None:
            return 0
        values = [scaled.total(u), *scaled.rows(u, NOMAD_ROWS).tolist()]
        point.setBBO(" ".join(map(repr, values)).encode())
        return 1

    settings = [
        f"BB_OUTPUT_TYPE OBJ{' PB' * len(scaled.rows(start, NOMAD_ROWS))}",
        f"BB_INPUT_TYPE ( {' '.join('I' if count else 'R' for count in steps)} )",
        "DISPLAY_DEGREE 0",
        f"SEED {seed + 1}",
    ]
    first = np.where(steps, np.round(start * top), start)
    PyNomad.optimize(evaluate, first.tolist(), [0.0] * len(start), top.tolist(), settings)


def gp_sampler(box: UnitBox, start: Array, seed: int) -> None:
    """Optuna's, on the logarithm of the objective, which is positive in every problem."""
    import optuna

    scaled, steps = Scaled(box, start), box.design.steps.tolist()

    def objective(trial: optuna.Trial) -> float:
        shares = [
            trial.suggest_int(str(k), 0, top) / top if top else trial.suggest_float(str(k), 0, 1)
            for k, top in enumerate(steps)
        ]
        trial.set_user_attr("rows", scaled.rows(shares, GP_ROWS).tolist())
        return np.log(scaled.total(shares))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["rows"]) if box.design.limits else None
    sampler = optuna.samplers.GPSampler(
        seed=seed, deterministic_objective=True, constraints_func=limits
    )
    study = optuna.create_study(sampler=sampler)
    first = zip(start.tolist(), steps, strict=True)
    study.enqueue_trial({str(k): round(u * top) if top else u for k, (u, top) in enumerate(first)})
    study.optimize(objective, n_trials=GP_TRIALS[box.design.kind])
