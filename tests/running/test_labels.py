"""Values from NumPy, pandas, Optuna and SciPy mean what they mean there."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeWarning, minimize

import hierbb as hb

BOX = {"a": (0, 4), "b": (0, 4)}
PROBLEM = hb.Problem(BOX, [hb.Objective(lambda x: x["a"] + 10 * x["b"], name="mass")])


@pytest.mark.parametrize(
    "value", [np.ma.masked, [np.ma.masked, -1], np.ma.array([-1, -1], mask=[0, 1])]
)
def test_a_masked_value_fails_the_point(value):
    result = hb.minimize(hb.Problem(BOX, [hb.Constraint(lambda x: value)]), budget=1)
    assert result.history[0].outcome == "failed"


@pytest.mark.parametrize(
    "start",
    [
        pd.Series({"b": 2, "mass": 7, "a": 1}),
        pd.DataFrame({"b": [2], "a": [1]}),
        pd.Series([1, 2]),
        namedtuple("Start", "b a")(2, 1),
        np.array([(2, 1)], [("b", float), ("a", float)])[0],
    ],
)
def test_a_start_is_matched_by_label(start):
    assert hb.minimize(PROBLEM, start, budget=1).x == {"a": 1, "b": 2}


def test_a_labelled_start_that_lacks_a_variable_is_refused():
    with pytest.raises(ValueError, match="no value for variable 'b'"):
        hb.minimize(PROBLEM, pd.Series({"a": 1, "c": 2}), budget=1)


def test_coefficients_are_matched_by_label():
    problem = hb.Problem(
        BOX, PROBLEM.stages, linear=hb.Linear(pd.Series({"b": 0, "a": 1}), lower=3)
    )
    assert hb.minimize(problem, budget=40).x == pytest.approx({"a": 3, "b": 0}, abs=1e-6)


def test_a_labelled_vector_keeps_its_order():
    values = iter([pd.Series({"p": 1, "q": 2}), pd.Series({"q": 2, "p": 1})])
    problem = hb.Problem(BOX, [hb.Constraint(lambda x: next(values), name="g")])
    assert [e.values["g[0]"] for e in hb.minimize(problem, budget=2).history] == [1, 1]


def known(path):
    history = hb.minimize(PROBLEM, budget=0, known=path).history
    return [(e.x["a"], e.x["b"], e.fun) for e in history]


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_table_from_savetxt_is_read(tmp_path, delimiter):
    header = delimiter.join(["mass", "b", "a"])
    np.savetxt(tmp_path / "t.csv", [[21, 2, 1]], delimiter=delimiter, header=header)
    assert known(tmp_path / "t.csv") == [(1, 2, 21)]


def test_columns_that_are_not_used_are_named(tmp_path):
    pd.DataFrame({"a": [1], "b": [2], "mass": [21], "stres": [3]}).to_csv(tmp_path / "t.csv")
    with pytest.warns(UserWarning, match="not used: stres$"):
        assert known(tmp_path / "t.csv") == [(1, 2, 21)]


def test_only_the_complete_trials_of_optuna_are_results(tmp_path):
    (tmp_path / "t.csv").write_text(
        ",number,value,duration,params_a,params_b,state\n0,0,21.0,0 days,1,2,COMPLETE\n"
        "1,1,0.1,0 days,3,3,PRUNED\n2,2,,0 days,2,2,FAIL\n3,3,,,,,WAITING\n"
    )
    with pytest.warns(UserWarning, match="3 trials"):
        assert known(tmp_path / "t.csv") == [(1, 2, 21)]


def test_scipy_gets_its_own_meaning_of_args_and_of_a_collection():
    row = {"type": "ineq", "fun": lambda x, a, b: a * x[0] - b, "args": np.array([2.0, 1.0])}
    settings = {"method": hb.scipy_method, "constraints": iter([row]), "bounds": [(0, 2)]}
    with pytest.warns(OptimizeWarning, match="moved"):
        assert minimize(lambda x: x[0], [5], **settings).x == pytest.approx([0.5], abs=1e-5)
