"""Simulators that return only an objective and a few limited numbers."""

import atexit
from functools import cache
from pathlib import Path

import numpy as np

import hierbb as hb
from cases.benchmarks.simulators.design import Design, Kind, Limit, Point, Response, SimulatorError

#: In W and K: the duty, the water in and out, and the outdoor air.
_DUTY, _MAINS, _TAP, _AIR = 50e3, 288.0, 343.0, 275.0


@cache
def _carbon_dioxide():
    import CoolProp

    atexit.register(_carbon_dioxide.cache_clear)  # or CoolProp reports a leak at exit
    return CoolProp, CoolProp.AbstractState("HEOS", "CO2")


def _state(inputs: str, first: float, second: float):
    package, fluid = _carbon_dioxide()
    try:
        fluid.update(getattr(package, f"{inputs}_INPUTS"), first, second)
    except ValueError as error:
        raise SimulatorError(error) from error
    return fluid


def _compress(pressure: float, enthalpy: float, to: float) -> float:
    """The enthalpy after a compressor whose efficiency falls with its pressure ratio."""
    ideal = _state("PSmass", to, _state("HmassP", enthalpy, pressure).smass()).hmass()
    return enthalpy + (ideal - enthalpy) / (0.82 - 0.04 * to / pressure)


def heat_pump(x: Point, _: None) -> Response:
    """A transcritical CO2 water heater with two compressors and a suction-line exchanger."""
    saturated = _state("QT", 1, _AIR - x["approach"])
    low, vapour, high = saturated.p(), saturated.hmass(), 1e5 * x["bar"]
    middle, cooled = low * (high / low) ** x["split"], _MAINS + x["exit"]
    leaving = _state("PT", high, cooled).hmass()
    regained = x["recovery"] * (_state("PT", low, cooled).hmass() - vapour)
    first = _compress(low, vapour + regained, middle)
    coolest = max(_state("PQ", middle, 1).T() if middle < 7.37e6 else 0, _AIR) + 5
    vented = x["intercooling"] * max(first - _state("PT", middle, coolest).hmass(), 0)
    second = _compress(middle, first - vented, high)
    if vapour + regained <= leaving or second <= leaving:
        raise SimulatorError("the cycle moves no heat")
    gas = np.array([_state("HmassP", h, high).T() for h in np.linspace(leaving, second, 11)])
    gaps = gas - np.linspace(_MAINS, _TAP, 11)
    flow = _DUTY / (second - leaving)
    power = flow * (second + vented - vapour - regained)
    conductance = (  # W/K of the gas cooler, the evaporator and the suction-line exchanger
        _DUTY * np.trapezoid(1 / np.maximum(gaps, 0.3), dx=0.1)
        + 2 * flow * (vapour + regained - leaving) / x["approach"]
        + 1e3 * flow * x["recovery"] / (1 - x["recovery"])
    )
    yearly = 0.6 * power + 0.12 * conductance + 8 * x["bar"]
    return {"objective": yearly, "pinch": gaps.min(), "discharge": gas[-1] - 273.15}


@cache
def _weather():
    """Every fifth day of the typical year at Greensboro that comes with pvlib, in daylight."""
    import pvlib

    file = Path(pvlib.__file__).with_name("data") / "723170TYA.CSV"
    year, site = pvlib.iotools.read_tmy3(file, coerce_year=1990, map_variables=True)
    year = year[(year.index.day_of_year % 5 == 0) & (year.ghi > 0)]
    midway = year.index - np.timedelta64(30, "m")
    sun = pvlib.solarposition.get_solarposition(midway, site["latitude"], site["longitude"])
    columns = {name: year[name].to_numpy() for name in ("ghi", "dhi", "dni", "temp_air")}
    columns |= {name: sun[name].to_numpy() for name in ("apparent_zenith", "azimuth")}
    return columns | {"hour": midway.hour.to_numpy(), "month": midway.month.to_numpy()}


def solar_farm(x: Point, _: None) -> Response:
    """Rows of bifacial modules, 2 m wide: the cost of a MWh, and yields in MWh a year."""
    import pvlib
    from pvlib.bifacial import infinite_sheds

    sky = _weather()
    light = infinite_sheds.get_irradiance(
        *(x["tilt"], x["azimuth"], sky["apparent_zenith"], sky["azimuth"]),
        *(x["coverage"], x["height"], 2 / x["coverage"], sky["ghi"], sky["dhi"], sky["dni"]),
        albedo=x["albedo"],
    )["poa_global"]
    cells = pvlib.temperature.faiman(light, sky["temp_air"])
    direct = pvlib.pvsystem.pvwatts_dc(light, cells, 1.0, -0.0035)
    sold = 5 * pvlib.inverter.pvwatts(0.9 * direct, 1 / x["overbuild"])  # of a MW of modules
    hectares = 0.5 / x["coverage"]
    racks = 40e3 * x["height"] * (1 + 2 * np.sin(np.radians(x["tilt"])) ** 2)
    ground = hectares * (30e3 + 600e3 * (x["albedo"] - 0.2) ** 2)
    capital = 350e3 + racks + ground + 200e3 / x["overbuild"]
    return {
        "objective": 0.09 * capital / sold.sum(),
        "evening": sold[sky["hour"] >= 15].sum(),
        "winter": sold[np.isin(sky["month"], (12, 1, 2))].sum(),
        "per_hectare": sold.sum() / hectares,
    }


@cache
def _natural_gas():
    import cantera

    return cantera.Solution("gri30.yaml", transport_model=None)


def reformer(x: Point, _: None) -> Response:
    """An autothermal methane reformer and a shift reactor, both adiabatic and at equilibrium.

    The objective is the cost of a kmol of hydrogen. The slip and the monoxide are in dry per cent.
    """
    import cantera

    gas, feed = _natural_gas(), {"CH4": 1, "O2": x["oxygen"], "H2O": x["steam"]}
    gas.TPX = x["preheat"], 1e5 * x["bar"], feed
    mass = gas.mean_molecular_weight * sum(feed.values())  # of a kmol of methane's feed
    try:
        gas.equilibrate("HP")
    except cantera.CanteraError as error:
        raise SimulatorError(error) from error
    outlet, slip = gas.T, gas["CH4"].X[0] / (1 - gas["H2O"].X[0])
    moles = dict(zip(gas.species_names, gas.X * mass / gas.mean_molecular_weight, strict=True))
    shift = _shift_gas()
    moles["H2O"] += x["quench"]
    shifted = {name: moles[name] for name in shift.species_names}
    shift.TPX = x["shift"], 1e5 * x["bar"], shifted
    shift.equilibrate("HP")
    hydrogen = shift["H2"].X[0] * sum(shifted.values())
    heat = 1.2e-4 * (x["preheat"] - 300) * sum(feed.values())
    bought = 3.2 + 1.9 * x["oxygen"] + 0.22 * x["steam"] + 0.15 * x["quench"] + heat
    compression, catalyst = 0.06 * np.log(80 / x["bar"]), 30 / (x["shift"] - 400) ** 1.3
    return {
        "objective": bought / hydrogen + compression + catalyst,
        "outlet": outlet,
        "slip": 100 * slip,
        "monoxide": 100 * shift["CO"].X[0] / (1 - shift["H2O"].X[0]),
        "bed": shift.T,
    }


@cache
def _shift_gas():
    """Without methane, which the shift catalyst does not make."""
    import cantera

    species = [_natural_gas().species(name) for name in ("H2", "H2O", "CO", "CO2")]
    return cantera.Solution(thermo="ideal-gas", species=species)


DESIGNS = (
    Design(
        name="heat_pump",
        kind=Kind.BLACK_BOX,
        package="CoolProp",
        variables={
            "approach": hb.Real(2, 15),
            "bar": hb.Real(80, 140),
            "split": hb.Real(0.2, 0.8),
            "exit": hb.Real(2, 20),
            "recovery": hb.Real(0.05, 0.9),
            "intercooling": hb.Real(0, 1),
        },
        simulate=heat_pump,
        limits=[Limit("pinch", lower=4), Limit("discharge", upper=100)],
        best=10633.6,
        optimum=(7.763497, 98.10134, 0.5020791, 4.000089, 0.06617031, 5.552385e-20),
    ),
    Design(
        name="solar_farm",
        kind=Kind.BLACK_BOX,
        package="pvlib",
        variables={
            "tilt": hb.Real(5, 50),
            "azimuth": hb.Real(140, 260),
            "coverage": hb.Real(0.2, 0.8),
            "height": hb.Real(1, 3),
            "albedo": hb.Real(0.2, 0.6),
            "overbuild": hb.Real(1, 2),
        },
        simulate=solar_farm,
        limits=[
            Limit("evening", lower=300),
            Limit("winter", lower=270),
            Limit("per_hectare", lower=1400),
        ],
        best=36.4662,
        optimum=(21.22199, 223.5499, 0.4583037, 1.0, 0.4365509, 1.341875),
    ),
    Design(
        name="reformer",
        kind=Kind.BLACK_BOX,
        package="cantera",
        variables={
            "oxygen": hb.Real(0.35, 0.8),
            "steam": hb.Real(0.5, 3.5),
            "preheat": hb.Real(600, 950),
            "bar": hb.Real(10, 60),
            "quench": hb.Real(0, 2),
            "shift": hb.Real(450, 680),
        },
        simulate=reformer,
        limits=[
            Limit("outlet", upper=1320),
            Limit("slip", upper=0.5),
            Limit("monoxide", upper=3),
            Limit("bed", upper=720),
        ],
        best=1.88708,
        optimum=(0.5293889, 0.5944895, 950.0, 16.97723, 2.0, 520.2955),
    ),
)
