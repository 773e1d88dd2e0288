"""The progress bar."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import attrs

from hierbb.results.figures import figure, with_unit
from hierbb.results.legend import common_unit
from hierbb.results.misses import misses, misses_text
from hierbb.running.ledger import Ledger

_BUDGETED = (
    "{percentage:3.0f}%|{bar}| cost {n:,.6g} of {total:,.6g} [{elapsed}<{remaining}{postfix}]"
)
_OPEN_ENDED = "cost {n:,.6g} [{elapsed}{postfix}]"


@contextmanager
def progress_bar(ledger: Ledger, show: bool | None) -> Iterator[Callable[[], None]]:
    """Gives the function that redraws the bar. By default, it shows only on a terminal."""
    if show is None:
        show = sys.stderr is not None and sys.stderr.isatty()
    if not show:
        yield lambda: None
        return
    from tqdm import tqdm

    limit = ledger.budget.limit
    total = limit if 0 < limit < math.inf else None
    layout, paid = _BUDGETED if total else _OPEN_ENDED, min(ledger.budget.spent, total or math.inf)
    shown: object = None
    with tqdm(total=total, bar_format=layout, miniters=0, initial=paid) as bar:

        def redraw() -> None:
            nonlocal shown
            state = ledger.cache.best, len(ledger.truth.estimates)
            if shown != (shown := state):  # a miss over many scenarios takes a while to find
                bar.set_postfix_str(_best(ledger), refresh=False)
            spent = ledger.budget.spent
            bar.total = total and max(total, spent)  # a measured cost can overshoot
            bar.n = spent
            bar.update(0)

        redraw()  # a resumed run has paid already
        bar.refresh()
        yield redraw


def _best(ledger: Ledger) -> str:
    problem, estimates = ledger.problem, ledger.truth.estimates
    best = estimates[-1].record(problem) if estimates else ledger.cache.best
    if best is not None and (violated := {violation.name for violation in best.violations}):
        among = (output for output in problem.constraints if output.name in violated)
        if found := misses(problem, best.values, among):  # a line has room for one
            return misses_text([attrs.evolve(miss, count=1) for miss in found], 1)
    if best is None or not (estimates or best.solves(problem)):
        return "no feasible point yet"
    if (fun := ledger.fun(best)) is None:
        return "sampling" if estimates else "feasible"
    text = f"about {figure(fun, 4)}" if estimates else f"best {figure(fun)}"
    return with_unit(text, common_unit(problem, problem.pieces))
