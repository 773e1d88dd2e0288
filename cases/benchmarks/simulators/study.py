"""Run `auto` and the peers on each simulator, and write the table of their costs."""

from importlib import metadata
from pathlib import Path
from statistics import median

from cases.benchmarks.formulas.meter import End
from cases.benchmarks.formulas.scores import price, speed_up
from cases.benchmarks.formulas.solvers import PEERS, SOLVERS
from cases.benchmarks.simulators.plants import PLANTS
from cases.problems.case import Case
from cases.tables import table

RESULTS = Path(__file__).with_name("results")
#: Outputs in physical units differ by orders of magnitude, so the peers get them scaled.
RIVALS = [peer.name for peer in PEERS if peer.scaled]
PACKAGES = ("cantera", "scikit-rf", "anastruct", "scipy", "PyNomadBBO")


def measure(case: Case, solver: str, starts: int) -> tuple[float, int]:
    """The median cost in chains, and how many runs solved the case."""
    runs = [SOLVERS[solver].run(case, x0, seed) for seed, x0 in enumerate(case.starts(starts))]
    cost = median(price(case, run) for run in runs) / case.chain_cost
    return cost, sum(run.end is End.SOLVED for run in runs)


def main(starts: int = 5, out: Path = RESULTS) -> None:
    rows, ratios = [], []
    for case in (plant() for plant in PLANTS):
        found = {name: measure(case, name, starts) for name in ("auto", *RIVALS)}
        ratios.append(min(found[name][0] for name in RIVALS) / found["auto"][0])
        cells = [f"{cost:.0f} ({solved})" for cost, solved in found.values()]
        rows.append([case.name, case.source, str(case.n), *cells, f"{ratios[-1]:.2f}"])
        print(*rows[-1], sep=", ", flush=True)
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    parts = [
        "# Cost on real simulators",
        f"Median chains to solution from {starts} starts, with the runs solved in brackets. "
        "The speed-up is the\nbest peer's cost over that of `auto`; below 1, `auto` loses.",
        table(["Case", "Simulator", "Variables", "auto", *RIVALS, "Speed-up"], rows),
        f"Geometric mean, with each speed-up capped at 5: {speed_up(ratios):.2f}.",
        f"Versions: {SOLVERS['auto'].version}, {versions}.",
    ]
    (out / "table.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
