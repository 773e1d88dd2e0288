import statistics

import pytest

import hierbb as hb
from cases.problems.mixed import DESIGNS


def hierbb_cost(design, start, seed):
    case = design.case
    result = hb.minimize(design.problem(), start, budget=case.budget, seed=seed, target=case.target)
    assert result.status is hb.Status.TARGET
    return result.cost


@pytest.mark.parametrize(("name", "chains"), [("pressure_vessel", 70), ("speed_reducer", 30)])
def test_the_best_known_design_is_reached_cheaply(name, chains):
    design = DESIGNS[name]
    *constraints, objective = design.case.values(design.case.optimum)
    assert objective == pytest.approx(design.case.best, rel=1e-6)
    assert max(constraints) < 1e-3
    costs = [hierbb_cost(design, x, seed) for seed, x in enumerate(design.starts(3))]
    assert statistics.median(costs) < chains * design.case.chain_cost
