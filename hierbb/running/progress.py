"""The progress bar."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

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
    with tqdm(total=total, bar_format=layout, miniters=0, initial=paid) as bar:

        def redraw() -> None:
            bar.set_postfix_str(_best(ledger), refresh=False)
            spent = ledger.budget.spent
            bar.total = total and max(total, spent)  # a measured cost can overshoot
            bar.n = spent
            bar.update(0)

        redraw()  # a resumed run has paid already
        bar.refresh()
        yield redraw


def _best(ledger: Ledger) -> str:
    if estimates := ledger.truth.estimates:
        fun = ledger.fun(estimates[-1].record(ledger.problem))
        return "sampling" if fun is None else f"about {fun:.4g}"
    best = ledger.cache.best
    if best is None or not best.solves(ledger.problem):
        return "no feasible point yet"
    fun = ledger.fun(best)
    return "feasible" if fun is None else f"best {fun:.6g}"
