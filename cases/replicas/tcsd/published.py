"""The published settings and results, from section 3 of the paper named in the README."""

from collections.abc import Mapping

from attrs import frozen

STARTS = 40
SAMPLES = 5_000
TOLERANCE = 0.05


@frozen
class Row:
    cost_to_feasible: float
    calls: Mapping[str, float]
    mean_objective: float
    best_objective: float


def _table(stages: str, **rows: tuple[float, ...]) -> dict[str, Row]:
    return {
        strategy: Row(cost, dict(zip(stages.split(), calls, strict=True)), mean, best)
        for strategy, (cost, *calls, mean, best) in rows.items()
    }


TABLE_3 = _table(
    "c1 c2 c3 c4 f",
    eb=(1479.9, 334.0, 334.0, 334.0, 334.0, 333.7, 0.0129921, 0.0126654),
    pb=(2199.4, 334.0, 334.0, 334.0, 334.0, 333.8, 0.0131401, 0.0126656),
    int=(939.0, 457.3, 449.4, 440.2, 264.0, 179.1, 0.0129580, 0.0126659),
    hier=(833.8, 447.8, 437.5, 429.6, 278.5, 160.2, 0.0133600, 0.0126654),
)
TABLE_4 = {"c3": 2, "c1": 34, "c2": 99, "c4": 99}  # Feasible points, in percent.
TABLE_5 = _table(
    "c3 c1 c2 c4 f",
    eb=(1264.8, 334.0, 334.0, 334.0, 334.0, 333.8, 0.0130931, 0.0126653),
    pb=(1934.4, 334.0, 334.0, 334.0, 334.0, 333.7, 0.0131127, 0.0126656),
    int=(863.8, 485.4, 290.7, 290.3, 280.2, 195.2, 0.0130218, 0.012668),
    hier=(863.1, 473.1, 309.9, 309.9, 296.5, 165.4, 0.0133596, 0.0126653),
)
