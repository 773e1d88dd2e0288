"""Chains in which the dear stages read few of the variables. `draw` sets their coefficients."""

from collections.abc import Callable

import numpy as np

import hierbb as hb
from cases.problems.case import Array

Make = Callable[[int, bool], hb.Problem]


def _uses(declared: bool, indices: range) -> list[int] | None:
    return list(indices) if declared else None


def controller(draw: int, declared: bool) -> hb.Problem:
    """A dear plant on 4 of 12 variables hands its modes to a cheap tuning of 8 gains."""
    rng = np.random.default_rng(draw)
    mixing, weights = rng.normal(size=(8, 4)) / 2, rng.uniform(0.5, 2, 8)

    def plant(x: Array) -> dict[str, Array]:
        shape = x[:4]
        stress = (1 / shape**2).sum() / 4 + 0.2 * np.sin(shape[0] * shape[1])
        return {"modes": 1.5 + 0.7 * np.tanh(mixing @ (shape - 1.5)), "stress": stress - 0.8}

    def tuning(x: Array, plant: dict[str, Array]) -> dict[str, float]:
        gains = x[4:]
        error = (
            weights @ np.log(gains / plant["modes"]) ** 2 + 0.1 * np.square(np.diff(gains)).sum()
        )
        return {"f": error + 0.1 * x[:4] @ x[:4], "power": gains @ gains / 8 - 1.6}

    stages = [
        hb.Stage(plant, constraints=["stress"], uses=_uses(declared, range(4))),
        hb.Stage(tuning, cost=0.01, needs=["plant"], constraints=["power"], objective="f"),
    ]
    return hb.Problem([(0.5, 3)] * 12, stages)


def layout(draw: int, declared: bool) -> hb.Problem:
    """Dear limits on 3 of 9 variables, and a cheap objective that does not need them."""
    rng = np.random.default_rng(draw)
    coupling, goal = np.eye(9) + rng.normal(size=(9, 9)) / 5, rng.uniform(-1, 1, 9)

    def flow(x: Array) -> Array:
        offset = x[:3] - goal[:3]
        return np.array(
            [np.exp(offset[0]) + offset[1] ** 2 - 0.7, 0.3 - offset[2] + offset[0] ** 2]
        )

    def price(x: Array) -> float:
        return 1 + np.log1p(np.square(coupling @ (x - goal))).sum()

    stages = [hb.Constraint(flow, uses=_uses(declared, range(3))), hb.Objective(price, cost=0.01)]
    return hb.Problem([(-2, 2)] * 9, stages)


def _member(k: int, load: float, declared: bool) -> hb.Stage:
    def member(x: Array) -> dict[str, float]:
        width, depth = x[2 * k : 2 * k + 2]
        stress = load / (width * depth**2) + 0.15 * depth / width + 0.05 * np.cos(3 * width)
        mass = width * depth + 0.1 * np.exp(depth - width)
        return {f"stress {k}": stress - 1, "mass": mass, "sag": load / (width * depth**3)}

    uses = _uses(declared, range(2 * k, 2 * k + 2))
    return hb.Stage(member, name=f"m{k}", cost=1 / 8, constraints=[f"stress {k}"], uses=uses)


def frame(draw: int, declared: bool) -> hb.Problem:
    """Eight dear members hand their mass and sag to a cheap assembly."""

    def assembly(x: Array, **members: dict[str, float]) -> dict[str, float]:
        mass, sag = (sum(member[key] for member in members.values()) for key in ("mass", "sag"))
        return {"f": mass + 0.3 * np.square(np.diff(x[1::2])).sum(), "sag": sag - 3}

    loads = np.random.default_rng(draw).uniform(0.5, 2, 8)
    members = [_member(k, load, declared) for k, load in enumerate(loads)]
    needs = [member.name for member in members]
    last = hb.Stage(assembly, cost=0.01 / 8, needs=needs, constraints=["sag"], objective="f")
    return hb.Problem([(0.3, 3)] * 16, [*members, last])


def load_cases(draw: int, declared: bool) -> hb.Problem:
    """Eight dear limits, and a cheap objective that couples the members but needs none."""

    def price(x: Array) -> float:
        return x[::2] @ x[1::2] + 0.5 * np.square(np.diff(x[::2])).sum() + 0.02 * x.sum() ** 2 / 8

    loads = np.random.default_rng(draw).uniform(0.5, 2, 8)
    members = [_member(k, load, declared) for k, load in enumerate(loads)]
    return hb.Problem([(0.3, 3)] * 16, [*members, hb.Objective(price, cost=0.01 / 8)])


SHAPES: dict[str, tuple[Make, ...]] = {
    "a dear third": (controller, layout),
    "eight dear pairs": (frame, load_cases),
}
