"""How many threads a worker's stages and programs get."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress

_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
#: Lists the limits that hold for this machine only, since the user did not set them.
_OURS = "HIERBB_THREAD_LIMITS"


def job_cores(env: Mapping[str, str]) -> int | None:
    """The cores of the SLURM job that this process is part of, on this node."""
    given = (env.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    return next((int(text) for text in given if text.isdecimal()), None)


def thread_limits(workers: int, env: Mapping[str, str] | None = None) -> dict[str, str]:
    """Variables that share the cores out among workers, where the user has set none in `env`."""
    from loky import cpu_count

    env = os.environ if env is None else env
    if "OMP_NUM_THREADS" in env:  # the others fall back on it, and would override it
        return {}
    share = str(max((job_cores(env) or cpu_count()) // workers, 1))
    limits = {name: share for name in _LIMITS if name not in env}
    return limits | {_OURS: " ".join(limits)}


def without_limits(env: Mapping[str, str]) -> dict[str, str]:
    """For a program that runs in a job of its own, with cores of its own."""
    ours = [_OURS, *env.get(_OURS, "").split()]
    return {name: value for name, value in env.items() if name not in ours}


def use_job_cores(threads: int) -> None:
    """In a Dask worker with so many threads. Its nanny has set every limit to 1."""
    import psutil

    with suppress(psutil.Error):
        nanny = psutil.Process(os.getppid())
        line, env = " ".join(nanny.cmdline()), nanny.environ()
        # Under a LocalCluster the parent is a script, whose number of workers does not show.
        if job_cores(env) and _OURS not in os.environ and re.search(r"dask[ _-]worker", line):
            given = re.search(r"--nworkers[ =](\S+)", line)
            if given is None or given[1].isdecimal():
                os.environ.update(thread_limits(int(given[1] if given else 1) * threads, env))
