"""Each figure and label of the reports is true of the run as it stands."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import hierbb as hb
from hierbb.evaluation import Accuracy, Trial
from hierbb.reports.charts import progress_charts
from hierbb.reports.page import page
from hierbb.reports.spending import causes, final_evaluations, stage_costs
from hierbb.reports.stored import StoredRun
from hierbb.reports.text import report
from hierbb.results.result import effects_of
from tests.support import Witness

BOX = [(0, 1)] * 2


def table(result):
    return {s.name: (s.calls, s.rejected, s.failed) for s in stage_costs(result)}


def fragile(x):
    if x[1] > 0.6:
        raise RuntimeError("no mesh")
    return x[0] + x[1]


def chain(**settings):
    fit = hb.Constraint(lambda x: 0.3 - x[0], name="fit", cost=1, **settings)
    return hb.Problem(BOX, [fit, hb.Objective(fragile, cost=9)])


STARTS = [[0.5, 0.5], [0.1, 0.5], [0.5, 0.9]]


def test_the_saving_leaves_the_surrogate_out_of_a_chain():
    options = hb.Options(surrogate=chain())
    result = hb.minimize(chain(), budget=300, strategy="int", options=options)
    stopped = sum(p.outcome is hb.Outcome.INTERRUPTED for p in final_evaluations(result.history))
    assert effects_of(result).saved == 9 * stopped > 0


def test_known_results_are_no_work_of_the_stages():
    first = hb.minimize(chain(), STARTS, budget=30, strategy="int")
    assert table(first) == {"fit": (3, 1, 0), "fragile": (2, 0, 1)}
    again = hb.minimize(chain(), STARTS, budget=1, strategy="int", known=first)
    assert table(again) == {"fit": (0, 0, 0), "fragile": (0, 0, 0)}
    text = report(again, chain())
    assert "(3 of them known before)" in text and "saved" not in text and "no mesh" not in text


def test_a_reused_result_is_saved_once_and_is_no_call():
    starts = [[0.5, 0.5], [0.1, 0.5], [0.1, 0.4], [0.5, 0.4]]
    seen = []
    result = hb.minimize(
        chain(uses=[0]), starts, strategy="int", callback=lambda e: seen.append(e) or len(seen) == 4
    )
    assert table(result) == {"fit": (2, 1, 0), "fragile": (2, 0, 0)}
    assert (effects_of(result).saved, effects_of(result).reuse) == (18, 2)


def sampled(accuracies, stage):
    """A run of one trial at each accuracy, at a point that the first stage rules out."""

    def recipe(core):
        for accuracy in accuracies:
            x, out = np.array([0.1, 0.5]), lambda record: bool(record.excess.get("fit"))
            yield from core.evaluate([Trial(x, "poll", (0, 1), out, accuracy=accuracy)])

    return hb.minimize(hb.Problem(BOX, [chain().stages[0], stage]), budget=999, strategy=recipe)


def test_a_saving_is_priced_at_the_level_and_the_count_that_were_asked_for():
    levels = hb.Objective(lambda x, fidelity: 0, fidelities={1: 2, 2: 100})
    assert effects_of(sampled([Accuracy(1)], levels)).saved == 2
    noisy = hb.Objective(lambda x, seed, count: 0, noisy=True, cost=3)
    assert effects_of(sampled([Accuracy(0, 7, (1, 10))], noisy)).saved == 30


def test_an_exact_stage_that_passes_every_point_to_a_noisy_one_rejects_none():
    def plant(x, seed, count):
        return x[0] + np.random.default_rng(seed).normal() / 10 / count**0.5

    stages = [hb.Constraint(lambda x: -1, name="fit"), hb.Objective(plant, noisy=True)]
    result = hb.minimize(problem := hb.Problem(BOX, stages), budget=300)
    assert table(result)["fit"][1:] == (0, 0) and "saved" not in report(result, problem)


def test_a_control_run_leaves_its_point_as_it_was_and_counts_as_a_call():
    witness = Witness()
    stage = witness.objective("f", lambda x: x @ x if len(witness.log) < 4 else 1 / 0)
    result = hb.minimize(hb.Problem(BOX, [stage]), budget=99, strategy="eb")
    points = final_evaluations(result.history)
    assert result.status is hb.Status.BROKEN
    assert sum(point.outcome is hb.Outcome.COMPLETE for point in points) == 3
    assert table(result)["f"] == (len(witness.log), 0, len(witness.log) - 3)
    assert causes(points)[0].count == len(points) - 3


def test_the_values_of_a_failed_call_are_no_progress():
    script = 'BEGIN { print "f =", {t}; exit {t} < 1 }'
    problem = hb.Problem({"t": (0, 4)}, [hb.Command(["awk", script], objective="f")])
    result = hb.minimize(problem, [{"t": 2}, {"t": 0.5}], budget=2)
    assert [e.fun for e in result.history] == [2, 0.5]
    (chart,) = progress_charts(problem, result)
    assert len({y for _, y in chart.lines[0].points}) == 1


@pytest.mark.parametrize(("maximize", "name"), [(False, "max(a, b)"), (True, "min(a, b)")])
def test_a_worst_case_is_named_after_all_its_pieces(tmp_path, maximize, name):
    pieces = [hb.Objective(sum, name=name, minimax=True, maximize=maximize) for name in "ab"]
    problem = hb.Problem(BOX, [*pieces, hb.Constraint(lambda x: x[0] - 2, name="c")])
    hb.minimize(problem, budget=6, journal=tmp_path / "run.jsonl")
    assert f"<dt>{name}, " in page(StoredRun.read(tmp_path / "run.jsonl"))
    assert hb.pareto(problem, ["c"], budget=9).names == (name, "c")
    assert hb.compare(problem, ["eb"], budget=6, starts=[[0.5, 0.5]]).objective == name


@pytest.mark.parametrize(("upper", "code"), [(-99, 1), (-1.5, 0)])
def test_show_agrees_with_a_run_that_changed_a_limit_and_added_nothing(project, upper, code):
    project("run")
    journal = project.folder / "beam.jsonl"
    before = journal.read_bytes(), hb.load(journal).x
    project.edit("cost = 1\n", f"cost = 1\nupper = {upper}\n")
    assert project("run") == code
    ran = project.out.partition("\njournal")[0]
    assert project("show") == code and project.out == ran
    assert journal.read_bytes() == before[0] and hb.load(journal).x != before[1]
    project.edit(f"upper = {upper}\n", "")
    assert project("run") == project("show") == 0 and hb.load(journal).x == before[1]
    assert not list(project.folder.glob(".*.declared"))


FADING = "assert len(open('calls.txt').readlines()) < 3"


def test_show_and_run_give_a_broken_set_up_one_exit_code(project):
    model = project.folder / "model.py"
    model.write_text(model.read_text().replace("    while", f"    {FADING}\n    while"))
    assert project("run", "--budget", "999") == project("show", "--json") == 2
    assert json.loads(project.out)["status"] == "broken"


LEVELS = """
budget = 30
known = "old.jsonl"
[variables]
w = [1.0, 10.0]
[[stages]]
name = "sim"
command = ["sh", "-c", "echo 'Error: no vdd' >&2; seq 999 >&2; echo f = {w} # {fidelity}"]
objective = "f"
fidelities = {coarse = 0.5, fine = 1}
"""


def hierbb(folder, *words, **streams):
    argv = [sys.executable, "-m", "hierbb", *words]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(argv, cwd=folder, text=True, timeout=60, **streams)


@pytest.mark.parametrize("command", ["check", "run"])
def test_what_is_dropped_or_doubtful_is_said_once(tmp_path, command):
    old = hb.Stage(lambda x: {"f": 1}, name="sim", objective="f")
    hb.minimize(hb.Problem({"w": (1, 10)}, [old]), budget=1, journal=tmp_path / "old.jsonl")
    (tmp_path / "p.toml").write_text(LEVELS)
    done = hierbb(tmp_path, command, "p.toml")
    for words in ("Level 'coarse' of stage 'sim' is too dear", "'sim' has changed", "Set stderr_"):
        assert (done.stdout + done.stderr).count(words) == 1
    assert ("errors    stderr: Error: no vdd" in done.stdout) == (command == "check")


def test_levels_that_a_strategy_leaves_aside_are_named():
    problem = hb.Problem(BOX, [hb.Objective(lambda x, fidelity: x @ x, fidelities={1: 1, 2: 50})])
    assert "level" not in hb.minimize(problem, budget=300).message
    with pytest.warns(UserWarning, match="fidelities= .* has no effect with strategy 'eb'"):
        hb.minimize(problem, budget=300, strategy="eb")


@pytest.mark.parametrize(
    ("words", "code"),
    [
        (["run", "--csv", "out.csv"], 0),
        (["run", "--csv", "out.csv", "--workers", "2", "--budget", "30"], 0),
        (["check"], 141),
        (["run", "--help"], 0),
    ],
)
def test_a_closed_pipe_is_no_error_and_loses_nothing(project, words, code):
    project.edit("model:mass", "loud:mass")
    (project.folder / "loud.py").write_text("def mass(x):\n    print('.' * 9999)\n    return 1\n")
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing) as pipe:
        done = hierbb(project.folder, *words, "beam.toml", stdout=pipe)
    assert (done.returncode, done.stderr) == (code, "")
    assert "--csv" not in words or "failed" not in (project.folder / "out.csv").read_text()
