"""Points where the chain fails. They give no values, so the models would propose them again."""

from hierbb.mads.state import Core
from hierbb.models.classifier import boundary, separable
from hierbb.models.output_models import RowModel
from hierbb.problem import Output
from hierbb.strategies.auto.parameters import HiddenConstraints


def failure_boundary(core: Core, rule: HiddenConstraints) -> RowModel | None:
    """The edge of the region where the chain fails, as a constraint, if failures form one."""
    if core.failures < rule.failures:
        return None
    transform, x = core.models.transform, core.incumbent.x
    points, outcomes = core.outcomes.nearest(x, transform.unit(x), 8 * (len(x) + 1))
    failed, least = outcomes[:, 0] > 0, rule.outcomes * (len(x) + 1)
    if not separable(transform(points, x), failed, failures=int(rule.failures), least=least):
        return None
    fit = boundary(transform, points, failed)
    return None if fit is None else RowModel(Output("", len(core.problem.stages)), 0, fit)
