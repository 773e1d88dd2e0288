"""What hierbb and its peers pay on published formulas with assigned costs."""

from collections.abc import Sequence
from pathlib import Path

from cases.benchmarks.formulas import figure, store
from cases.benchmarks.formulas.groups import GROUPS
from cases.benchmarks.formulas.recording import record
from cases.benchmarks.formulas.report import markdown
from cases.benchmarks.formulas.scores import score
from cases.benchmarks.formulas.solvers import OURS, PEERS, SOLVERS
from cases.runner import UsageError, check_figure

RESULTS = Path(__file__).parent / "results"

_SETS = {"hierbb": [solver.name for solver in OURS], "peers": [peer.name for peer in PEERS]}


def main(
    groups: Sequence[str] = tuple(GROUPS),
    cases: Sequence[str] = (),
    solvers: Sequence[str] = (*_SETS, *SOLVERS),
    processes: int = 1,
    redo: bool = False,
    report: bool = False,
    out: Path = RESULTS,
) -> None:
    chosen, runs = _select(groups, cases), out / "runs.jsonl"
    check_figure(out / "profiles.png")
    if not report:
        names = dict.fromkeys(name for word in solvers for name in _SETS.get(word, [word]))
        wanted = [case for group in chosen.values() for case in group]
        record(runs, [SOLVERS[name] for name in names], wanted, redo=redo, processes=processes)
    _publish(store.load(runs), chosen, out)


def _select(groups: Sequence[str], wanted: Sequence[str]) -> dict[str, list[str]]:
    def matches(case: str, word: str) -> bool:
        return word in (case, case.partition("/")[0])

    for word in wanted:
        if not any(matches(case, word) for group in groups for case in GROUPS[group]):
            raise UsageError(f"there is no case {word!r} in {', '.join(groups)}")
    chosen = {
        group: [c for c in GROUPS[group] if not wanted or any(matches(c, w) for w in wanted)]
        for group in groups
    }
    return {group: cases for group, cases in chosen.items() if cases}


def _publish(entries: store.Entries, groups: dict[str, list[str]], out: Path) -> None:
    scores = {group: [score(entries, case) for case in cases] for group, cases in groups.items()}
    versions = {
        entry.version
        for cases in groups.values()
        for case in cases
        for solver in SOLVERS.values()
        if (entry := store.current(entries, solver, case))
    }
    text = markdown(scores, versions)
    (out / "report.md").write_text(text, encoding="utf-8")
    figure.draw(scores, out / "profiles.png")
    print(f"{text}\nThe report and the data profiles are in {out}")
