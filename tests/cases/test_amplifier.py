import math
import shutil

import pytest

from cases.amplifier import study
from cases.amplifier.study import BEST, CORNERS, solve
from cases.race import draw_start
from hierbb.cli import main

pytestmark = pytest.mark.skipif(
    shutil.which("ngspice") is None,
    reason="ngspice is not on the PATH (on Debian: apt-get install ngspice)",
)

TEXTBOOK = {"r_top": 120.0, "r_bottom": 25.0, "r_collector": 4.7, "r_gain": 0.15, "r_bias": 1.0}
ONE_CHAIN = 80


def parallel(*resistances):
    return 1 / sum(1 / resistance for resistance in resistances)


def test_ngspice_agrees_with_the_textbook_formulas():
    values = solve(TEXTBOOK, budget=ONE_CHAIN).history[0].values
    top, bottom, collector, swamping, bias = TEXTBOOK.values()  # kilohms, so currents are in mA
    beta, divider = 220, parallel(top, bottom)
    current = (12 * bottom / (top + bottom) - 0.65) / (swamping + bias + divider / beta)
    emitter = swamping + 0.026 / current
    z_in = parallel(divider, beta * emitter)
    gain = parallel(collector, 10) / emitter * z_in / (z_in + 0.6)
    assert values["power"] == pytest.approx(12 * (current + 12 / (top + bottom)), rel=0.05)
    assert values["vce"] == pytest.approx(12 - current * (collector + swamping + bias), rel=0.05)
    assert values["z_in"] == pytest.approx(z_in, rel=0.05)
    assert values["gain"] == pytest.approx(20 * math.log10(gain), abs=0.5)
    assert 0.1 < values["thd"] < 5


def test_a_saturated_transistor_is_not_analysed_further():
    result = solve(TEXTBOOK | {"r_collector": 15.0}, strategy="eb", budget=ONE_CHAIN)
    assert result.constraints["vce"] < 0.3
    assert result.calls == {"bias": 1, "response": 0, "distortion": 0}


def test_auto_meets_the_specification_in_few_transient_analyses():
    result = solve(TEXTBOOK, budget=3_000, target=1.05 * BEST)
    assert result.feasible
    assert 0.999 * BEST <= result.fun <= 1.05 * BEST
    assert result.calls["distortion"] <= 25


def test_process_supply_and_temperature_all_reach_ngspice(capsys):
    def small_signal(corner):
        start = [f"--at={name}={value}" for name, value in TEXTBOOK.items()]
        main(["check", str(CORNERS), "--scenario", corner, *start])
        rows = [line.split() for line in capsys.readouterr().out.splitlines()]
        power = next(float(row[-2]) for row in rows if row[:1] == ["objective"])
        limits = (row for row in rows if corner in row[5:] and row[0] != "objective")
        return {row[0]: float(row[1]) for row in limits} | {"power": power}

    typical, other = small_signal("typical_12_27"), small_signal("weak_11.4_-40")
    nominal = solve(TEXTBOOK, budget=ONE_CHAIN).history[0].values
    assert typical == pytest.approx({name: nominal[name] for name in typical}, rel=1e-4)
    top, bottom, collector, swamping, bias = TEXTBOOK.values()
    beta, junction = 140 * (233 / 300) ** 1.5, 0.65 + 0.0018 * 67
    series = swamping + bias + parallel(top, bottom) / beta
    current = (11.4 * bottom / (top + bottom) - junction) / series
    assert other["power"] == pytest.approx(11.4 * (current + 11.4 / (top + bottom)), rel=0.03)
    assert other["vce"] == pytest.approx(11.4 - current * (collector + swamping + bias), rel=0.03)


@pytest.mark.parametrize("corners", [False, True])
def test_the_study_draws_its_starts_from_the_problem_file(corners, monkeypatch):
    boxes = []
    monkeypatch.setattr(study, "race", lambda solve, box, *rest: boxes.append(box))
    study.main(corners=corners)
    start = draw_start(boxes[0], seed=0)
    assert start.keys() == TEXTBOOK.keys() and 20 <= start["r_top"] <= 300
