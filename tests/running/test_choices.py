"""A categorical choice can be any object, and still goes through every report and file."""

import copy
import enum
import json
import math

import numpy as np
import pytest

import hierbb as hb
from hierbb.reports.text import report

Metal = enum.Enum("Metal", "STEEL BRASS")
CHOICES = {
    "objects": lambda: [object(), object()],
    "lists": lambda: [[1, 2], [3, 4]],
    "dicts": lambda: [{(0, 1): 1}, {(0, 1): 2}],
    "arrays": lambda: [np.ones(2), np.zeros(2)],
    "functions": lambda: [np.sin, lambda x: x],
    "members": lambda: list(Metal),
    "none": lambda: [None, "a"],
    "empty": lambda: ["", "a"],
    "flags": lambda: [True, False],
    "infinite": lambda: [math.inf, 1.0],
}
pytestmark = pytest.mark.parametrize("make", CHOICES.values(), ids=CHOICES)


def problem_with(choices):
    def loss(x):
        return x["a"] + (x["m"] is choices[0])

    return hb.Problem({"a": (0, 1), "m": hb.Categorical(choices)}, [hb.Objective(loss, cost=1)])


def solve(choices, **settings):
    starts = [{"a": 0.5, "m": choice} for choice in choices]
    return hb.minimize(problem_with(choices), starts, budget=5, strategy="int", **settings)


def test_the_report_tells_points_apart(make):
    choices = make()
    assert "points     5:" in report(solve(choices), problem_with(choices))


def test_a_copied_history_is_equal(make):
    history = solve(make()).history
    assert copy.deepcopy(history) == history
    assert history[0] != history[1]


def test_an_export_is_read_back_with_new_objects(make, tmp_path):
    first, fresh = solve(old := make()), make()
    first.to_csv(tmp_path / "run.csv")
    again = hb.minimize(problem_with(fresh), budget=0, known=tmp_path / "run.csv")
    assert [(e.x["m"] is fresh[0], e.fun) for e in again.history] == [
        (e.x["m"] is old[0], e.fun) for e in first.history
    ]
    assert first.columns()["m"][0] is old[0]


def test_a_comparison_is_strict_json(make):
    starts = [{"a": 0.5, "m": choice} for choice in make()]
    problem = problem_with([start["m"] for start in starts])
    text = hb.compare(problem, "int", starts=starts, budget=1).to_json()
    first, second = json.loads(text, parse_constant=pytest.fail)["starts"]
    assert first != second
