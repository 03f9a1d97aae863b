"""X with its columns centred and scaled, implicitly."""

from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from .base import Data, RowFunction
from .score import EntryScore

_KEPT_ENTRIES = 2**21  # Gathered columns are kept up to this size; more are read in row blocks.


def _standardize_first(
    function: RowFunction, mean: Array, scale: Array, block: Array, rows: Any
) -> Array:
    block = block - mean
    block *= scale
    return function(block, rows)


class Standardized:
    """Columns of weighted mean zero and variance one. A constant column becomes all zeros.

    The pass that measures them also takes ``covariances``, which is ``mix @ probes @ Z``.
    """

    def __init__(self, data: Data, weights: Array, probes: Array, mix: Array) -> None:
        self.data, self.shape = data, data.shape
        # Measuring from a row of X keeps the digits of a column that lies far from zero.
        origin = data.row(int(np.argmax(weights)))
        sums = data.sums(np.vstack([probes, weights]), EntryScore(loc=origin), squares=True)
        shift, square = sums[-2:]
        if np.any((square < 1e-300) & (shift != 0)):
            raise ValueError("A column of X varies by less than 1e-150. Rescale it.")
        self.mean = origin + shift
        spread = np.sqrt(np.maximum(square - shift * shift, 0))
        varies = spread > 4e-16 * np.abs(self.mean)  # More than rounding could explain.
        self.scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        self.covariances = np.column_stack([mix, -mix @ probes.sum(axis=1)]) @ sums[:-1]
        self.covariances *= self.scale
        self._kept: dict[int, Array] = {}

    def sums(self, weights: Array) -> Array:
        """``weights @ Z``, in one pass."""
        return self.data.sums(weights, EntryScore(loc=self.mean, gain=self.scale))

    def _keep(self, wanted: list[int]) -> None:
        if not (new := np.array(sorted(set(wanted) - self._kept.keys()), np.intp)).size:
            return
        if (len(self._kept) + len(new)) * self.shape[0] > _KEPT_ENTRIES:
            self._kept = {j: self._kept[j].copy() for j in wanted if j in self._kept}
        block = np.subtract(self.data.gather(new).T, self.mean[new, None], order="C")
        block *= self.scale[new, None]
        self._kept.update(zip(new.tolist(), block))

    def gather(self, columns: Array) -> Array:
        """Standardised columns, one to a row."""
        self._keep(wanted := columns.tolist())
        return np.array([self._kept[j] for j in wanted]).reshape(len(wanted), self.shape[0])

    def prefetch(self, sets: list[Array]) -> None:
        """Gather in one read the columns that will be asked for in several."""
        if self._is_few(columns := np.unique(np.concatenate(sets))):
            self._keep(columns.tolist())

    def _is_few(self, columns: Array) -> bool:
        return len(columns) * self.shape[0] <= _KEPT_ENTRIES

    def product(self, coefs: Array, columns: Array | None = None) -> Array:
        """``coefs @ Z[:, columns].T``."""
        if columns is not None and self._is_few(columns):
            return coefs @ self.gather(columns)
        some = slice(None) if columns is None else columns
        coefs = coefs * self.scale[some]
        return self.data.product(coefs, columns) - (coefs @ self.mean[some])[:, None]

    def sum_rows(self, function: RowFunction, columns: Array) -> Array:
        """The sum of ``function`` over blocks of rows of ``Z[:, columns]``."""
        if self._is_few(columns):
            return function(self.gather(columns).T, slice(None))
        on_block = partial(_standardize_first, function, self.mean[columns], self.scale[columns])
        everything = len(columns) == self.shape[1]
        entries = max(2**18, len(columns) ** 2)  # A block should outweigh its Gram matrix.
        return self.data.sum_rows(on_block, None if everything else columns, entries)

    def row_gram(self) -> Array:
        return self.data.row_gram(self.mean, self.scale)
