import pytest

from cases.benchmarks.parallel import scenarios
from cases.benchmarks.parallel.clock import Timing, simulate
from cases.benchmarks.parallel.scores import score
from cases.problems import DEVELOPMENT
from cases.runner import main

CASE = min(DEVELOPMENT.values(), key=lambda case: case.n)


def test_one_worker_takes_as_long_as_it_pays_and_four_are_quicker():
    one, four = (simulate(CASE, CASE.starts(1)[0], 0, workers) for workers in (1, 4))
    assert one.solved and four.solved
    assert one.time == pytest.approx(one.cost, rel=0.01)
    assert four.cost / 4.5 < four.time < one.time


def test_four_workers_share_a_point_s_scenarios():
    one, four = (scenarios.simulate(0, workers) for workers in (1, 4))
    assert one.solved and four.solved
    assert one.time == pytest.approx(one.cost, rel=0.01)
    assert four.cost / 4.5 < four.time < one.time


def test_four_workers_are_well_over_twice_as_quick_on_scenarios():
    ratios = [scenarios.simulate(s, 1).time / scenarios.simulate(s, 4).time for s in range(5, 10)]
    assert sorted(ratios)[2] >= 2.5


def test_ratios_are_over_the_runs_that_both_solved():
    alone = {("a", k): Timing(8, 8, k != 2) for k in range(4)}
    many = {("a", k): Timing(time, 16, True) for k, time in enumerate([4, 1, 100])}
    row = score(4, many, alone)
    assert (row.runs, row.solved, row.solved_alone) == (3, 3, 2)
    assert (row.speed_up, row.cost) == pytest.approx((4, 2))


def test_the_study_writes_its_table_and_figure(tmp_path):
    chosen = ["parallel", "--parts", "chains", "--cases", CASE.name]
    main([*chosen, "--starts", "1", "--workers", "2", "--out", str(tmp_path)])
    assert "| 1 | 1 | 1 | 1 | 1.00 | 1.00 |\n| 2 | 1 | 1 |" in (tmp_path / "table.md").read_text()
    assert (tmp_path / "speed-up.png").read_bytes().startswith(b"\x89PNG")
