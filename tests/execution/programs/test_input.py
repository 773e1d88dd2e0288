"""A program reads the numbers that were meant."""

import re
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierbb as hb
from hierbb.problem.placeholders import real_text

#: One brick of unit section, pulled at four corners. It stretches by 4 load * length / modulus.
BRICK = """\
*NODE, NSET=ALL
1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0
5,0,0,{length}\n6,1,0,{length}\n7,1,1,{length}\n8,0,1,{length}
*ELEMENT, TYPE=C3D8, ELSET=BODY
1,1,2,3,4,5,6,7,8
*NSET, NSET=TOP
5,6,7,8
*BOUNDARY
1,1,3\n2,1,3\n3,1,3\n4,1,3
*MATERIAL, NAME=M
*ELASTIC
2.0,0.0
*SOLID SECTION, ELSET=BODY, MATERIAL=M
*STEP
*STATIC
*CLOAD
TOP,3,{load}
*NODE PRINT, NSET=ALL
U
*END STEP
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e308, max_value=1e308))
def test_a_real_fits_its_field_and_has_a_point(value):
    text = real_text(value)
    assert len(text) <= 20
    assert re.fullmatch(r"-?\d+\.\d+(e[+-]\d+)?", text)
    assert float(text) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
@pytest.mark.parametrize("load", [1.237544704997376e-05, 1e-05, 3.0])
def test_calculix_reads_the_load_that_was_meant(load):
    Path("brick.tpl").write_text(BRICK)
    stage = hb.Command(
        ["ccx", "brick"],
        [None, None, None, "stretch"],
        templates={"brick.inp": "brick.tpl"},
        result="brick.dat",
        rows="max",
        objective="stretch",
    )
    problem = hb.Problem({"load": (0, 5), "length": (1, 3)}, [stage])
    result = hb.minimize(problem, {"load": load, "length": 2}, budget=1)
    assert result.fun == pytest.approx(4 * load, rel=1e-5)


def test_integers_have_no_point_and_reals_have_one():
    stage = hb.Command(["sh", "-c", "echo {x[0]} {x[1]} {x[1]:6.2f}/ > {here}/seen"], objective="f")
    hb.minimize(hb.Problem([hb.Integer(1, 5), (1, 5)], [stage]), [3, 3], budget=1)
    assert Path("seen").read_text() == "3 3.0 3.00/\n"


@pytest.mark.parametrize("spec", [".2f", "9.1e", ".2g"])
def test_points_that_a_format_cannot_tell_apart_are_paid_once(spec):
    stage = hb.Command(
        ["sh", "-c", f"echo {{w:{spec}}} | tee -a {{here}}/seen"], ["f"], objective="f"
    )
    result = hb.minimize(hb.Problem({"w": (0.1234, 0.9)}, [stage]), budget=40)
    seen = Path("seen").read_text().split()
    assert len(seen) == len(set(seen))
    assert result.x["w"] == result.fun == 0.13


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{w:d}", "cannot take"),
        ("{w:5.3f}", "too wide"),
        ("{w:F8.3}", "8.3f"),
        ("{w!r}", "8.3f"),
        ("{W:8.3f}", "did you mean 'w'"),
    ],
)
def test_a_placeholder_that_cannot_be_filled_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        hb.Problem({"w": (0, 30)}, [hb.Command(["echo", text])])


def test_a_template_that_is_the_program_runs_filled_in():
    Path("job.tpl").write_text("#!/bin/sh\necho {w}\n")
    stage = hb.Command(["./job"], ["f"], objective="f", templates={"job": "job.tpl"})
    with pytest.raises(PermissionError, match="chmod"):
        hb.minimize(hb.Problem({"w": (0, 3)}, [stage]), budget=1)
    Path("job.tpl").chmod(0o755)
    assert hb.minimize(hb.Problem({"w": (0, 3)}, [stage]), budget=1).fun == 1.5


def test_an_error_line_is_seen_anywhere_in_a_long_log():
    Path("log").write_text("fine\n" * 300_000 + "FATAL: mesh\n" + "fine\n" * 300_000)
    stage = hb.Command(["sh", "-c", "cat {here}/log; echo f=1 > r"], objective="f", result="r")
    assert "FATAL: mesh" in hb.minimize(hb.Problem([(0, 1)], [stage]), budget=1).history[0].error
