"""A peer's run in a child process, since leaving it is the only way to stop NOMAD at a target."""

import os
import signal
import warnings
from collections.abc import Callable
from multiprocessing import get_context
from multiprocessing.connection import Connection

from attrs import evolve

from cases.benchmarks.formulas.adapters import Blackbox
from cases.benchmarks.formulas.meter import ChainMeter, End, Run
from cases.problems.case import Case

Report = Callable[[Run, bool], None]
"""Takes the run so far, and whether it is over."""


def run_in_child(case: Case, solve: Callable[[Blackbox], None], seconds: float) -> Run:
    return in_child(lambda report: solve(ChainMeter(case, report)), seconds)


def in_child(work: Callable[[Report], None], seconds: float) -> Run:
    """The last report. The limit is on CPU time, so that a busy machine does not hurt a peer."""
    context = get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(work, seconds, sender), daemon=True)
    child.start()
    sender.close()
    with receiver:
        run = _last_report(receiver)
    child.join()
    if child.exitcode == 0 or run.end is End.SOLVED:
        return run
    return evolve(run, end=End.CUT if child.exitcode == -signal.SIGPROF else End.CRASHED)


def _work(work: Callable[[Report], None], seconds: float, pipe: Connection) -> None:
    def report(run: Run, over: bool) -> None:
        pipe.send(run)
        if over:
            os._exit(0)

    warnings.simplefilter("ignore")
    # The default action ends the process, even inside compiled code.
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    work(report)


def _last_report(pipe: Connection) -> Run:
    run = Run(0, End.UNSOLVED)
    try:
        while True:
            run = pipe.recv()
    except EOFError:
        return run
