"""hierbb as a `method` of `scipy.optimize.minimize`.

SciPy passes a custom method the bounds and constraints as the user wrote them. They are translated
into a `Problem`, and the `Result` into an `OptimizeResult`.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from hierbb.execution.reply import Misuse
from hierbb.mads import Options
from hierbb.problem import Array, BaseStage, Objective, Problem, Real, Stage
from hierbb.problem.checks import amount, blaming, count, unknown
from hierbb.problem.labels import unmasked
from hierbb.results.history import Evaluation
from hierbb.results.result import Result, Status
from hierbb.running.minimize import minimize

OBJECTIVE = "fun"
_SETTINGS = [
    name
    for name in inspect.signature(minimize).parameters
    if name not in ("problem", "x0", "callback", "options")
]
_OWN = ["costs", "disp", "feasibility_tol", "maxfev", "maxiter", "tol"]
#: SciPy's code for a run that its callback stopped.
_STOPPED = 99


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    costs: Any = 1.0,
    tol: float | None = None,
    feasibility_tol: float = 1e-8,
    maxfev: int | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """Use as `scipy.optimize.minimize(fun, x0, method=hierbb.scipy_method, options={...})`.

    costs: one per constraint, then the objective's.
    tol: the run has converged when the frame is this share of its first size.
    feasibility_tol: by how much an equality may be missed.
    maxfev, maxiter: the most points to evaluate.
    Other options are the settings of `hierbb.minimize`, and the fields of `Options`.
    """
    if any(derivative is not None for derivative in (jac, hess, hessp)):
        warnings.warn("hierbb uses no derivatives (jac, hess, hessp)", RuntimeWarning, stacklevel=3)
    settings = _settings(options, tol)
    start = np.array(x0, float, ndmin=1)
    box = box_of(bounds, len(start))
    if ((start < box[0]) | (start > box[1])).any():
        start = np.clip(start, *box)
        message = f"x0 is not within the bounds, and was moved to {start}"
        warnings.warn(message, scipy.optimize.OptimizeWarning, stacklevel=3)
    constraints = _listed(constraints)  # once, since it may be a generator
    how = {"costs": costs, "tol": amount(feasibility_tol, "feasibility_tol")}
    problem = translate(fun, args, box, constraints, explicit=True, **how)
    if (inside := _inside(problem, start)) is None:  # then the least violation is the answer
        problem, inside = translate(fun, args, box, constraints, explicit=False, **how), start
    caps = {"maxfev": maxfev, "maxiter": maxiter}
    monitor = _Monitor(callback, min(map(_cap, caps, caps.values())))
    result = minimize(problem, inside, callback=monitor, **settings)
    if disp:
        print(result)
    return _answer(problem, result, monitor)


def _settings(options: dict[str, Any], tol: float | None) -> dict[str, Any]:
    fields = attrs.fields_dict(Options)
    for name in sorted(options.keys() - {*fields, *_SETTINGS}):
        hint = unknown("option", name, [*_OWN, *_SETTINGS, *fields])
        warnings.warn(
            f"Unknown solver options: {hint}", scipy.optimize.OptimizeWarning, stacklevel=4
        )
    tuning = {name: value for name, value in options.items() if name in fields}
    if tol is not None:
        tuning.setdefault("min_frame", min(max(amount(tol, "tol"), 1e-16), 0.5))
    return {name: options[name] for name in _SETTINGS if name in options} | {
        "options": Options(**tuning)
    }


def _cap(name: str, most: float | None) -> float:
    if most is None or most == math.inf:
        return math.inf
    return count(int(most) if isinstance(most, float) and most.is_integer() else most, name)


def box_of(bounds: Any, n: int) -> tuple[Array, Array]:
    """The lower and upper bounds of `n` variables, from any form that SciPy takes."""
    with blaming("bounds"):
        if bounds is None:
            return np.full(n, -np.inf), np.full(n, np.inf)
        if isinstance(bounds, scipy.optimize.Bounds):
            bounds = zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True)
        pairs = [Real(*(None if b is None else np.asarray(b).item() for b in p)) for p in bounds]
        if len(pairs) not in (1, n):
            raise ValueError(f"there are {len(pairs)} pairs for {n} variables")
        lower, upper = np.broadcast_to([pair.bounds() for pair in pairs], (n, 2)).T
        return lower, upper


def _inside(problem: Problem, start: Array) -> Array | None:
    """The start, or a point near it that meets the linear constraints."""
    space = problem.space
    if not np.isfinite(start).all():
        raise ValueError(f"x0 must be finite, not {start}")
    x = space.domain.admitted(start[space.free])
    return space.expand(x) if space.domain.admits(x) else None


def translate(
    fun: Callable[..., Any],
    args: tuple[Any, ...],
    box: tuple[Array, Array],
    constraints: Any,
    *,
    costs: Any,
    tol: float,
    explicit: bool,
) -> Problem:
    """With `explicit`, linear constraints become part of the space. Otherwise they are stages."""
    constraints = _listed(constraints)
    *constraint_costs, objective_cost = _costs(costs, len(constraints))
    # What must stay feasible goes first, and so guards all the other functions.
    guards: list[BaseStage] = []
    others: list[BaseStage] = []
    linear = []
    for k, (constraint, cost) in enumerate(zip(constraints, constraint_costs, strict=True)):
        with blaming(f"constraints[{k}]"):
            if explicit and isinstance(constraint, scipy.optimize.LinearConstraint):
                linear.append(constraint)
            elif (limited := _limited(f"constraint{k}", constraint)).groups():
                (guards if limited.kept.any() else others).append(limited.stage(cost, tol))
    stages = [*guards, *others, Objective(_Scalar(fun, args), name=OBJECTIVE, cost=objective_cost)]
    return Problem(list(zip(*box, strict=True)), stages, linear=linear)


def _listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping):
        return list(constraints)
    return [] if constraints is None else [constraints]


def _costs(costs: Any, count: int) -> list[Any]:
    if isinstance(costs, str) or np.ndim(costs) == 0:
        return [costs] * (count + 1)
    if len(costs) != count + 1:
        raise ValueError(
            f"costs needs {count + 1} items, one per constraint and then the objective's, "
            f"not {len(costs)}"
        )
    return list(costs)


@attrs.frozen(eq=False)
class Limited:
    """`lower <= fn(x, *args) <= upper`. Called, it gives the rows of each group by name."""

    name: str
    fn: Callable[..., Any]
    args: tuple[Any, ...]
    #: These three have one element, or one per element of the function.
    lower: Array
    upper: Array
    kept: NDArray[np.bool_]

    def groups(self) -> dict[str, NDArray[np.bool_]]:
        """By output name: the elements that share their limits' kind."""
        equal = self.lower == self.upper
        limited = ~equal & (np.isfinite(self.lower) | np.isfinite(self.upper))
        masks = {"": limited & ~self.kept, "_kept": limited & self.kept, "_equal": equal}
        return {self.name + suffix: mask for suffix, mask in masks.items() if mask.any()}

    def __call__(self, x: Array) -> dict[str, Array]:
        returned = np.ravel(unmasked(self.fn(x, *self.args)))
        if returned.dtype.kind not in "iuf" or len(self.lower) not in (1, len(returned)):
            raise Misuse(f"expected a number for each of its limits, not {returned!r}")
        value, lower, upper = np.broadcast_arrays(returned, self.lower, self.upper)
        rows = {}
        for name, group in self.groups().items():
            mask = np.broadcast_to(group, value.shape)
            above, below = mask & np.isfinite(upper), mask & np.isfinite(lower) & (lower != upper)
            rows[name] = np.r_[value[above] - upper[above], lower[below] - value[below]]
        return rows

    def stage(self, cost: float | str, tol: float) -> Stage:
        kinds: dict[str, dict[str, Any]] = {
            "": {},
            "_kept": {"relaxable": False},
            "_equal": {"lower": 0, "upper": 0, "tol": tol},
        }
        limits = {name: kinds[name.removeprefix(self.name)] for name in self.groups()}
        return Stage(self, name=self.name, cost=cost, constraints=limits)


def _limited(name: str, constraint: Any) -> Limited:
    if isinstance(constraint, Mapping):
        kind = str(constraint.get("type")).lower()
        if kind not in ("ineq", "eq"):
            raise ValueError(unknown("type", constraint.get("type"), ["ineq", "eq"]))
        fn, args = constraint.get("fun"), constraint.get("args", ())
        args = tuple(args) if np.iterable(args) else (args,)  # SciPy calls fn(x, *args)
        limits = 0.0, 0.0 if kind == "eq" else np.inf, False
    elif isinstance(constraint, scipy.optimize.LinearConstraint):
        fn, args = constraint.A.dot, ()
        limits = constraint.lb, constraint.ub, constraint.keep_feasible
    elif isinstance(constraint, scipy.optimize.NonlinearConstraint):
        fn, args = constraint.fun, ()
        limits = constraint.lb, constraint.ub, constraint.keep_feasible
    else:
        raise TypeError(
            f"expected a dict, a LinearConstraint or a NonlinearConstraint, not {constraint!r}"
        )
    if not callable(fn):
        raise TypeError(f"its function must be callable, not {fn!r}")
    lower, upper, kept = np.broadcast_arrays(*map(np.ravel, limits))
    if not (lower.astype(float) <= upper.astype(float)).all():
        raise ValueError(f"no value lies between lb={lower} and ub={upper}")
    return Limited(name, fn, args, lower.astype(float), upper.astype(float), kept.astype(bool))


@attrs.frozen(eq=False)
class _Scalar:
    """The objective, with its extra arguments bound."""

    fn: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Array) -> Any:
        return self.fn(x, *self.args)


class _Monitor:
    """Counts points, and shows the best one so far to SciPy's kind of callback."""

    def __init__(self, callback: Callable[..., Any] | None, most: float) -> None:
        self.points: set[bytes] = set()
        self.stopped = False
        self._callback, self._most = callback, most
        self._best: tuple[tuple[float, float], Evaluation] | None = None
        try:
            names = {} if callback is None else inspect.signature(callback).parameters
        except ValueError:  # a compiled function, such as list.append
            names = {}
        self._wants_result = set(names) == {"intermediate_result"}

    def __call__(self, evaluation: Evaluation) -> bool:
        self.points.add(np.asarray(evaluation.x).tobytes())
        if evaluation.fun is not None and evaluation.violation is not None:
            place = evaluation.violation, evaluation.fun
            if self._best is None or place < self._best[0]:
                self._best = place, evaluation
        if self._callback is not None and self._best is not None:
            x, fun = np.array(self._best[1].x), self._best[1].fun
            try:
                if self._wants_result:
                    self._callback(intermediate_result=scipy.optimize.OptimizeResult(x=x, fun=fun))
                else:
                    self._callback(x)
            except StopIteration:
                self.stopped = True
        return self.stopped or len(self.points) >= self._most


def _answer(problem: Problem, result: Result, monitor: _Monitor) -> Any:
    message, status = result.message, 0 if result.success else 2
    if result.status is Status.BUDGET:
        status = 1
    elif result.status is Status.BROKEN:
        status = 2
    elif monitor.stopped:
        message, status = "`callback` raised `StopIteration`.", _STOPPED
    elif result.status is Status.CALLBACK:
        message, status = "The maximum number of function evaluations was reached.", 1
    misses = [
        np.max(np.abs(rows) if output.is_equality else rows, initial=0)
        for output in problem.constraints
        if (rows := _rows(result, output.name)) is not None
    ]
    return scipy.optimize.OptimizeResult(
        x=result.x,
        fun=math.nan if result.fun is None else result.fun,
        success=status == 0,
        status=status,
        message=message,
        nfev=result.calls[OBJECTIVE],
        nit=len(monitor.points),
        maxcv=float(max(misses, default=0)) if misses or result.feasible else math.nan,
        cost=result.cost,
        hierbb=result,
    )


def _rows(result: Result, name: str) -> Array | None:
    try:
        return np.asarray(result.constraints[name])
    except KeyError:  # it was not computed
        return None
