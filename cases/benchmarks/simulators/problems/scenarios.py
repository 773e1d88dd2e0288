"""Designs that have to hold in every corner or load case."""

from functools import cache
from itertools import product

import numpy as np

import hierbb as hb
from cases.benchmarks.simulators.design import Design, Kind, Limit, Point, Response
from cases.problems.case import Array

_PASS, _STOP = np.linspace(0.1, 1, 10), np.array([1.7, 2, 3])


@cache
def _medium():
    import skrf

    return skrf.media.DefinedGammaZ0(skrf.Frequency.from_f([*_PASS, *_STOP], unit="GHz"), z0=50)


def ladder(x: Point, corner: tuple[float, float, float]) -> Response:
    """The transmission of a low-pass filter of lossy coils and capacitors, in nH and pF."""
    import skrf

    medium, (coils, capacitors, ohms_per_nh) = _medium(), corner
    parts = []
    for name, value in x.items():
        if name.startswith("L"):
            parts += [medium.inductor(1e-9 * value * coils), medium.resistor(ohms_per_nh * value)]
        else:
            parts.append(medium.shunt_capacitor(1e-12 * value * capacitors))
    return {"s21": skrf.network.cascade_list(parts).s[:, 1, 0]}


def _decibels_lost(response: Response) -> Array:
    return -20 * np.log10(np.abs(response["s21"]))


def suspension(x: Point, case: tuple[float, float, float]) -> Response:
    """A quarter car with an inerter and a sprung seat, on a random road: root mean squares."""
    import control

    (body, tyre, oil), wheel, driver, road = case, 40.0, 70.0, 1.3e-3

    def across(a: int, b: int) -> Array:
        return np.outer(link := np.eye(3)[a] - np.eye(3)[b], link)

    mass = np.diag([wheel, body, driver]) + x["inerter"] * across(0, 1)
    springs = np.diag([tyre, 0, 0]) + x["spring"] * across(0, 1) + x["seat_spring"] * across(1, 2)
    dampers = oil * x["damper"] * across(0, 1) + x["seat_damper"] * across(1, 2)
    # The heights are measured from the road, whose vertical speed is white noise.
    forces = -np.linalg.solve(mass, np.hstack([springs, dampers]))
    motion = np.vstack([np.eye(3, 6, 3), forces])
    variance = control.lyap(motion, road * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2))
    outputs = {
        "shaking": forces[2],
        "travel": np.array([-1e3, 1e3, 0, 0, 0, 0]),
        "seat_travel": np.array([0, -1e3, 1e3, 0, 0, 0]),
        "grip": np.eye(6)[0] * tyre / (9.81 * (wheel + body + driver)),
    }
    return {name: np.sqrt(row @ variance @ row) for name, row in outputs.items()}


#: In mm: the bracket's length, its depth, and the zones along and across that share a thickness.
_LENGTH, _DEPTH, _ZONES = 400, 120, (4, 2)
_THICKNESSES = [f"{part}{k}" for k in range(_ZONES[0]) for part in ("web", "edge")]


@cache
def _bracket():
    """By zone, the stiffness of a thickness of 1 mm; and what loads and stresses need."""
    import skfem
    from skfem.models.elasticity import linear_elasticity

    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, _LENGTH, 17), np.linspace(0, _DEPTH, 7))
    element = skfem.ElementVector(skfem.ElementQuad1())
    along, across = mesh.p[:, mesh.t].mean(axis=1)
    zones = 2 * (along * _ZONES[0] // _LENGTH) + (abs(across / _DEPTH - 0.5) > 1 / 3)
    form = linear_elasticity(_LAMBDA, _SHEAR)
    parts = [
        form.assemble(skfem.Basis(mesh, element, elements=np.flatnonzero(zones == k)))
        for k in range(len(_THICKNESSES))
    ]
    return skfem.Basis(mesh, element), parts, zones


#: Lame's constants of aluminium in plane stress, in MPa.
_LAMBDA, _SHEAR = 70e3 * 0.33 / (1 - 0.33**2), 70e3 / (2 * 1.33)


def bracket(x: Point, load: tuple[float, float]) -> Response:
    """A milled cantilever plate under a force across one section: stresses, and its tip's sag."""
    import skfem

    (basis, parts, zones), (place, degrees) = _bracket(), load
    stiffness = sum(x[name] * part for name, part in zip(_THICKNESSES, parts, strict=True))
    along, force = basis.mesh.p[0], basis.zeros()
    loaded = basis.nodal_dofs[:, np.isclose(along, place)]
    newtons = 8e3 * np.sqrt(_LENGTH / place) * (1 + 2 * np.cos(np.radians(degrees)) ** 2)
    direction = np.array([[np.cos(np.radians(degrees))], [np.sin(np.radians(degrees))]])
    force[loaded] = newtons * direction / loaded.shape[1]
    held = basis.nodal_dofs[:, along == 0].ravel()
    moved = skfem.solve(*skfem.condense(stiffness, force, D=held))
    (xx, xy), (yx, yy) = basis.interpolate(moved).grad.mean(axis=-1)
    sx, sy = (_LAMBDA * (xx + yy) + 2 * _SHEAR * strain for strain in (xx, yy))
    mises = np.sqrt(sx**2 - sx * sy + sy**2 + 3 * (_SHEAR * (xy + yx)) ** 2)
    return {
        "mises": np.array([mises[zones == k].max() for k in range(len(parts))]),
        "sag": moved[basis.nodal_dofs[1, along == _LENGTH]].mean(),
    }


def _kilograms(x: Point) -> float:
    shares = [1 / 3 if name.startswith("edge") else 2 / 3 for name in _THICKNESSES]
    area = _LENGTH * _DEPTH / _ZONES[0]
    return 2.7e-6 * area * sum(s * x[name] for s, name in zip(shares, _THICKNESSES, strict=True))


def _named(*levels: tuple[float, ...]) -> dict[str, tuple[float, ...]]:
    return {"_".join(f"{value:g}" for value in case): case for case in product(*levels)}


DESIGNS = (
    Design(
        name="ladder",
        kind=Kind.SCENARIOS,
        package="scikit-rf",
        variables={
            f"{part}{k}": hb.Real(1, 9) if part == "C" else hb.Real(4, 20)
            for k, part in enumerate("CLCLCLC", 1)
        },
        simulate=ladder,
        scenarios=_named((0.95, 1.05), (0.97, 1.03), (0.06, 0.1)),
        objective=lambda x, response: _decibels_lost(response)[: len(_PASS)],
        limits=[Limit("stop", lambda x, r: _decibels_lost(r)[len(_PASS) :], lower=35)],
        best=0.632571,
        optimum=(3.64551, 9.401726, 6.560969, 10.61525, 6.560965, 9.401715, 3.645547),
    ),
    Design(
        name="suspension",
        kind=Kind.SCENARIOS,
        package="control",
        variables={
            "spring": hb.Real(12e3, 80e3, log=True),
            "damper": hb.Real(400, 6e3, log=True),
            "inerter": hb.Real(0, 40),
            "seat_spring": hb.Real(3e3, 60e3, log=True),
            "seat_damper": hb.Real(100, 3e3, log=True),
        },
        simulate=suspension,
        scenarios=_named((250, 330, 450), (160e3, 240e3), (0.75, 1.25)),
        objective=lambda x, response: response["shaking"],
        limits=[
            Limit("travel", lambda x, r: r["travel"], upper=16),
            Limit("seat_travel", lambda x, r: r["seat_travel"], upper=7),
            Limit("grip", lambda x, r: r["grip"], upper=0.38),
        ],
        best=0.734872,
        optimum=(12000.0, 1739.402, 13.13806, 3000.0, 715.3699),
    ),
    Design(
        name="bracket",
        kind=Kind.SCENARIOS,
        package="scikit-fem",
        variables={name: hb.Real(1, 30, log=True) for name in _THICKNESSES},
        simulate=bracket,
        scenarios=_named((200, 300, 400), (10, 50, 90)),
        price=_kilograms,
        limits=[
            Limit("mises", lambda x, r: r["mises"], upper=160),
            Limit("sag", lambda x, r: r["sag"], upper=3),
        ],
        best=0.610452,
        optimum=(1.731084, 18.19147, 1.978963, 12.58847, 1.950449, 7.317238, 2.019629, 3.06702),
    ),
)
