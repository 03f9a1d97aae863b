"""Checks of counts, exposures, survival times and strata."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from .checks import as_finite_array, as_response, masked_as_missing, missing_labels, with_mask
from .types import Floats, Ints, Labels, Mask, Samples

Strata = tuple[Ints, list[Hashable]]
"""A number for each row, and the label that each number stands for."""


def as_counts(y: ArrayLike | None, n_rows: int) -> Floats:
    counts = as_response(y, n_rows)
    if (negative := counts < 0).any():
        row = negative.argmax()
        raise ValueError(
            f"y has the negative count {counts[row]:g} at row {row}. Correct it, or use SparseSIM "
            "for a response of either sign."
        )
    return counts


def _for_each_row(name: str, values: Labels, n_rows: int) -> Labels:
    if values.ndim == 0:
        return np.full(n_rows, values)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"{name} has shape {values.shape}, but X has {n_rows} rows.")
    return values.ravel()


def _check_positive(name: str, values: Floats, cure: str) -> None:
    if (bad := values <= 0).any():
        row = bad.argmax()
        raise ValueError(f"{name} must be positive; got {values[row]:g} at row {row}. {cure}.")


def as_exposures(exposure: ArrayLike, n_rows: int) -> Floats:
    exposures = _for_each_row("exposure", as_finite_array("exposure", exposure), n_rows)
    _check_positive("exposure", exposures, "Drop that row. If it is a logarithm, pass its exp")
    return exposures


def as_strata(strata: ArrayLike, n_rows: int) -> Strata:
    labels = _for_each_row("strata", masked_as_missing(strata, object), n_rows)
    if (lacking := missing_labels(labels)).any():
        raise ValueError(
            f"strata has a missing label at row {lacking.argmax()}. Drop that row, or name its "
            "stratum."
        )
    numbers: dict[Hashable, int] = {}
    codes = [numbers.setdefault(label, len(numbers)) for label in labels.tolist()]
    return np.array(codes, np.intp), list(numbers)


def _two_columns(y: Samples) -> list[Labels]:
    if y is None:
        raise ValueError("This fit requires y to be passed, but the target y is None.")
    if hasattr(y, "iloc") and y.ndim == 2:
        return [column for _, column in y.items()]
    if hasattr(y, "get_columns") or hasattr(y, "column_names"):
        return list(y.get_columns() if hasattr(y, "get_columns") else y.columns)
    array = with_mask(y)
    if array.dtype.names:
        return [array[name] for name in array.dtype.names]
    return list(array.T) if array.ndim == 2 else [array]


def as_survival(y: Samples, n_rows: int) -> tuple[Mask, Floats]:
    """The events and the times. They may come in either order: see `_like_times`."""
    columns = _two_columns(y)
    if len(columns) != 2:
        raise ValueError(
            f"y must have two columns or fields, the event and the time; got {len(columns)}. Pass "
            "np.column_stack([event, time]), a frame of the two, or scikit-survival's array."
        )
    names = [*getattr(y, "columns", ())] or getattr(getattr(y, "dtype", None), "names", None)
    named = zip((as_response(column, n_rows) for column in columns), names or (None, None))
    (events, _), (times, _) = sorted(named, key=_like_times)
    if (odd := (events != 0) & (events != 1)).any():
        row = odd.argmax()
        raise ValueError(
            f"The event column of y must be two-valued: true or one for an event, and false or "
            f"zero for a censored time. It has {events[row]:g} at row {row}. Pass a comparison, "
            "such as status == 2."
        )
    if times.min() < 0:
        raise ValueError(
            f"The time in y cannot be negative; got {times.min():g} at row {times.argmin()}. Drop "
            "that row, or count from an earlier origin."
        )
    return events > 0, times


def _like_times(named: tuple[Floats, object]) -> tuple[int, bool, bool]:
    """Times have values other than zero and one; or that name; or in matched sets, only ones."""
    values, name = named
    is_named = isinstance(name, str) and name.lower() == "time"
    return int(np.count_nonzero(values * (values - 1))), is_named, bool(values.all())


def as_offsets(offset: ArrayLike, n_rows: int) -> Floats:
    return _for_each_row("offset", as_finite_array("offset", offset), n_rows)


def as_entries(entry: ArrayLike, n_rows: int) -> Floats:
    return _for_each_row("entry", as_finite_array("entry", entry), n_rows)


def as_many_survivals(Y: ArrayLike) -> Labels:
    """With the two parts of each as its fields. NaN stands for a masked value."""
    array = with_mask(Y)
    if names := array.dtype.names:
        parts = [array[name] for name in names]
    elif array.ndim == 3:
        parts = list(np.moveaxis(array, 2, 0))
    else:
        raise ValueError(
            "Y must be a structured array with the fields (event, time), or have the shape "
            f"(rows, responses, 2); got numbers of shape {array.shape}."
        )
    return np.asarray(np.rec.fromarrays([masked_as_missing(part) for part in parts]))
