"""The report says the answer, each miss in its own unit, and the start beside it."""

import ast
import json
import pickle
import tomllib
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierbb as hb
from hierbb.cli import main
from hierbb.problem.space import labelled
from hierbb.reports.answer import answer_of
from hierbb.reports.responses import response_charts
from hierbb.reports.start_line import start_line
from hierbb.reports.text import report
from hierbb.results.figures import with_error
from hierbb.results.positions import positions
from hierbb.studies.plots import file_axes

ODD = "$\\frac{$ \x1b[2J\n=1+1"


def loop(x):
    return {"power": x["k"], "crossover": 1000 * x["k"], "phase": 90 - 10 * x["k"]}


def servo(least=9000, unit="Hz", title="Servo"):
    limits = {"crossover": {"lower": least, "unit": unit}, "phase": {"lower": 60, "unit": "deg"}}
    stage = hb.Stage(loop, objective="power", unit="W", constraints=limits)
    return hb.Problem({"k": hb.Real(1, 4, unit="1/s")}, [stage], title=title)


def visit(problem, *points, **settings):
    return hb.minimize(problem, list(points), budget=len(points), strategy="pb", **settings)


def words(text):
    return [" ".join(line.split()) for line in text.splitlines() if line]


def test_the_answer_comes_first_then_the_limits_then_the_start():
    problem = servo(least=2000)
    lines = words(report(visit(problem, {"k": 4}, {"k": 2}), problem))
    assert lines[:14] == [
        "Servo",
        "objective 2 W (power, minimized)",
        "feasible yes",
        "The budget does not cover another chain.",
        "variable value unit bounds",
        "k 2 1/s 1 to 4",
        "constraint value limit margin unit",
        "crossover 2000 >= 2000 0 Hz active",
        "phase 70 >= 60 10 deg",
        "start final unit",
        "power 4 2 W 2 W lower",
        "k 4 2 1/s",
        "At the start: phase is 10 deg too low.",
        "With all digits, as a start:",
    ]


def test_each_miss_is_in_its_own_unit_and_the_field_stays(tmp_path, capsys):
    result = visit(servo(), {"k": 4}, journal=tmp_path / "run.jsonl", progress=True)
    said = "crossover is 5000 Hz too low", "phase is 10 deg too low"
    assert result.violation == 5000**2 + 10**2
    assert said[0] in capsys.readouterr().err
    main(["show", str(tmp_path / "run.jsonl")])
    for text in (capsys.readouterr().out, str(pickle.loads(pickle.dumps(result)))):
        assert all(part in text for part in (*said, "Servo", "on its upper bound"))
        assert "violation" not in text
    main(["show", str(tmp_path / "run.jsonl"), "--json"])
    shown = json.loads(capsys.readouterr().out)
    assert [miss["excess"] for miss in shown["misses"]] == [-5000, -10]
    assert (shown["title"], shown["units"]["variables"]) == ("Servo", {"k": "1/s"})


def test_a_value_that_misses_never_reads_as_its_limit():
    problem = servo(least=2000.0001)
    assert "crossover 2000 >= 2000.0001 -0.0001 Hz violated" in words(
        report(visit(problem, {"k": 2}), problem)
    )


@pytest.mark.parametrize(
    ("value", "row"), [(5.05, "0.05 active"), (5.25, "-0.15 violated"), (4.75, "-0.15 violated")]
)
def test_a_margin_counts_the_tolerance(value, row):
    problem = hb.Problem([(0, 9)], [hb.Constraint(np.sum, name="c", lower=5, upper=5, tol=0.1)])
    assert f"c {value} = 5 +/- 0.1 {row}" in words(report(visit(problem, [value]), problem))


def test_a_linear_constraint_reads_the_same_from_a_journal(tmp_path, capsys):
    linear = hb.Linear({"a": 1, "b": -2}, lower=-3, upper=1)
    problem = hb.Problem({"a": (0, 9), "b": (0, 9)}, [hb.Objective(len)], linear=linear)
    result = visit(problem, {"a": 1, "b": 2}, journal=tmp_path / "run.jsonl")
    main(["show", str(tmp_path / "run.jsonl")])
    for text in (report(result, problem), capsys.readouterr().out):
        assert {"a - 2 b -3 >= -3 0 active", "a - 2 b -3 <= 1 4"} <= set(words(text))


@pytest.mark.parametrize(
    ("variable", "value", "text", "remark"),
    [
        (hb.Real(20, 300), 299.99999976821766, "300", "on its upper bound"),
        (hb.Real(0, 1000), 0.5, "0.5", "near its lower bound"),
        (hb.Real(1e-3, 1e3, log=True), 0.5, "0.5", ""),
        (hb.Real(1e6, 1e6 + 1), 1e6 + 0.12345, "1000000.123", ""),
        (hb.Real(0, 360, period=360), 0.0, "0", ""),
        (hb.Integer(0, 10**9), 123456789, "123456789", ""),
        (hb.Discrete([1.2345678, 2.0]), 1.2345678, "1.2345678", "on its lower bound"),
    ],
)
def test_a_value_is_rounded_as_far_as_its_variable_allows(variable, value, text, remark):
    (position,) = positions(hb.Problem({"v": variable}, [hb.Objective(len)]).space, {"v": value})
    assert (position.text(value), position.remark) == (text, remark)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(1.80442868, 0.00213, "1.8044 ± 0.0021"), (123456.7, 2345, "123500 ± 2300"), (1, 0, "1 ± 0")],
)
def test_a_value_ends_where_its_error_does(value, error, text):
    assert with_error(value, error) == text


CHOICES = ["304", 304, True, None, np.inf, 'a "b" \\ é\x7f', np.sin, (1, 2), Fraction(1, 3)]
TEXT = st.text(st.characters(exclude_categories=["Cs"]), min_size=1)


@given(TEXT, st.floats(-1e300, 1e300), st.sampled_from(CHOICES))
def test_the_line_to_copy_is_the_very_point_in_toml_and_in_python(name, value, choice):
    variables = {name + "!": (None, None), "n": hb.Integer(0, 9), "c": hb.Categorical(CHOICES)}
    space, x = hb.Problem(variables, [hb.Objective(len)]).space, [value, 7, choice]
    point = space.from_user(x)
    named, listed = (start_line(space, space.to_user(point), form) for form in ("toml", "any"))
    read = [tomllib.loads(named)["x0"], tomllib.loads(listed)["x0"], ast.literal_eval(listed[5:])]
    assert all(np.array_equal(space.starts(x0), [point]) for x0 in read)


NOMAD = "DIMENSION 2\nBB_EXE bb.sh\nBB_OUTPUT_TYPE OBJ\nMAX_BB_EVAL 9\nX0 ( 0.3 0.7 )\n"
TOML = (
    "x0 = {a = 0.3, b = 0.7}\nbudget = 9\n[variables]\na = [0, 1]\nb = [0, 1]\n[[stages]]\n"
    'command = ["./bb.sh"]\noutputs = ["f"]\nobjective = "f"\n'
)


@pytest.mark.parametrize(("name", "text"), [("p.txt", NOMAD), ("p.toml", TOML)])
def test_the_line_replaces_the_start_of_the_file_that_was_run(tmp_path, capsys, name, text):
    (tmp_path / "bb.sh").write_text("#!/bin/sh\nawk '{ print ($1 - 0.123) ^ 2 + $2 ^ 2 }' $1\n")
    (tmp_path / "bb.sh").chmod(0o755)
    for journal in (tmp_path / "first.jsonl", tmp_path / "second.jsonl"):
        (tmp_path / name).write_text(text)
        assert main(["run", str(tmp_path / name), "--journal", str(journal)]) == 0
        old, new = (
            next(line for line in own.splitlines() if line.startswith(("X0 (", "x0 =")))
            for own in (text, capsys.readouterr().out)
        )
        text = text.replace(old, new)
    first, second = (hb.load(tmp_path / f"{run}.jsonl") for run in ("first", "second"))
    assert labelled(second.history[0].x) == labelled(first.x) != labelled(first.history[0].x)


def test_labels_stay_text_on_the_terminal_in_plots_and_in_tables(tmp_path, capsys):
    stage = hb.Stage(
        loop, objective="power", constraints=["phase"], unit={"power": ODD, "phase": ODD}
    )
    problem = hb.Problem({"k": hb.Real(1, 4, unit=ODD)}, [stage], title=ODD)
    result = visit(problem, {"k": 4}, {"k": 3}, journal=tmp_path / "run.jsonl", progress=True)
    files = ["--plot", str(tmp_path / "a.svg"), "--csv", str(tmp_path / "a.csv")]
    assert main(["show", str(tmp_path / "run.jsonl"), *files]) == 1
    front = hb.pareto(problem, "phase", budget=5)
    front.plot(file_axes()).figure.savefig(tmp_path / "b.svg")
    for text in (*capsys.readouterr(), str(result), str(front)):
        assert "\\x1b[2J\\n=1+1" in text and "\x1b" not in text
    assert "=1+1" not in (tmp_path / "a.csv").read_text()


def drawn(problem, x):
    result = hb.minimize(problem, x, budget=len(problem.stages), strategy="pb")
    return response_charts(problem, result, answer_of(problem, result)), report(result, problem)


def test_thinning_keeps_the_worst_point_even_where_it_is_no_peak():
    ramp, upper = np.linspace(0, 100, 20_001), np.full(20_001, 101.0)
    upper[12_345], upper[:2000], upper[15_000:16_000] = 50, np.inf, np.inf
    problem = hb.Problem([(0, 1)], [hb.Constraint(lambda x: ramp, name="g", upper=upper)])
    (chart,), text = drawn(problem, [0])
    miss, ring = chart.dots
    assert miss.name == ring.name == "element 12345: 61.725" and "ring" in ring.kind
    assert [line.kind for line in chart.lines].count("limit") == 2
    assert sum(len(line.points) for line in chart.lines) < 2000
    assert max(y for line in chart.lines if line.kind == "limit" for _, y in line.points) > ring.y
    assert "g: 1 violated, 17,000 slack" in text


def test_a_curve_is_listed_by_its_peaks_the_largest_miss_first():
    k = np.arange(1000)
    curve = 3 * np.exp(-(((k - 200) / 30) ** 2)) + 20 * np.exp(-(((k - 700) / 30) ** 2))
    limit = hb.Constraint(lambda x: curve, name="g", upper=np.where(k < 500, 1, 15))
    rows = [row for row in words(drawn(hb.Problem([(0, 1)], [limit]), [0])[1]) if row[:2] == "g["]
    assert rows == ["g[700] 20 <= 15 -5 violated", "g[200] 3 <= 1 -2 violated"]


@pytest.mark.parametrize(("maximize", "worst"), [(False, "hot: 9"), (True, "cold: 1")])
def test_the_worst_scenario_of_the_objective_is_marked(maximize, worst):
    loads = {"mild": 4, "hot": 9, "cold": 1}
    piece = hb.Objective(
        lambda x, scenario: scenario, scenarios=loads, minimax=True, maximize=maximize
    )
    (chart,), text = drawn(hb.Problem([(0, 1)], [piece]), [0])
    assert [dot.name for dot in chart.dots if dot.kind == "ring"] == [worst]
    assert f"worst in scenario {worst.partition(':')[0]}" in text


def test_the_start_is_judged_at_the_last_level():
    stage = hb.Objective(lambda x, fidelity: x[0] + fidelity, name="f", fidelities={1: 1, 0: 50})
    problem = hb.Problem([(1, 9)], [stage])
    result = hb.minimize(problem, [5], budget=300)
    assert any(item.accuracy and item.x[0] == 5 for item in result.history)
    assert answer_of(problem, result).changes[0].start == "5"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "rows"),
    [([], 0), ([-np.inf, -np.inf], 1), ([1.7e308, -1.7e308], 1), ([5e-324, 0], 2)],
)
def test_values_at_the_ends_of_the_floats_are_reported(values, rows):
    _, text = drawn(hb.Problem([(0, 1)], [hb.Constraint(lambda x: values, name="g")]), [0])
    assert sum(row.startswith("g[") for row in words(text)) == rows
    assert "not computed" not in text and "nan" not in text


def test_a_change_is_a_difference_unless_it_is_of_a_sum_of_squares():
    level = hb.Problem([(-9, 9)], [hb.Objective(lambda x: x[0], name="leak", unit="dB")])
    assert "leak -2 -8 dB 6 dB lower" in words(report(visit(level, [-2], [-8]), level))
    fit = hb.Problem([(-9, 9)], [hb.Objective(lambda x: x, name="r", least_squares=True)])
    assert "sum of squares(r) 16 4 75 % lower" in words(report(visit(fit, [4], [2]), fit))


def test_a_point_where_the_chain_failed_is_not_called_feasible_without_more():
    crash = hb.Objective(lambda x: 1 / 0)
    problem = hb.Problem([(0, 1)], [crash])
    result = visit(problem, [0.5])
    assert "feasible not known" in words(str(result)) and not result.success
    assert report(result, problem).count("division by zero") == 1
    held = visit(hb.Problem([(0, 1)], [hb.Constraint(lambda x: -1, cost=0), crash]), [0.5])
    assert "feasible yes, but the chain did not reach its end" in words(str(held))


@pytest.mark.parametrize(("unit", "shown"), [("Hz", True), ("dBm", False), ("°C", False)])
def test_a_margin_has_a_percentage_only_on_a_scale_with_a_true_zero(tmp_path, unit, shown):
    visit(servo(least=1600, unit=unit), {"k": 2}, journal=tmp_path / "run.jsonl")
    main(["show", str(tmp_path / "run.jsonl"), "--html", str(tmp_path / "run.html")])
    assert ("(25 %)" in (tmp_path / "run.html").read_text("utf-8")) == shown


def test_a_start_that_has_left_the_catalogue_has_no_stand_in(tmp_path, capsys):
    journal, stages = tmp_path / "run.jsonl", [hb.Objective(lambda x: x[0], name="mass")]
    hb.minimize(hb.Problem([hb.Discrete(range(1, 10))], stages), [9], budget=9, journal=journal)
    with pytest.warns(UserWarning, match=r"edited the catalogue of x\[0\]"):
        hb.minimize(hb.Problem([hb.Discrete(range(1, 9))], stages), budget=0, journal=journal)
    main(["show", str(journal)])
    shown = words(capsys.readouterr().out)
    assert "objective 1 (mass, minimized)" in shown and "start final" not in shown
