"""Each stage's chance of rejecting a point, by which the adaptive order sorts the stages."""

import math

from hierbb.mads.barriers import Barrier
from hierbb.models.classifier import LEAN
from hierbb.models.output_models import OutputModels, RowModel
from hierbb.problem import Array

#: No model is so sure that a stage will pass. Cheap stages still go first when none is in doubt.
LEAST_CHANCE = 0.02


def rejection_chances(models: OutputModels, x: Array, barrier: Barrier) -> dict[int, float]:
    """By stage: the chance that its outputs prove `x` no better than the incumbent."""
    passes: dict[int, float] = {}
    for output in barrier.ranking.outputs:
        if output.is_objective and not barrier.feasible:
            continue
        passing = 1 - LEAST_CHANCE
        for model in models.around(output, barrier.best.x) if barrier.best else ():
            passing *= _chance_below(model, x, _bar(model, barrier))
        passes[output.stage] = passes.get(output.stage, 1) * passing
    return {stage: 1 - passing for stage, passing in passes.items()}


def _bar(model: RowModel, barrier: Barrier) -> float:
    """The value from which this row alone rejects a point."""
    if model.output.is_objective:
        return barrier.rank.f
    scales = barrier.ranking.scales.get(model.output.name)
    return barrier.rank.excess * (1.0 if scales is None else float(scales[model.row]))


def _chance_below(model: RowModel, x: Array, bar: float) -> float:
    (mean,), (deviation,) = model.fit.predict(x[None])
    if model.separates:
        deviation, bar = 1.0, LEAN  # the width of the margin, and its middle
    score = (model.fit.level(bar) - mean) / deviation
    return 1.0 if math.isnan(score) else (1 + math.erf(score / math.sqrt(2))) / 2
