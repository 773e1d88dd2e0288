"""The spring of Alarie, Audet, Jacquot and Le Digabel (2021): its tables and figures."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from cases.replicas.tcsd import published, report
from cases.runner import check_figure
from hierbb.problem.builtin import BUILTIN
from hierbb.running import sample_feasibility
from hierbb.studies import Comparison, compare, infeasible_starts, plots

TCSD = BUILTIN["tcsd"]
RESULTS = Path(__file__).with_name("results")


def main(
    starts: int = published.STARTS,
    budget: int = int(TCSD.budget),
    seed: int = 0,
    out: Path = RESULTS,
) -> None:
    check_figure(out / "figure1.png")
    sample = sample_feasibility(TCSD.problem, samples=published.SAMPLES, seed=seed)
    # Passed as names, the sampled order is free, as it is in the paper.
    orders = ["cost", list(sample.order)]
    series = partial(_series, starts=starts, budget=budget, seed=seed)
    with ProcessPoolExecutor(len(orders), mp_context=get_context("spawn")) as pool:
        by_cost, by_sample = pool.map(series, orders)

    text = _report(by_cost, sample.shares, by_sample)
    print(text, end="")
    (out / "tables.txt").write_text(text, encoding="utf-8")
    _draw(by_cost, "Constraints ordered by cost", out / "figure1.png")
    _draw(by_sample, "Constraints ordered by sampled infeasibility", out / "figure2.png")
    print(f"\nThe tables and Figures 1 and 2 are in {out}")


def _series(order: str | Sequence[str], *, starts: int, budget: float, seed: int) -> Comparison:
    return compare(
        TCSD.problem,
        list(published.TABLE_3),
        starts=infeasible_starts(TCSD.problem, starts, seed),
        budget=budget,
        order=order,
        seed=seed,
        best=TCSD.best,
        progress=None if order == "cost" else False,  # Two bars would overwrite each other.
    )


def _report(by_cost: Comparison, shares: Mapping[str, float], by_sample: Comparison) -> str:
    sections = [
        f"TCSD: {len(by_cost.starts)} infeasible starts, budget {by_cost.budget:,.0f}, "
        f"seed {by_cost.seed} (paper: {published.STARTS} starts, budget {TCSD.budget:,.0f})",
        "Table 3. Constraints ordered by cost",
        *_sections(by_cost, published.TABLE_3),
        f"Table 4. Feasible points (%) in a Latin hypercube of {published.SAMPLES:,}",
        report.shares_table(shares),
        "Table 5. Constraints ordered by sampled infeasibility",
        *_sections(by_sample, published.TABLE_5),
    ]
    return "\n\n".join(sections) + "\n"


def _sections(comparison: Comparison, table: Mapping[str, published.Row]) -> list[str]:
    return [
        report.results_table(comparison, table),
        report.profile_table(comparison),
        report.verdicts(comparison, table),
    ]


def _draw(comparison: Comparison, title: str, path: Path) -> None:
    ax = comparison.plot(plots.file_axes(), tolerance=published.TOLERANCE)
    ax.set_title(
        f"{title}\n{len(comparison.starts)} starts, solved within "
        f"{100 * published.TOLERANCE:g} % of the best known weight"
    )
    plots.save(ax, path)
