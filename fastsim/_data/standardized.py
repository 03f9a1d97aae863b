"""X with its columns centred and scaled, implicitly."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from .._support.ranking import largest, nonzeros
from .._support.types import Array
from ..kernels.lines import line_moments
from ..kernels.scale import NOT_FINITE, set_moments
from .base import BLOCK_ENTRIES, ByRow, Data, RowFunction, frozen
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


def _outline(band: Array) -> Array:
    """Its first row, and the least and the greatest entry of each column."""
    return np.array((band[0], band.min(axis=0), band.max(axis=0)), np.float64, order="C")


def standardized_lines(block: Array, mean: Array, scale: Array) -> Array:
    """Gathered columns, standardised in place, one to a line."""
    block -= mean
    block *= scale
    return block.T


def _measure(data: Data, weights: Array) -> "Standardized":
    return Standardized.by_pass(data, weights, np.zeros((0, len(weights))))[0]


def _clipped_variances(data: Data, weights: Array, mean: Array, scale: Array, tau: float) -> Array:
    score = EntryScore(loc=mean, gain=np.where(scale, scale, 1), tau=tau)
    return data.sums(weights[None], score, True)[-1]


def _row_gram(data: Data, *asked: Any) -> Array:
    return data.row_gram(*asked)


class Standardized:
    """Columns of weighted mean zero and variance one. A constant column becomes all zeros."""

    def __init__(
        self, data: Data, weights: Array, mean: Array, scale: Array, lopsided: Array
    ) -> None:
        self.data, self.shape, self.weights = data, data.shape, weights
        self.mean, self.scale = mean, scale
        self.lopsided = lopsided  # The columns whose variance may come from a few rows.
        self.counts = len(weights) * weights  # The same weights, of mean one.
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
            return (table := common.on(data)), table.sums(probes)
        band = _outline(data.band(_typical_rows(weights)))
        sums = data.sums(np.vstack([probes, weights]), EntryScore(loc=band[0]), True)
        table = cls._of_moments(data, weights, band, sums[-2:])
        for row, total in zip(sums, probes.sum(axis=1)):
            row -= total * sums[-2]
            row *= table.scale
        return table, sums[:-2]

    @classmethod
    def by_block(cls, data: Data, weights: Array, block: Array) -> tuple["Standardized", Array]:
        """Measure all columns, which have been gathered. They become its `lines`."""
        band = _outline(block[_typical_rows(weights)])
        moments = line_moments(frozen(block.T), weights, band[0])
        table = cls._of_moments(data, weights, band, moments)
        return table, standardized_lines(block, table.mean, table.scale)

    def lines(self, columns: Array) -> Array:
        """``Z[:, columns].T``."""
        block = self.data.gather(columns)
        return standardized_lines(block, self.mean[columns], self.scale[columns])

    def on(self, data: Data) -> "Standardized":
        """For another fit's view of the same X."""
        other = copy(self)
        other.data, other._kept = data, {}
        return other

    def rescaled(self, scale: Array) -> "Standardized":
        return Standardized(self.data, self.weights, self.mean, scale, self.lopsided)

    def with_short_tails(self, fence: float) -> "Standardized":
        """The columns, each scaled down to the variance that it has within ``fence`` deviations."""
        variances = self.data.once(_clipped_variances, self.weights, self.mean, self.scale, fence)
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
        self._kept.update(zip(new.tolist(), self.lines(new)))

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
        return self.data.once(_row_gram, self.mean, self.scale, dtype)
