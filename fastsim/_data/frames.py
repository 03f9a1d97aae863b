"""Data frames of pandas, polars and Arrow. Each is known by its attributes, so none is imported."""

from collections import Counter
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._support.checks import as_real_array
from .._support.types import Numbers, Samples
from .base import Data
from .dense import ArrayData, ColumnData
from .sparse import SparseData

# Up to this size, a frame of mixed types is one block. Taking out its columns would cost far more.
_SMALL_FRAME = 2**20
_MOST_STORED = 0.25  # Of the entries. A sparse matrix of more would not be smaller than half of X.


class _NamesError(TypeError, ValueError):
    """Bad input, which scikit-learn raises as a TypeError."""


def is_frame(X: Samples) -> bool:
    is_pandas = hasattr(X, "iloc") and X.ndim == 2
    return is_pandas or hasattr(X, "get_columns") or hasattr(X, "column_names")


def is_view(X: Samples) -> bool:
    """Whether it is from `open_plink` or `join_columns`, which lie above this layer."""
    return hasattr(type(X), "_variants")


def column_names(X: Samples) -> list[Hashable] | None:
    """The column names, or None. Arrow's ``columns`` are arrays, so its own attribute is used."""
    if is_view(X):
        return None if X.columns is None else X.columns.tolist()
    if not is_frame(X):
        return None
    return list(X.column_names if hasattr(type(X), "column_names") else X.columns)


def text_names(X: Samples) -> list[Hashable] | None:
    names = column_names(X)
    return names if names and all(isinstance(name, str) for name in names) else None


def check_names(X: Samples) -> None:
    """Check that the column names are all strings or none is, and that strings are distinct."""
    names = column_names(X) or []
    texts = [name for name in names if isinstance(name, str)]
    if 0 < len(texts) < len(names):
        other = next(name for name in names if not isinstance(name, str))
        raise _NamesError(
            f"X has the column names {texts[0]!r} and {other!r}: some are text, and some are not. "
            "Convert them all, as with X.columns = X.columns.astype(str)."
        )
    if len(set(texts)) < len(texts):
        ((name, _),) = Counter(texts).most_common(1)
        raise ValueError(f"X has several columns named {name!r}. Give each a name of its own.")


def from_frame(frame: Any) -> Data:
    if hasattr(frame, "iloc"):
        return _from_pandas(frame)
    columns = frame.get_columns() if hasattr(frame, "get_columns") else frame.columns
    is_small = frame.shape[0] * frame.shape[1] <= _SMALL_FRAME
    return ColumnData(
        [
            _as_column(name, column)
            if is_small or _is_one_buffer(column)
            else _Sliced(name, partial(_slice_of, column), len(column))
            for name, column in zip(column_names(frame) or (), columns)
        ]
    )


def _as_column(name: object, column: object) -> Numbers:
    array = as_real_array(f"Column {name!r} of X", column)
    if array.ndim != 1:
        raise ValueError(f"Column {name!r} of X holds sequences. Give each entry its own column.")
    return array


class _Sliced:
    """A column that NumPy could not view. Only the rows that are read are converted."""

    def __init__(self, name: object, take: Callable[[slice], object], length: int) -> None:
        self._name, self._take, self._length = name, take, length
        self[:1]  # Reject a bad dtype now.

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> Numbers:
        return _as_column(self._name, self._take(slice(*rows.indices(self._length)[:2])))


def _slice_of(column: Any, rows: slice) -> object:
    return column.slice(rows.start, rows.stop - rows.start)


def _is_one_buffer(column: Any) -> bool:
    """Whether NumPy views a column of polars or Arrow, as it then does twice in the same place."""
    n_chunks = (
        column.n_chunks() if hasattr(column, "n_chunks") else getattr(column, "num_chunks", 1)
    )
    if n_chunks > 1:
        return False
    n_nulls = column.null_count() if callable(column.null_count) else column.null_count
    first, again = (np.asarray(column.slice(0, 1)) for _ in range(2))
    return not n_nulls and np.may_share_memory(first, again)


def _from_pandas(frame: Any) -> Data:
    types = set(frame.dtypes.tolist())
    if any(map(_is_sparse, types)) and (matrix := _as_sparse(frame)) is not None:
        return SparseData(matrix)
    is_small = frame.size <= _SMALL_FRAME
    is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in types)
    if is_plain and (block := _as_block(frame, len(types), is_small)) is not None:
        return ArrayData(block)
    return ColumnData(
        [
            _as_column(name, column)
            if is_small or isinstance(column.dtype, np.dtype)
            else _Sliced(name, column.array.__getitem__, len(column))
            for name, column in frame.items()
        ]
    )


def _as_block(frame: Any, n_types: int, is_small: bool) -> Numbers | None:
    if n_types > 1:
        return frame.to_numpy(np.float64) if is_small else None
    # If one row is a view, the frame is one block, and all of it can be viewed.
    is_one = np.may_share_memory(frame.iloc[:1].to_numpy(), frame.iloc[:, 0].to_numpy())
    return frame.to_numpy() if is_one else None


def _is_sparse(dtype: object) -> bool:
    return np.isscalar(fill := getattr(dtype, "fill_value", None)) and fill == 0


def _as_sparse(frame: Any) -> sparse.csc_array | None:
    """The frame as a sparse matrix, or None if too many of its columns are dense."""
    n_dense = sum(not _is_sparse(dtype) for dtype in frame.dtypes)
    if n_dense > _MOST_STORED * frame.shape[1]:
        return None
    rows, values = [], []
    for name, column in frame.items():
        is_sparse = _is_sparse(column.dtype)
        rows.append(column.array.sp_index.indices if is_sparse else np.arange(len(column)))
        values.append(_as_column(name, column.array.sp_values if is_sparse else column))
    bounds = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), bounds), frame.shape)
