"""The scores as Markdown."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from cases.benchmarks.formulas.meter import End
from cases.benchmarks.formulas.scores import RATIO_CAP, Score, speed_up
from cases.benchmarks.formulas.solvers import CPU_SECONDS, OURS, PEERS, SOLVERS
from cases.tables import table

_KEY = f"""\
Costs are medians over the starts, with the solved runs in brackets unless all were solved. A
ratio is the best peer's cost over ours, so higher is better. There is none unless both solved most
runs. The speed-up is the geometric mean of the ratios, each capped at {RATIO_CAP}."""


def markdown(groups: Mapping[str, Sequence[Score]], versions: Iterable[str]) -> str:
    sections = ["# Cost to solution", _KEY, f"Versions: {', '.join(sorted(versions)) or 'none'}."]
    for name, scores in groups.items():
        sections += [f"## {name}", _summary(scores), _cases(scores), "\n".join(_notes(scores))]
    return "\n\n".join(filter(None, sections)) + "\n"


def _summary(scores: Sequence[Score]) -> str:
    rows = [_summary_row(scores, solver) for solver in _present(scores, SOLVERS)]
    return table(["Solver", "Cases", "Runs solved", "Ratios", "Speed-up", "Worst ratio"], rows)


def _summary_row(scores: Sequence[Score], solver: str) -> list[str]:
    ran = [score for score in scores if solver in score.runs]
    share = sum(s.solved(solver) for s in ran) / sum(len(s.runs[solver]) for s in ran)
    ratios = [ratio for score in ran if (ratio := score.ratio(solver))]
    figures = [f"{speed_up(ratios):.2f}", f"{min(ratios):.2f}"] if ratios else ["-", "-"]
    return [solver, str(len(ran)), f"{100 * share:.0f} %", str(len(ratios)), *figures]


def _cases(scores: Sequence[Score]) -> str:
    ours = _present(scores, (solver.name for solver in OURS))
    header = ["Case", "n", "Best peer", "Its cost", *(c for name in ours for c in (name, "Ratio"))]
    return table(header, [_case_row(score, ours) for score in scores])


def _case_row(score: Score, ours: Sequence[str]) -> list[str]:
    peer = score.best_peer
    row = [score.case.name, str(score.case.n)]
    row += [peer if score.solved(peer) else "none", _cost(score, peer)] if peer else ["-", "-"]
    for solver in ours:
        ratio = score.ratio(solver)
        row += [_cost(score, solver), f"{ratio:.2f}" if ratio else "-"]
    return row


def _cost(score: Score, solver: str) -> str:
    if solver not in score.runs:
        return "-"
    cost, solved, runs = score.median(solver), score.solved(solver), len(score.runs[solver])
    text = f"{cost:,.0f}" if score.solves(solver) else "unsolved"
    return text if solved == runs else f"{text} ({solved}/{runs})"


def _notes(scores: Sequence[Score]) -> Iterator[str]:
    for solver in _present(scores, (solver.name for solver in OURS)):
        lost = [s for s in scores if (s.ratio(solver) or 1) < 1]
        if lost:
            wins = (f"{s.case.name} ({s.best_peer}, {s.ratio(solver):.2f})" for s in lost)
            yield f"- A peer beats {solver} on {', '.join(wins)}."
        ran = (s for s in scores if solver in s.runs and s.solves(s.best_peer))
        if missed := [s.case.name for s in ran if not s.solves(solver)]:
            yield f"- A peer solves {', '.join(missed)}, and {solver} does not."
    for peer in PEERS:
        yield from _cuts([score for score in scores if peer.name in score.runs], peer.name)
    gaps = {solver: sum(solver not in score.runs for score in scores) for solver in SOLVERS}
    if missing := [f"{solver} ({count})" for solver, count in gaps.items() if count]:
        yield f"- Cases left out, because their runs are missing or stale: {', '.join(missing)}."


def _cuts(scores: Sequence[Score], peer: str) -> Iterator[str]:
    ends = [run.end for score in scores for run in score.runs[peer]]
    if End.CRASHED in ends:
        yield f"- {peer} crashed in {ends.count(End.CRASHED)} of {len(ends)} runs."
    if End.CUT in ends:
        doubtful = ", ".join(score.case.name for score in scores if score.cut_too_soon(peer))
        effect = f"That may hide a win on {doubtful}." if doubtful else "No ratio depends on that."
        yield (
            f"- {peer} was cut at {CPU_SECONDS} s of CPU time in {ends.count(End.CUT)} of "
            f"{len(ends)} runs, which count as unsolved. {effect}"
        )


def _present(scores: Sequence[Score], solvers: Iterable[str]) -> list[str]:
    return [solver for solver in solvers if any(solver in score.runs for score in scores)]
