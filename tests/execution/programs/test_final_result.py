"""The final result is read as it was meant, or not at all."""

import pytest

from hierbb.execution.programs.parse import read_entries
from hierbb.problem.command import Command

LOG, PAIR, ALONE = [None, "f", "c"], ["f", "c"], ["f"]
DRAG = {"f": r"drag: ([\d.]+)"}
NODES = "node  f  c\n1  5.0  2\n2  9.0  1\n3  7.0  3\n"


def read(outputs, text, **options):
    return read_entries(Command(["sim"], outputs, objective="f", **options), text.encode())


@pytest.mark.parametrize(
    ("outputs", "text", "quoted"),
    [
        (LOG, "1 0.5 0.1\n2 0.4 0.1\n3******* 0.1\n", r"3\*\*\*"),
        (LOG, "1 0.5 0.1\n2 diverged 0.1\n", "2 diverged"),
        (LOG, "1 0.5 0.1\n2 diverged\n", "2 diverged"),
        (LOG, "1 0.5 0.1\n2 huge 0.1\nbye\n", "2 huge"),
        (LOG, "1 0.5 0.1\n2 -nan(ind) 0.1\n", "nan"),
        (LOG, "1,0.5,0.1\n2,,0.1\n", "2,,0.1"),
        (PAIR, "0.5 0.1\n**** ****\n", r"\*\*\*\*"),
        (PAIR, "  0.500  0.100\n**************\n", r"\*\*\*\*"),
        (PAIR, "0.5 0.1\nOverflow 0.2\n", "Overflow"),
        (PAIR, "0.5 0.1\nN/A N/A\n", "N/A"),
        (ALONE, "0.5\n0.4\n*****\n", r"\*\*\*\*"),
        (ALONE, "0.5\n0.4\ndiverged\n", "diverged"),
        (DRAG, "drag: 0.5\ndrag: *****\n", r"drag: \*"),
        (DRAG, "it 1 drag: 0.5\nit 2 drag: NaN (2 tries)\n", "it 2 drag: NaN"),
        (DRAG, "drag: 0.5\ndrag: unknown\n", "drag: unknown"),
        (DRAG, "drag: 0.5\ndrag: -0.4\n", "drag: -0.4"),
        ({"f": r"Cd +([\d.]+)"}, "Cd 0.5\nCd diverged\n", "Cd diverged"),
        (None, "f = 0.5\nf = ******\n", r"\*\*\*"),
        (None, "0.5 f\n***** f\n", r"\*\*\*"),
        ({"f": r"f.*?([\d.]+)"}, "f = -12.5\n", "-12.5"),
        ({"f": r"f = .*([\d.]+)"}, "f = 125\n", "125"),
        ({"f": r"(\d+)$"}, "f = 1.5e-03\n", "1.5e-03"),
        ({"f": r"(\d+) kg"}, "f = 12.5 kg\n", "12.5"),
        (PAIR, "c other\n1 2\n", "contradicts"),
        (PAIR, "1,234.5\n", "found 1"),
        (LOG, NODES, "rows='max'"),
    ],
)
def test_a_doubtful_result_fails_and_is_quoted(outputs, text, quoted):
    with pytest.raises(ValueError, match=quoted):
        raise ValueError(read(outputs, text).fault)


@pytest.mark.parametrize(
    ("outputs", "text"),
    [
        (LOG, "it,f,c\n0,9,1\n1,15,-2\n"),
        (LOG, '"it" , "f" , "c"\n"1" ,  "15" , "-2"\n'),
        (LOG, "1;15.0;-2\n"),
        (LOG, "1, 15.0, -2,\n"),
        (PAIR, "15,-2\n"),
        ({"f": r"node 5: (\S+)", "c": r"node 4: (\S+)"}, "node 4: -2\nnode 5: 15\nnode 6: nan\n"),
        ({"f": r"T = (\S+) final", "c": r"c=(\S+)"}, "T = 15 final\nT = 3 wall\nc=-2\n"),
        (PAIR, "# C [N]  F [kg]\n-----\n-2 15\n"),
        (PAIR, "c,f\n-1,3.5\n-2,15.0\n"),
        (PAIR, "15 +/- 0.5   -2+/-0.1\n"),
        (PAIR, "*********\n15 -2\n*********\nelapsed 3.2\n12 iterations\nDone.\n"),
        (PAIR, "  -2.0e+00 c\n  1.5e+01 f\n"),
        (PAIR, "  1.5e+01 response_fn_1\n -2.0e+00 response_fn_2\n"),
        ([None, "f", None, "c"], "0.1\t(15 0 -2)\n"),
        ([None, "f", None, "c"], "1 9 running 1\n2 15 ok -2\n"),
        (None, "f = 15 \u00b1 0.1 kg\nc = -2 +- 1e-3\n"),
        (None, "f = (15)\nc = [-2] at node\n"),
        (None, "-2 c\n15 f\n"),
    ],
)
def test_ordinary_output_is_read(outputs, text):
    reading = read(outputs, text, constraints=["c"])
    assert (reading.fault, reading.entries["f"], reading.entries["c"]) == (None, 15, -2)


@pytest.mark.parametrize(
    ("outputs", "text"),
    [(None, "f = 1\nc = (1 -2 3e0) N\n"), (None, "f = 1\nc = 3(1 -2 3)\n"), (PAIR, "1 (1 -2 3)")],
)
def test_a_vector_in_brackets_is_one_entry(outputs, text):
    assert read(outputs, text, constraints=["c"]).entries["c"] == [1, -2, 3]


@pytest.mark.parametrize(
    ("rows", "f", "c"), [("max", 9, 3), ("min", 5, 1), ("last", 7, 3), ({"f": "min"}, 5, 3)]
)
def test_the_user_chooses_among_rows(rows, f, c):
    assert read(LOG, NODES, rows=rows).entries == {"f": f, "c": c}


def test_the_largest_is_of_the_last_table_and_of_every_row_in_it():
    assert read(LOG, f"time 1\n1 99.0 0\ntime 2\n{NODES}", rows="max").entries["f"] == 9
    assert read(LOG, NODES.replace("9.0", "***"), rows="max").fault
    assert read(LOG, NODES.replace("9.0", "huge"), rows="max").fault
    assert read(None, "f = 3\nf = 8\nf = 4\n", rows="max").entries["f"] == 8


def test_a_header_settles_that_commas_separate():
    assert read([None, "f"], "step,f\n1,0.5\n2,125\n").entries == {"f": 125}
