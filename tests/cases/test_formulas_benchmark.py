import os
import time
from functools import partial

import numpy as np
import pytest
from attrs import evolve

import hierbb as hb
from cases.benchmarks.ablation import study as ablation
from cases.benchmarks.formulas import report, solvers, store
from cases.benchmarks.formulas.child import run_in_child
from cases.benchmarks.formulas.figure import profile
from cases.benchmarks.formulas.meter import ChainMeter, End, Run, StageMeter, cost_to_solution
from cases.benchmarks.formulas.scores import Score, speed_up
from cases.benchmarks.formulas.solvers import SOLVERS
from cases.benchmarks.overhead import solver as overhead
from cases.problems import Case, find
from cases.runner import main
from hierbb.strategies.auto import auto
from hierbb.strategies.auto.parameters import DEFAULTS
from tests.cases.marks import needs_cobyqa

# On the unit box, u[0] = 0.5 is both the edge of the feasible set and the optimum.
RAMP = Case(
    name="ramp",
    lower=[0, 0],
    upper=[2, 2],
    functions=[lambda x: 1 - x[0], lambda x: x[0]],
    best=1.0,
    optimum=[1, 1],
    source="",
    budget=30,
)


def solved(*chains):
    return [Run(paid, End.SOLVED) for paid in chains]


def test_the_metered_cost_is_what_hierbb_pays_to_reach_the_target():
    case = find("g06")
    (start,) = case.starts(1)
    result = hb.minimize(
        case.problem(), start, budget=case.budget, strategy="int", target=case.target
    )
    assert cost_to_solution(case, start, 0, strategy="int") == result.cost < case.budget
    assert cost_to_solution(evolve(case, budget=20), start, 0, strategy="int") is None


def test_hierbb_needs_every_value_at_one_strictly_feasible_point():
    meter = StageMeter(RAMP)
    for index, x in [(0, 1 - 1e-12), (1, 1 - 1e-12), (1, 1.0), (0, 1.5)]:
        meter(index, np.array([x, 0]))
    assert meter.solved_at is None
    meter(0, np.array([1.0, 0]))
    assert meter.solved_at == 7


def test_a_peer_pays_once_per_point_and_may_be_barely_infeasible():
    reports = []
    meter = ChainMeter(RAMP, lambda run, over: reports.append((run.chains, run.end, over)))
    for u in ([0.4999, 0], [0.4999, 0], [0.5, -0.1], [0.5 - 1e-9, 0]):
        meter(u)
    assert reports == [(1, "unsolved", False), (2, "unsolved", False), (3, "solved", True)]


def test_a_peer_is_stopped_at_the_budget():
    def wander(blackbox):
        for u in np.linspace(0.6, 1, 50):
            blackbox([u, 0])

    assert run_in_child(RAMP, wander, 5) == Run(10, End.UNSOLVED)


def spin():
    while True:
        pass


@pytest.mark.parametrize(("then", "end"), [(spin, End.CUT), (lambda: os._exit(1), End.CRASHED)])
def test_a_cut_or_a_crash_is_recorded_with_what_was_paid(then, end):
    assert run_in_child(RAMP, lambda blackbox: (blackbox([1, 1]), then()), 0.1) == Run(1, end)


@pytest.mark.parametrize(
    "name", ["slsqp", "cobyla_scaled", pytest.param("cobyqa", marks=needs_cobyqa)]
)
def test_scipy_peers_solve_an_easy_case(name):
    run = SOLVERS[name].run(evolve(RAMP, budget=300), np.array([0.2, 1.0]), 0)
    assert run.end is End.SOLVED


def test_ratios_are_against_the_best_median_and_capped_in_the_mean():
    lost = Run(1, End.UNSOLVED)
    runs = {"int": solved(8, 8, 9), "slsqp": solved(3, 4, 5), "cobyla": [*solved(1), lost, lost]}
    score = Score(RAMP, runs)
    assert (score.best_peer, score.ratio("int"), score.median("cobyla")) == ("slsqp", 0.5, 60)
    assert speed_up([100, 0.2]) == pytest.approx(1)
    assert "A peer beats int on ramp (slsqp, 0.50)" in report.markdown({"g": [score]}, [])
    assert profile([score], "cobyla").share(1 / 3) == 1 / 3


@pytest.mark.parametrize(("winner", "loser"), [("int", "slsqp"), ("slsqp", "int")])
def test_a_case_that_either_leaves_unsolved_has_no_ratio(winner, loser):
    score = Score(RAMP, {winner: solved(5), loser: [Run(10, End.UNSOLVED)]})
    text = report.markdown({"g": [score]}, [])
    assert score.ratio("int") is None and "% | 0 | - | - |" in text
    assert ("A peer solves ramp, and int does not" in text) == (loser == "int")


@pytest.mark.parametrize(("paid", "note"), [(2, "may hide a win on ramp"), (6, "No ratio depends")])
def test_the_report_says_whether_a_cut_could_matter(paid, note):
    score = Score(RAMP, {"slsqp": solved(5), "nomad": [Run(paid, End.CUT)]})
    assert note in report.markdown({"g": [score]}, [])


def test_only_a_current_entry_is_reused(monkeypatch):
    peer = SOLVERS["slsqp"]
    entry = store.Entry("slsqp", "g06", peer.version, store.stamp(peer, "g06"), ())

    def reused(entry, case="g06"):
        return store.current({("slsqp", "g06"): entry}, peer, case) is not None

    assert reused(entry) and reused(entry, "g06/steep")
    assert not reused(evolve(entry, version="scipy 0.1"))
    assert not reused(evolve(entry, stamp=store.stamp(peer, "g24")))
    monkeypatch.setattr(solvers, "CPU_SECONDS", 1)
    assert not reused(entry)


def test_a_rerun_does_only_what_is_missing_stale_or_asked_for(tmp_path, capsys):
    path = tmp_path / "runs.jsonl"

    def run(*extra):
        subset = ["--groups", "development", "--cases", "g06", "--solvers", "int", "slsqp_scaled"]
        main(["formulas", *subset, "--out", str(tmp_path), *extra])
        return capsys.readouterr().out

    assert "[2/2]" in run()
    assert "| g06 | 2 | slsqp_scaled |" in (tmp_path / "report.md").read_text()
    assert (tmp_path / "profiles.png").exists()
    assert run().startswith("# Cost to solution")
    assert run("--redo").startswith("[1/1] int")
    store.save(path, evolve(store.load(path)["slsqp_scaled", "g06"], stamp="old"))
    assert "stale on" not in run("--report")
    assert "stale on 1 of 1 cases\n[1/1] slsqp_scaled" in run()


def test_an_unknown_case_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["formulas", "--cases", "g99"])
    assert "no case 'g99'" in capsys.readouterr().err


def test_overhead_leaves_out_the_time_in_stages(monkeypatch):
    now = [time.process_time() + 1]
    monkeypatch.setattr(time, "process_time", lambda: now[0])

    def slow(x):
        now[0] += 5
        return 0.0

    clock = overhead.Clock()
    case = clock.watch(evolve(RAMP, functions=[slow, slow]))
    for _ in range(3):
        case.values(RAMP.optimum)
        now[0] += 0.002
    assert len(clock.seconds) == 3
    assert clock.ms_per_point(1) == pytest.approx(2)


@needs_cobyqa
def test_the_overhead_study_prints_its_tables(capsys):
    sizes = ["--stages", "5", "--rows", "7", "--points", "4", "--response", "--scenarios"]
    short = ["--variables", "2", "--starts", "2", "--long", "20", "--strategy", "eb"]
    main(["overhead", "--parts", "long", "cobyqa", "sizes", *short, *sizes])
    text = capsys.readouterr().out
    assert "rotated10/noisy: 20 points." in text and "\n| 2 | " in text
    assert "\n| 5 | 4 | 20 | " in text and "\n| 7 | 4 | 8 | " in text


@pytest.mark.parametrize("mechanism", ablation.MECHANISMS, ids=lambda mechanism: mechanism.name)
def test_each_mechanism_can_be_switched_off(mechanism):
    case = find("tubular_column")
    strategy = partial(auto, parameters=mechanism.without)
    assert mechanism.without != DEFAULTS
    assert cost_to_solution(case, case.starts(1)[0], 0, strategy=strategy) < case.budget


def test_the_ablation_shows_a_loss_only_where_the_mechanism_acts():
    mechanisms = {mechanism.name: mechanism for mechanism in ablation.MECHANISMS}
    idle = ablation.compare(mechanisms["hidden constraint"], ["g06"])
    assert idle[:3] == ["5/5", "5/5", "1.00 ± 0.00"]
    assert float(ablation.compare(mechanisms["interruption"], ["g06"])[2].split()[0]) > 1
