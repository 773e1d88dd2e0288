"""From runs to tables. An unsolved run has no cost, and stands in no mean."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import geometric_mean, median

from attrs import frozen

from cases.benchmarks.formulas.meter import End
from cases.benchmarks.simulators.design import Design, Kind
from cases.benchmarks.simulators.problems import DESIGNS
from cases.benchmarks.simulators.records import Entry, Records
from cases.benchmarks.simulators.solvers import OURS, PEERS
from cases.tables import table


@frozen
class Score:
    """All solvers' runs on one problem."""

    design: Design
    entries: Mapping[str, Entry]

    def median(self, solver: str) -> float:
        """Infinite unless most runs were solved."""
        runs = self.entries[solver].runs
        return median(calls if end is End.SOLVED else math.inf for calls, end in runs)

    def solved(self, solver: str) -> int:
        return sum(end is End.SOLVED for _, end in self.entries[solver].runs)

    @property
    def best_peer(self) -> str:
        peers = [name for name in PEERS if name in self.entries]
        return min(peers, key=lambda name: (self.median(name), -self.solved(name)))

    @property
    def ratio(self) -> float | None:
        """The best peer's median over ours, if both have one."""
        theirs, ours = self.median(self.best_peer), self.median(OURS)
        return theirs / ours if math.isfinite(theirs + ours) else None

    def cell(self, solver: str) -> str:
        if solver not in self.entries:
            return "not run"
        calls, runs = self.median(solver), len(self.entries[solver].runs)
        text = f"{calls:,.0f}" if math.isfinite(calls) else "unsolved"
        return (
            text if self.solved(solver) in (0, runs) else f"{text} ({self.solved(solver)}/{runs})"
        )


def scores(records: Records) -> list[Score]:
    """Of the problems on which hierbb and some peer have run."""
    every = (Score(design, records.get(name, {})) for name, design in DESIGNS.items())
    return [score for score in every if OURS in score.entries and len(score.entries) > 1]


def summary(records: Records) -> str:
    """What the manual shows."""
    every = scores(records)
    if not every:
        return "No problem has runs of both hierbb and a peer."
    header = ["Kind", "Problem", "Variables", OURS, "Best peer", "Its calls", "Ratio"]
    rows = [
        [kind if s is group[0] else "", _title(s.design), str(s.design.n), s.cell(OURS), *_peer(s)]
        for kind, group in _by_kind(every)
        for s in group
    ]
    totals = [[kind, *_totals(group)] for kind, group in [*_by_kind(every), ("All", every)]]
    means = table(["Kind", "Runs that hierbb solved", "That the best peers did", "Ratio"], totals)
    return "\n\n".join([table(header, rows), means, _losses(every)])


def details(records: Records) -> str:
    """Every solver's median, by kind of problem."""
    every = scores(records)
    parts = ["# Calls to solution on real simulators", _KEY]
    for kind, group in _by_kind(every):
        solvers = [OURS, *(name for name, peer in PEERS.items() if kind in peer.kinds)]
        rows = [[solver, *(score.cell(solver) for score in group)] for solver in solvers]
        rows.append(["Budget", *(f"{score.design.budget:,}" for score in group)])
        header = ["Solver", *(score.design.name for score in group)]
        parts += [f"## {kind}", table(header, rows), "\n".join(_cut_short(group))]
    versions = {v for s in every for entry in s.entries.values() for v in entry.version.split(", ")}
    parts.append(f"Versions: {', '.join(sorted(versions, key=str.lower))}.")
    return "\n\n".join(filter(None, parts)) + "\n"


_KEY = """\
Medians over the starts, with the solved runs in brackets unless all or none were solved.
[The manual](../../../../docs/benchmarks.md) has the method."""


def _by_kind(every: Sequence[Score]) -> list[tuple[Kind, list[Score]]]:
    groups = ((kind, [score for score in every if score.design.kind is kind]) for kind in Kind)
    return [(kind, group) for kind, group in groups if group]


def _title(design: Design) -> str:
    count = f", {len(design.scenarios)} scenarios" if len(design.scenarios) > 1 else ""
    return f"`{design.name}` ({design.package}{count})"


def _peer(score: Score) -> list[str]:
    name = score.best_peer if score.solved(score.best_peer) else "none"
    return [name, score.cell(score.best_peer), f"{score.ratio:.2f}" if score.ratio else "-"]


def _totals(group: Sequence[Score]) -> list[str]:
    def solved(solvers: Sequence[str]) -> str:
        pairs = list(zip(group, solvers, strict=True))
        runs = sum(len(score.entries[solver].runs) for score, solver in pairs)
        return f"{sum(score.solved(solver) for score, solver in pairs)} of {runs}"

    ratios = [score.ratio for score in group if score.ratio]
    mean = f"{geometric_mean(ratios):.2f}" if ratios else "-"
    if len(ratios) < len(group):
        mean += f", on {len(ratios)} of {len(group)}"
    return [solved([OURS] * len(group)), solved([score.best_peer for score in group]), mean]


def _losses(every: Sequence[Score]) -> str:
    def where(beats) -> str:
        found = (
            (score.design.name, [p for p in PEERS if p in score.entries and beats(score, p)])
            for score in every
        )
        return ", ".join(f"`{name}` ({', '.join(peers)})" for name, peers in found if peers)

    cheaper = where(lambda score, peer: score.median(peer) < score.median(OURS))
    surer = where(lambda score, peer: score.solved(peer) > score.solved(OURS))
    claims = {"is cheaper than hierbb": cheaper, "solves more runs": surer}
    return "\n".join(
        f"A peer {claim} on {found}." if found else f"No peer {claim} on any problem."
        for claim, found in claims.items()
    )


def _cut_short(group: Sequence[Score]) -> Iterator[str]:
    for solver in PEERS:
        ran = [(score, score.entries[solver].runs) for score in group if solver in score.entries]
        ends = [end for _, runs in ran for _, end in runs]
        if End.CRASHED in ends:
            yield f"- {solver} crashed in {ends.count(End.CRASHED)} of {len(ends)} runs."
        if End.CUT in ends:
            doubtful = ", ".join(s.design.name for s, runs in ran if _hoped(runs) < _least(s))
            effect = (
                f"That may hide a win on {doubtful}." if doubtful else "No ratio depends on it."
            )
            yield f"- {solver} was cut in {ends.count(End.CUT)} of {len(ends)} runs. {effect}"


def _hoped(runs: Sequence[tuple[int, End]]) -> float:
    """The median, had each cut run been solved by its next call."""
    return median({End.SOLVED: n, End.CUT: n + 1}.get(end, math.inf) for n, end in runs)


def _least(score: Score) -> float:
    return score.median(score.best_peer)
