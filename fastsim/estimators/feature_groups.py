"""Converts each accepted form of ``feature_groups`` to a group number for each column."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Protocol, TypeGuard, runtime_checkable

import numpy as np

from .._support.checks import as_groups, masked_as_missing
from .._support.types import Ints, Labels

Pairs = list[tuple[object, object]]


@runtime_checkable
class _Keyed(Protocol):
    """A dictionary, or a series of pandas'."""

    def items(self) -> Iterable[tuple[object, object]]: ...


def places_by_name(names: Sequence[object] | None) -> dict[object, list[int]]:
    places = defaultdict(list)
    for place, name in enumerate(names or ()):
        places[name].append(place)
    return dict(places)


class _Columns:
    """X's columns, by name or else by position."""

    def __init__(self, names: Sequence[object] | None, count: int) -> None:
        self.names, self.count = names, count
        self.by_name = places_by_name(names)

    def places(self, column: object) -> list[int]:
        """The positions of a column: several, if X repeats its name."""
        if isinstance(column, bool | np.bool_) or not isinstance(column, Hashable):
            raise ValueError(f"feature_groups takes names or integer positions; got {column!r}.")
        if column in self.by_name:
            return self.by_name[column]
        if not isinstance(column, int | np.integer):
            cure = "" if self.names else " X has no column names, so pass integer positions."
            raise ValueError(f"feature_groups names {column!r}, which is not a column of X.{cure}")
        if not -self.count <= column < self.count:
            raise ValueError(
                f"feature_groups has the position {column}, but X has {self.count} columns."
            )
        return [int(column) % self.count]

    def name(self, place: int) -> object:
        return self.names[place] if self.names else place


def as_feature_groups(groups: object, names: Sequence[object] | None, p: int) -> Ints:
    """Group numbers, from ordered labels, labels by column, or lists of columns (named or not)."""
    columns = _Columns(names, p)
    if (pairs := _as_pairs(groups, columns)) is not None:
        labels = _from_pairs(pairs, columns)
    elif _is_collection(groups) and _lists_columns(groups, p):
        labels = _from_lists(groups, columns)
    else:
        labels = masked_as_missing(groups, object)
    return as_groups(labels, p, "feature_groups", "columns")


def _is_collection(value: object) -> TypeGuard[Collection[object]]:
    is_single = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return not is_single and isinstance(value, Collection)


def _has_collections(values: Iterable[object]) -> bool:
    one_of_each_type = {type(value): value for value in values}
    return any(map(_is_collection, one_of_each_type.values()))


def _as_pairs(groups: object, columns: _Columns) -> Pairs | None:
    """The (key, value) pairs, or None. A series of p labels naming no column is in X's order."""
    if not isinstance(groups, _Keyed) or getattr(groups, "ndim", 1) != 1:
        return None
    pairs = list(groups.items())
    is_keyed = isinstance(groups, Mapping) or len(pairs) != columns.count
    return pairs if is_keyed or any(key in columns.by_name for key, _ in pairs) else None


def _lists_columns(groups: Collection[object], p: int) -> bool:
    """Whether these are lists of columns, and not p labels that are nested or are tuples.

    Lists of columns never repeat an entry, and labels that repeat none would say nothing.
    """
    if not _has_collections(groups):
        return False
    labels = np.asarray(groups, object)
    if labels.size != p or not all(isinstance(label, Hashable) for label in labels.flat):
        return True
    if labels.shape == (p, 1):  # As lists, they would group nothing.
        return False
    if labels.ndim > 1 and not isinstance(groups, np.ndarray):
        # A repeat in two lists alone may be an overlap by mistake, which must be refused.
        return not any(map(_repeats, labels))
    return not _repeats(labels)


def _repeats(labels: Labels) -> bool:
    return len(set(labels.flat)) < labels.size


def _from_pairs(pairs: Pairs, columns: _Columns) -> Labels:
    by_key = dict(pairs)
    keys = columns.names or range(columns.count)
    # A table of labels for all of X's names may well know of other columns too.
    may_be_whole = len(by_key) == len(pairs) and (columns.names or len(pairs) == columns.count)
    if may_be_whole and all(key in by_key for key in keys):
        in_order = np.fromiter((by_key[key] for key in keys), object, columns.count)
        if not _lists_columns(in_order, columns.count):
            return in_order
    values = [value for _, value in pairs]
    if _has_collections(values):
        return _from_lists(values, columns)
    _check_distinct(by_key, columns)
    return _label(pairs, columns)


def _check_distinct(keys: Iterable[object], columns: _Columns) -> None:
    """Two keys for one column suggest that positions were taken for integer names."""
    firsts: dict[int, object] = {}
    for key in keys:
        place = columns.places(key)[0]
        if (first := firsts.setdefault(place, key)) != key:
            raise ValueError(
                f"feature_groups has column {columns.name(place)!r} in two keys, {first!r} and "
                f"{key!r}. Use names alone, or labels in X's order."
            )


def _from_lists(lists: Iterable[object], columns: _Columns) -> Labels:
    pairs: Pairs = []
    for number, group in enumerate(lists):
        members = group if _is_collection(group) else [group]
        pairs += [(column, number) for column in members]
    return _label(pairs, columns)


def _label(pairs: Pairs, columns: _Columns) -> Labels:
    """A column that has no pair gets None, and so is a group by itself."""
    labels = np.full(columns.count, None, object)
    for column, label in pairs:
        for place in columns.places(column):
            if labels[place] is not None and labels[place] != label:
                raise ValueError(
                    f"feature_groups puts column {columns.name(place)!r} in two groups. Groups "
                    "cannot overlap: merge them, or keep the column in one."
                )
            labels[place] = label
    return labels
