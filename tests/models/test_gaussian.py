import numpy as np
import pytest
import scipy

from hierbb.models.gaussian import Process

RNG = np.random.default_rng(0)
SITES, OTHERS = RNG.random((40, 3)), RNG.random((200, 3))


def wave(sites):
    return 100 + np.sin(6 * sites[:, 0]) + sites[:, 1]


def test_the_gradient_is_that_of_the_misfit():
    def misfit(shape):
        return Process(SITES, wave(SITES), shape).misfit()

    shape = np.array([0.3, -0.5, 1.0, 0.7])
    differences = scipy.optimize.approx_fprime(shape, lambda own: misfit(own)[0], 1e-6)
    assert misfit(shape)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_it_interpolates_and_its_deviation_covers_its_error():
    process = Process.fitted(SITES, wave(SITES))
    assert process.predict(SITES)[0] == pytest.approx(wave(SITES), abs=5e-3)
    mean, deviation = process.predict(OTHERS)
    errors = np.abs(mean - wave(OTHERS))
    assert np.median(errors) < 0.02 and (errors < 3 * deviation).mean() > 0.9


def test_a_variable_that_matters_more_gets_a_shorter_length():
    assert np.argsort(Process.fitted(SITES, wave(SITES)).shape[:3]).tolist() == [0, 1, 2]


def test_a_constant_at_repeated_sites_is_predicted_everywhere():
    mean, deviation = Process.fitted(np.tile(SITES[:2], (3, 1)), np.full(6, 7.0)).predict(OTHERS)
    assert mean == pytest.approx(7) and deviation.max() < 1e-6
