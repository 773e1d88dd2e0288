import json
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hierbb.execution.programs.parse import read_entries
from hierbb.problem.command import Command

COLUMNS, PATTERNS = ["f", "c"], {"f": r"mass: ([-\d.]+)", "c": r"^slack: (\S+)$"}
LAYOUTS = [COLUMNS, PATTERNS, "json", "named"]


def read(outputs, text, partial=False, **options):
    stage = Command(["sim"], outputs, objective="f", constraints=["c"], **options)
    return read_entries(stage, text if isinstance(text, bytes) else text.encode(), partial=partial)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("outputs", "text"),
    [
        (COLUMNS, "*****\r\nSimulé 2.1\r\n\t1.5D+01\t-2 \r\nbye"),
        (COLUMNS, "15\n-2"),
        (COLUMNS, "1 1\n15, -2\n"),
        (COLUMNS, "15.0,-2.0"),
        (["-", "f", None, "c"], "OK 15 7 -2"),
        (None, "=====\nf = 99\nERROR = 0.1\n0 errors\nf=15 kg\n\x1b[1mc\t= -.2d1\x1b[0m"),
        (None, "f = 1\nf = 15 ==> ok\nc = -2 (tol=1e-3)"),
        (None, "step = 3, f = 15; c=-2 at= 4"),
        ("json", 'Simulé {v2}\n{\n "f": 15,\n "more": {"f": 1}\n}\n{"c": "-2"} bye'),
        (PATTERNS, "mass: 1\r\nmass: 15.0, fine\r\nslack: -2\r\n"),
    ],
)
def test_output_as_simulators_print_it(outputs, text, encoding):
    reading = read(outputs, text.encode(encoding))
    assert (reading.fault, reading.entries["f"], reading.entries["c"]) == (None, 15, -2)


@pytest.mark.parametrize(
    ("outputs", "text", "message"),
    [
        (COLUMNS, "ERROR 13\n0 0\n", "reported 'ERROR 13'"),
        (COLUMNS, "2,75", "2 values .* comma"),
        (COLUMNS, "1 1\n2,75 1", "'2,75'.*comma"),
        (COLUMNS, "1 1\n***** 1", r"not '\*"),
        (COLUMNS, "1 2 3", "found 3"),
        (COLUMNS, "1_0 2", "not '1_0'"),
        (None, "f = 2,75\nc = 0", "comma"),
        (None, "f = 1,234.5\nc = 0", "comma"),
        (None, "f = 1.5 E+03\nc = 0", "expected a number"),
        (None, "f = 1.5k\nc = 0", "expected a number"),
        (None, "F = 1\nc = 0", "did you mean 'F'"),
        (PATTERNS, "mass: 2,75\nslack: 0", "2,75"),
        (PATTERNS, "mass: 1.5D+01\nslack: 0", r"1.5D\+01"),
        (PATTERNS, "slack: 0", "expected a match"),
        ("json", '{"f": 1, "c": true}', "expected a number"),
        ("json", '{"all": [\n{"f": 1, "c": 0}\n', "expected JSON"),
    ],
)
def test_doubtful_output_is_refused(outputs, text, message):
    with pytest.raises(ValueError, match=message):
        raise ValueError(read(outputs, text).fault)


def test_vectors_and_exponents_of_three_digits():
    assert read(None, "f = 0.5-100\nc = 1, 2 3").entries == {"f": 0.5e-100, "c": [1, 2, 3]}


def test_a_broken_off_program_gives_only_settled_entries():
    assert read(None, "c = -1\nf = 12", partial=True).entries == {"c": -1}
    assert read(None, "c = -1\nf = 3\nf = 2\n", partial=True).entries == {"c": -1}


def test_a_stream_may_not_change_an_output():
    assert "stream=True" in read(None, "c = 1\nc = -1\nf = 0", stream=True).fault
    assert read(None, "i = 1\ni = 2\nc = 1\nc = 1\nf = 0", stream=True).fault is None


@pytest.mark.parametrize("outputs", LAYOUTS)
@pytest.mark.parametrize("unit", ["1", " ", "\n", "*", "{\n", '{"a":', "a=", "1,"])
def test_repetitive_output_is_refused_quickly(outputs, unit):
    start = time.process_time()
    assert read(outputs, unit * 50_000 + "?").fault
    assert time.process_time() - start < 2


PIECES = ["f", "c", "=", " ", "\n", "1", "2.5", ",", "D+1", "{", "}", '"f":', "[", "]", "mass: "]


@settings(max_examples=300, deadline=None)
@given(
    st.sampled_from(LAYOUTS),
    st.binary() | st.lists(st.sampled_from(PIECES), max_size=30).map("".join),
    st.booleans(),
)
def test_any_bytes_give_entries_or_a_fault(outputs, data, stream):
    reading = read(outputs, data, stream=stream, missing=[1e20, "N/A"])
    json.dumps(reading.entries)
    assert reading.fault or {"f", "c"} <= {*reading.entries, *reading.skipped}
    assert all(isinstance(reading.entries.get(name, 0.0), float | list) for name in "fc")


def test_a_wider_table_is_refused_with_the_list_that_reads_it():
    text = "case,c,f,status\nA,-2,15,ok\n"
    listing = json.loads(read(COLUMNS, text).fault.partition("outputs = ")[2])
    assert read(listing, text).entries == {"f": 15, "c": -2}
