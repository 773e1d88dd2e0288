"""The ten-bar and the 25-bar truss, in inches, kips and pounds."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

import hierbb as hb
from cases.problems.case import Array

#: Of aluminium, in ksi and in pounds per cubic inch.
MODULUS, DENSITY = 1e4, 0.1


@frozen(kw_only=True, slots=False)
class Truss:
    """Nodes are numbered from 1, and those after the first `free` are pinned."""

    nodes: Sequence[Sequence[float]]
    free: int
    #: By variable: the bars that share its section.
    groups: Sequence[Sequence[tuple[int, int]]]
    #: By load case and node: the force.
    loads: Sequence[Mapping[int, Sequence[float]]]
    sections: Sequence[float]
    stress: float
    displacement: float
    #: The best published design, and its weight.
    design: Sequence[float]
    best: float

    def weight(self, areas: Array) -> float:
        owners, lengths, _ = self._bars
        return float(DENSITY * lengths @ areas[owners])

    def analyse(self, areas: Array) -> dict[str, Array]:
        """The bars' stresses and the nodes' displacements in all load cases."""
        owners, lengths, strains = self._bars
        stiffness = strains.T * (MODULUS * areas[owners] * lengths) @ strains
        rest = np.zeros(len(self.nodes[0]))
        forces = [np.ravel([own.get(k + 1, rest) for k in range(self.free)]) for own in self.loads]
        moves = np.linalg.solve(stiffness, np.transpose(forces))
        return {"stress": (MODULUS * strains @ moves).ravel(), "displacement": moves.ravel()}

    def problem(self) -> hb.Problem:
        """An analysis costs 1, and the weight is free."""
        limits = {"stress": self.stress, "displacement": self.displacement}
        within = {name: {"lower": -most, "upper": most} for name, most in limits.items()}
        stages = [
            hb.Objective(self.weight, formula=True),
            hb.Stage(self.analyse, constraints=within),
        ]
        return hb.Problem([hb.Discrete(self.sections)] * len(self.groups), stages)

    def start(self, seed: int) -> Array:
        """The heaviest design for seed 0, and else a random one, which is seldom feasible."""
        drawn = np.random.default_rng(seed).choice(self.sections, len(self.groups))
        return drawn if seed else np.full(len(drawn), max(self.sections))

    @cached_property
    def _bars(self) -> tuple[list[int], Array, Array]:
        """By bar: its variable, its length, and its strain per displacement."""
        nodes = np.array(self.nodes, float)
        owners = [k for k, group in enumerate(self.groups) for _ in group]
        first, last = np.concatenate(self.groups).T - 1
        spans, eye = nodes[last] - nodes[first], np.eye(len(nodes))
        lengths = np.linalg.norm(spans, axis=1)
        signs = (eye[last] - eye[first])[:, : self.free]
        strains = signs[:, :, None] * (spans / lengths[:, None] ** 2)[:, None]
        return owners, lengths, strains.reshape(len(owners), -1)


# fmt: off
_ANGLES = (
    1.62, 1.80, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55, 3.63, 3.84,
    3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.80, 4.97, 5.12, 5.74, 7.22, 7.97, 11.5, 13.5, 13.9, 14.2,
    15.5, 16.0, 16.9, 18.8, 19.9, 22.0, 22.9, 26.5, 30.0, 33.5,
)
_AISC = (
    0.111, 0.141, 0.196, 0.25, 0.307, 0.391, 0.442, 0.563, 0.602, 0.766, 0.785, 0.994, 1.0, 1.228,
    1.266, 1.457, 1.563, 8.53, 9.3, 10.85, 24.5, 28.0, *_ANGLES,
)
_TEN_BARS = [(3, 5), (1, 3), (4, 6), (2, 4), (3, 4), (1, 2), (4, 5), (3, 6), (2, 3), (1, 4)]
_TOWER = Truss(
    nodes=[
        (-37.5, 0, 200), (37.5, 0, 200),
        (-37.5, 37.5, 100), (37.5, 37.5, 100), (37.5, -37.5, 100), (-37.5, -37.5, 100),
        (-100, 100, 0), (100, 100, 0), (100, -100, 0), (-100, -100, 0),
    ],
    free=6,
    groups=[
        [(1, 2)],
        [(1, 4), (2, 3), (1, 5), (2, 6)],
        [(2, 5), (2, 4), (1, 3), (1, 6)],
        [(3, 6), (4, 5)],
        [(3, 4), (5, 6)],
        [(3, 10), (6, 7), (4, 9), (5, 8)],
        [(3, 8), (4, 7), (6, 9), (5, 10)],
        [(3, 7), (4, 8), (5, 9), (6, 10)],
    ],
    loads=[
        {1: (0, 20, -5), 2: (0, -20, -5)},
        {1: (1, 10, -5), 2: (0, 10, -5), 3: (0.5, 0, 0), 6: (0.5, 0, 0)},
    ],
    sections=(0.01, *(k * 4 / 10 for k in range(1, 16))),
    stress=40,
    displacement=0.35,
    design=(0.01, 2.0, 3.6, 0.01, 0.01, 0.8, 1.6, 2.4),
    best=560.59,
)
# fmt: on
TRUSSES = {
    "ten_bar": Truss(
        nodes=[(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)],
        free=4,
        groups=[[bar] for bar in _TEN_BARS],
        loads=[{2: (0, -100), 4: (0, -100)}],
        sections=_ANGLES,
        stress=25,
        displacement=2,
        design=(33.5, 1.62, 22.9, 14.2, 1.62, 1.62, 7.97, 22.9, 22.0, 1.62),
        best=5490.74,
    ),
    "25_bar": _TOWER,
    "25_bar_aisc": evolve(
        _TOWER,
        sections=_AISC,
        design=(0.111, 2.13, 2.88, 0.111, 0.111, 0.766, 1.62, 2.62),
        best=551.14,
    ),
}
