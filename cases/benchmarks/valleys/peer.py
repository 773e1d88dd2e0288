"""Optuna's Gaussian-process sampler on a landscape. It needs Optuna and PyTorch."""

import numpy as np

from cases.benchmarks.valleys.problems import Landscape


def gp_sampler(landscape: Landscape, seed: int) -> int | None:
    """The chains paid to reach the best valley, from the same start as ours. None if it did not."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(
        seed=seed, deterministic_objective=True, constraints_func=lambda t: t.user_attrs["limits"]
    )
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({str(k): value for k, value in enumerate(landscape.start(seed))})
    for paid in range(1, landscape.budget + 1):
        trial = study.ask()
        x = np.array([trial.suggest_float(str(k), *ends) for k, ends in enumerate(landscape.box)])
        limits, f = np.atleast_1d(landscape.limits(x)), float(landscape.objective(x))
        if limits.max() <= 0 and f <= landscape.target:
            return paid
        trial.set_user_attr("limits", limits.tolist())
        study.tell(trial, f)
    return None
