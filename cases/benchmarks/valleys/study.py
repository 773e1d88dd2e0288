"""Count how often `auto` and Optuna's GPSampler reach the best of several valleys."""

import json
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import median

import hierbb as hb
from cases.benchmarks.valleys.peer import gp_sampler
from cases.benchmarks.valleys.problems import BIASES, DEVELOPMENT, LANDSCAPES, Function, Landscape
from cases.tables import table

RESULTS = Path(__file__).with_name("results")
RECORDED = "gp_sampler.json"
KEY = """\
The runs that reached the best valley within `30 (n + 1)` chains, and their median cost in chains.
Both solvers have the same {seeds} random starts. GPSampler is that of {version}."""
LEVELS = (
    "The same for `auto` over {seeds} starts, without and with a level at a hundredth of the cost."
)


def auto(landscape: Landscape, seed: int, bias: Function | None = None) -> float | None:
    """The chains paid to reach the best valley. None if it did not."""
    settings = {"budget": landscape.budget, "target": landscape.target, "seed": seed}
    result = hb.minimize(landscape.problem(bias), landscape.start(seed), **settings)
    return result.cost if result.status == "target" else None


def main(peer: bool = False, level_starts: int = 20, out: Path = RESULTS) -> None:
    """GPSampler's runs are recorded. With `peer` they are made again, which takes half an hour."""
    recorded = json.loads((RESULTS / RECORDED).read_text(encoding="utf-8"))
    seeds = range(len(recorded["chains"][LANDSCAPES[0].name]))
    if peer:
        chains = {own.name: [gp_sampler(own, seed) for seed in seeds] for own in LANDSCAPES}
        recorded = {"version": f"Optuna {version('optuna')}", "chains": chains}
        (out / RECORDED).write_text(json.dumps(recorded) + "\n", encoding="utf-8")
    runs = {
        own: [[auto(own, s) for s in seeds], recorded["chains"][own.name]] for own in LANDSCAPES
    }
    biases = [None, *BIASES.values()]
    levels = {
        own: [[auto(own, seed, bias) for seed in range(level_starts)] for bias in biases]
        for own in LANDSCAPES
        if len(own.box) <= 4
    }
    parts = [
        "# The best valley",
        KEY.format(seeds=len(seeds), version=recorded["version"]),
        _table(["`auto`", "GPSampler"], runs),
        LEVELS.format(seeds=level_starts),
        _table(["No level", *(f"A {name} level" for name in BIASES)], levels),
    ]
    (out / "table.md").write_text(text := "\n\n".join(parts) + "\n", encoding="utf-8")
    print(text)


def _table(columns: list[str], runs: dict[Landscape, list[list[float | None]]]) -> str:
    rows = [
        [own.name, str(len(own.box)), "no" if own in DEVELOPMENT else "yes", *map(_cell, costs)]
        for own, costs in runs.items()
    ]
    pooled = (
        [cost for own in column for cost in own] for column in zip(*runs.values(), strict=True)
    )
    total = ["All", "", "", *(_cell(costs).partition(",")[0] for costs in pooled)]
    return table(["Problem", "Variables", "Held out", *columns], [*rows, total])


def _cell(costs: Sequence[float | None]) -> str:
    paid = [cost for cost in costs if cost is not None]
    return f"{len(paid)} of {len(costs)}" + (f", at {median(paid):.0f}" if paid else "")
