"""The report, JSON and `check` of a problem with scenarios."""

import csv
import json
import re

import pytest

import hierbb as hb
from hierbb.cli import main
from hierbb.evaluation import Trial

FILE = """\
x0 = {w = 8.0}
budget = 400
[variables]
w = [1.0, 10.0]
[scenarios]
loads = {wind = {force = 2, sag = 8}, snow = {force = 6, sag = 1}, rain = {force = 3, sag = 2}}
[[stages]]
name = "beam"
command = ["awk", 'BEGIN { print "stress =", {scenario.force} / {w} }']
scenarios = "loads"
cost = 10
constraints = {stress = {upper = 1}}
[[stages]]
name = "stiffness"
formula = "[w, w / scenario.sag]"
scenarios = "loads"
lower = 0.5
[[stages]]
name = "mean"
formula = "mean(beam.stress)"
maximize = true
"""
ODD = "=1+1 <b>'\"\x1b[2J"


@pytest.fixture
def beam(project):
    project.file.write_text(FILE)
    return project


def rows(text):
    return [line.split() for line in text.splitlines()]


def show(journal, capsys, *flags):
    main(["show", str(journal), *map(str, flags)])
    return capsys.readouterr().out


def test_the_report_has_each_margin_and_marks_the_worst(beam):
    assert beam("run", "--budget", 30, "--strategy", "eb") == 0
    for expected in (
        "stress 0.75 <= 1 0.25 snow",
        "stiffness[1] 1 >= 0.5 0.5 wind",
        "snow 0.25* 7.5",
        "wind 0.75 0.5*",
        "rain 0.625 3.5",
        "beam 3 30 100% 0 0",
    ):
        assert expected.split() in rows(beam.out)
    assert "@" not in beam.out
    table = beam.out[beam.out.index("constraint") : beam.out.index("* is the worst")]
    assert beam("show") == 0 and table in beam.out
    beam("show", "--json")
    stress = json.loads(beam.out)["by_scenario"]["stress"]
    assert stress["worst"] == "snow"
    assert stress["scenarios"]["rain"] == {"value": 0.375, "margin": 0.625, "state": "slack"}


def test_check_runs_one_scenario_unless_asked_for_more(beam):
    def ran():
        return re.findall(r"stage beam, scenario (\w+)", beam.out)

    assert beam("check", "--at", "w=5") == 0 and ran() == ["wind"]
    assert "1 of 3 scenarios" in beam.out and "can these run: mean" in beam.out
    assert "feasible   in the scenarios that ran" in beam.out and "[5, 0.625]" in beam.out
    assert beam("check", "--at", "w=5", "--scenario", "rain", "--scenario", "snow") == 1
    assert ran() == ["snow", "rain"] and "violated: stress" in beam.out
    assert beam("check", "--all-scenarios") == 0 and ran() == ["wind", "snow", "rain"]
    assert "feasible   yes" in beam.out and "of 3 scenarios" not in beam.out
    assert beam("check", "--scenario", "snwo") == 2 and "did you mean 'snow'" in beam.err


def many(count, load=lambda x, scenario: scenario / x[0]):
    loads = {ODD if k == count else f"s{k}": k for k in range(1, count + 1)}
    stage = hb.Constraint(load, name="load", upper=100, cost=2, scenarios=loads)
    return hb.Problem([(1, 10)], [hb.Objective(lambda x: x[0], name="w", cost=0), stage])


def test_skipping_is_counted_apart_from_interruption(tmp_path, capsys):
    def plan(core):
        every = core.order.stages
        yield Trial(core.starts[0], "start", every)
        yield Trial(core.starts[0] - 1, "poll", every[:3])
        yield Trial(core.starts[0] - 2, "poll", every, lambda record: len(record.done) > 5)

    hb.minimize(many(10), [8], strategy=plan, journal=(journal := tmp_path / "run.jsonl"))
    saved = json.loads(show(journal, capsys, "--json"))["saved"]
    assert saved == {"interruption": 10, "skipping": 16, "reuse": 0}
    assert "about 16 by skipping scenarios, 27% of" in show(journal, capsys)


def test_500_scenarios_fit_a_screen_and_their_names_stay_text(tmp_path, capsys):
    hb.minimize(many(500), [8], budget=1000, strategy="eb", journal=tmp_path / "run.jsonl")
    text = show(tmp_path / "run.jsonl", capsys, "--csv", tmp_path / "run.csv")
    assert len(text.splitlines()) < 40 and "12 of 500 scenarios" in text
    assert "=1+1 <b>'\"\\x1b[2J  37.5*" in text and "\x1b" not in text
    with open(tmp_path / "run.csv", encoding="utf-8-sig", newline="") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.startswith("=")]


def test_one_cause_of_failure_is_listed_once_for_all_scenarios(tmp_path, capsys):
    def load(x, scenario):
        if scenario == round(x[0]):
            raise RuntimeError("diverged")
        return 0

    journal = tmp_path / "run.jsonl"
    hb.minimize(many(5, load), [[1], [2], [3], [8]], budget=22, strategy="eb", journal=journal)
    (cause,) = json.loads(show(journal, capsys, "--json"))["failures"]
    assert (cause["stage"], cause["count"]) == ("load", 3)
    assert cause["scenarios"] == ["s1", "s2", "s3"]
    assert show(journal, capsys).count("last failure of load: in scenario") == 1
