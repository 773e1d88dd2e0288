"""Sizes from catalogues. The simulators also take sizes in between, which only peers use."""

import math
import re
import subprocess

import numpy as np

import hierbb as hb
from cases.benchmarks.simulators.design import Design, Kind, Limit, Point, Response, SimulatorError
from cases.problems.case import Array

#: IPE sections: the area in cm2, the second moment in cm4 and the depth in mm.
_AREAS, _MOMENTS, _DEPTHS = np.transpose(
    [
        *[(20.1, 869, 160), (23.9, 1317, 180), (28.5, 1943, 200), (33.4, 2772, 220)],
        *[(39.1, 3892, 240), (45.9, 5790, 270), (53.8, 8356, 300), (62.6, 11770, 330)],
        *[(72.7, 16270, 360), (84.5, 23130, 400), (98.8, 33740, 450), (116, 48200, 500)],
        *[(134, 67120, 550), (156, 92080, 600)],
    ]
)
#: The frame's members: their ends in metres, and which section they take.
_COLUMNS = [
    ([x, 3.5 * s], [x, 3.5 * (s + 1)], f"{'inner' if x == 7 else 'outer'}{min(s, 1)}")
    for s in range(3)
    for x in (0, 7, 12)
]
_BEAMS = [
    ([a, 3.5 * s], [b, 3.5 * s], f"{span}_{'roof' if s == 3 else 'floor'}")
    for s in (1, 2, 3)
    for a, b, span in [(0, 7, "long"), (7, 12, "short")]
]
_MEMBERS = _COLUMNS + _BEAMS


def _section(area: float) -> tuple[float, float, float]:
    """The area, the second moment and the section modulus, in metres."""
    moment = np.exp(np.interp(np.log(area), np.log(_AREAS), np.log(_MOMENTS))) / 1e8
    return area / 1e4, moment, 2e3 * moment / np.interp(area, _AREAS, _DEPTHS)


def frame(x: Point, _: None) -> Response:
    """A steel frame of two bays and three storeys under gravity and wind, in kN and m."""
    from anastruct import SystemElements

    model = SystemElements(mesh=5)
    for start, end, name in _MEMBERS:
        area, moment, _ = _section(x[name])
        model.add_element([start, end], EA=2.1e8 * area, EI=2.1e8 * moment)
    model.add_support_fixed([model.find_node_id([foot, 0]) for foot in (0, 7, 12)])
    for number, (*_, name) in enumerate(_BEAMS, len(_COLUMNS) + 1):
        model.q_load(-18 if "roof" in name else -35, number)
    floors = [model.find_node_id([0, 3.5 * storey]) for storey in range(4)]
    for node in floors[1:]:
        model.point_load(node, Fx=30)
    model.solve()
    members = model.get_element_results(verbose=True)
    return {
        "bending": np.array([member["M"][::2] for member in members]),  # both ends and the middle
        "axial": np.array([member["N"][0] for member in members]),
        "sway": np.array([model.get_node_displacements(node)["ux"] for node in floors]),
    }


def _megapascals(x: Point, response: Response) -> Array:
    area, _, modulus = np.transpose([_section(x[name]) for *_, name in _MEMBERS])
    return np.ravel(abs(response["bending"].T) / modulus + abs(response["axial"]) / area) / 1e3


#: Conductors of IEC 60228 in mm2.
_CONDUCTORS = (10, 16, 25, 35, 50, 70, 95, 120, 150, 185, 240, 300)
#: By cable, its two buses and its metres. By bus, the kW that it draws.
_CABLES = {
    "a": ("source", "n1", 120),
    "b": ("n1", "n2", 150),
    "c": ("n2", "n3", 90),
    "d": ("source", "n4", 210),
    "e": ("n4", "n5", 110),
    "f": ("n5", "n3", 170),
    "g": ("n1", "n6", 260),
    "h": ("n4", "n7", 140),
}
_DRAWN = {"n1": 40, "n2": 55, "n3": 70, "n4": 30, "n5": 60, "n6": 35, "n7": 45}


def dc_grid(x: Point, _: None) -> Response:
    """A 750 V ring with two spurs, which feeds chargers of constant power: volts by bus."""
    deck = [
        "DC grid",
        "V1 source 0 750",
        *(f"R{k} {a} {b} {2 * 0.0216 * metres / x[k]!r}" for k, (a, b, metres) in _CABLES.items()),
        *(f"B{bus} {bus} 0 I={1e3 * kw}/max(V({bus}),300)" for bus, kw in _DRAWN.items()),
        ".nodeset " + " ".join(f"V({bus})=750" for bus in _DRAWN),
        ".options reltol=1e-9",
        *(".control", "set numdgt=14", "op", f"print {' '.join(_DRAWN)}", ".endc", ".end"),
    ]
    command = ["ngspice", "-b", "-n"]
    printed = subprocess.run(command, input="\n".join(deck), capture_output=True, text=True).stdout
    volts = re.findall(r"^n\d = (\S+)", printed, re.MULTILINE)
    if len(volts) != len(_DRAWN):
        raise SimulatorError(printed)
    return {"volts": np.array(volts, float)}


def _loading(x: Point, response: Response) -> Array:
    """Each cable's current over its rating, taken as 17 A times its area to the power 0.62."""
    volts = dict(zip(_DRAWN, response["volts"], strict=True)) | {"source": 750}
    drops = [(volts[a] - volts[b]) / (2 * 0.0216 * metres) for a, b, metres in _CABLES.values()]
    return np.array([drop * x[k] ** 0.38 / 17 for k, drop in zip(_CABLES, drops, strict=True)])


DESIGNS = (
    Design(
        name="frame",
        kind=Kind.CATALOGUE,
        package="anastruct",
        variables={name: hb.Discrete(_AREAS.tolist()) for *_, name in _MEMBERS},
        simulate=frame,
        price=lambda x: sum(0.785 * x[name] * math.dist(a, b) for a, b, name in _MEMBERS),
        limits=[
            Limit("stress", _megapascals, upper=235),
            Limit("drift", lambda x, r: abs(np.diff(r["sway"])), upper=3.5 / 400),
        ],
        best=2748.13,
        optimum=(20.1, 98.8, 33.4, 72.7, 84.5, 39.1, 45.9, 28.5),
    ),
    Design(
        name="dc_grid",
        kind=Kind.CATALOGUE,
        package="ngspice",
        variables={name: hb.Discrete(_CONDUCTORS) for name in _CABLES},
        simulate=dc_grid,
        price=lambda x: sum(2 * 8.96e-3 * x[k] * metres for k, (*_, metres) in _CABLES.items()),
        limits=[
            Limit("drop", lambda x, r: 750 - r["volts"], upper=30),
            Limit("loading", _loading, lower=-1, upper=1),
        ],
        best=1334.14,
        optimum=(120, 95, 70, 95, 35, 10, 35, 35),
    ),
)
