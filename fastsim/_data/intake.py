"""Turns whatever a user passes as X into `Data`, without copying it."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._support.checks import as_real_array, check_real_type
from .._support.types import Samples
from .base import Data
from .chunked import DaskData
from .frames import from_frame, is_frame, is_view
from .local import local_data
from .stored import StoredData


def as_data(X: Samples, ndim: int) -> Data:
    """Wrap a table (``ndim`` 2) or a stack of matrices (``ndim`` 3)."""
    if type(X) is np.ndarray and X.dtype == np.float64:
        _check_shape(X.shape, ndim)
        return local_data(X)
    if isinstance(X, Data):
        _check_shape((X.shape[0], *X.sample_shape), ndim)
        return X
    if is_view(X):
        _check_shape(X.shape, ndim)
        return X._data
    if sparse.issparse(X):
        _check_shape(X.shape, ndim)
        check_real_type("X", X.dtype)
        return local_data(X)
    return _from_other_library(X, ndim)


def _from_other_library(X: Samples, ndim: int) -> Data:
    """Wrap another library's array, recognised by its attributes so that none is imported."""
    if hasattr(X, "dims") and getattr(X, "chunks", None) and hasattr(X, "ndim"):  # Of xarray's.
        X = X.data
    if hasattr(X, "__dask_graph__") and not hasattr(X, "dims"):
        return _from_dask(X, ndim)
    if is_frame(X):
        _check_shape(X.shape, ndim)
        return from_frame(X)
    if hasattr(X, "matvec"):
        raise ValueError(
            "X is a LinearOperator, whose entries cannot be read. Pass an array or a sparse "
            "matrix, such as X @ np.eye(X.shape[1]), with the shape of the samples."
        )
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


def _from_dask(X: Samples, ndim: int) -> Data:
    if not hasattr(X, "chunks"):
        raise ValueError("Pass a Dask array. For a Dask data frame: X.to_dask_array(lengths=True).")
    if np.isnan(X.shape).any():
        raise ValueError("X has unknown chunk sizes. Call X.compute_chunk_sizes() first.")
    _check_shape(X.shape, ndim)
    return DaskData(X)
