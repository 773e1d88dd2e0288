"""Make the runs that the results file lacks."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path

from cases.benchmarks.formulas import store
from cases.benchmarks.formulas.groups import STARTS
from cases.benchmarks.formulas.meter import End
from cases.benchmarks.formulas.solvers import SOLVERS, Ours, Solver
from cases.problems import find

Job = tuple[str, str]
"""The names of a solver and a case."""


def record(
    path: Path, solvers: Sequence[Solver], cases: Sequence[str], *, redo: bool, processes: int
) -> None:
    """Run what is missing or stale, and with `redo` all of hierbb's runs, saving as they end."""
    entries = store.load(path)
    jobs = [job for solver in solvers for job in _jobs(entries, solver, cases, redo)]
    for number, entry in enumerate(_finished(jobs, processes), start=1):
        store.save(path, entry)
        runs = " ".join(f"{r.chains:.0f}" if r.end is End.SOLVED else r.end for r in entry.runs)
        print(f"[{number}/{len(jobs)}] {entry.solver} on {entry.case}, chains: {runs}", flush=True)


def _jobs(entries: store.Entries, solver: Solver, cases: Sequence[str], redo: bool) -> list[Job]:
    names = dict.fromkeys(map(solver.recorded_as, cases))
    due = [(solver.name, name) for name in names if not store.current(entries, solver, name)]
    if stale := sum(job in entries for job in due):
        print(f"{solver.name}: the kept runs are stale on {stale} of {len(names)} cases")
    if due and solver.version is None:
        print(f'{solver.name} is not installed, so it is skipped: pip install -e ".[bench]"')
        return []
    return [(solver.name, name) for name in names] if redo and isinstance(solver, Ours) else due


def _finished(jobs: Sequence[Job], processes: int) -> Iterator[store.Entry]:
    if processes == 1:
        yield from map(_run, jobs)
        return
    pool = ProcessPoolExecutor(processes, mp_context=get_context("spawn"))
    try:
        for future in as_completed([pool.submit(_run, job) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _run(job: Job) -> store.Entry:
    solver, case = SOLVERS[job[0]], find(job[1])
    version = str(solver.version)
    runs = tuple(solver.run(case, start, seed) for seed, start in enumerate(case.starts(STARTS)))
    return store.Entry(solver.name, case.name, version, store.stamp(solver, case.name), runs)
