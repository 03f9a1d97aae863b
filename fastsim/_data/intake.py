"""Turns whatever a user passes as X into `Data`, without copying it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import as_real_array, check_real_type
from .._support.types import Numbers, Samples
from .base import Data
from .chunked import DaskData
from .dense import ArrayData, ColumnData
from .local import local_data
from .stored import StoredData

# A frame of mixed types is one block up to this size. Taking out its columns would cost far more.
_SMALL_FRAME = 2**20


def as_data(X: Samples, ndim: int) -> Data:
    """Wrap a table (``ndim`` 2) or a stack of matrices (``ndim`` 3)."""
    if type(X) is np.ndarray and X.dtype == np.float64:
        _check_shape(X.shape, ndim)
        return local_data(X)
    if isinstance(X, Data):
        _check_shape((X.shape[0], *X.sample_shape), ndim)
        return X
    if sparse.issparse(X):
        _check_shape(X.shape, ndim)
        check_real_type("X", X.dtype)
        return local_data(X)
    return _from_other_library(X, ndim)


def _from_other_library(X: Samples, ndim: int) -> Data:
    """Each is known by its attributes, so that none has to be imported."""
    if hasattr(X, "__dask_graph__") and not hasattr(X, "dims"):
        return _from_dask(X, ndim)
    if hasattr(X, "iloc") and X.ndim == 2:
        _check_shape(X.shape, ndim)
        return _from_pandas(X)
    if hasattr(X, "get_columns"):
        _check_shape(X.shape, ndim)
        return ColumnData([_as_column(column.name, column) for column in X.get_columns()])
    if hasattr(X, "to_memory") or (isinstance(X, Mapping) and "indptr" in X):
        raise ValueError(
            "X is a sparse matrix on disk, which cannot be read by columns. Load it, as with "
            "X.to_memory(), or pass a Dask array of its chunks."
        )
    if _is_stored(X):
        _check_shape(X.shape, ndim)
        check_real_type("X", X.dtype)
        return StoredData(X)
    array = as_real_array("X", X)
    _check_shape(array.shape, ndim)
    return local_data(array)


def _is_stored(X: Samples) -> bool:
    """Whether it is an array of h5py's or Zarr's, and not of xarray's."""
    return hasattr(X, "chunks") and hasattr(X, "attrs") and not hasattr(X, "coords")


def _check_shape(shape: tuple[int, ...], ndim: int) -> None:
    if len(shape) != ndim:
        if ndim == 3:
            cure = "Reshape your data: for flattened rows, pass X.reshape(n, rows, columns)."
        elif len(shape) == 3:
            cure = "For matrix samples, use LowRankSIM or matrix_moment."
        else:
            cure = (
                "Reshape your data: X.reshape(-1, 1) is one feature, X.reshape(1, -1) one sample."
            )
        raise ValueError(f"Expected a {ndim}D array for X; got shape {shape}. {cure}")
    if 0 in shape:
        empty = "sample(s)" if shape[0] == 0 else "feature(s)"
        raise ValueError(f"X has 0 {empty} (shape={shape}) while a minimum of 1 is required.")


def _as_column(name: object, column: ArrayLike) -> Numbers:
    array = as_real_array(f"Column {name!r} of X", column)
    if array.ndim != 1:
        raise ValueError(f"Column {name!r} of X holds sequences. Give each entry its own column.")
    return array


def _from_pandas(frame: Any) -> Data:
    types = set(frame.dtypes.tolist())
    if all(getattr(dtype, "fill_value", None) == 0 for dtype in types):
        return as_data(frame.sparse.to_coo(), 2)
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in types)
    if plain and len(types) > 1 and frame.size <= _SMALL_FRAME:
        return ArrayData(frame.to_numpy(np.float64))
    plain = plain and len(types) == 1
    # If one row is a view, the frame is one block, and all of it can be viewed.
    if plain and np.may_share_memory(frame.iloc[:1].to_numpy(), frame.iloc[:, 0].to_numpy()):
        return ArrayData(frame.to_numpy())
    return ColumnData([_as_column(name, column) for name, column in frame.items()])


def _from_dask(X: Samples, ndim: int) -> Data:
    if not hasattr(X, "chunks"):
        raise ValueError("Pass a Dask array. For a Dask data frame: X.to_dask_array(lengths=True).")
    if np.isnan(X.shape).any():
        raise ValueError("X has unknown chunk sizes. Call X.compute_chunk_sizes() first.")
    _check_shape(X.shape, ndim)
    return DaskData(X)
