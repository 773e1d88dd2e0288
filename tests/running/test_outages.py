"""A simulator that goes down, and slips that would otherwise pass for its failures."""

import pytest

import hierbb as hb
from hierbb.cli import main
from tests.support import SQUARE, bowl


def down_after(calls):
    seen = []

    def simulator(x):
        seen.append(x)
        if len(seen) > calls:
            raise OSError("no licence")
        return bowl(x)

    return hb.Problem(SQUARE, [hb.Objective(simulator)]), seen


@pytest.mark.parametrize("strategy", ["auto", "int"])
@pytest.mark.parametrize("budget", [None, 500])
def test_an_outage_stops_the_run_and_a_resumed_one_goes_on(tmp_path, strategy, budget):
    settings = {"x0": [2, 2], "journal": tmp_path / "run.jsonl", "strategy": strategy}
    broken = hb.minimize(down_after(3)[0], budget=budget, **settings)
    assert (broken.status, broken.cost) == ("broken", 3 + 8 + 1)
    assert "no licence" in broken.message and "resume" in broken.message
    assert hb.minimize(down_after(0)[0], budget=budget, **settings).cost == broken.cost + 2
    mended, calls = down_after(1e9)
    result = hb.minimize(mended, **settings)
    assert (result.status, result.cost) == ("converged", broken.cost + 2 + len(calls))
    assert result.fun < 1e-12
    assert result.history[: len(broken.history)] == broken.history
    calls.clear()
    assert hb.minimize(mended, **settings).history == result.history
    assert hb.load(settings["journal"]).history == result.history
    assert not calls


def test_the_points_that_an_outage_failed_may_run_again(tmp_path):
    journal = tmp_path / "run.jsonl"
    lost = hb.minimize(down_after(3)[0], [2, 2], journal=journal).history[4].x
    mended, calls = down_after(1e9)
    hb.minimize(mended, lost, budget=13, journal=journal, strategy="int")
    assert [x.tolist() for x in calls] == [lost.tolist()]


def test_a_failed_control_run_does_not_spoil_its_point_as_a_known_one(tmp_path):
    broken = hb.minimize(down_after(3)[0], [2, 2])
    broken.to_csv(tmp_path / "run.csv")
    for known in (broken, tmp_path / "run.csv"):
        history = hb.minimize(down_after(0)[0], budget=0, known=known).history
        assert [e.outcome for e in history[:3]] == ["complete"] * 3


def test_failures_that_depend_on_the_point_cost_few_control_runs():
    problem = hb.Problem(SQUARE, [hb.Objective(lambda x: 1 / int(x[0] == x[1] == 1))])
    result = hb.minimize(problem, [1, 1])
    controls = [e for e in result.history if e.step == "control run"]
    assert (result.status, result.fun) == ("converged", 1)
    assert 1 <= len(controls) <= 6 and all(e.fun == 1 for e in controls)


@pytest.mark.parametrize("outputs", [None, {"temp": r"temp = (\S+)", "tmep": r"tmep = (\S+)"}])
def test_an_output_that_never_appears_stops_the_run(outputs):
    stage = hb.Command(["sh", "-c", "echo temp = 70"], outputs, objective="tmep")
    result = hb.minimize(hb.Problem(SQUARE, [stage]), budget=60)
    assert (result.status, result.cost) == ("broken", 3)
    assert "it gave temp" in result.message


def test_an_edited_script_is_warned_of(tmp_path):
    def run(text, budget):
        (tmp_path / "sim.sh").write_text(text)
        stage = hb.Command(["sh", "sim.sh"], ["f"], objective="f", here=tmp_path)
        return hb.minimize(hb.Problem(SQUARE, [stage]), budget=budget, journal=tmp_path / "j")

    run("echo 1", 1)
    with pytest.warns(UserWarning, match="sim.sh of stage 'sim' has changed"):
        assert run("echo 2", 2).cost == 2


def test_retry_runs_a_failed_start_again(tmp_path):
    settings = {"x0": [0.3, -0.7], "journal": tmp_path / "run.jsonl"}
    hb.minimize(down_after(0)[0], budget=3, **settings)
    result = hb.minimize(down_after(9)[0], budget=4, retry=True, **settings)
    assert (result.fun, result.success, result.cost) == (0, True, 4)
    assert hb.load(settings["journal"]).success


@pytest.mark.parametrize(
    ("slip", "hint"),
    [
        (lambda x: x["Width"], "did you mean the variable 'width'"),
        (lambda x: x[0], "x is a dict of width"),
        (lambda x: x.width, r"write x\['width'\]"),
    ],
)
def test_a_misspelt_variable_is_raised_at_once(slip, hint):
    problem = hb.Problem({"width": (0, 1)}, [hb.Objective(slip, name="mass")])
    with pytest.raises(TypeError, match=f"stage 'mass'.*{hint}"):
        hb.minimize(problem, budget=50)


def test_a_key_missing_from_the_users_own_table_is_only_a_failure():
    problem = hb.Problem({"width": (0, 1)}, [hb.Objective(lambda x: {}["steel"])])
    assert hb.minimize(problem, budget=3).history[0].error == "KeyError: 'steel'"


def test_no_export_replaces_a_journal(tmp_path, capsys):
    first, second = tmp_path / "first.jsonl", tmp_path / "second.jsonl"
    results = [hb.minimize(down_after(9)[0], budget=3, journal=path) for path in (first, second)]
    with pytest.raises(ValueError, match="is a journal"):
        results[0].to_csv(second)
    assert main(["show", str(first), "--csv", str(second)]) == 2
    assert "is a journal" in capsys.readouterr().err
    assert hb.load(second).history == results[1].history
