"""A least-squares fit: its error bars, and its curves beside the data."""

import math
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from hierbb.problem import Array, Output, Point
from hierbb.problem.space import labelled

#: A value that would make more curves than this is drawn as one.
MOST_CURVES = 12


@attrs.frozen(eq=False)
class Curve:
    """A piece of the objective, or a part of one along its longest axis."""

    piece: str
    name: str
    values: Array
    measured: Array | None
    residuals: Array
    #: Whether the residuals are divided by a `sigma`.
    weighted: bool


@attrs.frozen(eq=False)
class Fit:
    """How well the data determine the variables. What has no error bar is NaN."""

    #: The standard errors, shaped as `x`.
    errors: Point
    #: Of all variables, in the declared order.
    covariance: Array = attrs.field(repr=False)
    correlation: Array = attrs.field(repr=False)
    #: `(value - measured) / sigma` at `x`, flat, of all pieces in the declared order.
    residuals: Array = attrs.field(repr=False)
    #: By variable that has no error bar: why, in a few words.
    reasons: Mapping[str, str]
    #: What the errors rest on, and what is amiss with them.
    message: str
    _curves: tuple[Curve, ...] = attrs.field(default=(), repr=False, kw_only=True)


def curves_of(fit: Fit) -> tuple[Curve, ...]:
    """For the pictures. It is no attribute, so that it is no part of the public interface."""
    return fit._curves


def error_bars(fit: Fit | None) -> dict[str, float]:
    """By variable that has one."""
    errors = {} if fit is None else labelled(fit.errors)
    return {name: error for name, error in errors.items() if math.isfinite(error)}


def split(piece: Output, value: Array) -> Iterator[Curve]:
    shape = [length for length in piece.shape or value.shape if length != 1] or [1]
    if value.size > MOST_CURVES * max(shape):
        shape = [value.size]

    def rows(flat: Array) -> Array:
        return np.moveaxis(flat.reshape(shape), int(np.argmax(shape)), -1).reshape(-1, max(shape))

    values, residuals = rows(value.copy()), rows(piece.rows(value).copy())
    data = None if piece.measured is None else rows(np.resize(piece.measured, value.size))
    for k in range(len(values)):
        name = f"{piece.name}, {k + 1} of {len(values)}" if len(values) > 1 else piece.name
        measured = None if data is None else data[k]
        yield Curve(piece.name, name, values[k], measured, residuals[k], piece.sigma is not None)
