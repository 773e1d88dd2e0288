"""The relation of a lower level to the truth, on functions whose relation is known."""

import numpy as np
import pytest

from hierbb.models.discrepancy import fit_discrepancy, sensitivity

STEPS = np.random.default_rng(0).uniform(-0.1, 0.1, (12, 3))
NEW = np.array([0.05, -0.03, 0.02])


def level(z):
    return z @ [3, 1, 0] + 5 * z[..., 0] ** 2


@pytest.mark.parametrize("scale", [1.0, 1.3])
def test_a_scaled_level_with_a_gentle_error_is_trusted_and_corrected(scale):
    def truth(z):
        return scale * level(z) + 0.1 * z[..., 2]

    fit = fit_discrepancy(STEPS, level(STEPS), truth(STEPS), 3.2, scale)
    mean, deviation = fit.predict(NEW, level(NEW))
    assert fit.trust > 0.9 and abs(mean - truth(NEW)) < min(3 * deviation, 1e-3)


def test_a_level_of_another_function_is_not_trusted():
    assert fit_discrepancy(STEPS, level(STEPS), STEPS @ [-9, 0, 20], 3.2, 1.0).trust < 0.1


def test_the_metric_stretches_what_the_rows_feel():
    root, (slope,) = sensitivity(STEPS, (STEPS @ [3, 4, 0])[None], products=True)
    felt, unfelt = (np.linalg.norm(z @ root) for z in np.array([[0.6, 0.8, 0], [0, 0, 1]]))
    assert slope == pytest.approx(5) and felt > 20 * unfelt


def test_an_erratic_level_has_no_metric():
    rng = np.random.default_rng(1)
    assert sensitivity(rng.uniform(-1, 1, (40, 2)), rng.normal(size=(1, 40)), products=True) is None
