import json
import pickle
import sys

import pytest

import hierbb as hb
from hierbb.problem.command import Command
from hierbb.problem.placeholders import check_placeholders, fill
from hierbb.problem.space import Space


def declare(argv=("sim",), outputs=None, **options):
    command = Command(argv, outputs, **{"objective": "f", **options})
    return hb.Problem({"width": (0, 1), "depth": (0, 1)}, [command])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"argv": "sim --fast"}, "must be a list"),
        ({"argv": []}, "argv is empty"),
        ({"argv": ["sim", None]}, r"argv\[1\] must be text"),
        ({"argv": ["sim", "{widht}"]}, "did you mean 'width'"),
        ({"argv": ["sim", "{width: 3}"]}, "no spaces"),
        ({"argv": ["sim", "${width}"]}, r"drop the \$"),
        ({"argv": ["sim", "{mesh.cells}"]}, "add it to needs"),
        ({"env": {"A": "{fodler}"}}, "did you mean 'folder'"),
        ({"outputs": "jsno"}, "did you mean 'json'"),
        ({"outputs": {"f": "("}}, "not a valid regular expression"),
        ({"outputs": {"f": "(a)(b)"}}, "one group"),
        ({"outputs": ["f", "f"]}, "duplicate"),
        ({"outputs": ["f", "stress"], "constraints": ["stres"]}, "did you mean 'stress'"),
        ({"templates": {"in.txt": "absent.tpl"}}, "cannot read .*absent.tpl"),
        ({"templates": {"../in.txt": __file__}}, "inside the point's folder"),
        ({"result": "/out.txt"}, "inside the point's folder"),
        ({"missing": [None]}, "missing must be a number"),
    ],
)
def test_mistakes_name_the_stage_and_the_cause(options, message):
    with pytest.raises((TypeError, ValueError), match=f"stage '.*{message}"):
        declare(**options)


def test_listed_names_are_constraints_unless_told_otherwise():
    columns = ["f", "a", None, "-", "b", "spent"]
    assert [o.name for o in declare(outputs=columns, cost="spent").constraints] == ["a", "b"]
    assert declare(outputs=columns, constraints=[]).constraints == ()


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ('{"a": {"b": {width}}}', '{"a": {"b": 2}}'),
        ("R1 a b {2*r} {{rload}} {{{width}}}", "R1 a b {2*r} {rload} {2}"),
        ("${HOME} {} a{3} {2*{width}}", "${HOME} {} a{3} {2*2}"),
    ],
)
def test_other_braces_are_text(text, filled):
    check_placeholders(text, Space.of({"width": (0, 3)}), [], [], [0])
    assert fill(text, {"width": "2"}.get) == filled


def test_identity_follows_the_template_and_not_the_machine(tmp_path):
    def identity(folder, text):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "in.tpl").write_bytes(text)
        problem = declare(
            [sys.executable, "sim.py"], templates={"in": "in.tpl"}, here=tmp_path / folder
        )
        (tmp_path / folder / "in.tpl").unlink()  # a worker gets the text, not the path
        return json.dumps(pickle.loads(pickle.dumps(problem.stages[0])).identity())

    first = identity("a", b"w {width}\n")
    assert first == identity("b", b"\xef\xbb\xbfw {width}\r\n") != identity("c", b"d {depth}\n")
    assert sys.executable not in first


def test_identity_follows_the_environment_without_showing_it():
    def identity(**settings):
        return json.dumps(declare(**settings).stages[0].identity())

    assert identity(env={"MESH": "coarse"}) != identity(env={"MESH": "fine"}) != identity()
    assert identity(env={}) == identity()
    assert "coarse" not in identity(env={"MESH": "coarse"})
