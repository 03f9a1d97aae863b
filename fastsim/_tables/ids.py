"""Matching rows by the ids of their samples."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._data.frames import is_view
from .._support.checks import name_some
from .._support.types import Ints, Labels, Samples
from ..exceptions import DataWarning

MISSING_CODE = -9

Ids = tuple[Labels | None, Labels]
"""Each row's family id, if known, and its sample id. Both are text."""


def _as_text(values: Any) -> Labels:
    """Ids as text. Integer ids that a missing value turned into floats are restored."""
    whole = (
        int(each) if isinstance(each, float) and each.is_integer() else each for each in values
    )
    return np.array([str(each) for each in whole], object)


def ids_in_index(table: Any) -> Ids | None:
    """The ids in a pandas index, or None if the index only numbers the rows."""
    index = table.index if hasattr(table, "iloc") else None
    if index is None or (index.name is None and _counts_rows(index)):
        return None
    families = _as_text(index.get_level_values(0)) if index.nlevels > 1 else None
    return families, _as_text(index.get_level_values(-1))


def _counts_rows(index: Any) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def may_be_positions(table: Any, wanted: Ids) -> bool:
    """Whether its index is what is left of a count of rows, and holds none of the ids."""
    index = table.index
    is_bare = index.name is None and index.dtype.kind in "iu"
    as_numbers = {each.lstrip("0") or "0" for each in wanted[1]}  # As a reader of CSV leaves them.
    return is_bare and as_numbers.isdisjoint(_as_text(index))


def _keys(ids: Ids, with_families: bool) -> Sequence[Hashable]:
    families, own = ids
    return list(zip(families, own)) if with_families and families is not None else own.tolist()


def places_of(wanted: Ids, given: Ids, what: str) -> Ints | None:
    """Where each wanted sample is among those given, or None if they are the same already."""
    with_families = wanted[0] is not None and given[0] is not None
    keys, theirs = _keys(wanted, with_families), _keys(given, with_families)
    if keys == theirs:
        return None
    known = {key: place for place, key in enumerate(theirs)}
    if len(known) < len(theirs) or len(set(keys)) < len(set(_keys(wanted, True))):
        raise ValueError(
            f"{what} cannot be matched by id, since an id repeats. Give each sample one row, with "
            "its family and its own id as the index."
        )
    if lacking := [repr(key) for key in keys if key not in known]:
        raise ValueError(
            f"{what} lacks {len(lacking):,} of the samples: {name_some(lacking)}. Keep those that "
            "it has, as with X[np.isin(X.sample_ids, frame.index.astype(str))]. If its index holds "
            "no ids, and its rows are in order, use frame.reset_index(drop=True)."
        )
    return np.array([known[key] for key in keys], np.intp)


def in_order_of(X: Samples, values: Any, name: str) -> Any:
    """A value for each row of X: by the ids in their index, if both have any, or as given."""
    if not is_view(X) or X.sample_ids is None or (given := ids_in_index(values)) is None:
        return values
    wanted, index = (X.family_ids, X.sample_ids), values.index
    was_split_alike = index.names == [None] and np.array_equal(index, X._rows)
    if was_split_alike or may_be_positions(values, wanted):
        return values
    places = places_of(wanted, given, name)
    return values if places is None else values.iloc[places]


def warn_of_missing_codes(X: Samples, y: object, has_classes: bool) -> None:
    """Warn of PLINK's missing codes in y, which probably came from PLINK if X did."""
    if not is_view(X) or X.sample_ids is None or (values := np.asarray(y)).dtype.kind not in "iuf":
        return
    is_status = has_classes and set(np.unique(values)) == {0, 1, 2}
    code = 0 if is_status else MISSING_CODE
    if count := np.count_nonzero(values == code):
        message = (
            f"y has {count:,} values of {code}, which PLINK takes for missing. Here they count as "
            "data. If they are not, drop those rows, or make them NaN for fit_many or associate."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
