"""The study's tables and its figure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cases.replicas.geometry_phase import published
from cases.replicas.geometry_phase.runs import Race
from hierbb.results.tables import format_table

DIGITS = (3, 6)


def tables(races: Sequence[Race]) -> str:
    header = ["problem", "n", "ours 3", "COBYQA 3", "ours 6", "COBYQA 6", "KNITRO (paper)"]
    summaries = [_summary(races, digits) for digits in DIGITS]
    totals = [[name, *(summary[name] for summary in summaries)] for name in summaries[0]]
    sections = [
        "Evaluations to 3 and 6 digits. KNITRO had second derivatives and went to about 14 digits.",
        format_table(header, map(_row, races)),
        format_table(["", "3 digits", "6 digits"], totals),
        *(_miss(race) for race in races if None in race.counts(6)),
    ]
    return "\n\n".join(sections) + "\n"


def _row(race: Race) -> list[str]:
    counts = [str(count or "-") for digits in DIGITS for count in race.counts(digits)]
    return [race.case.name, str(race.case.n), *counts, str(published.TABLE_1[race.case])]


def _summary(races: Sequence[Race], digits: int) -> dict[str, str]:
    ours, theirs = np.array([race.counts(digits) for race in races], float).T  # None becomes NaN
    both = np.isfinite(ours + theirs)
    solved = [race.iterations(digits) for race in races if race.counts(digits)[0]]
    ill = sum(int(np.sum(conditions > published.ILL)) for conditions, _ in solved)
    steps = [success for _, successes in solved for success in successes]
    ratio = np.exp(np.log(ours / theirs)[both].mean()) if both.any() else np.nan
    paper = f"paper, {published.COUNT} problems"
    return {
        f"solved of {len(races)}: ours": str(np.isfinite(ours).sum()),
        f"solved of {len(races)}: COBYQA": str(np.isfinite(theirs).sum()),
        "both solved": str(both.sum()),
        "  ours needed fewer": str(np.sum(ours < theirs)),
        "  evaluations: ours": f"{ours[both].sum():,.0f}",
        "  evaluations: COBYQA": f"{theirs[both].sum():,.0f}",
        "  ours / COBYQA, geometric mean": f"{ratio:.2f}",
        "our solved runs: evaluations": f"{np.nansum(ours):,.0f}",
        "  iterations": f"{len(steps):,}",
        "  unsuccessful": f"{1 - np.mean(steps):.0%}" if steps else "-",
        "  with a condition number over 1e12": f"{ill:,}",
        f"{paper}: evaluations": f"{published.EVALUATIONS[digits]:,}",
        "  iterations with a condition number over 1e12": str(published.ILL_CONDITIONED[digits]),
    }


def _miss(race: Race) -> str:
    return (
        f"{race.case.name}: the optimum is {race.case.best:.7g}. Ours ended at {race.ours.fun:.7g} "
        f"after {len(race.ours.history):,} ({race.ours.status}), and COBYQA at "
        f"{np.nanmin(race.cobyqa):.7g} after {len(race.cobyqa):,}."
    )


def draw(races: Sequence[Race], path: Path) -> None:
    """The counterpart of the paper's Figures 3 to 6."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6), dpi=130, layout="constrained")
    for place, race in enumerate(races, 1):
        ax = figure.add_subplot(2, 2, place)
        conditions, successes = race.iterations(9)
        k, logs = np.arange(1, len(conditions) + 1), np.log10(conditions)
        ax.plot(k[successes], logs[successes], "o", ms=3, mfc="none", c="#0072B2", label="decrease")
        ax.plot(k[~successes], logs[~successes], "+", ms=4, c="#D55E00", label="no decrease")
        ax.axhline(np.log10(published.ILL), c="grey", lw=0.8, ls="--")
        reached = "to 9 digits" if race.counts(9)[0] else "short of 9 digits"
        ax.set(xlabel="iteration", ylabel="log10 of the condition number", ylim=(0, None))
        ax.set_title(f"{race.case.name}, n = {race.case.n}, {reached}")
        ax.legend(loc="lower right")
    figure.savefig(path)
