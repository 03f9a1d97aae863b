"""Converts the options about columns to masks and group numbers."""

from collections.abc import Collection, Hashable, Mapping, Set
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._data.frames import column_names
from .._fit import Constraints
from .._support.checks import masked_as_missing, missing_labels
from .._support.types import Mask, Samples
from .feature_groups import as_feature_groups, places_by_name

ColumnChoice = ArrayLike | slice | Collection[int | str] | None  # Names, positions or a mask.
ColumnList = Collection[Hashable]  # Names or positions.
ColumnLabels = ArrayLike | Mapping[Any, Hashable | ColumnList] | Collection[ColumnList] | None
Names = list[Hashable] | None


class HasHints(Protocol):
    always_keep: ColumnChoice
    positive: ColumnChoice
    feature_groups: ColumnLabels


def as_constraints(model: HasHints, X: Samples, p: int) -> Constraints | None:
    """The constraints that ``always_keep``, ``positive`` and ``feature_groups`` specify."""
    kept, positive, groups = model.always_keep, model.positive, model.feature_groups
    if kept is None and positive is False and groups is None:
        return None
    names = column_names(X)
    if groups is not None:
        groups = as_feature_groups(groups, names, p)
    return Constraints.of(
        p, _as_mask("always_keep", kept, names, p), _as_mask("positive", positive, names, p), groups
    )


def _in_order(option: str, values: Any, names: Names) -> Any:
    """A dictionary or a series that has the columns' names as its keys, in X's order."""
    keyed = hasattr(values, "iloc") and names is not None and set(values.index) & set(names)
    if not (isinstance(values, Mapping) or keyed):
        return values
    values = dict(values.items())
    for name in names or range(len(values)):
        if name not in values:
            raise ValueError(
                f"{option} says nothing of column {name!r}. Give every column a value."
            )
    return [values[name] for name in names or range(len(values))]


def _is_truth(item: object) -> bool:
    return isinstance(item, bool | np.bool_)


def _as_items(option: str, columns: Any, names: Names, p: int) -> list[object]:
    """A list of truth values in X's order, or of positions and names."""
    if np.ma.isMaskedArray(columns):
        columns = masked_as_missing(columns)
    if isinstance(columns, Mapping) or (hasattr(columns, "iloc") and any(map(_is_truth, columns))):
        columns = _in_order(option, columns, names)
    if isinstance(columns, slice):
        columns = range(p)[columns]
    return list(columns) if isinstance(columns, Set) or np.ndim(columns) else [columns]


def _as_mask(option: str, columns: ColumnChoice, names: Names, p: int) -> Mask:
    """A column mask, from a single bool, a mask, or positions and names."""
    if columns is None or isinstance(columns, bool | np.bool_):
        return np.full(p, bool(columns))
    items = _as_items(option, columns, names, p)
    if (lacking := missing_labels(np.fromiter(items, object, len(items)))).any():
        raise ValueError(f"{option} has a missing value at {lacking.argmax()}. Fill it in.")
    if items and all(map(_is_truth, items)):
        if len(items) != p:
            raise ValueError(f"{option} is a mask of length {len(items)}, but X has {p} columns.")
        return np.array(items)
    if len(items) == p > 2 and set(items) <= {0, 1}:
        raise ValueError(f"{option} looks like a mask of zeros and ones. Pass it as booleans.")
    mask = np.zeros(p, bool)
    places = places_by_name(names)
    for item in items:
        mask[_positions(option, item, places, p)] = True
    return mask


def _positions(
    option: str, item: object, places: dict[object, list[int]], p: int
) -> int | np.integer | list[int]:
    if isinstance(item, int | np.integer):
        if not -p <= item < p:
            raise ValueError(f"{option} has the position {item}, but X has {p} columns.")
        return item
    if not isinstance(item, str):
        raise ValueError(f"{option} takes names, integer positions or a mask; got {item!r}.")
    if not places:
        raise ValueError(f"{option} names {item!r}, but X has no column names. Pass positions.")
    if item not in places:
        raise ValueError(f"{option} names {item!r}, which is not a column of X.")
    return places[item]
