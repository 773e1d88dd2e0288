"""Limits for each element, and sums of squares."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierbb as hb
from hierbb.cli import main
from hierbb.evaluation import Record
from hierbb.problem import Output
from hierbb.reports.margins import margins

INF = np.inf
BOX = [(-2, 2), (-2, 2)]
MASK = Output.constraint("g", 0, lower=[0, -INF, 2, -INF, 1], upper=[1, 5, 2, INF, INF], tol=0.25)


def test_rows_are_those_of_finite_limits_with_the_upper_ones_first():
    rows = MASK.rows(np.array([0.5, 6, 2, np.nan, 0]))
    assert rows.tolist() == [-0.75, 0.75, -0.25, -0.75, -0.25, 0.75]
    np.testing.assert_array_equal(MASK.tolerances(6), [np.nan, np.nan, 0.25, np.nan, 0.25, np.nan])
    assert [part.tolist() for part in MASK.opposites(6)] == [[0, 2], [3, 4], [1.5, 0.5]]
    assert not MASK.is_equality
    assert Output.constraint("g", 0, lower=[1, 2], upper=[1, 2], tol=0).is_equality
    assert len({MASK, Output.constraint("g", 0, lower=MASK.lower, upper=MASK.upper, tol=0.25)}) == 1


@given(st.sampled_from([None, -1, 3]), st.sampled_from([None, 3]), st.integers(1, 4))
def test_one_limit_for_all_is_the_same_as_one_for_each(lower, upper, size):
    each = [None if limit is None else [limit] * size for limit in (lower, upper)]
    one = Output.constraint("g", 0, lower=lower, upper=upper, tol=0.5)
    many = Output.constraint("g", 0, lower=each[0], upper=each[1], tol=[0.5] * size)
    rows = one.rows(value := np.arange(size) * 2.0)
    i, j, room = one.opposites(width := len(rows))
    assert rows.tolist() == many.rows(value).tolist()
    assert rows[j].tolist() == (-rows[i] - room).tolist()
    assert len(i) == size * (None not in (lower, upper))
    np.testing.assert_equal(one.opposites(width), many.opposites(width))
    np.testing.assert_equal(one.tolerances(width), many.tolerances(width))


def test_a_mask_is_met_reported_and_stored(tmp_path):
    mask = hb.Constraint(
        lambda x: [[x[0], x[1]], [np.nan, x[0] + x[1]]],
        name="g",
        lower=[[0.5, -1], [-INF, -INF]],
        upper=[[INF, 1], [INF, 9]],
    )
    problem = hb.Problem(BOX, [mask, hb.Objective(np.sum)])
    result = hb.minimize(problem, [1, 0], strategy="int", journal=tmp_path / "run")
    assert result.x == pytest.approx([0.5, -1], abs=1e-6)
    assert [(m.name, m.limit, m.state) for m in sorted(margins(problem, result), key=str)] == [
        ("g[0]", "≥ 0.5", "active"),
        ("g[1]", "-1 to 1", "active"),
        ("g[3]", "≤ 9", "slack"),
    ]
    assert hb.load(tmp_path / "run").fun == result.fun
    for known in (result, tmp_path / "run"):
        assert hb.minimize(problem, budget=0, known=known).fun == result.fun
    for study in (
        lambda: hb.pareto(problem, "g", budget=9),
        lambda: hb.sensitivity(result, "g", problem),
    ):
        with pytest.raises(ValueError, match="'g' has a limit for each element"):
            study()


def halves(calls):
    def part(name):
        return lambda x: calls.append(name) or np.array([[x[0], x[1]], [x[0], 0]])

    data = {"least_squares": True, "measured": [[1, 0], [0, 1]]}
    first = hb.Objective(part("a"), name="a", sigma=0.5, **data)
    return hb.Problem(BOX, [first, hb.Objective(part("b"), name="b", **data)])


def test_the_objective_is_the_sum_over_all_pieces_and_a_part_of_it_is_a_floor():
    problem, value = halves([]), np.array([2.0, 1, 2, 0])
    half = Record(np.zeros(2)).learn(problem.outputs, {"a": value})
    assert (half.rows["a"].tolist(), half.floor, half.f) == ([2, 2, 4, -2], 28, INF)
    whole = half.learn(problem.outputs, {"b": value})
    assert whole.f == whole.floor == whole.learn(problem.outputs, {"a": value}).f == 35
    assert half.learn(problem.outputs, {"b": value * 1e200}).solves(problem)


def test_a_partial_sum_interrupts_the_chain(tmp_path):
    problem = halves(calls := [])
    options = hb.Options(models=False)
    result = hb.minimize(problem, [2, 2], strategy="int", options=options, journal=tmp_path / "run")
    assert result.x == pytest.approx([0.5, 0], abs=1e-4) and result.fun == pytest.approx(7.5)
    assert calls.count("b") < calls.count("a")
    result.to_csv(tmp_path / "run.csv")
    assert hb.minimize(problem, budget=0, known=tmp_path / "run.csv").fun == result.fun
    with pytest.raises(ValueError, match="a front cannot take least_squares"):
        hb.pareto(problem, hb.Objective(np.sum), budget=9)


def test_complex_data_count_with_both_parts():
    fit = hb.Stage(
        lambda x: {"z": np.array([x[0] + 1j * x[1], 1j]), "r": x[0]},
        objective=["z", "r"],
        least_squares=True,
        measured={"z": [1 + 2j, 0], "r": 3},
        sigma={"z": [1, 0.5], "r": 1},
    )
    assert hb.minimize(hb.Problem(BOX, [fit]), [0, 0], budget=1).fun == 1 + 4 + 4 + 9


def test_real_data_are_never_taken_from_an_imaginary_part():
    def misfit(value, measured):
        fit = hb.Objective(lambda x: value, least_squares=True, measured=measured)
        return hb.minimize(hb.Problem(BOX, [fit]), budget=1).fun

    assert misfit([1 + 2j] * 3, 0) == 15 and misfit([1 + 2j] * 3, [1 + 0j] * 3) == 12
    for measured in (1, 1 + 0j, [1, 1, 1]):
        with pytest.raises(ValueError, match=r"must be complex and of its shape \(3,\)"):
            misfit([1 + 2j] * 3, measured)
    with pytest.raises(ValueError, match="need a complex value"):
        misfit([1, 2, 3], [1j] * 3)


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        (hb.Constraint(abs, lower=[0, 1], upper=[1, 2, 3]), r"shape \(2,\), but upper has \(3,\)"),
        (hb.Constraint(abs, lower=[0, 3], upper=2), "3.0 is above upper=2.0 at element 1"),
        (hb.Constraint(abs, lower=[0, 2], upper=2), "an equality"),
        (hb.Constraint(abs, upper=[1, np.nan]), r"upper\[1\] must be a number, not NaN"),
        (hb.Constraint(abs, upper=[1, None]), "upper must hold numbers, not None"),
        (hb.Constraint(abs, upper=[INF, INF]), "must be finite"),
        (hb.Constraint(abs, upper=[]), "upper is empty"),
        (hb.Constraint(abs, tol=[1, -1]), "tol must be finite and not negative"),
        (hb.Objective(abs, measured=[1]), "measured= needs least_squares=True"),
        (hb.Objective(abs, least_squares=True, maximize=True), "cannot go with maximize"),
        (hb.Objective(abs, least_squares=True, minimax=True), "cannot go with minimax"),
        (hb.Objective(abs, least_squares=True, noisy=True), "cannot go with noisy"),
        (hb.Objective(abs, least_squares=True, sigma=[1, 0]), "sigma must be finite and above 0"),
        (hb.Objective(abs, least_squares=True, measured=[1, INF]), "measured must be finite"),
        (hb.Objective(abs, least_squares=True, measured=[1], sigma=[1, 1]), r"\(1,\), but sigma"),
        (hb.Stage(abs, least_squares=True), "least_squares=True needs objective="),
        (hb.Stage(abs, objective=["a", "b"], least_squares=True, measured=[1]), "map each name"),
        (hb.Stage(abs, objective="a", least_squares=True, measured={"b": 1}), "unknown objective"),
    ],
)
def test_a_bad_declaration_is_refused(stage, words):
    with pytest.raises((TypeError, ValueError), match=words):
        hb.Problem(BOX, [stage])


def test_the_two_kinds_of_pieces_do_not_mix():
    with pytest.raises(ValueError, match="or all least_squares"):
        hb.Problem(BOX, [hb.Objective(abs, minimax=True), hb.Objective(abs, least_squares=True)])


@pytest.mark.parametrize("returned", [np.ones((3, 2)), np.ones(6), 1.0])
def test_data_of_another_shape_are_refused_with_both_shapes(returned):
    for stage in (
        hb.Objective(lambda x: returned, least_squares=True, measured=np.ones((2, 3))),
        hb.Constraint(lambda x: returned, upper=np.ones((2, 3))),
    ):
        with pytest.raises(ValueError) as raised:
            hb.minimize(hb.Problem(BOX, [stage]), budget=5)
        assert f"shape {np.shape(returned)}" in str(raised.value) and "(2, 3)" in str(raised.value)


def test_reports_abridge_a_long_vector_and_name_a_sum_of_squares(tmp_path, capsys):
    t, run, page = np.linspace(0, 1, 2000), tmp_path / "run", tmp_path / "page.html"
    mask = hb.Constraint(lambda x: x[0] * t, name="g", upper=2 - t)
    fit = hb.Objective(lambda x: x, name="r", least_squares=True)
    hb.minimize(hb.Problem(BOX, [mask, fit]), [1, 0], budget=2, journal=run)
    main(["show", str(run), "--html", str(page)])
    assert re.search(
        r"g\[1999\] +1 +<= 1 +0 +active\ng: 1 active, 1,999 slack", capsys.readouterr().out
    )
    text = page.read_text("utf-8")
    assert "1,999 slack" in text and "g[1999]" in text and "g[0]" not in text
    assert "sum of squares(r)" in text
