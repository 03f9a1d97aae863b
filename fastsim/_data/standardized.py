"""X with its columns centred and scaled, implicitly."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from .._support.types import Array
from ..kernels.scale import NOT_FINITE, column_moments, set_moments
from .base import BLOCK_ENTRIES, Data, RowFunction, frozen, weighted_rows
from .entry_score import EntryScore

_KEPT_ENTRIES = 2**21  # Gathered columns are kept up to this size; more are read in row blocks.


def _standardize_first(
    function: RowFunction, mean: Array, scale: Array, block: Array, rows: Any
) -> Array:
    block = block - mean
    block *= scale
    return function(block, rows)


def _sum_centred(weights: Array, mean: Array, block: Array, rows: Any) -> Array:
    return weights[:, rows] @ (block - mean)


class Standardized:
    """Columns of weighted mean zero and variance one. A constant column becomes all zeros.

    ``mean`` and ``scale`` are measured by the first call of `sums` or `block`, in the same read.
    """

    covariances: Array  # Of each column with y, on each fold. `Problem` sets it.

    def __init__(self, data: Data, weights: Array) -> None:
        self.data, self.shape, self.weights = data, data.shape, weights
        self.mean, self.scale = np.zeros((2, data.shape[1]))
        self._measured = False
        self._kept: dict[int, Array] = {}

    def _set_moments(self, origin: Array, moments: Array) -> None:
        """From the mean and mean square about a row of X, which keeps the digits of far columns."""
        if fault := set_moments(origin, moments, self.mean, self.scale):
            if fault == NOT_FINITE:
                self.data.refuse()
            raise ValueError("A column of X varies by less than 1e-150. Rescale it.")
        self._measured = True

    def block(self, columns: Array) -> Array:
        """``Z[:, columns]`` and a column of ones. Before any pass, it must be of all columns."""
        block = frozen(self.data.gather(columns))
        if not self._measured:
            origin = block[self.weights.argmax()].copy()
            self._set_moments(origin, column_moments(block, self.weights, origin))
        ones = np.ones(len(block))
        return weighted_rows(block, self.mean[columns], self.scale[columns], ones, np.float64)

    def with_short_tails(self, fence: float) -> "Standardized":
        """The columns, each scaled down to the variance that it has within ``fence`` deviations."""
        score = EntryScore(loc=self.mean, gain=np.where(self.scale, self.scale, 1), tau=fence)
        other = copy(self)
        other._kept = {}
        other.scale = self.scale * np.sqrt(self.data.sums(self.weights[None], score, True)[-1])
        return other

    def sums(self, weights: Array) -> Array:
        """``weights @ Z``, in one pass."""
        if self._measured and self.shape[0] * self.shape[1] <= BLOCK_ENTRIES:
            sums = self.data.sum_rows(partial(_sum_centred, weights, self.mean))
            return sums * self.scale  # On one block, setting up the kernel would take longer.
        if self._measured:
            return self.data.sums(weights, EntryScore(loc=self.mean, gain=self.scale))
        origin = self.data.row(int(np.argmax(self.weights)))
        sums = self.data.sums(np.vstack([weights, self.weights]), EntryScore(loc=origin), True)
        self._set_moments(origin, sums[-2:])
        for row, total in zip(sums, weights.sum(axis=1)):
            row -= total * sums[-2]
            row *= self.scale
        return sums[:-2]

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

    def row_gram(self, dtype: Any = np.float64) -> Array:
        return self.data.row_gram(self.mean, self.scale, dtype)
