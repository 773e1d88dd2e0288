"""Discretised design problems. The coarse mesh costs a hundredth, and is off by about a tenth."""

import zlib
from collections.abc import Callable, Mapping

import attrs
import numpy as np
from scipy.linalg import eigh_tridiagonal, solve_banded

import hierbb as hb
from cases.problems.case import Array

FINE = 400


@attrs.frozen
class Meshed:
    """`simulate(x, cells)` gives the objective `f`, and outputs with these upper `limits`."""

    name: str
    bounds: list[tuple[float, float]]
    simulate: Callable[[Array, int], dict[str, float]]
    limits: Mapping[str, float]
    coarse: int

    def problem(self, levels: str) -> hb.Problem:
        """With the "fine" mesh alone, the "coarse" one too, or an "erratic" or "wrong" level."""
        low, high = np.transpose(self.bounds)

        def solve(x: Array, fidelity: int = FINE) -> dict[str, float]:
            if fidelity != FINE and levels == "erratic":
                x = np.random.default_rng(zlib.crc32(x.tobytes())).uniform(low, high)
            if fidelity != FINE and levels == "wrong":  # smooth, but of another design
                x = high - (high - low) * np.roll((x - low) / (high - low), 1)
            return self.simulate(x, fidelity)

        costs = {"cost": 1} if levels == "fine" else {"fidelities": {self.coarse: 0.01, FINE: 1}}
        limits = {name: {"upper": limit} for name, limit in self.limits.items()}
        return hb.Problem(
            self.bounds, [hb.Stage(solve, objective="f", constraints=limits, **costs)]
        )


def _profile(x: Array, at: Array) -> Array:
    """A smooth shape along a unit length, with `x` as its Bernstein coefficients."""
    points = np.repeat(x[:, None], len(at), axis=1)
    while len(points) > 1:
        points = points[:-1] * (1 - at) + points[1:] * at
    return points[0]


def _cantilever(x: Array, cells: int) -> dict[str, float]:
    """A beam of varying depth under its tip load, integrated from each cell's left end."""
    s = np.arange(cells) / cells
    depth = _profile(x, s)
    return {"f": depth.mean(), "sag": np.mean((1 - s) ** 2 / depth**3)}


def _fin(x: Array, cells: int) -> dict[str, float]:
    """A cooling fin of varying thickness, by finite volumes: its resistance, and its mass."""
    h, thickness = 1 / cells, _profile(x, np.arange(cells + 1) / cells)
    links, bands = (thickness[:-1] + thickness[1:]) / (2 * h), np.zeros((3, cells))
    bands[0, 1:] = bands[2, :-1] = -links[1:]
    bands[1] = links + np.r_[links[1:], 0] + 4 * h
    temperature = solve_banded((1, 1), bands, np.r_[links[0], np.zeros(cells - 1)])
    return {"f": 1 / (4 * h * temperature.sum()), "mass": thickness[:-1].mean()}


def _rod(x: Array, cells: int) -> dict[str, float]:
    """The lightest rod with a mass at its tip, under limits on its first period and its stretch."""
    area = _profile(x, np.arange(cells) / cells)
    stiffness, mass = area * cells, area / cells + np.r_[np.zeros(cells - 1), 0.3]
    diagonal = (stiffness + np.r_[stiffness[1:], 0]) / mass
    beside = -stiffness[1:] / np.sqrt(mass[:-1] * mass[1:])
    lowest = eigh_tridiagonal(diagonal, beside, True, "i", (0, 0))[0]
    return {"f": area.mean(), "period": lowest**-0.5, "stretch": np.mean(1 / area)}


def _reactor(x: Array, cells: int) -> dict[str, float]:
    """The temperatures along a tube for the most B in A -> B -> C, by implicit Euler steps."""
    a, b = 1.0, 0.0
    for heat in _profile(x, (np.arange(cells) + 0.5) / cells).tolist():
        a /= 1 + heat / cells
        b = (b + heat * a / cells) / (1 + heat**2 / 2 / cells)
    return {"f": 1 / b}


def _oscillator(x: Array, cells: int) -> dict[str, float]:
    """The least force that brings a damped spring near to rest, by semi-implicit Euler steps."""
    place, speed, h = 1.0, 0.0, 3 / cells
    force = _profile(x, np.arange(cells) / cells)
    for push in force.tolist():
        speed += h * (push - place - 0.2 * speed)
        place += h * speed
    return {"f": np.mean(force**2) + 0.1, "energy": place**2 + speed**2 + 0.5}


def _steps(x: Array, cells: int) -> dict[str, float]:
    """A cantilever of equal segments under its own weight and a tip load."""
    s, depth = np.arange(cells) / cells, np.repeat(x, cells // len(x))
    moment = 1 - s + np.cumsum(np.cumsum(depth[::-1]))[::-1] / cells**2
    stress = (moment / depth**2).reshape(len(x), -1).max(axis=1)
    sag = np.mean(moment * (1 - s) / depth**3)
    return {"f": x.mean(), "sag": sag, **{f"stress {k}": value for k, value in enumerate(stress)}}


def _column(x: Array, cells: int) -> dict[str, float]:
    """The lightest pinned column of equal segments that carries its load, by finite differences."""
    stiffness = np.repeat(x**2, cells // len(x))[:-1] * cells**2
    beside = -np.sqrt(stiffness[:-1] * stiffness[1:])
    return {
        "f": x.mean(),
        "load": 10 / eigh_tridiagonal(2 * stiffness, beside, True, "i", (0, 0))[0],
    }


def _wall(x: Array, cells: int) -> dict[str, float]:
    """The cheapest four layers that damp a daily wave of heat, and limit the steady loss."""
    h = np.repeat(x * len(x) / cells, cells // len(x))
    resistance, capacity = (
        h * np.repeat(v, cells // len(x)) for v in ([1, 8, 2, 12], [9, 1, 6, 2])
    )
    temperature, flux = 0j, 1 + 0j
    for r, c in zip(resistance.tolist(), capacity.tolist(), strict=True):
        temperature += r * flux
        flux += 1j * c * temperature
    price = x @ [2, 3, 1.5, 5] + x @ x
    return {"f": price, "wave": 1 / abs(temperature), "loss": 1 / resistance.sum()}


def _throw(x: Array, cells: int) -> dict[str, float]:
    """The least energy that throws a spinning ball far and high enough, by Euler steps."""
    speed, angle, mass, spin, time = x.tolist()
    place, velocity = 0j, speed * np.exp(1j * angle)
    for _ in range(cells):
        place += velocity * time / cells
        velocity += (
            (-9.81j + (0.004j * spin - 0.01 * abs(velocity)) * velocity / mass) * time / cells
        )
    energy = mass * (speed**2 + 0.02 * spin**2) / 2
    return {"f": energy, "range": 50 / abs(place.real), "drop": np.exp(-place.imag / 30)}


def _heater(x: Array, cells: int) -> dict[str, float]:
    """The powers and places of three heaters that keep a bar's temperature even."""
    s = np.arange(1, cells) / cells
    source = x[:3] @ np.exp(-np.square((s - x[3:, None]) / 0.12))
    bands = np.array([[-1.0], [2 + 30 / cells**2], [-1.0]]) * np.full(cells - 1, cells**2)
    temperature = solve_banded((1, 1), bands, 30 * source)
    return {"f": np.mean((temperature - 1) ** 2) + 0.003 * x[:3] @ x[:3], "peak": temperature.max()}


#: In these, the coarse mesh resolves each variable.
RESOLVED = (
    Meshed(
        "steps", [(0.2, 3)] * 5, _steps, {"sag": 0.6} | {f"stress {k}": 1.4 for k in range(5)}, 20
    ),
    Meshed("column", [(0.3, 3)] * 4, _column, {"load": 1}, 8),
    Meshed("wall", [(0.02, 1)] * 4, _wall, {"wave": 0.05, "loss": 0.25}, 16),
    Meshed(
        "throw",
        [(10, 60), (0.2, 1.2), (0.2, 2), (1, 100), (2, 6)],
        _throw,
        {"range": 1, "drop": 1},
        16,
    ),
    Meshed(
        "heater",
        [(0.5, 6)] * 3 + [(0.1, 0.35), (0.4, 0.6), (0.65, 0.9)],
        _heater,
        {"peak": 1.05},
        16,
    ),
)
#: These optimize a smooth shape, and the coarse mesh is all but blind to some changes of it.
SHAPES = (
    Meshed("cantilever", [(0.2, 3)] * 6, _cantilever, {"sag": 0.3}, 8),
    Meshed("fin", [(0.02, 2)] * 4, _fin, {"mass": 0.4}, 12),
    Meshed("rod", [(0.1, 4)] * 8, _rod, {"period": 0.8, "stretch": 1.3}, 6),
    Meshed("reactor", [(0.1, 5)] * 5, _reactor, {}, 4),
    Meshed("oscillator", [(-2, 2)] * 7, _oscillator, {"energy": 0.55}, 8),
)
