"""Noise and levels wherever a stage runs: programs, files, ask and tell, workers and journals."""

import shutil
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hierbb as hb
from hierbb.cli import main
from tests.journal.kit import FIXTURE, cut, rows
from tests.strategies.test_levels import shifted
from tests.strategies.test_noise import disk, noise
from tests.support import REFUSED, trace

SIMULATOR = """#!/bin/sh
awk -v w="$(cat width)" -v seed="$1" -v count="$2" -v cells="$3" 'BEGIN {
  srand(seed); for (k = 0; k < count; k++) sum += rand() - 0.5
  print "f =", (w - 0.7 + 1 / cells) ^ 2 + sum / count, "+/-", 0.29 / sqrt(count) }'
"""
FILE = """budget = 600
[variables]
w = [0, 2]
[[stages]]
name = "mesh"
command = ["sh", "-c", "echo {w} > width"]
[[stages]]
name = "solve"
command = ["./solve.sh", "{seed}", "{count}", "{fidelity}"]
objective = "f"
noisy = true
fidelities = {10 = 0.1, 100 = 1}
"""


def test_a_problem_file_is_checked_run_and_shown(tmp_path, capsys):
    (script := tmp_path / "solve.sh").write_text(SIMULATOR)
    script.chmod(0o755)
    (file := tmp_path / "plate.toml").write_text(FILE)
    assert main(["check", str(file)]) == 0
    assert "count 1" in (shown := capsys.readouterr().out) and "fidelity 10" in shown
    assert main(["run", str(file), "--workers", "2", "--csv", str(tmp_path / "run.csv")]) == 0
    assert main(["show", str(file), "--plot", str(tmp_path / "run.png")]) == 0
    assert "+/-" in capsys.readouterr().out
    result = hb.load(tmp_path / "plate.jsonl")
    assert result.x["w"] == pytest.approx(0.69, abs=0.1) and not any(
        e.error for e in result.history
    )
    assert result.calls["mesh"] == len({e.x["w"] for e in result.history})
    assert "seed of solve" in (tmp_path / "run.csv").read_text()
    assert float((result.folder / "width").read_text()) == pytest.approx(result.x["w"])


@pytest.mark.parametrize("make", [disk, shifted])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.95])
def test_a_killed_run_pays_nothing_twice_and_ends_as_it_would_have(tmp_path, make, share):
    journal, budget = tmp_path / "run.jsonl", 600 if make is disk else 12
    whole = hb.minimize(make(first := []), budget=budget, journal=journal)
    cut(journal, int(share * len(rows(journal))))
    paid = sum(r["stage"] in ("rim", "solve") and r["kind"] == "result" for r in rows(journal)[1:])
    resumed = hb.minimize(make(second := []), budget=budget, journal=journal)
    assert second == first[paid:] and trace(resumed) == trace(whole)
    for result in (resumed, hb.load(journal)):
        assert (result.fun, result.errors, result.confidence) == (
            whole.fun,
            whole.errors,
            whole.confidence,
        )
        assert result.history == whole.history and len(result.recommendations) == len(
            whole.recommendations
        )


@pytest.mark.parametrize(("budget", "seed"), [(600, 1), (630, 0), (5000, 0)])
def test_a_run_that_is_extended_uses_no_seed_again_and_loses_no_precision(tmp_path, budget, seed):
    before = hb.minimize(disk(first := []), budget=600, journal=tmp_path / "run")
    after = hb.minimize(disk(second := []), budget=budget, seed=seed, journal=tmp_path / "run")
    assert not {seed for _, seed, _ in first} & {seed for _, seed, _ in second}
    assert after.cost <= budget and after.errors["rim"] <= 1.3 * before.errors["rim"]
    assert hb.load(tmp_path / "run").errors == after.errors


def test_the_stored_version_2_journal_opens_whole_and_resumes(tmp_path):
    fixture = FIXTURE.with_name("version-2.jsonl")
    stored = hb.load(fixture)
    assert rows(fixture)[0]["version"] == 2 and stored.errors["f"] > 0 and stored.reused["mesh"]
    assert stored.cost == pytest.approx(sum(row.get("cost", 0) for row in rows(fixture)))
    resumed = hb.minimize(version_2(), budget=200, journal=shutil.copy(fixture, tmp_path))
    assert resumed.history[: len(stored.history)] == stored.history and resumed.cost > 150


def version_2():
    def solve(x, mesh, seed, count, fidelity):
        return {"f": mesh["size"] + x["b"] ** 2 + noise(seed, count), "f_error": count**-0.5}

    stages = [
        hb.Stage(lambda x: {"size": x["a"] ** 2}, name="mesh", uses=["a"], cost=0.1),
        hb.Stage(solve, needs=["mesh"], objective="f", noisy=True, fidelities={"low": 0.5, 2: 1}),
    ]
    return hb.Problem({"a": (-1, 2), "b": (-1, 2)}, stages)


def test_a_journal_without_the_new_arguments_stays_in_version_1(tmp_path):
    hb.minimize(hb.Problem([(0, 1)], [hb.Objective(sum)]), budget=3, journal=tmp_path / "run")
    assert rows(tmp_path / "run")[0]["version"] == 1


def test_one_points_replications_are_out_side_by_side_and_told_in_any_order():
    stage = hb.Objective(lambda x, seed, count: 0, noisy=True, cost=2)
    together, paid = 0, 0
    with hb.Run(hb.Problem([(-1, 2)], [stage]), budget=4000) as run:
        while tasks := list(iter(run.ask, None)):
            if len({task.x[0] for task in tasks}) == 1:
                together = max(together, len({task.seed for task in tasks}))
            for task in tasks[::-1]:
                run.tell(task.id, task.x[0] ** 2 + noise(task.seed, task.count))
                paid += 2 * task.count
    assert together >= 8 and run.result().cost == paid <= 4000 and abs(run.result().x[0]) < 0.1


@pytest.mark.parametrize(("make", "budget", "best"), [(disk, 3000, -1.4), (shifted, 40, 1.75)])
def test_workers_find_the_same_optimum(make, budget, best):
    with ThreadPoolExecutor(4) as executor:
        result = hb.minimize(make(), budget=budget, executor=executor)
    assert result.fun == pytest.approx(best, abs=0.05) and result.cost <= budget


@pytest.mark.parametrize("source", ["result", "table"])
def test_lower_levels_are_not_taken_for_known_results(tmp_path, source):
    first = hb.minimize(shifted(), budget=6)
    first.to_csv(tmp_path / "run.csv")
    with warnings.catch_warnings(action="error"):
        again = hb.minimize(
            shifted(), budget=0, known=first if source == "result" else tmp_path / "run.csv"
        )
    assert again.fun == first.fun
    assert {e.fun for e in again.history} <= {e.fun for e in first.history}


def test_a_rerun_that_differs_names_the_stage(tmp_path):
    rng, calls = np.random.default_rng(0), []

    def wobbly(x):
        calls.append(x)
        return np.nan if 3 < len(calls) < 12 else x @ x + rng.normal()

    with pytest.warns(UserWarning, match="'wobbly' is not deterministic.*noisy=True"):
        result = hb.minimize(hb.Problem([(-1, 2)] * 2, [hb.Objective(wobbly)]), budget=30)
    assert "'wobbly' is not deterministic" in result.message
    stage = f'command = ["{sys.executable}", "-c", "import time; print(time.time() % 1)"]'
    text = f'[variables]\nw = [0, 1]\n[[stages]]\n{stage}\noutputs = ["f"]\nobjective = "f"'
    (file := tmp_path / "clock.toml").write_text(text)
    with pytest.warns(UserWarning, match="is not deterministic"):
        main(["check", str(file), "--repeat"])


def program(*words, **settings):
    return hb.Command(["echo", *words], objective="f", **settings)


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([hb.Objective(sum, noisy=1)], "True or False"),
        ([hb.Objective(lambda x: 0, noisy=True)], "so does seed"),
        ([hb.Objective(lambda x: 0, fidelities={1: 1, 2: 2})], "so does fidelity"),
        ([hb.Objective(sum, fidelities=[1, 2])], "map each level"),
        ([hb.Objective(sum, fidelities={64: 9, 8: 1})], "cheapest first"),
        ([hb.Objective(sum, fidelities={8: -1})], "fidelity 8: cost"),
        ([hb.Objective(sum, fidelities={8: 1}, cost=3)], "leave out cost"),
        ([hb.Constraint(sum, upper=0.1, probability=True)], "needs noisy=True"),
        ([hb.Constraint(sum, probability=True, noisy=True)], "is 0 or 1"),
        ([hb.Constraint(sum, relaxable=False, noisy=True)], "unrelaxable"),
        ([hb.Stage(max, noisy=True), hb.Objective(sum, needs=["max"])], "noisy=True too"),
        ([hb.Constraint(lambda x, seed: 7, upper=0.1, probability=True, noisy=True)], "the mean"),
        ([program("{count}", noisy=True)], "put {seed}"),
        ([program("{seed}")], "needs noisy=True"),
        ([program(fidelities={1: 1, 2: 2})], "put {fidelity}"),
    ],
)
def test_a_bad_declaration_names_its_cause(stages, message):
    with pytest.raises(REFUSED, match=message):
        hb.minimize(hb.Problem([(0, 1)], stages), budget=50)
