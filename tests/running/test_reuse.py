"""`uses`: a stage does not run again while its own inputs are unchanged."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from statistics import geometric_mean

import numpy as np
import pytest
from attrs import evolve

import hierbb as hb
from cases.benchmarks.reuse import problems, study
from hierbb.cli import main
from hierbb.evaluation import reuse
from hierbb.execution import kept_files
from tests.journal.kit import cut, rows
from tests.support import REFUSED, disk, every_strategy, trace

BOX = {"a": (-2, 2), "b": (-2, 2)}
GRID = [{"a": a, "b": b} for b in (1.0, 1.5, 2.0) for a in (1.0, 1.5)]


def pipeline(log, mesh=lambda x: {"size": [x["a"]]}):
    def meshing(x):
        log.append(("mesh", *x.values()))
        return mesh(x)

    def solve(x, mesh):
        log.append(("solve", mesh["size"][0], *x.values()))
        return (mesh["size"].pop() - 0.5) ** 2 + (x["b"] + 1) ** 2

    stages = [
        hb.Stage(meshing, name="mesh", cost=10, uses=["a"]),
        hb.Objective(solve, cost=0.1, needs=["mesh"], uses=["b"]),
    ]
    return hb.Problem(BOX, stages)


def on_grid(problem, **settings):
    seen = []
    return hb.minimize(
        problem,
        GRID,
        strategy="eb",
        callback=lambda e: seen.append(e) or len(seen) == 6,
        **settings,
    )


@every_strategy
def test_no_stage_runs_twice_on_the_same_inputs_and_the_costs_add_up(strategy):
    result = hb.minimize(pipeline(log := []), GRID, strategy=strategy, budget=300)
    assert len(set(log)) == len(log) and result.reused["mesh"] >= 4
    assert result.calls == Counter(name for name, *_ in log)
    assert result.cost == pytest.approx(10 * result.calls["mesh"] + 0.1 * result.calls["solve"])
    assert sum(e.cost for e in result.history) == pytest.approx(result.cost) and result.cost <= 300
    assert all(e.cost < 1 for e in result.history if "mesh" in e.reused)
    assert all(
        e.fun == (e.x["a"] - 0.5) ** 2 + (e.x["b"] + 1) ** 2 for e in result.history if e.fun
    )
    assert result.columns()["reused stages"].count("mesh") == result.reused["mesh"]


@pytest.mark.parametrize("strategy", ["auto", "int"])
def test_declaring_every_variable_changes_nothing(strategy):
    plain = disk()
    declared = hb.Problem([(-2, 2)] * 2, [evolve(stage, uses=[1, 0]) for stage in plain.stages])
    runs = [hb.minimize(p, budget=300, strategy=strategy) for p in (plain, declared)]
    assert trace(runs[0]) == trace(runs[1])


def test_a_classic_strategy_keeps_its_steps():
    def points(declared):
        options = hb.Options(models=False, poll="coordinate")
        result = hb.minimize(
            problems.layout(0, declared), strategy="eb", options=options, budget=40
        )
        return [tuple(e.x) for e in result.history]

    without, with_it = points(False), points(True)
    assert with_it[: len(without)] == without and len(with_it) > 2 * len(without)


@pytest.mark.parametrize("make", [problems.layout, problems.load_cases])
@pytest.mark.slow
def test_auto_pays_a_fraction(make):
    costs = [[study.cost(make, seed, declared) for seed in (3, 4)] for declared in (False, True)]
    assert geometric_mean(costs[0]) > 2.5 * geometric_mean(costs[1])


def test_one_probe_serves_stages_that_share_no_variable():
    stages = [
        hb.Objective(
            lambda x, k=k: np.square(x[k : k + 2] - 0.3).sum(), uses=[k, k + 1], minimax=True
        )
        for k in range(0, 12, 2)
    ]
    result = hb.minimize(hb.Problem([(-1, 1)] * 12, stages), budget=300)
    assert [e.step for e in result.history].index("model") == 3 and result.fun < 1e-4


@pytest.mark.parametrize("verdict", [1.0, np.nan], ids=["violated", "failed"])
def test_a_kept_result_rejects_a_point_before_any_stage_is_paid(verdict):
    stages = [
        hb.Objective(lambda x: x["a"] + x["b"], cost=10),
        hb.Constraint(lambda x: verdict if x["a"] < 0 else -1, uses=["a"], name="late"),
    ]
    starts = [{"a": 1, "b": 1}, {"a": -1, "b": 1}, {"a": -1, "b": 0}]
    third = hb.minimize(hb.Problem(BOX, stages), starts, strategy="int", budget=40).history[2]
    assert (third.cost, third.reused, third.feasible) == (0, ("late",), False)
    assert (third.outcome == "failed") == np.isnan(verdict)


def test_two_open_trials_run_a_shared_stage_once():
    with hb.Run(pipeline(log := []), GRID, strategy="eb") as run:
        first = list(iter(run.ask, None))
        assert [(task.stage, task.x) for task in first] == [
            ("mesh", {"a": 1}),
            ("mesh", {"a": 1.5}),
        ]
        for task in first:
            run.tell(task, task.run())
        assert [task.stage for task in iter(run.ask, None)] == ["solve"] * 6
    with ThreadPoolExecutor(6) as executor:
        result = hb.minimize(pipeline(log := []), GRID, budget=400, executor=executor)
    assert len(set(log)) == len(log) and result.fun < 1e-3 and result.cost <= 400


@pytest.mark.parametrize("seed", [0, 1], ids=["replayed", "another solver"])
def test_kept_results_survive_a_kill(tmp_path, seed):
    journal = tmp_path / "run.jsonl"
    whole = hb.minimize(pipeline(first := []), GRID, budget=150, journal=journal)
    cut(journal, 7)
    paid = sum(not row.get("reused") for row in rows(journal)[1:])
    resumed = hb.minimize(pipeline(second := []), GRID, budget=150, journal=journal, seed=seed)
    assert not set(first[:paid]) & set(second)
    assert seed or trace(resumed) == trace(whole)
    assert hb.load(journal).history == resumed.history and hb.load(journal).reused == resumed.reused


def test_a_value_that_was_dropped_is_computed_and_paid_again(monkeypatch):
    monkeypatch.setattr(reuse, "MOST_BYTES", 1)
    starts = [{"a": a / 4, "b": b} for b in (1, 2) for a in range(6)]
    result = hb.minimize(pipeline(log := []), starts, strategy="eb", budget=125)
    assert result.calls["mesh"] == sum(name == "mesh" for name, *_ in log) == 12
    assert [e.fun for e in result.history[:12]] == [
        (x["a"] - 0.5) ** 2 + (x["b"] + 1) ** 2 for x in starts
    ]


def programs(needs=("left",)):
    def shell(name, text, **settings):
        return hb.Command(["sh", "-c", text], name=name, append_point=False, **settings)

    total = "echo f = $(($(cat ?.txt | tr -d . | paste -sd+))); echo 99 >> a.txt"
    return hb.Problem(
        BOX,
        [
            shell("left", "echo {a:.1f} > a.txt", uses=["a"]),
            shell("copy", "cp a.txt c.txt", uses=[], needs=needs),
            shell("right", "echo {b:.1f} > b.txt", uses=["b"]),
            shell("total", total, objective="f"),
        ],
    )


@pytest.mark.parametrize("workers", [1, 3])
def test_a_programs_files_come_along_and_are_not_spoilt(tmp_path, workers):
    result = on_grid(programs(), folders=tmp_path, workers=workers)
    assert all(e.fun == round(20 * e.x["a"] + 10 * e.x["b"]) for e in result.history[:6])
    assert workers > 1 or result.calls == {"left": 2, "copy": 2, "right": 3, "total": 6}
    assert {path.name for path in result.folder.glob("?.txt")} == {"a.txt", "b.txt", "c.txt"}
    assert list(tmp_path.iterdir()) == [result.folder]


def test_files_that_were_dropped_are_made_and_paid_again(monkeypatch):
    monkeypatch.setattr(kept_files, "MOST_RESULTS", 1)
    starts = [{"a": a / 10, "b": b} for b in (1, 2) for a in range(10, 16)]
    result = hb.minimize(programs(), starts, strategy="eb", budget=39)
    assert [e.fun for e in result.history[:11]] == [
        round(20 * x["a"] + 10 * x["b"]) for x in starts[:11]
    ]
    assert result.calls["left"] > 6


def test_a_handed_path_leads_to_the_points_own_copy():
    def write(x, folder):
        (folder / "mesh").write_text(str(x["a"]))
        return {"path": folder / "mesh"}

    def read(x, write):
        value = float(write["path"].read_text())
        write["path"].write_text("spoilt")
        return value + x["b"]

    stages = [hb.Stage(write, folder=True, uses=["a"]), hb.Objective(read, needs=["write"])]
    result = on_grid(hb.Problem(BOX, stages))
    assert [e.fun for e in result.history] == [x["a"] + x["b"] for x in GRID]
    assert result.calls["write"] == 2


def test_a_wrong_declaration_shows_at_once():
    with pytest.raises(TypeError, match=r"'b'.*not in uses"):
        hb.minimize(hb.Problem(BOX, [hb.Objective(lambda x: x["a"] + x["b"], uses=["a"])]))
    result = hb.minimize(hb.Problem([(0, 1)] * 2, [hb.Objective(lambda x: x.sum(), uses=[0])]))
    assert (result.status, result.cost) == ("broken", 3) and "read x[1]" in result.message
    with pytest.raises(ValueError, match=r"'b'.*not in uses"):
        hb.Problem(BOX, [hb.Command(["echo", "{b}"], objective="f", uses=["a"])])
    assert "a.txt" in on_grid(programs(needs=())).history[0].error


@pytest.mark.parametrize(
    ("uses", "message"),
    [
        (["c"], "unknown variable 'c'"),
        ([2], "the last is 1"),
        ([-1], "at least 0"),
        (0.5, "a list"),
    ],
)
def test_bad_uses_are_refused(uses, message):
    with pytest.raises(REFUSED, match=message):
        hb.Problem(BOX, [hb.Objective(sum, uses=uses)])


def test_a_journal_is_not_resumed_under_other_uses(tmp_path):
    def run(uses):
        problem = hb.Problem(BOX, [hb.Objective(lambda x: x["a"], name="f", uses=uses)])
        return hb.minimize(problem, budget=3, journal=tmp_path / "run")

    run(["a"])
    assert run([0]).cost == 3
    with pytest.raises(ValueError, match="had uses"):
        run(["a", "b"])


def test_check_suggests_uses_and_show_reports_the_reuse(tmp_path, capsys):
    stages = [
        'name = "mesh"\ncommand = ["echo", "{a}"]\ncost = 9',
        'command = ["echo", "f = {b}"]\nobjective = "f"\nuses = ["b"]',
    ]
    text = "budget = 40\n[variables]\na = [0, 1]\nb = [0, 1]\n[[stages]]\n"
    (file := tmp_path / "plate.toml").write_text(text + "\n[[stages]]\n".join(stages))
    main(["check", str(file)])
    assert capsys.readouterr().out.count("uses = ") == 1
    file.write_text(file.read_text().replace("cost = 9", 'cost = 9\nuses = ["a"]'))
    main(["run", str(file)])
    main(["show", str(file), "--plot", str(tmp_path / "run.png")])
    assert "results, worth about" in capsys.readouterr().out
