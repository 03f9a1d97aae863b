"""Checks of parameters, responses, weights and memory, made once at the door."""

import math
import numbers
import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import DataConversionWarning

from .types import Auto, Floats, Ints, Labels, Mask, Numbers, Scalar

if TYPE_CHECKING:  # Python has it from 3.13 on.
    from typing_extensions import TypeIs

_NAMED = 10  # Rows or columns, in a warning.


class _TooLargeError(MemoryError, ValueError):
    """A request that memory cannot hold: bad input, and caught as either kind."""


class _NotNumbersError(TypeError, ValueError):
    """Bad input, which scikit-learn expects as a TypeError where it is in an array of objects."""


def check_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return ``value`` if it lies between the bounds; ``closed`` admits the lower one."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and (value >= low if closed else value > low) and value < high):
        interval = f"{'[' if closed else '('}{low:g}, {high:g})"
        raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")
    return float(value)


def check_count(name: str, value: object, low: int = 1) -> int:
    """Return ``value`` if it is a whole number of at least ``low``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < low:
        raise ValueError(f"{name} must be an integer of at least {low}; got {value!r}.")
    return int(value)


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if not (np.isscalar(value) and value in choices):
        raise ValueError(f"{name} must be one of {list(choices)}; got {value!r}.")


def is_auto(value: object) -> "TypeIs[Auto]":
    return isinstance(value, str) and value == "auto"


def as_real_array(name: str, values: Any) -> Numbers:
    """An array of real numbers in the type that they came in. Missing values become NaN."""
    if np.ma.is_masked(values):
        position = np.argwhere(np.ma.getmaskarray(values))[0].tolist()
        raise ValueError(f"{name} has a masked value at {position}. Drop or impute it.")
    if getattr(getattr(values, "dtype", None), "na_value", None) is not None:  # Nullable pandas.
        if values.dtype.kind in "biuf" and values.isna().any():
            return values.to_numpy(np.float64, na_value=np.nan)
        if values.dtype.kind in "biuf":
            return values.to_numpy(getattr(values.dtype, "numpy_dtype", np.float64))
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from error
    if array.dtype == object:
        return _from_objects(name, array)
    check_real_type(name, array.dtype)
    return array


def _from_objects(name: str, array: NDArray[np.object_]) -> Floats:
    kinds = set(map(type, array.flat))
    if any(issubclass(kind, str | bytes) for kind in kinds):
        check_real_type(name, np.dtype(str))
    if any(issubclass(kind, complex | np.complexfloating) for kind in kinds):
        check_real_type(name, np.dtype(complex))
    if times := kinds & {np.datetime64, np.timedelta64}:  # NumPy would count their ticks.
        check_real_type(name, np.dtype(times.pop()))
    if missing := [kind for kind in kinds if kind.__name__ == "NAType"]:  # pandas.NA
        array = np.where(np.vectorize(lambda x: type(x) in missing)(array), np.nan, array)
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise _NotNumbersError(
            f"{name} holds non-numeric values ({error}). Encode it as numbers, or drop it."
        ) from error


def check_real_type(name: str, dtype: np.dtype[np.generic]) -> None:
    if dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: {name} is complex. Pass its real and imaginary parts "
            "as separate real values."
        )
    if dtype.kind not in "biuf":
        what = "text (strings)" if dtype.kind in "SUT" else f"non-numeric values of type {dtype}"
        raise ValueError(f"{name} holds {what}. Encode it as numbers, or drop it.")


def describe_bad_value(value: float) -> str:
    return "NaN (a missing value)" if np.isnan(value) else f"{value} (infinity)"


def as_finite_array(name: str, values: object) -> Floats:
    """A float64 array with no NaN or infinity."""
    array = as_real_array(name, values).astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        position = tuple(np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist())
        where = f"row {position[0]}" if len(position) == 1 else f"position {position}"
        what = describe_bad_value(np.atleast_1d(array)[position])
        raise ValueError(f"{name} contains {what} at {where}. Drop or replace it.")
    return array


def as_response(y: ArrayLike | None, n_rows: int) -> Floats:
    return _as_column(y if y is None else as_finite_array("y", y), n_rows)


def as_labels(y: ArrayLike | None, n_rows: int) -> Labels:
    labels = _as_column(y if y is None else np.asarray(y), n_rows)
    if labels.dtype.kind in "fc" or np.ma.is_masked(y):
        as_finite_array("y", y)
    elif labels.dtype == object:
        if (lacking := missing_labels(labels)).any():
            raise ValueError(f"y has a missing label at row {lacking.argmax()}. Drop that row.")
        if not isinstance(labels[0], str):
            return np.array(labels.tolist())
    return labels


def missing_labels(labels: Labels) -> Mask:
    return np.array([*map(_is_missing, labels)]) if labels.dtype == object else labels != labels


def _is_missing(label: object) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(label != label)


def _as_column(y: NDArray[Scalar] | None, n_rows: int) -> NDArray[Scalar]:
    if y is None:
        raise ValueError("This fit requires y to be passed, but the target y is None.")
    if y.ndim == 2 and y.shape[1] == 1:
        message = "A column-vector y was passed when a 1d array was expected. Its column is used."
        warnings.warn(message, DataConversionWarning, stacklevel=5)
        y = y[:, 0]
    if y.ndim != 1:
        raise ValueError(
            f"y should be a 1d array; got shape {y.shape}. For several responses, use "
            "fastsim.fit_many(estimator, X, Y)."
        )
    if len(y) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: X has {n_rows} rows, y has {len(y)}."
        )
    return y


def as_weights(sample_weight: ArrayLike | None, n_rows: int) -> Floats:
    """Weights scaled to a largest of one."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = as_finite_array("sample_weight", sample_weight)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n_rows} rows.")
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight is negative at row {weights.argmin()}. Use zero to drop a row."
        )
    if weights.max() == 0:
        raise ValueError("Every sample_weight is zero. At least one weight must be non-zero.")
    return weights / weights.max()


def as_copies(freq_weight: ArrayLike, n_rows: int) -> Floats:
    """How many rows each stands for."""
    copies = as_finite_array("freq_weight", freq_weight)
    if copies.shape != (n_rows,):
        raise ValueError(f"freq_weight has shape {copies.shape}, but X has {n_rows} rows.")
    if copies.min() < 0:
        raise ValueError(
            f"freq_weight is negative at row {copies.argmin()}. Use zero to drop a row."
        )
    if (fractional := copies != np.floor(copies)).any():
        row = fractional.argmax()
        raise ValueError(
            f"freq_weight counts rows, so it takes whole numbers; got {copies[row]} at row {row}. "
            "For relative weights, use sample_weight."
        )
    if copies.max() == 0:
        raise ValueError("Every freq_weight is zero. At least one count must be non-zero.")
    return copies


def times_copies(sample_weight: ArrayLike | None, copies: Floats) -> Floats:
    """The weight of all the rows that each stands for."""
    weights = as_weights(sample_weight, len(copies)) * copies
    if not weights.any():
        raise ValueError(
            "Every row has a zero in sample_weight or in freq_weight. At least one needs both."
        )
    return weights


def may_be_counts(sample_weight: ArrayLike | None) -> bool:
    """Whether weights are whole numbers that do more than drop rows."""
    if sample_weight is None:
        return False
    weights = as_finite_array("sample_weight", sample_weight)
    return bool(weights.max() > 1 and (weights == np.floor(weights)).all())


def as_groups(groups: ArrayLike, count: int, name: str = "groups", what: str = "rows") -> Ints:
    """A number for each label. A missing label is a group by itself."""
    labels = np.asarray(groups, object).ravel()
    if len(labels) != count:
        raise ValueError(f"{name} has {len(labels)} labels, but X has {count} {what}.")
    numbers: dict[object, int] = {}
    keys = (object() if _is_missing(label) else label for label in labels.tolist())
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


_SURELY_FITS = 1e8  # Bytes. A small fit has no time to look up the limit.


def _memory_limit() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # A container's limit.
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def check_memory(n_floats: float, what: str, cure: str) -> None:
    """Refuse, before it is allocated, what the machine could not hold."""
    size = 8.0 * n_floats
    if size > _SURELY_FITS and size > (limit := _memory_limit()):
        raise _TooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB. {cure}"
        )


def name_some(numbers: Ints | Sequence[int]) -> str:
    return ", ".join(map(str, numbers[:_NAMED])) + ", …" * (len(numbers) > _NAMED)
