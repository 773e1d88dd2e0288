import numpy as np
import pytest

import hierbb as hb
from cases.problems.trusses import TRUSSES


def solved(truss, seed):
    settings = {"budget": 150, "seed": seed, "target": 1.005 * truss.best}
    return hb.minimize(truss.problem(), truss.start(seed), **settings).status is hb.Status.TARGET


@pytest.mark.parametrize("truss", TRUSSES.values(), ids=TRUSSES)
def test_the_published_design_has_its_weight_and_just_meets_its_limits(truss):
    areas = np.array(truss.design)
    assert set(truss.design) <= set(truss.sections)
    assert truss.weight(areas) == pytest.approx(truss.best, abs=0.005)
    response = truss.analyse(areas)
    assert np.abs(response["stress"]).max() < truss.stress
    assert 0.99 < np.abs(response["displacement"]).max() / truss.displacement < 1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "starts"), [("ten_bar", 10), ("25_bar", 5), ("25_bar_aisc", 5)])
def test_four_starts_in_five_come_within_half_a_percent(name, starts):
    assert sum(solved(TRUSSES[name], seed) for seed in range(starts)) >= 0.8 * starts
