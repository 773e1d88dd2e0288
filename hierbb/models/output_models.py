"""A Bayesian model of each row of each output, kept up to date with its samples."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from hierbb.evaluation import Record
from hierbb.models.bayesian import Posterior
from hierbb.models.samples import Samples
from hierbb.models.selection import ModelSelection, neighbours
from hierbb.models.transforms import InputTransform
from hierbb.problem import Array, Domain, Output


@attrs.frozen(kw_only=True)
class ModelParameters:
    """The kinds of model that compete for a row. Each has an ablation of its own name."""

    #: Fits in the logarithms of the positive variables.
    input_transform: bool = True
    #: Fits of a shifted logarithm of the row.
    output_warp: bool = True
    #: A separating boundary for a constraint that takes few values.
    classifier: bool = True
    #: Latent values for a constraint that is clipped.
    censoring: bool = True


@attrs.frozen(eq=False)
class RowModel:
    """The current fit of one row of an output."""

    output: Output
    row: int
    fit: Posterior

    @property
    def key(self) -> tuple[str, int]:
        return self.output.name, self.row

    @property
    def separates(self) -> bool:
        """Whether the fit only tells passing from failing, and predicts no value."""
        return not self.fit.amplitude

    def value(self, record: Record) -> float | None:
        rows = record.rows.get(self.output.name)
        return None if rows is None else float(rows[self.row])


@attrs.define
class _Fitted:
    """The models of one output's rows."""

    selections: list[ModelSelection]
    #: How many samples they have seen, and around which centre.
    added: int = 0
    centre: Array | None = None


class OutputModels:
    """Fits each row on demand to the samples nearest to a centre."""

    def __init__(
        self, samples: dict[str, Samples], domain: Domain, span: Array, parameters: ModelParameters
    ) -> None:
        self.parameters = parameters
        self._samples, self._categorical = samples, domain.categorical
        periods = domain.periods if domain.periods.any() else None
        # A stepped variable's unit is at least a step, which may be much of its range.
        span = np.where(
            (domain.steps > 0) & ~domain.logs, np.fmin(span, np.ptp(domain.box, axis=0)), span
        )
        self.transforms = [InputTransform(domain.logs, span, periods)]
        if parameters.input_transform and ((domain.lower > 0) & ~domain.logs).any():
            with np.errstate(all="ignore"):
                transform = InputTransform.logarithmic(domain.lower, domain.upper, span)
            spans = np.where(domain.logs, span, transform.span)
            self.transforms.append(InputTransform(transform.logs | domain.logs, spans, periods))
        #: The transform in which distances are measured.
        self.transform = self.transforms[-1]
        self._inert: dict[str, NDArray[np.bool_]] = {}
        self._fitted: dict[str, _Fitted] = {}
        #: By row that is one side of an equality: the room up to the other side, or None for the
        #: side that needs no model.
        self.pairs: dict[tuple[str, int], float | None] = {}

    def selection(
        self, inert: NDArray[np.bool_], *, limited: bool, exact: bool = False, warps: bool = True
    ) -> ModelSelection:
        """An empty model for one row."""
        kinds = self.parameters
        warps &= kinds.output_warp
        return ModelSelection(
            self.transforms,
            inert,
            limited=limited,
            exact=exact,
            warps=warps,
            classifies=kinds.classifier,
            censors=kinds.censoring,
        )

    def forget(self) -> None:
        """Drop what was learned about the rows' shapes. The samples stay."""
        self._inert.clear()
        self._fitted.clear()

    def pair_up(self, row: tuple[str, int], opposite: tuple[str, int], room: float) -> None:
        if not self.pairs.keys() & {row, opposite}:
            self.pairs |= {row: room, opposite: None}
            self._fitted.pop(row[0], None)

    def note_axis(self, base: Record, probe: Record, axis: int) -> None:
        """A row that a step along `axis` left unchanged is taken to ignore that variable.

        One that stays at exactly 0 may only be clipped.
        """
        for name in base.rows.keys() & probe.rows.keys():
            rows = base.rows[name]
            inert = self._inert.setdefault(name, np.tile(self._categorical, (len(rows), 1)))
            inert[:, axis] = (rows == probe.rows[name]) & (rows != 0)
            self._fitted.pop(name, None)

    def around(self, output: Output, centre: Array) -> Iterator[RowModel]:
        """Those rows of `output` that can be modelled around `centre`."""
        samples = self._samples.get(output.name)
        if samples is not None and samples.added > 1:
            for row, selection in enumerate(self._update(output, samples, centre)):
                room = self.pairs.get((output.name, row), math.inf)
                if selection.fit is not None and room is not None:
                    equality = attrs.evolve(output, lower=0.0, upper=0.0, tol=room / 2)
                    yield RowModel(output if room == math.inf else equality, row, selection.fit)

    def _update(self, output: Output, samples: Samples, centre: Array) -> list[ModelSelection]:
        n, limited = len(centre), not output.is_objective
        if output.name not in self._fitted:
            rows = samples.latest(1)[1].shape[1]
            inert = self._inert.get(output.name, np.tile(self._categorical, (rows, 1)))
            inert = inert | ~samples.reads
            # The two sides of an equality are one function, and pieces must share a scale.
            exact, warps = output.is_equality, not output.pieces
            selections = [
                self.selection(
                    mask,
                    limited=limited,
                    exact=exact or (output.name, k) in self.pairs,
                    warps=warps,
                )
                for k, mask in enumerate(inert[: rows // 2 if exact else rows])
            ]
            self._fitted[output.name] = _Fitted(selections)
        fitted = self._fitted[output.name]
        if fitted.added < samples.added or fitted.centre is not centre:
            points, values = samples.latest(samples.added - fitted.added)
            fitted.added, fitted.centre = samples.added, centre
            stale = [
                (row, selection)
                for row, selection in enumerate(fitted.selections)
                if not selection.foresaw(points, values[:, row])
            ]
            if stale:
                count = max(neighbours(n), 8 * (n + 1))
                points, values = samples.nearest(centre, self.transform.unit(centre), count)
            for row, selection in stale:
                selection.refit(points, values[:, row])
        return fitted.selections
