"""Constrained problems with several local optima, in 2 to 10 variables.

`best` and `second` are the two lowest local minima that SLSQP finds from hundreds of starts. A
feasible value below `second` proves that a run has reached the best valley.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy import cos, exp, pi, sin
from numpy.typing import NDArray

import hierbb as hb

Array = NDArray[np.float64]
Function = Callable[[Array], float | Array]


@attrs.frozen(eq=False)
class Landscape:
    """One simulator gives the `limits`, which hold at or below 0, and the `objective`."""

    name: str
    box: Sequence[tuple[float, float]]
    objective: Function
    limits: Function
    best: float
    second: float

    @property
    def budget(self) -> int:
        return 30 * (len(self.box) + 1)

    @property
    def target(self) -> float:
        """A little below `second`, which is rounded."""
        return self.second - (self.second - self.best) / 20

    def start(self, seed: int) -> Array:
        low, high = np.transpose(self.box)
        return np.asarray(np.random.default_rng(seed).uniform(low, high))

    def problem(self, bias: Function | None = None) -> hb.Problem:
        """One stage, so that nothing is gained by stopping an evaluation early.

        With a `bias`, it has a level for a hundredth of the cost, whose objective is off by that
        function of the unit cube, times the objective's spread.
        """
        low, high = np.transpose(self.box)
        spread = np.std([self.objective(self.start(seed)) for seed in range(50)])

        def simulate(x: Array, fidelity: int = 2) -> dict[str, float | Array]:
            error = spread * bias((x - low) / (high - low)) if bias and fidelity == 1 else 0.0
            return {"limits": self.limits(x), "f": self.objective(x) + error}

        cost = {"cost": 1} if bias is None else {"fidelities": {1: 0.01, 2: 1}}
        stage = hb.Stage(simulate, constraints=["limits"], objective="f", **cost)
        return hb.Problem(self.box, [stage])


_HARTMANN_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _hartmann(x: Array) -> float:
    wells = exp(-(_HARTMANN_WIDTHS * (x - _HARTMANN_CENTRES) ** 2).sum(axis=1))
    return float(-wells @ [1, 1.2, 3, 3.2])


def _townsend(x: Array) -> float:
    t = np.arctan2(x[0], x[1])
    heart = 2 * cos(t) - cos(2 * t) / 2 - cos(3 * t) / 4 - cos(4 * t) / 8
    return float(x @ x - heart**2 - 4 * sin(t) ** 2)


def _bird(x: Array) -> float:
    a, b = x
    return float(sin(b) * exp((1 - cos(a)) ** 2) + cos(a) * exp((1 - sin(b)) ** 2) + (a - b) ** 2)


def _camel(x: Array) -> float:
    a, b = x
    return float((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2)


def _bump(x: Array) -> float:
    squares, weights = cos(x) ** 2, np.arange(1, len(x) + 1)
    return float(-abs(squares @ squares - 2 * squares.prod()) / np.sqrt(weights @ x**2))


def _hesse(x: Array) -> Array:
    a, b, c, d, e, f = x
    curved = [4 - (c - 3) ** 2 - d, 4 - (e - 3) ** 2 - f]
    return np.array([*curved, a - 3 * b - 2, b - a - 2, a + b - 6, 2 - a - b])


def _hexagon(x: Array) -> Array:
    a, b, c, d, e, f, g, h, i = x
    sides = [(c, d), (0, i), (e, f), (a, b - i), (a - e, b - f), (a - g, b - h)]
    sides += [(c - e, d - f), (c - g, d - h), (g, h - i)]
    turns = [b * c - a * d, -c * i, e * i, f * g - e * h]
    return np.array([*(p * p + q * q - 1 for p, q in sides), *turns])


def _hexagon_area(x: Array) -> float:
    a, b, c, d, e, f, g, h, i = x
    return float(a * d - b * c + c * i - e * i + e * h - f * g) / 2


def _wells(n: int) -> Function:
    """Five Gaussian wells of random places and widths, each a fifth deeper than the last."""
    rng = np.random.default_rng(n)
    centres, widths = rng.uniform(0.1, 0.9, (5, n)), rng.uniform(30, 120, (5, n)) / n
    return lambda x: -exp(-(widths * (x - centres) ** 2).sum(axis=1)) @ 1.2 ** np.arange(5)


#: The search for valleys was developed on these.
DEVELOPMENT = (
    # Gardner and others (2014), simulation 2
    Landscape(
        "gardner",
        [(0, 6)] * 2,
        lambda x: sin(x[0]) + x[1],
        lambda x: sin(x).prod() + 0.95,
        0.2532,
        5.3948,
    ),
    # Gramacy and others (2016)
    Landscape(
        "gramacy",
        [(0, 1)] * 2,
        np.sum,
        lambda x: np.array(
            [1.5 - x[0] - 2 * x[1] - sin(2 * pi * (x[0] ** 2 - 2 * x[1])) / 2, x @ x - 1.5]
        ),
        0.5998,
        0.75,
    ),
    # Townsend (2014)
    Landscape(
        "townsend",
        [(-2.25, 2.25), (-2.5, 1.75)],
        lambda x: -(cos((x[0] - 0.1) * x[1]) ** 2) - x[0] * sin(3 * x[0] + x[1]),
        _townsend,
        -2.024,
        -1.6595,
    ),
    # Keane (1994)
    Landscape(
        "bump",
        [(0.01, 10)] * 3,
        _bump,
        lambda x: np.array([0.75 - x.prod(), x.sum() - 22.5]),
        -0.5158,
        -0.4799,
    ),
    # Lam and Willcox (2017), P3
    Landscape(
        "styblinski_tang",
        [(-5, 5)] * 4,
        lambda x: (x**4 - 16 * x**2 + 5 * x).sum() / 2,
        lambda x: sin(x[0] + 2 * x[1]) - cos(x[2]) * cos(2 * x[3]) - 0.5,
        -156.6647,
        -142.5279,
    ),
    # Hesse (1973)
    Landscape(
        "hesse",
        [(0, 6), (0, 6), (1, 5), (0, 6), (1, 5), (0, 10)],
        lambda x: -np.array([25, 1, 1, 1, 1, 1]) @ (x - [2, 2, 1, 4, 1, 4]) ** 2,
        _hesse,
        -310,
        -298,
    ),
    # Letham and others (2019), with room for the second valley
    Landscape(
        "hartmann", [(0, 1)] * 6, _hartmann, lambda x: np.linalg.norm(x) - 1.4, -3.3224, -3.203
    ),
    Landscape(
        "wells_8",
        [(0, 1)] * 8,
        _wells(8),
        lambda x: x.mean() + sin(6 * x[0]) / 10 - 0.5,
        -2.6193,
        -1.2897,
    ),
)
#: These were run only to check it.
HELD_OUT = (
    # Gardner and others (2014), simulation 1
    Landscape(
        "waves",
        [(0, 6)] * 2,
        lambda x: cos(2 * x[0]) * cos(x[1]) + sin(x[0]),
        lambda x: cos(x.sum()) - 0.5,
        -2,
        -1.9602,
    ),
    # Mishra (2006)
    Landscape(
        "bird",
        [(-10, 0), (-6.5, 0)],
        _bird,
        lambda x: ((x + 5) ** 2).sum() - 25,
        -106.7645,
        -21.5182,
    ),
    # Gomez and Levy (1982)
    Landscape(
        "gomez",
        [(-1, 1)] * 2,
        _camel,
        lambda x: 2 * sin(2 * pi * x[1]) ** 2 - sin(4 * pi * x[0]),
        -0.9711,
        -0.8707,
    ),
    # Clerc's Alpine function, within a ball
    Landscape(
        "alpine",
        [(0, 10)] * 3,
        lambda x: -(np.sqrt(x) * sin(x)).prod(),
        lambda x: np.linalg.norm(x) - 13,
        -17.0739,
        -13.3793,
    ),
    # Floudas and Pardalos (1990), problem 2.1
    Landscape(
        "concave",
        [(0, 1)] * 5,
        lambda x: x @ [42, 44, 45, 47, 47.5] - 50 * x @ x,
        lambda x: x @ [20, 12, 11, 7, 4] - 40,
        -17,
        -16.5,
    ),
    Landscape(
        "wells_6",
        [(0, 1)] * 6,
        _wells(6),
        lambda x: x.mean() + sin(6 * x[0]) / 10 - 0.5,
        -2.0762,
        -1.9315,
    ),
    # Hock and Schittkowski (1981), problem 108
    Landscape(
        "hexagon", [(-2, 2)] * 8 + [(0, 2)], lambda x: -_hexagon_area(x), _hexagon, -0.866, -0.675
    ),
    Landscape(
        "wells_10",
        [(0, 1)] * 10,
        _wells(10),
        lambda x: x.mean() + sin(6 * x[0]) / 10 - 0.5,
        -2.0781,
        -1.7473,
    ),
)
#: The errors of a cheap level: a slight one, and a slope that hides the true order of the valleys.
BIASES: dict[str, Function] = {
    "fair": lambda u: 0.15 * sin(4 * u[0] + 2 * u[-1]),
    "misleading": lambda u: 4 * (u[0] - u[-1]),
}
LANDSCAPES = DEVELOPMENT + HELD_OUT
