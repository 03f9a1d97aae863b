"""A user's words about the columns, as masks and numbers."""

from collections.abc import Collection, Hashable, Mapping, Set
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._fit import Constraints
from .._support.types import Mask, Samples
from .feature_groups import as_feature_groups

ColumnChoice = ArrayLike | slice | Collection[int | str] | None  # Names, positions or a mask.
ColumnList = Collection[Hashable]  # Names or positions.
ColumnLabels = ArrayLike | Mapping[Any, Hashable | ColumnList] | Collection[ColumnList] | None


class HasHints(Protocol):
    always_keep: ColumnChoice
    positive: ColumnChoice
    feature_groups: ColumnLabels


def as_constraints(model: HasHints, X: Samples, p: int) -> Constraints | None:
    """From ``always_keep``, ``positive`` and ``feature_groups``."""
    kept, positive, groups = model.always_keep, model.positive, model.feature_groups
    if kept is None and positive is False and groups is None:
        return None
    names = list(X.columns) if hasattr(X, "columns") else None
    if groups is not None:
        groups = as_feature_groups(groups, names, p)
    return Constraints.of(
        p, _as_mask("always_keep", kept, names, p), _as_mask("positive", positive, names, p), groups
    )


def _in_order(option: str, values: Any, names: list[object] | None) -> Any:
    """A dictionary or a series that has the columns' names as its keys, in X's order."""
    keyed = hasattr(values, "iloc") and names is not None and set(values.index) & set(names)
    if not (isinstance(values, Mapping) or keyed):
        return values
    for name in names or range(len(values)):
        if name not in values:
            raise ValueError(
                f"{option} says nothing of column {name!r}. Give every column a value."
            )
    return [values[name] for name in names or range(len(values))]


def _as_items(option: str, columns: Any, names: list[object] | None, p: int) -> list[object]:
    """A list of truth values in X's order, or of positions and names."""
    if isinstance(columns, Mapping) or getattr(columns, "dtype", None) == np.dtype(bool):
        columns = _in_order(option, columns, names)
    if isinstance(columns, slice):
        columns = range(p)[columns]
    return list(columns) if isinstance(columns, Set) or np.ndim(columns) else [columns]


def _as_mask(option: str, columns: ColumnChoice, names: list[object] | None, p: int) -> Mask:
    """From True or False for all, a mask, or positions and names."""
    if columns is None or isinstance(columns, bool | np.bool_):
        return np.full(p, bool(columns))
    items = _as_items(option, columns, names, p)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != p:
            raise ValueError(f"{option} is a mask of length {len(items)}, but X has {p} columns.")
        return np.array(items)
    if len(items) == p > 2 and set(items) <= {0, 1}:
        raise ValueError(f"{option} looks like a mask of zeros and ones. Pass it as booleans.")
    mask = np.zeros(p, bool)
    for item in items:
        mask[_positions(option, item, names, p)] = True
    return mask


def _positions(
    option: str, item: object, names: list[object] | None, p: int
) -> int | np.integer | list[int]:
    if isinstance(item, int | np.integer):
        if not -p <= item < p:
            raise ValueError(f"{option} has the position {item}, but X has {p} columns.")
        return item
    if not isinstance(item, str):
        raise ValueError(f"{option} takes names, integer positions or a mask; got {item!r}.")
    if names is None:
        raise ValueError(f"{option} names {item!r}, but X has no column names. Pass positions.")
    if item not in names:
        raise ValueError(f"{option} names {item!r}, which is not a column of X.")
    return [place for place, name in enumerate(names) if name == item]
