from statistics import median

import numpy as np
import pytest
from attrs import evolve

import hierbb as hb
from cases.grid_maintenance import chain, outages
from cases.grid_maintenance.dispatch import shed_load
from cases.grid_maintenance.grid import ASSETS, LOADS
from cases.grid_maintenance.study import BEST
from cases.runner import main

RATINGS = np.array([asset.rating for asset in ASSETS], dtype=float)
PLAN = {"line": 3.0, "cable": 5.0, "transformer": 5.0, "generator": 2.0}
NEGLECT = {kind: high for kind, (_, high) in chain.YEARS.items()}
OVERWORK = {kind: low for kind, (low, _) in chain.YEARS.items()}


def touching(bus):
    return [index for index, asset in enumerate(ASSETS) if bus in (asset.source, asset.bus)]


def test_the_intact_grid_sheds_nothing_even_when_neglected():
    assert shed_load([[]], chain.failures(NEGLECT)["ratings"]) == pytest.approx([0], abs=1e-6)


def test_load_that_is_cut_off_from_every_generator_is_shed():
    generators = [index for index, asset in enumerate(ASSETS) if asset.source is None]
    assert shed_load([touching(7), generators], RATINGS) == pytest.approx([LOADS[7], sum(LOADS)])


def test_parallel_paths_share_power_by_reactance():
    # Only the ring and the generator at bus 0 are left, and line 0-1 may carry 10 MW. It takes
    # 0.22/0.28 of what bus 1 draws and 0.08/0.28 of what bus 3 draws, so bus 3 gets 35 MW.
    ratings = RATINGS.copy()
    ratings[3] = 10
    assert shed_load([[1, 2, 7, 8]], ratings) == pytest.approx([sum(LOADS) - 35])


def test_the_scenarios_cover_nearly_all_of_the_time():
    chances = chain.scenarios(PLAN, chain.failures(PLAN))["chances"]
    assert 0.9999 < chances.sum() < 1


def test_neglect_saves_work_and_causes_failures():
    assert chain.workload(NEGLECT) < chain.workload(PLAN)
    assert (chain.failures(NEGLECT)["rates"] > chain.failures(PLAN)["rates"]).all()


def test_a_plan_that_the_crews_cannot_do_is_not_simulated():
    result = hb.minimize(chain.PROBLEM, OVERWORK, strategy="eb", callback=lambda _: True)
    assert [name for name, calls in result.calls.items() if calls] == ["workload"]


def test_auto_finds_a_good_plan_in_few_power_flows():
    # Typical milliseconds stand in for measured costs, which would let the clock steer the search.
    costs = {"workload": 0.01, "failures": 0.02, "scenarios": 0.5, "power_flow": 30}
    stages = [evolve(stage, cost=costs.get(stage.name, 0.01)) for stage in chain.PROBLEM.stages]
    problem = hb.Problem(chain.YEARS, stages)
    settings = {"budget": 9000, "target": 1.01 * BEST}
    runs = [hb.minimize(problem, NEGLECT, seed=seed, **settings) for seed in range(3)]
    for run in runs:
        assert run.success
        assert 0.9999 * BEST <= run.fun <= 1.01 * BEST
    assert median(run.calls["power_flow"] for run in runs) <= 60
    assert median(run.calls["workload"] - run.calls["power_flow"] for run in runs) > 0


def test_a_short_study_reports_both_strategies(capsys):
    main(["grid_maintenance", "--starts", "1", "--budget", "0.01", "--gap", "-1"])
    printed = capsys.readouterr().out
    assert "auto: 0 of 1 reached" in printed
    assert "eb: 0 of 1 reached" in printed


def test_simulated_years_agree_with_the_enumerated_states():
    worn = chain.failures(NEGLECT)
    expected = chain.power_flow(NEGLECT, worn, chain.scenarios(NEGLECT, worn))["unserved"]
    visits = chain.total_cost(NEGLECT, 0, worn, {"unserved": 0})
    means = outages.outages(NEGLECT, 0, worn, seed=1, count=20_000)
    assert means["expense"] - visits == pytest.approx(expected, rel=0.4)
    assert 0.01 < means["blackout"] < 0.1
