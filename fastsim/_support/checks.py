"""Checks of parameters, responses, weights and memory, made once on entry."""

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import DataConversionWarning

from .types import Auto, Floats, Ints, Labels, Mask, Numbers, Scalar

if TYPE_CHECKING:  # Python has it from 3.13 on.
    from typing_extensions import TypeIs

_NAMED = 10  # Rows or columns, in a warning.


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
    if getattr(getattr(values, "dtype", None), "na_value", None) is not None:  # Nullable pandas.
        if values.dtype.kind in "biuf" and values.isna().any():
            return values.to_numpy(np.float64, na_value=np.nan)
        if values.dtype.kind in "biuf":
            return values.to_numpy(getattr(values.dtype, "numpy_dtype", np.float64))
    try:
        array = with_mask(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from error
    if np.ma.is_masked(array):
        position = np.argwhere(np.ma.getmaskarray(array))[0].tolist()
        raise ValueError(f"{name} has a masked value at {position}. Drop or impute it.")
    array = np.asarray(array)
    if array.dtype == object:
        return _from_objects(name, array)
    check_real_type(name, array.dtype)
    return array


def with_mask(values: Any, dtype: type | None = None) -> Labels:
    """As an array, with the mask that NumPy would drop: its own, its rows', or its file's."""
    if isinstance(values, list | tuple) and any(map(np.ma.is_masked, values)):
        return np.ma.array(values, dtype)
    # NumPy reads a null in a dictionary column of Arrow's as the last category.
    if hasattr(getattr(values, "type", None), "index_type"):
        values = values.cast(values.type.value_type)
    elif hasattr(type(values), "column_names"):
        values = np.column_stack([with_mask(column) for column in values.columns])
    return np.asanyarray(values, dtype)


def masked_as_missing(values: object, dtype: type | None = None) -> Labels:
    """As an array in which NaN, or None among labels, stands for each masked value."""
    array = with_mask(values, dtype)
    if not np.ma.is_masked(array):
        return np.asarray(array)
    is_float = array.dtype.kind == "f"
    known = np.asarray(array) if is_float else np.asarray(array).astype(object)
    return np.where(np.ma.getmaskarray(array), np.array(np.nan if is_float else None), known)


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
    labels = _as_column(y if y is None else masked_as_missing(y), n_rows)
    if labels.dtype.kind in "fc":
        as_finite_array("y", y)
    elif labels.dtype == object:
        if (lacking := missing_labels(labels)).any():
            raise ValueError(f"y has a missing label at row {lacking.argmax()}. Drop that row.")
        if not isinstance(labels[0], str):
            return np.array(labels.tolist())
    return labels


def missing_labels(labels: Labels) -> Mask:
    """Which labels are missing. A label of several fields is missing if any field is."""
    if names := labels.dtype.names:
        return np.any([missing_labels(labels[name]) for name in names], axis=0)
    return np.array([*map(_is_missing, labels)]) if labels.dtype == object else labels != labels


def _is_missing(label: object) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(label != label)


def _as_column(y: NDArray[Scalar] | None, n_rows: int) -> NDArray[Scalar]:
    if y is None:
        raise ValueError("This fit requires y to be passed, but the target y is None.")
    if y.ndim == 2 and y.shape[1] == 1:
        message = "A column-vector y was passed when a 1d array was expected. Its column is used."
        warnings.warn(message, DataConversionWarning, stacklevel=6)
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
    """The checked frequency weights: how many rows each row stands for."""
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
    """The sample weights times the frequency weights."""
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
    labels = masked_as_missing(groups, object).ravel()
    if len(labels) != count:
        raise ValueError(f"{name} has {len(labels)} labels, but X has {count} {what}.")
    numbers: dict[object, int] = {}
    keys = (object() if _is_missing(label) else label for label in labels.tolist())
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def name_some(numbers: Ints | Sequence[int | str]) -> str:
    return ", ".join(map(str, numbers[:_NAMED])) + ", …" * (len(numbers) > _NAMED)
