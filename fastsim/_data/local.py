"""The adapter for an array or a sparse matrix that this process holds: X, or a chunk of it."""

from scipy import sparse

from .._support.types import Samples
from .base import Data
from .dense import ArrayData, SampleData
from .sparse import SparseData


def local_data(X: Samples) -> Data:
    """Wrap a real X of two or three dimensions."""
    if sparse.issparse(X):
        return SparseData(X if X.ndim == 2 else X.reshape(X.shape[0], -1), X.shape[1:])
    if X.ndim == 2:
        return ArrayData(X)
    n, rows, columns = X.shape
    if 1 in (rows, columns) or X.strides[1] == columns * X.strides[2]:
        return ArrayData(X.reshape(n, -1), (rows, columns))
    return SampleData(X)
