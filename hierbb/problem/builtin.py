"""Problems that ship with the package."""

import attrs

from hierbb.problem.checks import Array
from hierbb.problem.problem import Problem
from hierbb.problem.stages import Constraint, Objective


@attrs.frozen
class Benchmark:
    """A problem, with its best known objective value and its customary budget."""

    problem: Problem
    best: float
    budget: float


def _diameter(x: Array) -> float:
    wire, coil, _ = map(float, x)
    return (wire + coil) / 1.5 - 1


def _surge(x: Array) -> float:
    wire, coil, turns = map(float, x)
    return 1 - 140.45 * wire / (coil**2 * turns)


def _deflection(x: Array) -> float:
    wire, coil, turns = map(float, x)
    return 1 - coil**3 * turns / (71785 * wire**4)


def _shear(x: Array) -> float:
    wire, coil, _ = map(float, x)
    stress = (4 * coil**2 - wire * coil) / (12566 * (wire**3 * coil - wire**4))
    return stress + 1 / (5108 * wire**2) - 1


def _weight(x: Array) -> float:
    wire, coil, turns = map(float, x)
    return wire**2 * coil * (turns + 2)


#: The tension/compression spring, with the bounds, costs and budget of Alarie et al. (2021).
TCSD = Benchmark(
    Problem(
        variables=[(0.05, 2.0), (0.25, 1.3), (2.0, 15.0)],
        stages=[
            Constraint(_diameter, cost=1, name="c1"),
            Constraint(_surge, cost=4, name="c2"),
            Constraint(_deflection, cost=8, name="c3"),
            Constraint(_shear, cost=14, name="c4"),
            Objective(_weight, cost=3, name="f"),
        ],
    ),
    best=0.0126652,
    budget=10_000,
)

BUILTIN = {"tcsd": TCSD}
