"""From runs to medians and ratios."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import geometric_mean, median

from attrs import frozen

from cases.benchmarks.formulas import store
from cases.benchmarks.formulas.meter import End, Run
from cases.benchmarks.formulas.solvers import PEERS, SOLVERS
from cases.problems import Case, find

RATIO_CAP = 5
UNSOLVED_BUDGETS = 2


@frozen
class Score:
    """All solvers' runs on one case."""

    case: Case
    runs: Mapping[str, Sequence[Run]]

    def median(self, solver: str) -> float:
        return median(price(self.case, run) for run in self.runs[solver])

    def solved(self, solver: str) -> int:
        return sum(run.end is End.SOLVED for run in self.runs[solver])

    def solves(self, solver: str | None) -> bool:
        """Whether it solved most runs, so that its median is a cost that was paid."""
        return solver in self.runs and 2 * self.solved(solver) > len(self.runs[solver])

    @property
    def peers(self) -> list[str]:
        return [peer.name for peer in PEERS if peer.name in self.runs]

    @property
    def best_peer(self) -> str | None:
        return min(self.peers, key=lambda p: (self.median(p), -self.solved(p)), default=None)

    def ratio(self, solver: str) -> float | None:
        """The best peer's median over this solver's, or None unless both solve most runs."""
        if not (self.solves(self.best_peer) and self.solves(solver)):
            return None
        return self.median(self.best_peer) / self.median(solver)

    def cut_too_soon(self, peer: str) -> bool:
        """Whether the peer would be the best, had each cut run been solved by its next point."""
        hoped = [
            Run(run.chains + 1, End.SOLVED) if run.end is End.CUT else run
            for run in self.runs[peer]
        ]
        return median(price(self.case, run) for run in hoped) < min(map(self.median, self.peers))


def price(case: Case, run: Run) -> float:
    """The cost to solution, with an unsolved run at twice the budget."""
    if run.end is End.SOLVED:
        return run.chains * case.chain_cost
    return UNSOLVED_BUDGETS * case.budget


def score(entries: store.Entries, case_name: str) -> Score:
    found = (store.current(entries, solver, case_name) for solver in SOLVERS.values())
    return Score(find(case_name), {entry.solver: entry.runs for entry in found if entry})


def speed_up(ratios: Iterable[float]) -> float:
    """The geometric mean, capped so that no one case can carry a group."""
    return geometric_mean(min(ratio, RATIO_CAP) for ratio in ratios)
