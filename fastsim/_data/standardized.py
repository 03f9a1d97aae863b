"""X with its columns centred and scaled, implicitly."""

from functools import partial
from typing import Any

import numpy as np

from .._support.ranking import largest, nonzeros
from .._support.types import Array
from ..kernels.scale import NOT_FINITE, column_moments, set_moments
from .base import BLOCK_ENTRIES, ByRow, Data, RowFunction, frozen, outline_of, weighted_rows
from .entry_score import EntryScore

KEPT_ENTRIES = 2**21  # 16 MB of gathered columns are kept. More are read in blocks of rows.
_BAND = 8  # Rows that show each column's usual spread.
_MOST_LOPSIDED = 8  # Each costs a gather and a partition.


def _standardize_first(
    function: RowFunction, mean: Array, scale: Array, block: Array, *parts: Array
) -> Array:
    block = block - mean
    block *= scale
    return function(block, *parts)


def _sum_centred(mean: Array, block: Array, weights: Array) -> Array:
    return weights @ (block - mean)


def _typical_rows(weights: Array) -> slice:
    """Moments are taken about the first of them, which keeps the digits of far columns."""
    first = int(weights.argmax())
    return slice(first, min(first + _BAND, len(weights)))


def _measure(data: Data, weights: Array) -> "Standardized":
    return Standardized.by_pass(data, weights, np.zeros((0, len(weights))))[0]


class Standardized:
    """Columns of weighted mean zero and variance one. A constant column becomes all zeros."""

    def __init__(
        self, data: Data, weights: Array, mean: Array, scale: Array, lopsided: Array
    ) -> None:
        self.data, self.shape, self.weights = data, data.shape, weights
        self.mean, self.scale = mean, scale
        self.lopsided = lopsided  # The columns whose variance may come from a few rows.
        self._kept: dict[int, Array] = {}

    @classmethod
    def _of_moments(cls, data: Data, weights: Array, band: Array, moments: Array) -> "Standardized":
        out = np.empty((3, data.shape[1]))
        if (count := set_moments(band, moments, len(weights), out)) < 0:
            if count == NOT_FINITE:
                data.refuse()
            raise ValueError("A column of X varies by less than 1e-150. Rescale it.")
        lopsided = nonzeros(out[2]) if count else np.arange(0)
        lopsided = lopsided[largest(out[2, lopsided], _MOST_LOPSIDED)] if count else lopsided
        return cls(data, weights, out[0], out[1], lopsided)

    @classmethod
    def by_pass(cls, data: Data, weights: Array, probes: Array) -> tuple["Standardized", Array]:
        """Measure the columns, and take ``probes @ Z`` in the same read."""
        if (common := data.in_common(_measure, weights)) is not None:
            table = cls(data, weights, common.mean, common.scale, common.lopsided)
            return table, table.sums(probes)
        band = data.outline(_typical_rows(weights))
        sums = data.sums(np.vstack([probes, weights]), EntryScore(loc=band[0]), True)
        table = cls._of_moments(data, weights, band, sums[-2:])
        for row, total in zip(sums, probes.sum(axis=1)):
            row -= total * sums[-2]
            row *= table.scale
        return table, sums[:-2]

    @classmethod
    def by_block(cls, data: Data, weights: Array, block: Array) -> tuple["Standardized", Array]:
        """Measure all columns, which have been gathered. Also returns their `block`."""
        block = frozen(block)
        band = outline_of(block[_typical_rows(weights)])
        table = cls._of_moments(data, weights, band, column_moments(block, weights, band[0]))
        return table, weighted_rows(block, table.mean, table.scale, np.ones(len(block)), np.float64)

    def block(self, columns: Array) -> Array:
        """``Z[:, columns]`` and a column of ones."""
        mean, scale, ones = self.mean[columns], self.scale[columns], np.ones(self.shape[0])
        return weighted_rows(self.data.gather(columns), mean, scale, ones, np.float64)

    def rescaled(self, scale: Array) -> "Standardized":
        return Standardized(self.data, self.weights, self.mean, scale, self.lopsided)

    def with_short_tails(self, fence: float) -> "Standardized":
        """The columns, each scaled down to the variance that it has within ``fence`` deviations."""
        score = EntryScore(loc=self.mean, gain=np.where(self.scale, self.scale, 1), tau=fence)
        variances = self.data.sums(self.weights[None], score, True)[-1]
        return self.rescaled(self.scale * np.sqrt(variances))

    def sums(self, weights: Array) -> Array:
        """``weights @ Z``, in one pass."""
        if self.shape[0] * self.shape[1] > BLOCK_ENTRIES:
            return self.data.sums(weights, EntryScore(loc=self.mean, gain=self.scale))
        # On one block, setting up the kernel would take longer.
        return self.data.sum_rows(partial(_sum_centred, self.mean), (weights,)) * self.scale

    def _keep(self, wanted: list[int]) -> None:
        if not (new := np.array(sorted(set(wanted) - self._kept.keys()), np.intp)).size:
            return
        if (len(self._kept) + len(new)) * self.shape[0] > KEPT_ENTRIES:
            self._kept = {j: self._kept[j].copy() for j in wanted if j in self._kept}
        self._kept.update(zip(new.tolist(), self.block(new).T.copy()))

    def gather(self, columns: Array) -> Array:
        """Standardised columns, one to a row. Each is read from X once, while they are few."""
        self._keep(wanted := columns.tolist())
        return np.array([self._kept[j] for j in wanted]).reshape(len(wanted), self.shape[0])

    def prefetch(self, sets: list[Array]) -> None:
        """Gather in one read the columns that will be asked for in several."""
        if self._is_few(columns := np.unique(np.concatenate(sets))):
            self._keep(columns.tolist())

    def _is_few(self, columns: Array) -> bool:
        return len(columns) * self.shape[0] <= KEPT_ENTRIES

    def product(self, coefs: Array, columns: Array | None = None) -> Array:
        """``coefs @ Z[:, columns].T``."""
        if columns is not None and self._is_few(columns):
            return coefs @ self.gather(columns)
        some = slice(None) if columns is None else columns
        coefs = coefs * self.scale[some]
        return self.data.product(coefs, columns) - (coefs @ self.mean[some])[:, None]

    def sum_rows(self, function: RowFunction, by_row: ByRow, columns: Array) -> Array:
        """The sum of ``function`` over blocks of rows of ``Z[:, columns]``."""
        if self._is_few(columns):
            return function(self.gather(columns).T, *by_row)
        on_block = partial(_standardize_first, function, self.mean[columns], self.scale[columns])
        everything = len(columns) == self.shape[1]
        # A block should outweigh its Gram matrix.
        entries = max(2 * BLOCK_ENTRIES, len(columns) ** 2)
        return self.data.sum_rows(on_block, by_row, None if everything else columns, entries)

    def row_gram(self, dtype: Any = np.float64) -> Array:
        return self.data.row_gram(self.mean, self.scale, dtype)
