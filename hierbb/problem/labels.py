"""Values that carry labels, such as a pandas row, a named tuple or a structured array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def labels_of(value: Any) -> dict[Any, Any] | None:
    """The items by label; None for a mapping, or a value without labels."""
    if isinstance(value, Mapping):
        return None
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    if isinstance(value, np.ndarray | np.void) and value.dtype.names and not value.ndim:
        return {name: value[name].item() for name in value.dtype.names}
    if hasattr(value, "keys") and hasattr(value, "items") and getattr(value, "ndim", 0) == 1:
        items = dict(value.items())
        if len(items) < len(value):
            raise ValueError("two of its items have the same label")
        return items
    return None


def by_label(value: Any, labels: Sequence[str], *, named: bool) -> Any:
    """A labelled `value` as a mapping from `labels`, or a list where its labels are positions.

    Labels that name no variable are dropped, since a table's row holds the outputs too. If the
    variables are not `named`, labels of another kind have nothing to match, and order counts.
    """
    if (items := labels_of(value)) is None:
        return value
    if items.keys() == set(range(len(items))):
        return [items[k] for k in range(len(items))]
    if not named:
        return [items[k] for k in labels] if items.keys() >= set(labels) else list(items.values())
    known = {label: item for label, item in items.items() if label in labels}
    return known or items


def rows_of(table: Any) -> Any:
    """The rows of a pandas table. Any other value is returned as it is."""
    return [row for _, row in table.iterrows()] if hasattr(table, "iterrows") else table


def unmasked(value: Any) -> Any:
    """With NaN for masked items, whose hidden data would otherwise pass for values."""
    if isinstance(value, list | tuple):
        return [unmasked(item) for item in value]
    return np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) else value
