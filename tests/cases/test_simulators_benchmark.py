import re

import numpy as np
import pytest
from attrs import evolve

import hierbb as hb
from cases.benchmarks.formulas.meter import End
from cases.benchmarks.simulators import peers, records, report, solvers, study
from cases.benchmarks.simulators.design import Design, Kind, Limit, SimulatorError
from cases.benchmarks.simulators.meter import Meter, UnitBox
from cases.benchmarks.simulators.problems import DESIGNS
from cases.benchmarks.simulators.solvers import OURS, PEERS
from cases.runner import main
from tests.cases.marks import needs_cobyqa


def hyperbola(x, load):
    if x["a"] > 3.9:
        raise SimulatorError
    return {"objective": x["a"] + x["b"], "stress": (load or 4) / (x["a"] * x["b"])}


def stress(x, response):
    return response["stress"]


BOX = Design(
    name="box",
    kind=Kind.BLACK_BOX,
    package="numpy",
    variables={"a": hb.Real(1, 4), "b": hb.Real(1, 4, log=True)},
    simulate=hyperbola,
    limits=[Limit("stress", upper=1)],
    best=4,
    optimum=(2, 2),
)
SIZED = evolve(BOX, price=lambda x: x["a"] + x["b"], limits=[Limit("stress", stress, upper=1)])
LOADS = {"light": 1, "heavy": 4, "usual": 2}
TOYS = {
    Kind.BLACK_BOX: BOX,
    Kind.CALIBRATION: evolve(
        BOX,
        kind=Kind.CALIBRATION,
        objective=lambda x, r: [r["objective"] - 5, r["stress"] - 2 / 3, 1],
        limits=(),
        best=1,
    ),
    Kind.SCENARIOS: evolve(
        SIZED,
        kind=Kind.SCENARIOS,
        scenarios=LOADS,
        price=None,
        objective=lambda x, r: [r["objective"] + r["stress"], x["a"]],
        best=5,
    ),
    Kind.CATALOGUE: evolve(
        SIZED,
        kind=Kind.CATALOGUE,
        variables=dict.fromkeys("ab", hb.Discrete([1, 1.2, 1.5, 1.8, 2.3, 2.9, 3.6])),
        best=4.1,
    ),
}


def needs(package):
    return pytest.mark.skipif(not study.version_of(package), reason=f"{package} is not installed")


@pytest.mark.parametrize(
    "design", [pytest.param(d, marks=needs(d.package), id=d.name) for d in DESIGNS.values()]
)
def test_the_best_known_value_is_attained_by_the_problem_that_was_recorded(design):
    x, meter = dict(zip(design.variables, design.optimum, strict=True)), Meter(design)
    result = hb.minimize(design.problem(meter), x, budget=len(design.scenarios), progress=False)
    assert result.feasible and result.fun == pytest.approx(design.best, rel=2e-4)
    assert meter.solved_at == len(design.scenarios)
    recorded = records.load(study.RESULTS / "runs.jsonl")[design.name]
    assert {entry.stamp for entry in recorded.values()} == {records.stamp(design)}


def test_a_point_counts_once_it_has_passed_every_scenario():
    meter = Meter(TOYS[Kind.SCENARIOS])
    for name in LOADS:
        meter({"a": 2 - 1e-9, "b": 2}, name)
    for name in ("light", "heavy", "heavy"):
        meter({"a": 2, "b": 2}, name)
    assert meter.solved_at is None
    meter({"a": 2, "b": 2}, "usual")
    assert meter.solved_at == 7


def test_a_size_outside_the_catalogue_solves_nothing():
    meter = Meter(TOYS[Kind.CATALOGUE])
    meter({"a": 2, "b": 2}, "")
    assert meter.solved_at is None
    UnitBox(meter)([3 / 6, 4 / 6])
    assert meter.solved_at == 2


def test_a_peer_pays_once_per_scenario_and_nothing_after_a_failure():
    box = UnitBox(meter := Meter(TOYS[Kind.SCENARIOS]))
    box([0, 0], ["heavy"])
    assert box([0, 0]).rows.tolist() == [0, 3, 1] and meter.calls == 3
    assert box([1, 0]) is None and box([1, 0]) is None and meter.calls == 4


@pytest.mark.parametrize("design", TOYS.values(), ids=TOYS)
def test_hierbb_solves_a_small_problem_of_each_kind(design):
    assert solvers.run_hierbb(design, 0).end is End.SOLVED


@pytest.mark.parametrize(
    ("peer", "kind"),
    [
        pytest.param(peer, kind, id=f"{name}-{kind}", marks=marks)
        for name, peer in PEERS.items()
        for kind in peer.kinds
        for marks in [
            [needs(peer.package)]
            + [needs_cobyqa] * ("COBYQA" in name)
            + [pytest.mark.slow] * (peer.package != "scipy")
        ]
    ],
)
def test_each_peer_solves_a_small_problem_of_its_kinds(peer, kind):
    assert peer.run(TOYS[kind], 0).end is End.SOLVED


def test_the_exchange_method_pays_less_than_solving_in_every_scenario():
    design = evolve(TOYS[Kind.SCENARIOS], scenarios={str(k): k / 3 for k in range(1, 13)})
    whole, exchange = (PEERS[name].run(design, 0) for name in ("SLSQP", "exchange-SLSQP"))
    assert whole.end is exchange.end is End.SOLVED and exchange.chains < whole.chains / 2


def test_a_peer_that_stops_early_starts_again_until_the_budget_ends():
    run = PEERS["SLSQP"].run(design := evolve(BOX, best=1), 0)
    assert (solvers.calls(design, run), run.end) == (design.budget, End.UNSOLVED)


def test_a_peer_sees_scaled_outputs_and_a_failure_as_a_bad_point():
    scaled = peers.Scaled(UnitBox(Meter(BOX)), np.zeros(2))
    assert (scaled.total([0, 0]), scaled.total([0, 1]), scaled.total([1, 0])) == (1, 2.5, 10)


def entry(*calls):
    """A negative number is a run that was cut, and 0 an unsolved one."""
    ends = {1: End.SOLVED, 0: End.UNSOLVED, -1: End.CUT}
    return records.Entry("", "", tuple((abs(n) or 350, ends[np.sign(n)]) for n in calls))


KEPT = {
    "heat_pump": {OURS: entry(10, 20, 0), "SLSQP": entry(1, 0, 0), "COBYQA": entry(9, 10, 11)},
    "solar_farm": {OURS: entry(10, 10, 10), "SLSQP": entry(80, 80, 80), "MSP": entry(-5, -5, 0)},
    "reformer": {OURS: entry(1, 1, 1), "SLSQP": entry(0, 0, 0)},
    "frame": {OURS: entry(1, 0, 0), "NOMAD": entry(7, 7, 7), "GPSampler": entry(-80, -80, -80)},
}


def test_an_unsolved_run_is_shown_and_stands_in_no_mean():
    text = report.summary(KEPT)
    assert "| 20 (2/3) | COBYQA | 10 | 0.50 |" in text
    assert "| 1 | none | unsolved | - |" in text and "| unsolved (1/3) | NOMAD | 7 | - |" in text
    assert "| Black boxes | 8 of 9 | 6 of 9 | 2.00, on 2 of 3 |" in text
    assert "cheaper than hierbb on `heat_pump` (COBYQA), `frame` (NOMAD)." in text


def test_the_details_say_whether_a_cut_could_matter():
    text = report.details(KEPT)
    assert "MSP was cut in 2 of 3 runs. That may hide a win on solar_farm." in text
    assert "GPSampler was cut in 3 of 3 runs. No ratio depends on it." in text


def test_the_manual_and_the_report_show_the_recorded_runs():
    kept = records.load(study.RESULTS / "runs.jsonl")
    assert study.TABLES.findall(study.PAGE.read_text(encoding="utf-8")) == [report.summary(kept)]
    assert (study.RESULTS / "report.md").read_text(encoding="utf-8") == report.details(kept)
    assert len(report.scores(kept)) == len(DESIGNS) and "not run" not in report.details(kept)


@pytest.fixture
def bench(tmp_path, capsys, monkeypatch):
    """Runs the command on a small problem, and returns the solvers that ran."""
    monkeypatch.setitem(DESIGNS, "heat_pump", evolve(BOX, name="heat_pump"))

    def run(*words):
        main(["simulators", "--problems", "heat_pump", "--starts=1", f"--out={tmp_path}", *words])
        return re.findall(r"^heat_pump, (\S+):", capsys.readouterr().out, re.MULTILINE)

    return run


def test_hierbb_runs_again_and_a_recorded_peer_only_when_asked(bench, tmp_path):
    both = ["--solvers", OURS, "SLSQP", "DFO-LS"]
    assert bench(*both) == [OURS, "SLSQP"]
    assert bench(*both) == [OURS]
    assert bench("--solvers", "SLSQP", "--redo") == ["SLSQP"]
    assert bench("--report") == []
    assert re.search(r"\| SLSQP \| \d+ \|", (tmp_path / "report.md").read_text())


@pytest.mark.parametrize(("change", "words"), [({"best": 3.9}, []), ({}, ["--starts=2"])])
def test_runs_of_different_questions_are_not_compared(bench, change, words, capsys):
    bench("--solvers", "SLSQP")
    DESIGNS["heat_pump"] = evolve(DESIGNS["heat_pump"], **change)
    with pytest.raises(SystemExit):
        bench("--solvers", OURS, *words)
    assert "has changed since SLSQP ran" in capsys.readouterr().err
    assert bench("--solvers", OURS, "SLSQP", "--redo", *words) == [OURS, "SLSQP"]


def test_a_missing_package_is_named_before_anything_runs(bench, monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(PEERS, "NOMAD", evolve(PEERS["NOMAD"], package="no-such-solver"))
    with pytest.raises(SystemExit):
        bench("--solvers", OURS, "NOMAD")
    assert "not installed: no-such-solver" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_damaged_record_is_named_and_left_alone(bench, tmp_path, capsys):
    (path := tmp_path / "runs.jsonl").write_text('["heat_pump"]\n')
    with pytest.raises(SystemExit):
        bench("--solvers", OURS)
    assert "line 1 of" in capsys.readouterr().err and path.read_text() == '["heat_pump"]\n'
