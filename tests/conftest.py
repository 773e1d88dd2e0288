"""Settings shared by all tests."""

import os
import signal

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every run and machine, with nothing stored and nothing timed.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")

# A shell starts background jobs with Ctrl-C ignored, and child processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Only `make test-slurm` has a cluster. Elsewhere SLURM's commands must not find or look for one.
if "HIERBB_TEST_SLURM" not in os.environ:
    collect_ignore = ["slurm"]
    os.environ["SLURM_CONF"] = os.devnull


@pytest.fixture(autouse=True)
def local_disk(monkeypatch):
    """No test but the one of that should wait for a result file that never comes."""
    monkeypatch.setattr("hierbb.execution.programs.supervise.APPEARING", 0.0)
