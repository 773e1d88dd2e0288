"""Constraints that are the largest of several smooth pieces.

One smooth model keeps missing such a row however short the step. Then each piece gets a model of
its own, started from steps along the axes at a point where it showed, as in a bundle method.
"""

from collections import defaultdict
from collections.abc import Iterator

import attrs
import numpy as np

from hierbb.evaluation import Record
from hierbb.mads.mesh import Mesh
from hierbb.mads.state import Core, Steps
from hierbb.models.bayesian import Posterior
from hierbb.models.output_models import RowModel
from hierbb.models.samples import Samples
from hierbb.models.selection import neighbours
from hierbb.models.stack import Stack
from hierbb.problem import Array
from hierbb.strategies.auto.account import Account
from hierbb.strategies.auto.design import axis_steps
from hierbb.strategies.auto.parameters import Nonsmooth
from hierbb.strategies.auto.step import Plan


class _Piece:
    """The model of one smooth piece of a row, and the samples that were assigned to it."""

    def __init__(
        self, core: Core, model: RowModel, base: Record, probes: dict[int, Record]
    ) -> None:
        self._transform, n = core.models.transform, len(base.x)
        inert = [k in probes and model.value(probes[k]) == model.value(base) for k in range(n)]
        self._selection = core.models.selection(np.array(inert), limited=True)
        self._samples = Samples(n, 1, core.domain)
        for record in (base, *probes.values()):
            self._samples.add(record.x, np.array([model.value(record)]))
        self._refit(base.x)
        #: Steps since a value last came from this piece.
        self.age = 0

    @property
    def fit(self) -> Posterior | None:
        return self._selection.fit

    def add(self, x: Array, value: float) -> None:
        self._samples.add(x, np.array([value]))
        self._refit(x)
        self.age = 0

    def _refit(self, x: Array) -> None:
        points, values = self._samples.nearest(x, self._transform.unit(x), neighbours(len(x)))
        self._selection.refit(points, values[:, 0])


class Kinks:
    """Finds the rows that have kinks, and keeps their pieces."""

    def __init__(self, core: Core, rule: Nonsmooth, account: Account) -> None:
        self._core, self._rule, self._account = core, rule, account
        self._misses: dict[tuple[str, int], float] = defaultdict(float)
        #: By row: its pieces, the most recently seen last.
        self._pieces: dict[tuple[str, int], list[_Piece]] = {}
        #: By row: its one model when the last step was planned.
        self._whole: dict[tuple[str, int], Posterior] = {}

    def forget(self) -> None:
        """Drop the pieces. A row stays under suspicion."""
        self._pieces.clear()

    def drop_oldest(self) -> None:
        """For when the models see no step: a piece is only right near the points it came from."""
        for pieces in self._pieces.values():
            del pieces[:1]

    def split(self, model: RowModel, centre: Record) -> Iterator[RowModel]:
        """The pieces of the row, or else its one model."""
        self._whole[model.key] = model.fit
        if not self._pieces.get(model.key):
            yield model
            return
        value = model.value(centre)
        for fit in (piece.fit for piece in self._pieces[model.key] if piece.fit is not None):
            # No piece lies above the row itself. One that seems to is too far from home.
            above = 0 if value is None else fit.mean(centre.x[None])[0] - fit.level(value)
            yield attrs.evolve(model, fit=attrs.evolve(fit, offset=fit.offset - max(above, 0)))

    def learn(self, mesh: Mesh, centre: Record, plan: Plan, record: Record) -> Steps[bool]:
        """Take in the outcome of a step. Returns whether it showed a new piece."""
        found = False
        for model in {limit.key: limit for limit in plan.limits if not limit.separates}.values():
            value = model.value(record)
            if value is not None and np.isfinite(value) and not model.output.is_equality:
                found |= yield from self._learn_row(mesh, centre, plan, model, record, value)
        return found

    def _learn_row(
        self, mesh: Mesh, centre: Record, plan: Plan, model: RowModel, record: Record, value: float
    ) -> Steps[bool]:
        pieces, length = self._age(model, len(centre.x)), self._rule.probe * plan.length
        whole = self._whole[model.key]  # taken now, before it can learn from the probes
        if pieces:
            if self._assign(model, record.x, value) or value <= 0 or not self._affords(model):
                return False
            yield from self._found(mesh, model, record, length)
        elif (
            self._count_miss(model, plan, value)
            and model.value(centre) is not None
            and self._affords(model)
        ):
            yield from self._found(mesh, model, centre, length)
            if not self._assign(model, record.x, value):
                yield from self._found(mesh, model, record, length)
        else:
            return False
        if (newest := pieces[-1].fit) and _foresaw_slope(whole, newest, self._rule.alike):
            pieces.clear()
        return True

    def _affords(self, model: RowModel) -> bool:
        """A piece costs n probes, and helps only with the others that meet it: some of n."""
        core, n = self._core, len(self._core.unit)
        stages, shares = core.trial(core.incumbent.x, "design").stages, core.budget.shares()
        probe = sum(shares[s] for s in stages[: stages.index(model.output.stage) + 1])
        price = probe * n * n * self._rule.meeting
        return self._account.allows("piece", price - self._rule.advance)

    def _age(self, model: RowModel, n: int) -> list[_Piece]:
        """The pieces that are left. One that no longer shows may block steps, so it lapses."""
        pieces = self._pieces.setdefault(model.key, [])
        for piece in pieces:
            piece.age += 1
        pieces[:] = [piece for piece in pieces if piece.age <= self._rule.life * (n + 1)]
        return pieces

    def _count_miss(self, model: RowModel, plan: Plan, value: float) -> bool:
        if plan.length > self._rule.short:
            return False
        missed = value > 0 and _error(model.fit, plan.x, value) > self._rule.tolerance
        self._misses[model.key] = max(self._misses[model.key] + (1 if missed else -0.5), 0)
        return missed and self._misses[model.key] >= self._rule.misses

    def _assign(self, model: RowModel, x: Array, value: float) -> bool:
        """Give the value to the piece that foresaw it, if one did."""
        pieces = self._pieces[model.key]
        errors = [np.inf if p.fit is None else _error(p.fit, x, value) for p in pieces]
        if not min(errors) <= self._rule.tolerance / 2:
            return False
        pieces.append(pieces.pop(errors.index(min(errors))))
        pieces[-1].add(x, value)
        return True

    def _found(self, mesh: Mesh, model: RowModel, base: Record, length: float) -> Steps[None]:
        probes = yield from axis_steps(self._core, mesh, base, length, [model.output])
        self._account.book("piece")
        self._pieces[model.key].append(_Piece(self._core, model, base, probes))


def _error(fit: Posterior, x: Array, value: float) -> float:
    """The error at `x`, over the change that the model's slope allows from its anchor to `x`."""
    (mean,), (slope,) = Stack([fit])(x)
    unit = fit.transform.unit(x)
    allowed = np.linalg.norm(slope * unit) * np.linalg.norm(
        fit.transform(x, fit.anchor)[fit.active]
    )
    return float(np.nan_to_num(abs(fit.level(value) - mean) / allowed, nan=np.inf))


def _foresaw_slope(whole: Posterior, piece: Posterior, alike: float) -> bool:
    x = piece.anchor
    foreseen, seen = (_slope(fit, x) * whole.transform.unit(x) for fit in (whole, piece))
    return bool(np.linalg.norm(foreseen - seen) < alike * np.linalg.norm(seen))


def _slope(fit: Posterior, x: Array) -> Array:
    """Of the row's value, with the warp undone."""
    (level,), (slope,) = Stack([fit])(x)
    result: Array = slope * fit.size * np.exp(fit.bend * level)
    return result
