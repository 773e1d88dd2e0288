"""Design problems on public simulators. Each `best` is the least value that any run has found."""

import math
from functools import lru_cache

import numpy as np

from cases.problems.case import Array, Case

#: In whole chains per variable, and the share above the best known value that counts as solved.
CHAINS, GAP = 30, 0.02


def _case(name, bounds, functions, costs, best, source) -> Case:
    lower, upper = np.array(bounds, float).T
    return Case(
        name=name,
        lower=lower,
        upper=upper,
        functions=functions,
        costs=costs,
        best=best,
        optimum=np.full(len(lower), math.nan),
        source=source,
        budget=CHAINS * (len(lower) + 1) * sum(costs),
        gap=GAP,
    )


@lru_cache(2)
def _gas():
    import cantera

    return cantera.Solution("gri30.yaml", transport_model=None)


def _premix(ratio: float, inlet: float, bar: float, hydrogen: float, steam: float):
    gas = _gas()
    gas.TP = inlet, 1e5 * bar
    air = {"O2": 0.21, "N2": 0.79, "H2O": steam}
    gas.set_equivalence_ratio(ratio, {"CH4": 1 - hydrogen, "H2": hydrogen}, air)
    return gas


def _flame_temperature(x: Array) -> float:
    gas = _premix(*x[:5])
    gas.equilibrate("HP")
    return gas.T


@lru_cache(4)
def _exhaust(*x: float) -> tuple[float, float]:
    """CO and NO in ppm, from a stirred reactor that has run for ten residence times."""
    import cantera

    gas, seconds = _premix(*x[:5]), 1e-3 * x[5]
    inlet = cantera.Reservoir(gas, clone=True)
    gas.equilibrate("HP")
    chamber, outlet = cantera.IdealGasReactor(gas, clone=True), cantera.Reservoir(gas, clone=True)
    feed = cantera.MassFlowController(inlet, chamber, mdot=chamber.mass / seconds)
    cantera.PressureController(chamber, outlet, primary=feed, K=0.01)
    network = cantera.ReactorNet([chamber])
    network.rtol, network.atol = 1e-5, 1e-12
    try:
        network.advance(10 * seconds)
    except cantera.CanteraError:
        return math.nan, math.nan
    if chamber.T < 1200:  # the flame has blown out
        return math.nan, math.nan
    carbon_monoxide, nitric_oxide = 1e6 * chamber.phase["CO", "NO"].X
    return carbon_monoxide, nitric_oxide


def burner() -> Case:
    """Equivalence ratio, inlet kelvin, bar, hydrogen and steam shares, and milliseconds held."""
    return _case(
        "burner",
        [(0.4, 0.9), (500, 850), (2, 20), (0, 0.4), (0, 0.2), (1, 20)],
        [
            lambda x: 1850 - _flame_temperature(x),
            lambda x: _exhaust(*x)[0] - 250,
            lambda x: _exhaust(*x)[1] + 0.5 * x[2] + 20 * x[4],  # NO, and pumping and steam
        ],
        [1, 30, 0],
        BEST["burner"],
        "Cantera, with GRI-Mech 3.0",
    )


def _loss(x: Array, gigahertz: Array) -> Array:
    """In dB, of a ladder of lossy coils and capacitors between ports of 50 ohms."""
    import skrf

    band = skrf.Frequency.from_f(gigahertz, unit="GHz")
    medium = skrf.media.DefinedGammaZ0(band, z0=50)
    parts = []
    for k, value in enumerate(x):
        if k % 2:
            parts += [medium.inductor(1e-9 * value), medium.resistor(0.08 * value)]
        else:
            parts.append(medium.shunt_capacitor(1e-12 * value))
    return -skrf.network.cascade_list(parts).s_db[:, 1, 0]


def ladder() -> Case:
    """Seven picofarads and nanohenries in turn. The objective is a worst case over frequency."""
    return _case(
        "ladder",
        [(4, 20) if k % 2 else (1, 9) for k in range(7)],
        [
            lambda x: 40 - _loss(x, np.linspace(1.7, 3, 8)).min(),
            lambda x: 1 + _loss(x, np.linspace(0.05, 1, 24)).max(),
        ],
        [1, 1],
        BEST["ladder"],
        "scikit-rf",
    )


#: The frame's members: their ends in metres, and which depth they take.
_MEMBERS = [
    *(([x, 3.5 * s], [x, 3.5 * (s + 1)], 2 * s + (x == 6)) for s in range(3) for x in (0, 6, 12)),
    *(([x, 3.5 * (s + 1)], [x + 6, 3.5 * (s + 1)], 6 + s) for s in range(3) for x in (0, 6)),
]


def _frame(x: Array, *, wind: bool):
    """A concrete frame of two bays and three storeys, 0.3 m wide, solved in kN and m."""
    from anastruct import SystemElements

    frame = SystemElements(mesh=5)
    for start, end, k in _MEMBERS:
        frame.add_element([start, end], EA=3e7 * 0.3 * x[k], EI=3e7 * 0.3 * x[k] ** 3 / 12)
    frame.add_support_fixed([frame.find_node_id([foot, 0]) for foot in (0, 6, 12)])
    if wind:
        for storey in (1, 2, 3):
            frame.point_load(frame.find_node_id([0, 3.5 * storey]), Fx=40)
    else:
        frame.q_load(-25, list(range(10, 16)))
    frame.solve()
    return frame


def _stress(x: Array) -> float:
    members = _frame(x, wind=False).get_element_results()
    return max(
        max(abs(member["Mmin"]), abs(member["Mmax"])) / (0.3 * x[k] ** 2 / 6)
        + abs(member["Nmin"]) / (0.3 * x[k])
        for member, (_, _, k) in zip(members, _MEMBERS, strict=True)
    )


def _drift(x: Array) -> float:
    frame = _frame(x, wind=True)
    nodes = [frame.find_node_id([0, 3.5 * storey]) for storey in range(4)]
    return np.abs(np.diff([frame.get_node_displacements(node)["ux"] for node in nodes])).max()


def frame() -> Case:
    """The depths of outer columns, inner columns and beams by storey. Both limits are maxima."""
    return _case(
        "frame",
        [(0.2, 0.9)] * 9,
        [
            lambda x: _stress(x) - 12_000,
            lambda x: _drift(x) - 3.5 / 500,
            lambda x: sum(0.3 * x[k] * math.dist(start, end) for start, end, k in _MEMBERS),
        ],
        [1, 1, 0],
        BEST["frame"],
        "anaStruct",
    )


BEST = {"burner": 12.142, "ladder": 1.5003, "frame": 7.246}
PLANTS = (burner, ladder, frame)
