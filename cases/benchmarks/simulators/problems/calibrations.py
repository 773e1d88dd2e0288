"""Fits to readings that are simulated at known values, with Gaussian noise added."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

import hierbb as hb
from cases.benchmarks.simulators.design import Design, Kind, Point, Response, SimulatorError
from cases.problems.case import Array


def _calibration(
    simulate: Callable[[Point, None], Response],
    truth: Mapping[str, tuple[float, hb.Real]],
    sigma: float,
    **rest: Any,
) -> Design:
    @cache
    def readings() -> Array:
        exact = simulate({name: value for name, (value, _) in truth.items()}, None)["curves"]
        return exact + sigma * np.random.default_rng(0).standard_normal(exact.shape)

    return Design(
        name=simulate.__name__,
        kind=Kind.CALIBRATION,
        variables={name: variable for name, (_, variable) in truth.items()},
        simulate=simulate,
        objective=lambda x, response: (response["curves"] - readings()) / sigma,
        **rest,
    )


def pv_module(x: Point, _: None) -> Response:
    """De Soto's single-diode model: amperes against volts, in four kinds of weather."""
    from pvlib import pvsystem

    light, celsius = np.array([[1000, 1000, 600, 200], [25, 60, 40, 15]])[:, :, None]
    diode = pvsystem.calcparams_desoto(
        *(light, celsius, x["drift"], x["thermal_volts"], x["photocurrent"]),
        *(x["saturation"], x["shunt"], x["series"]),
    )
    return {"curves": pvsystem.i_from_v(np.linspace(0, 36, 25), *diode)}


#: The reactions whose rates are fitted, as h2o2.yaml writes them.
_REACTIONS = {
    "branching": "H + O2 <=> O + OH",
    "attack": "H2 + O <=> H + OH",
    "water": "H2 + OH <=> H + H2O",
    "peroxyl": "H + O2 + AR <=> HO2 + AR",
    "recombination": "H + OH + M <=> H2O + M",
}


@cache
def _hydrogen():
    import cantera

    return cantera.Solution("h2o2.yaml", transport_model=None)


def shock_tube(x: Point, _: None) -> Response:
    """Hydrogen burning in argon behind three shocks: decades of OH and H2O against time."""
    import cantera

    gas, curves = _hydrogen(), []
    for name, equation in _REACTIONS.items():
        gas.set_multiplier(x[name], gas.reaction_equations().index(equation))
    for kelvin, bar, seconds in [(1100, 2, 3e-3), (1400, 1, 1e-3), (1900, 4, 2e-4)]:
        gas.TPX = kelvin, 1e5 * bar, "H2:1, O2:0.5, AR:98.5"
        reactor = cantera.IdealGasReactor(gas, clone=False)
        network = cantera.ReactorNet([reactor])
        try:
            for time in seconds * np.geomspace(0.05, 1, 15):
                network.advance(time)
                curves.append(reactor.phase["OH", "H2O"].X)
        except cantera.CanteraError as error:
            raise SimulatorError(error) from error
    return {"curves": np.log10(np.array(curves) + 1e-6)}  # the detectors' floor is 1 ppm


def microstrip(x: Point, _: None) -> Response:
    """A test coupon with a wide section between two connectors: its S-parameters to 4 GHz."""
    import skrf
    from skrf.media import MLine

    band = skrf.Frequency(0.1, 4, 30, unit="GHz")
    board = {"h": 1e-3 * x["thickness"], "t": 35e-6, "ep_r": x["permittivity"], "tand": x["loss"]}
    narrow, wide = (
        MLine(band, z0_port=50, w=1e-3 * (width - x["etch"]), rho=1.7e-8, **board)
        for width in (1.5, 4.5)
    )
    launch = narrow.inductor(1e-9 * x["pin"]) ** narrow.shunt_capacitor(1e-12 * x["pad"])
    lead = launch ** narrow.line(15, "mm")
    s = (lead ** wide.line(30, "mm") ** lead.flipped()).s[:, :, 0]
    return {"curves": np.array([s.real, s.imag])}


DESIGNS = (
    _calibration(
        pv_module,
        {
            "photocurrent": (9.2, hb.Real(7, 11)),
            "saturation": (2e-10, hb.Real(1e-12, 1e-7, log=True)),
            "thermal_volts": (1.58, hb.Real(1.3, 2.4)),
            "series": (0.33, hb.Real(0.05, 1)),
            "shunt": (280, hb.Real(50, 3000, log=True)),
            "drift": (0.004, hb.Real(0, 0.01)),
        },
        sigma=0.02,
        package="pvlib",
        best=80.1874,
        optimum=(9.192908, 1.948719e-10, 1.578549, 0.3303571, 300.0339, 0.004103694),
    ),
    _calibration(
        shock_tube,
        {
            name: (true, hb.Real(0.2, 5, log=True))
            for name, true in zip(_REACTIONS, (1.25, 0.7, 1.5, 0.6, 1.8), strict=True)
        },
        sigma=0.02,
        package="cantera",
        best=75.9046,
        optimum=(1.2413, 0.73156, 1.4435, 0.61135, 2.0829),
    ),
    _calibration(
        microstrip,
        {
            "permittivity": (4.3, hb.Real(2.5, 6)),
            "loss": (0.018, hb.Real(0.002, 0.05, log=True)),
            "thickness": (0.78, hb.Real(0.5, 1.2)),
            "etch": (0.06, hb.Real(-0.2, 0.3)),
            "pin": (0.45, hb.Real(0.05, 2)),
            "pad": (0.22, hb.Real(0.02, 1)),
        },
        sigma=0.005,
        package="scikit-rf",
        best=105.778,
        optimum=(4.3033, 0.017398, 0.78004, 0.060162, 0.44827, 0.21814),
    ),
)
