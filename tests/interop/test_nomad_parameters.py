"""Reading NOMAD's parameter files."""

import math
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hierbb.interop import toml
from hierbb.interop.nomad import is_parameter_file, translate
from hierbb.interop.nomad.names import READ, UNSUPPORTED
from hierbb.interop.toml_text import toml_text

HEAD = "DIMENSION 3\nBB_EXE bb.exe\n"
START = "X0 ( 1 2 3 )\n"


@pytest.fixture
def read(tmp_path):
    def read(text, head=HEAD, **files):
        for name, content in {"param": head + text, **files}.items():
            (tmp_path / f"{name}.txt").write_text(content, "utf-8")
        return translate(tmp_path / "param.txt")

    return read


@pytest.mark.parametrize(
    ("text", "lows"),
    [
        ("LOWER_BOUND ( 0 - -1e1 )", [0, None, -10]),
        ("lower_bound(0 -inf -INF)# none", [0, None, None]),
        ("LOWER_BOUND ( NaN -nan 1 )", [None, None, 1]),
        ("LOWER_BOUND ( nan -NOMAD::INF -NaN )\nUPPER_BOUND * +nomad::inf", [None] * 3),
        ("LOWER_BOUND * 1", [1, 1, 1]),
        ("LOWER_BOUND *1", [1, 1, 1]),
        ("LOWER_BOUND 1 -5#x", [None, -5, None]),
        ("LOWER_BOUND 0-1 .5", [0.5, 0.5, None]),
        ("LOWER_BOUND * 0\nLOWER_BOUND 2 1\nLOWER_BOUND ( -1 - - )", [-1, 0, 1]),
        ("LOWER_BOUND lb.txt", [0, None, 2]),
    ],
)
def test_the_forms_of_a_vector(read, text, lows):
    variables = read(START + text, lb="0\nNaN\n2\n").document["variables"]
    assert [table.get("low") for table in variables.values()] == lows


@pytest.mark.parametrize(
    ("text", "x0"),
    [
        ("X0 * 2", [2, 2, 2]),
        ("X0 0-1 4\nX0 2 5", [4, 4, 5]),
        ("X0 0.5 2 3", [0.5, 2, 3]),
        ("X0 * 0\nX0 0 1 5.0", [0, 5, 0]),
        ("X0 1 * 3\nX0 * 0", [[0, 0, 0], [3, 3, 3]]),
        ("X0 (1 2 3)\nX0 (4 5 6)", [[1, 2, 3], [4, 5, 6]]),
        ("X0 (1 2 3)(4 5 6)", [[1, 2, 3], [4, 5, 6]]),
        ("X0 row.txt", [[1, 2, 3], [4, 5, 6]]),
        ("X0 ragged.txt", [[1, 2, 3], [4, 5, 6]]),
        ("X0 solution.txt", [1, 2, 3]),
        ("X0 ( 1 NaN 3 )\nFIXED_VARIABLE ( nan 7 - )", [1, 7, 3]),
        ("X0 ( 1 2 3.00001 )\nUPPER_BOUND * 3\nEPSILON 1e-4", [1, 2, 3]),
        ("X0 Two.txt", [[1, 2, 3], [4, 5, 6]]),
        ("X0 * 0\nX0 1 'Two.txt'", [[0, 0, 0], [1, 2, 3], [4, 5, 6]]),
        ("X0 ( 1 - 3 )\nFIXED_VARIABLE 1 7", [1, 7, 3]),
        ("LOWER_BOUND * 0\nUPPER_BOUND * 4", [2, 2, 2]),
        ("BB_OUTPUT_TYPE OBJ PB\nCACHE_FILE cache.txt", [4, 5, 6]),
        ("BB_OUTPUT_TYPE OBJ PB\nCACHE_FILE cache.txt\nEPSILON 1", [1, 2, 3]),
        ("BB_OUTPUT_TYPE OBJ PB\nCACHE_FILE cache.txt\nLOWER_BOUND * 5", [7, 8, 9]),
        ("BB_OUTPUT_TYPE OBJ PB\nCACHE_FILE cache.txt\nFIXED_VARIABLE 1 8", [7, 8, 9]),
        ("BB_OUTPUT_TYPE OBJ PB\nHOT_RESTART_READ_FILES yes", [4, 5, 6]),
        ("BB_OUTPUT_TYPE OBJ PB\nCACHE_FILE cache.txt\nX0 (4 5 6.00000000000002)", [4, 5, 6]),
    ],
)
def test_the_forms_of_a_start(read, text, x0):
    cache = (
        "CACHE_HITS 0\n( 1 2 3 ) BB_EVAL_OK ( 0 1 ) SURROGATE_EVAL_NOT_STARTED ( )\n"
        "( 4 5 6 ) BB_EVAL_OK ( 5 0 )\n( 7 8 9 ) BB_EVAL_OK ( 6 -1 )\n"
        "( 0 0 0 ) BB_EVAL_FAILED ( )\n"
    )
    files = {"row": "1 2 3 4 5 6", "ragged": "1 2\n3 4\n5 6\n", "solution": "1 2 3 0.5 -1\n"}
    assert read(text, **files, Two="1 2 3\r\n\r\n( 4 5 6 )", cache=cache).document["x0"] == x0


def test_types_steps_and_fixed_variables(read):
    text = "BB_INPUT_TYPE ( R I B R I R )\nGRANULARITY ( 0.5 0 0 0 2 0 )\nFIXED_VARIABLE 3\n"
    text += "X0 ( 1.5 2 1 0.25 4 90 )\nLOWER_BOUND 5 0\nUPPER_BOUND 5 360\nPERIODIC_VARIABLE 5"
    assert list(read(text, "DIMENSION 6\nBB_EXE bb\n").document["variables"].values()) == [
        {"step": 0.5},
        {"type": "integer"},
        {"type": "integer", "low": 0, "high": 1},
        {"low": 0.25, "high": 0.25},
        {"step": 2},
        {"low": 0, "high": 360, "period": 360},
    ]


@pytest.mark.parametrize("text", ["LOWER_BOUND * 0.5", "UPPER_BOUND * 0", "GRANULARITY * 2"])
def test_a_binary_variable_has_both_values_whatever_else_is_said(read, text):
    variables = read(f"BB_INPUT_TYPE * B\nX0 ( 0 1 0 )\n{text}").document["variables"]
    assert variables["x1"] == {"type": "integer", "low": 0, "high": 1}


def test_the_keywords_of_4_6_are_known(read):
    text = "BB_INPUT_TYPE ( R I I )\nLOWER_BOUND * 1\nUPPER_BOUND * 3\nCAT_GROUP 2\n"
    tuning = ("CATMADS_OPTIMIZATION", "ADS_OPTIMIZATION", "SIMPLE_MADS_WITH_VNS", "DYNAMIC_SEARCH")
    translation = read(START + text + "".join(f"{name} yes\n" for name in tuning))
    assert translation.document["variables"]["x2"] == {"choices": [1, 2, 3]}
    assert translation.ignored == tuning


def test_epsilon_and_a_number_that_stands_for_no_value_reach_the_stage(read):
    text = "BB_OUTPUT_TYPE OBJ EB EQPB\nEPSILON 1e-4\nUNDEF_STR -999\nINF_STR huge"
    (stage,) = read(START + text).document["stages"]
    assert [limits["tol"] for limits in stage["constraints"].values()] == [1e-4, 1e-4]
    assert stage["missing"] == [1e20, -999]


@pytest.mark.parametrize(
    ("text", "starts", "budget"),
    [
        ("MAX_ITERATIONS 2", 1, 13),
        ("MAX_ITERATIONS 2\nMAX_BB_EVAL 500\nFIXED_VARIABLE 0", 1, 9),
        ("MAX_ITERATIONS 200\nMAX_BB_EVAL 50", 1, 50),
        ("MAX_ITERATIONS 0\nLH_SEARCH 4 0", 5, 5),
        ("MAX_TIME 0", 1, 1),
        ("LH_EVAL 4\nMAX_BB_EVAL 50\nNM_OPTIMIZATION no", 4, 4),
        ("LH_EVAL 4\nMAX_BB_EVAL 50\nQUAD_MODEL_OPTIMIZATION yes", 5, 50),
    ],
)
def test_samples_and_limits_hold_beside_each_other(read, text, starts, budget):
    translation = read(f"{START}LOWER_BOUND * 0\nUPPER_BOUND * 5\n{text}")
    document = translation.document
    assert (len(np.atleast_2d(document["x0"])), document["budget"]) == (starts, budget)
    assert all(name.endswith("_OPTIMIZATION") for name in translation.ignored)


def test_a_sample_beside_a_start_needs_no_bounds(read):
    document = read(f"{START}LH_SEARCH 4 2").document
    assert np.isfinite(document["x0"]).all() and len(document["x0"]) == 5
    assert document["options"] == {"searches": ["latin"]}


@pytest.mark.parametrize("text", ["BB_INPUT_TYPE ( R I R )", "BB_OUTPUT_TYPE OBJ OBJ"])
@pytest.mark.parametrize(
    "size", ["MIN_FRAME_SIZE * 0.02", "MIN_POLL_SIZE r1e-3", "MIN_MESH_SIZE 2e-4"]
)
def test_with_integers_or_a_front_the_least_frame_is_the_solvers(read, text, size):
    document = read(f"{START}LOWER_BOUND * 0\nUPPER_BOUND * 20\n{text}\n{size}").document
    assert document["options"] == {"min_frame": pytest.approx(0.01)}


def test_outputs_limits_and_a_surrogate_in_nomad_3s_words(read):
    text = "BB_OUTPUT_TYPE cnt_eval PEB obj-r STAT_AVG EB EQPB\nMAX_BB_EVAL 70\nMAX_EVAL 90\n"
    text += "MAX_TIME 60\nF_TARGET -2\nSGTE_EXE s.exe\nSGTE_COST 4\nNB_THREADS_OPENMP 3\nSEED 7\n"
    document = read(START + text).document
    (stage,), (surrogate,) = document["stages"], document["surrogate"]
    assert stage["outputs"] == ["counted", "c1", "f", "-", "c2", "c3"]
    assert stage["constraints"] == {
        "c1": {"tol": 1e-13},
        "c2": {"relaxable": False, "tol": 1e-13},
        "c3": {"lower": 0, "upper": 0, "tol": 1e-6},
    }
    assert (stage["cost"], surrogate["cost"]) == ("counted", 0.25)
    keys = ("budget", "time_limit", "target", "workers", "seed", "journal")
    assert [document[key] for key in keys] == [70, 60, -2, 3, 7, "param.7.jsonl"]


def test_a_latin_hypercube_gives_the_starts(read):
    document = read("LOWER_BOUND * 0\nUPPER_BOUND * 5\nLH_EVAL 5").document
    assert document["budget"] == 5
    assert sorted(math.floor(x[0]) for x in document["x0"]) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("value", "argv"),
    [
        ("bb.exe", ["{here}/bb.exe"]),
        ('"$python3 $-u bb.py" # a comment', ["python3", "-u", "{here}/bb.py"]),
        ("'$../solar $2 /data/in'", ["../solar", "2", "/data/in"]),
        ("$solar $8", ["solar", "8"]),
        ("'my model.txt'", ["{here}/my model.txt"]),
        ("{x0}", ["{here}/{{x0}}"]),
        ("'$$HOME/bb a;b'", ["sh", "-c", "$HOME/bb './a;b' \"$1\"", "sh"]),
    ],
)
def test_each_word_of_the_command_is_treated_alone(read, value, argv):
    document = read(f"{START}BB_EXE {value}", "DIMENSION 3\n", **{"my model": ""}).document
    assert document["stages"][0]["command"] == argv


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("", "sol.0.txt"),
        ("SEED 12", "sol.12.txt"),
        ("ADD_SEED_TO_FILE_NAMES no", "sol.txt"),
    ],
)
def test_the_seed_goes_into_a_files_name(read, text, name):
    assert read(f"{START}SOLUTION_FILE sol.txt\n{text}").solution.name == name


def test_display_and_tuning_are_listed_and_not_read(read):
    text = "display_stats bbe ' (\nNM_SEARCH no\nINITIAL_POLL_SIZE r0.1\nUSE_IBEX false"
    ignored = ("DISPLAY_STATS", "NM_SEARCH", "INITIAL_POLL_SIZE", "USE_IBEX")
    assert read(START + text).ignored == ignored
    assert read(f"{START}FOO 1\nREJECT_UNKNOWN_PARAMETERS no").ignored == ("FOO",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("USE_IBEX yes", "line 4: USE_IBEX: it is not supported"),
        ("H_MIN 0.1", "line 4: H_MIN: it is not supported"),
        ("MAX_BB_EVALS 9", "line 4: MAX_BB_EVALS: unknown parameter: did you mean 'MAX_BB_EVAL'?"),
        ("MAX_BB_EVAL 1.5", "line 4: MAX_BB_EVAL: expected a whole number"),
        ("DIMENSION 3", "line 4: DIMENSION: it is already given in line 1"),
        ("LOWER_BOUND ( 0 0 )", "line 4: LOWER_BOUND: expected 3 entries"),
        ("LOWER_BOUND ( 0,5 0 0 )", "write decimals with a point"),
        ("LOWER_BOUND 1-3 0", "1-3 is not within the indices 0 to 2"),
        ("LOWER_BOUND * 2", "line 3: X0: x0 = 1.0 is outside its bounds"),
        ("LOWER_BOUND * 1\nUPPER_BOUND * 0", "lines 4, 5: variable 'x0': the lower bound"),
        ("GRANULARITY * 2", "line 3: X0: x0 = 1.0 is not a multiple"),
        ("GRANULARITY 0.5", "line 4: GRANULARITY: expected ( 3 entries ), * value"),
        ("FIXED_VARIABLE 0 5", "line 3: X0: x0 differs from its FIXED_VARIABLE"),
        ("LOWER_BOUND * none", "expected a number"),
        ("EPSILON 0", "line 4: EPSILON: expected a number above 0"),
        ("MIN_MESH_SIZE * -1", "line 4: MIN_MESH_SIZE: expected a size of 0 or more"),
        ("MULTI_NB_MADS_RUNS 3", "line 4: MULTI_NB_MADS_RUNS: it is not supported"),
        ("CAT_GROUP 1", "line 4: CAT_GROUP: x1 must be an integer"),
        ("CACHE_FILE no/c.txt", "line 4: CACHE_FILE: expected a file in a folder that exists"),
        ("CACHE_FILE wide.txt", "CACHE_FILE: wide.txt, line 1: expected ( point ) BB_EVAL_OK"),
        ("SOLUTION_FILE bb.exe\nADD_SEED_TO_FILE_NAMES no", "overwrite the file that line 2 names"),
        ("BB_INPUT_TYPE ( R C R )", "line 4: BB_INPUT_TYPE: expected R, I or B, not 'C'. For cat"),
        ("BB_OUTPUT_TYPE OBJ RPB", "line 4: BB_OUTPUT_TYPE: unknown type 'RPB'"),
        ("BB_OUTPUT_TYPE PB", "expected at least one OBJ"),
        ("X0 1 0 5", "line 4: X0: the start has no value for x1"),
        ("X0 absent.txt", "line 4: X0: there is no file"),
        ("X0 wide.txt", "wide.txt, line 1: expected 3 entries between spaces, not 4"),
        ("SURROGATE_EXE a.exe b.exe", "line 4: SURROGATE_EXE: expected one program"),
        ("HISTORY_FILE no/h.txt", "line 4: HISTORY_FILE: expected a file in a folder that exists"),
        ("LH_EVAL 1000000000", "line 4: LH_EVAL: the starts are over the limit"),
        pytest.param("#\n" * 20_000, "the limit of 20,000 lines", id="lines"),
        pytest.param("#" * 2**22, "the limit of 4 MB", id="bytes"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(START + text, wide="1 2 3 4\n1 2 3 4\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_is_saved(read, tmp_path, encoding, end):
    text = f"# d\u00e9part\n{HEAD}\t{START}"
    (path := tmp_path / "param.txt").write_bytes(text.replace("\n", end).encode(encoding))
    assert is_parameter_file(path)
    assert translate(path) == read(START)


def test_a_problem_file_of_any_name_is_not_taken_for_one(tmp_path):
    (path := tmp_path / "problem.txt").write_text("[variables]\ndimension = [0, 1]\n")
    assert not is_parameter_file(path)


PLAIN = "0 1 2 3 0-2 -1 0.5 1e400 inf nan R I B OBJ EB CNT_EVAL yes param.txt $a; {b} / \x7f"
WORDS = st.sampled_from([*"()*-#'\"[$", *PLAIN.split(), "9" * 400, "x" * 300])
LINES = st.builds(
    lambda name, words: " ".join([name, *words]),
    st.sampled_from([*READ, *UNSUPPORTED, *["X0", "FIXED_VARIABLE", "GRANULARITY"] * 3]),
    st.lists(WORDS | st.text(max_size=3), max_size=5) | st.lists(WORDS, min_size=1, max_size=2),
)


@settings(max_examples=400)
@given(st.lists(LINES, min_size=1, max_size=2), st.booleans())
def test_any_lines_give_a_problem_that_survives_writing_or_a_clear_error(
    tmp_path_factory, lines, whole
):
    path = tmp_path_factory.getbasetemp() / "param.txt"
    path.write_text("\n".join([HEAD + START if whole else "DIMENSION 3", *lines]), "utf-8")
    try:
        document = translate(path).document
        with toml.opened(path, document):
            pass
    except ValueError as error:
        assert str(error).startswith(f"{path}: ")
    else:
        assert tomllib.loads(toml_text(document)) == document


def test_a_spreadsheets_error_hides_no_start(read):
    assert read("X0 starts.txt", starts="#N/As are out\n1 2 3 #4").document["x0"] == [1, 2, 3]
    with pytest.raises(ValueError, match="line 1: expected a number, not '#DIV/0!'"):
        read("X0 starts.txt", starts="#DIV/0!\t2\t3\n4\t5\t6")
