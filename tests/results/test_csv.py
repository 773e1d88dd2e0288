import csv
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hierbb.results import csv as sheets
from hierbb.results.csv import history_columns, read_points, write_csv
from hierbb.results.history import Evaluation, Outcome, Values

CLEAN = "width,höhe,g[0],g[1],mass\n1.5,2,-0.25,-inf,1e-3\n3,4.125,0.5,,NaN\n"
POINTS = [
    ({"width": 1.5, "höhe": 2}, {"g[0]": -0.25, "g[1]": -math.inf, "mass": 0.001}),
    ({"width": 3, "höhe": 4.125}, {"g[0]": 0.5}),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("sheets") / "points.csv"


def read(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(r.x, r.values) for r in read_points(path, ["width", "höhe"], ["g", "mass"], **options)]


def item(x, values, stage="sim", error=None):
    outcome = Outcome.FAILED if error else Outcome.COMPLETE
    return Evaluation(
        x=x,
        values=Values(values),
        cost=7.0,
        spent=9.0,
        outcome=outcome,
        stage=stage,
        error=error,
        step="poll",
        feasible=False,
        fun=None,
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n,,,,\n\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace("ö", "o\N{COMBINING DIAERESIS}"),
        CLEAN.replace("\n", ",note\n"),
        CLEAN.upper(),
        GERMAN,
        "sep=;\n" + GERMAN,
        "Trials, by width\n\n" + CLEAN,
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(path, content):
    assert read(path, content) == POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        (CLEAN.encode("cp1252"), "line 1 is not valid UTF-8"),
        (b"PK\x03\x04", "workbook"),
        (CLEAN.replace("width", "widht"), "'widht' be called 'width'"),
        ("width,höhe,weight\n1,2,3", "no column for any output"),
        ("width,höhe,mass,mass\n1,2,3,4", "two columns"),
        ("width,höhe,mass\n1,2,2,75", "line 2 has 4 cells"),
        ('width,höhe,mass\n1,2,"1,234"', "thousands"),
        ("width;höhe;mass\n1,5;2;1.234", "one decimal mark"),
        ("width,höhe,mass\n1,2,3 kg", "line 2, column 'mass': '3 kg'"),
        ("width,höhe,mass\n1,,3", "no value for variable 'höhe'"),
        ('width,höhe,mass,note\n1,2,3,"a\n4,5,6,b\n', "line 2: .*quotation"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(path, content, message):
    with pytest.raises(ValueError, match=f"points.csv: .*{message}"):
        read(path, content)


def test_optional_and_text_variables(path):
    rows = read(path, "width,mass\n007,2", optional=["höhe"], text=["width"])
    assert rows == [({"width": "007"}, {"mass": 2})]


def test_a_file_over_the_limit_is_refused(path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="limit"):
        read(path, CLEAN)


def test_columns_of_unnamed_variables():
    columns = history_columns([item(np.array([1.0]), {}), item(np.array([2.0]), {"f": 3.0})])
    assert list(columns)[:3] == ["x[0]", "f", "cost"]
    np.testing.assert_equal(columns["f"], [math.nan, 3.0])


def test_the_cost_of_the_run_is_never_read_as_an_output_called_cost(path):
    write_csv(history_columns([item({"a": 1.0}, {}, error="crash")]), path)
    (row,) = read_points(path, ["a"], ["cost"])
    assert (row.values, row.error) == ({}, "crash")


TEXT = st.text("aAé=+-@'\";, \t\r\n", min_size=1, max_size=6)
NAMES = st.sampled_from(["cost", "Cost", "stage", "a", "A", "output:a", "variable:cost"]) | TEXT
NUMBERS = st.dictionaries(NAMES, st.floats(allow_nan=False), min_size=1, max_size=3)


@settings(max_examples=150, deadline=None)
@given(NUMBERS, NUMBERS, TEXT, TEXT)
def test_an_export_reads_back_exactly_and_holds_no_formula(path, x, values, stage, error):
    write_csv(history_columns([item(x, values, stage, error)]), path)
    (row,) = read_points(path, list(x), list(values))
    assert (row.x, row.values, row.stage, row.error) == (x, values, stage, error)
    with path.open(encoding="utf-8-sig", newline="") as file:
        for cell in (cell for line in csv.reader(file) for cell in line):
            if not re.fullmatch(r"-(inf|\d[\d.e+-]*)", cell):
                assert not re.search(r'(\A|[;\t\r\n])[ "]*[=+\-@]', cell)


@settings(max_examples=150, deadline=None)
@given(st.integers(0, len(CLEAN)), st.binary(max_size=8) | TEXT.map(str.encode))
def test_any_damage_gives_rows_or_a_clear_error(path, at, junk):
    try:
        read(path, CLEAN.encode()[:at] + junk + CLEAN.encode()[at:])
    except ValueError as error:
        assert str(error).startswith(str(path))
