"""Units and titles are labels: they are stored, and no result rests on them."""

import json
import warnings

import attrs
import numpy as np
import pytest

import hierbb as hb
from hierbb.interop.toml import opened
from hierbb.journal import read_journal
from tests.support import Witness


def beam(x, scenario=1):
    return {"mass": x["w"], "sag": scenario / x["w"], "stress": 2 / x["w"]}


def labelled(mark="", fn=beam, **more):
    def own(text):
        return text + mark if mark else None

    limits = {"sag": {"upper": 1, "unit": own("mm")}, "stress": {"upper": 1}}
    stage = hb.Stage(fn, name="b", objective="mass", unit=own("kg"), constraints=limits, **more)
    variables = {
        "w": hb.Real(1, 9, unit=own("m")),
        "n": hb.Integer(1, 3, unit=own("bolts")),
        "v": hb.Categorical([5, 12], unit=own("V")),
    }
    return hb.Problem(variables, [stage], title=own("Beam"))


def labels(problem):
    return problem.title, problem.space.units, problem.units


WHOLE = "Beam!", {"w": "m!", "n": "bolts!", "v": "V!"}, {"mass": "kg!", "sag": "mm!"}
CORNERS = {"scenarios": [1, 2], "minimax": True}


@pytest.mark.parametrize("more", [{}, CORNERS], ids=["version 1", "version 3"])
def test_a_label_may_come_change_and_go_without_a_call(tmp_path, more):
    calls, journal = [], tmp_path / "run.jsonl"

    def counted(x, **scenario):
        calls.append(x)
        return beam(x, **scenario)

    def run(mark, budget):
        with warnings.catch_warnings(action="error"):
            problem = labelled(mark, counted, **more)
            result = hb.minimize(problem, budget=budget, strategy="eb", journal=journal)
        assert labels(read_journal(journal)[0]) == labels(problem)
        return result

    first = run("", 12)
    for mark in ("?", "!", ""):
        assert run(mark, 12).message == first.message and len(calls) == first.cost
    whole = hb.minimize(labelled(**more), budget=30, strategy="eb")
    assert run("!", 30).history == whole.history and len(calls) == whole.cost
    assert labels(read_journal(journal)[0]) == WHOLE


def test_labels_leave_the_rest_of_the_header_as_it_was(tmp_path):
    headers = []
    for mark in ("", "!"):
        hb.minimize(labelled(mark), budget=1, journal=(path := tmp_path / f"a{len(mark)}.jsonl"))
        headers.append(json.loads(path.read_text().splitlines()[0]))
    assert headers[1]["problem"].pop("labels")["title"] == "Beam!"
    assert headers[0]["problem"] == headers[1]["problem"] and headers[1]["version"] == 1


def test_known_results_hold_under_other_labels(tmp_path):
    witness, journal = Witness(), tmp_path / "old.jsonl"
    stage = witness.objective("f", sum)
    hb.minimize(hb.Problem([(0, 1)], [stage]), [0.5], budget=1, journal=journal)
    problem = hb.Problem([hb.Real(0, 1, unit="m")], [attrs.evolve(stage, unit="kg")], title="T")
    assert hb.minimize(problem, [0.5], budget=0, known=journal).fun == 0.5


@pytest.mark.parametrize("second", ["sag", hb.Objective(lambda x: -x["w"], name="z", unit="s")])
def test_a_front_keeps_them(tmp_path, second):
    hb.pareto(labelled("!"), second, budget=8, journal=tmp_path / "run.jsonl")
    more = {} if second == "sag" else {"z": "s"}
    assert labels(read_journal(tmp_path / "run.jsonl")[0]) == (*WHOLE[:2], WHOLE[2] | more)


def test_a_problem_file_takes_them(tmp_path):
    (tmp_path / "p.toml").write_text(
        'title = "Beam\u00a0B"\n[variables]\nw = {values = [1, 2], unit = "µm"}\n'
        '[[stages]]\nname = "b"\ncommand = ["echo", "{w}"]\noutputs = ["mass", "sag", "gap"]\n'
        'objective = "mass"\nunit = {mass = "kg", gap = "mm"}\n'
        '[[stages]]\nname = "area"\nformula = "w * w"\nupper = 3\nunit = "m²"\n',
        "utf-8",
    )
    with opened(tmp_path / "p.toml") as file:
        units = {"mass": "kg", "gap": "mm", "area": "m²"}
        assert labels(file.problem) == ("Beam B", {"w": "µm"}, units)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (hb.Objective(np.sum, unit=1), "stage 'sum': unit must be text, not 1"),
        (hb.Stage(beam, constraints=["a", "b"], unit="m"), "could mean any of a, b"),
        (hb.Stage(beam, unit="m"), "this stage has none"),
        (hb.Stage(beam, objective="mass", unit={"mas": "kg"}), "did you mean 'mass'"),
        (hb.Stage(beam, constraints={"a": {"unit": 2}}), "constraint 'a': unit must be text"),
        (hb.Stage(beam, constraints={"a": {"units": "m"}}), "did you mean 'unit'"),
        (hb.Stage(beam, constraints={"a": {"unit": "m"}}, unit="s"), "two units"),
    ],
)
def test_a_unit_that_labels_nothing_is_refused(stage, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hb.Problem([(0, 1)], [stage])


def test_a_label_is_text():
    with pytest.raises(TypeError, match="variable 'w': unit must be text"):
        hb.Problem({"w": hb.Real(0, 1, unit=1e-3)}, [hb.Objective(sum)])
    with pytest.raises(TypeError, match="title must be text"):
        hb.Problem([(0, 1)], [hb.Objective(sum)], title=["a"])
