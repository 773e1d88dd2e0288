"""What the manual and the docstrings list is what the code has."""

import ast
import inspect
import json
import re

import pytest

import hierbb as hb
from hierbb import journal
from hierbb.cli import main
from hierbb.interop import toml
from hierbb.interop.nomad import names as nomad
from hierbb.mads.options import POLLS, SEARCHES
from hierbb.problem import BaseStage
from hierbb.running.settings import ORDERS
from hierbb.strategies import NAMES, STRATEGIES
from tests.test_interface import READ, flags, members
from tests.test_manual import ROOT, text_of

#: A signature in the reference. That of `...` has the arguments of every stage.
SIGNATURE = re.compile(r"^(\w+|\.\.\. = )\((.*?)\)(?: -> .*?)?$", re.MULTILINE | re.DOTALL)
WITHOUT_SIGNATURE = {*READ, "Interrupted", "Options", "Outcome", "Status"} - {"Run"}


def page(name):
    return text_of(ROOT / "docs" / f"{name}.md")


def section(name, heading):
    return re.search(rf"^#+ {re.escape(heading)}.*\n((?s:.*?))(?=^#+ |\Z)", page(name), re.M)[1]


def table(text, header):
    """The cells of the table whose first heading is `header`."""
    body = re.search(rf"^\| {re.escape(header)} \|.*\n\|---.*\n((?:\|.*\n)+)", text, re.M)[1]
    return [row.split("|")[1:-1] for row in body.splitlines()]


def code(text):
    """The words that stand in backticks."""
    spans = re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", text))
    return set(re.findall(r"[\w+-]+", " ".join(spans)))


def listed(text, header):
    return {word for row in table(text, header) for word in code(row[0])}


def parameters(thing):
    return inspect.signature(thing).parameters


@pytest.mark.parametrize(
    ("name", "header", "due"),
    [
        ("strategies", "`strategy`", NAMES),
        ("strategies", "`order`", ORDERS),
        ("options", "`poll`", POLLS),
        ("options", "Name", SEARCHES),
        ("options", "Field", parameters(hb.Options)),
        ("reference", "Argument", parameters(hb.minimize).keys() - {"problem"}),
        ("strategies", "Argument", parameters(hb.compare).keys() - {"problem"}),
        ("chains", "Argument of every stage", {*parameters(BaseStage), "folder"}),
    ],
)
def test_a_table_lists_what_there_is(name, header, due):
    assert listed(page(name), header) == set(due)


def test_a_comparison_runs_the_first_six_strategies():
    first = table(page("strategies"), "`strategy`")[:6]
    assert {word for row in first for word in code(row[0])} == set(STRATEGIES)


def test_the_options_have_their_defaults():
    for fields, default, _ in table(page("options"), "Field"):
        for name in code(fields):
            assert getattr(hb.Options(), name) == ast.literal_eval(default.strip(" `")), name


@pytest.mark.parametrize("name", sorted({*hb.__all__} - WITHOUT_SIGNATURE))
def test_the_reference_has_the_signature(name):
    written = dict(SIGNATURE.findall(page("reference")))
    own = dict(parameters(getattr(hb, name)))
    text = written[name].replace("...", written["... = "])
    text = re.sub(r"<.*>", lambda _: repr(own["errors"].default), text)
    shown = parameters(eval(f"lambda {' '.join(text.split())}: None"))
    assert {k: (p.kind, p.default) for k, p in shown.items()} == {
        k: (p.kind, p.default) for k, p in own.items()
    }


def test_a_page_explains_every_argument_of_a_declaration():
    pages = ("chains", "variables", "programs", "responses", "accuracy", "command-line", "reports")
    classes = (hb.Problem, hb.Linear, hb.Command, *toml.FUNCTION_TYPES.values())
    due = {k for cls in (*classes, *toml.VARIABLE_TYPES.values()) for k in parameters(cls)}
    assert due.difference(*(code(page(name)) for name in pages)) == set()


@pytest.mark.parametrize("name", READ)
def test_the_reference_has_every_member(name):
    due = {re.match(r"\w+\.(\w+)", line)[1] for line in members(name, getattr(hb, name))}
    assert not due - code(section("reference", f"`{name}`"))


def test_the_reference_has_every_status_and_outcome():
    assert listed(section("reference", "`Status`"), "Member") == set(hb.Status.__members__)
    assert set(hb.Outcome.__members__) <= code(section("reference", "`Evaluation`"))


def test_the_docstring_of_minimize_has_every_argument_strategy_and_order():
    entries = dict(re.findall(r"^(\w+): (.*(?:\n .*)*)", inspect.getdoc(hb.minimize), re.M))
    assert entries.keys() == parameters(hb.minimize).keys() - {"problem"}
    assert set(re.findall(r'"(.*?)"', entries["strategy"])) == set(NAMES)
    assert set(re.findall(r'"(.*?)"', entries["order"])) == set(ORDERS)


def test_every_flag_stands_where_its_command_is_described(capsys):
    places = {
        "check": section("command-line", "Checking"),
        "run": section("command-line", "The command line") + section("command-line", "Settings"),
        "show": section("reports", "Reports"),
        "compare": section("strategies", "The command"),
    }
    for line in flags(capsys):
        _, command, *due = line.split()
        shown = {word for word in code(places[command]) if word.startswith("--")}
        assert shown - {"--help", "--version"} | {"--traceback"} == set(due), command


def test_the_page_has_every_key_of_a_problem_file(tmp_path, monkeypatch):
    valid = []
    monkeypatch.setattr(toml, "check_keys", lambda document, keys: valid.extend(keys))
    (tmp_path / "empty.toml").touch()
    toml.journal_of(tmp_path / "empty.toml")
    text = page("command-line")
    assert listed(text, "Key") | listed(text, "Table") == set(valid)
    assert {*toml.VARIABLE_TYPES} <= code(section("command-line", "Tables"))


def test_the_page_has_every_key_of_the_json(capsys):
    main(["show", str(ROOT / "tests/fixtures/version-1.jsonl"), "--json"])
    assert listed(section("reports", "JSON"), "Key") == json.loads(capsys.readouterr().out).keys()


def test_the_page_has_every_parameter_of_nomad_that_is_read_or_refused():
    assert {*nomad.UNSUPPORTED} - code(section("nomad", "What is refused")) == set()
    assert {*nomad.READ} - code(page("nomad")) == set()


def test_the_format_has_every_field_of_a_record():
    words = set(re.findall(r"\w+", journal.__doc__))
    for path in ROOT.glob("tests/fixtures/version-*.jsonl"):
        assert not {key for line in text_of(path).splitlines() for key in json.loads(line)} - words
