"""X with its columns centred and scaled, implicitly."""

from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from .._support.parallel import by_bands
from .._support.progress import count_pass
from .._support.ranking import largest, nonzeros
from .._support.types import Floats, Ints, Numbers, Precision, Reals
from ..kernels.columns import column_moments
from ..kernels.scale import FIRST_ROW, NOT_FINITE, set_moments
from .base import BadDataError, BlockGrams, ByRow, Data, RowFunction, frozen
from .block_sums import NEAR
from .entry_score import EntryScore
from .gram import BLOCK_ENTRIES

KEPT_ENTRIES = 2**21  # 16 MB of gathered columns are kept. More are read in blocks of rows.
_BAND = 8  # Rows that show each column's usual spread.
_MAX_DOMINATED = 8  # Each costs a gather and a partition.


def _standardize_first(
    function: RowFunction, mean: Floats, scale: Floats, block: Floats, *parts: Floats
) -> Floats:
    block = block - mean
    block *= scale
    return function(block, *parts)


def _sum_centred(mean: Floats, block: Floats, weights: Floats) -> Floats:
    return weights @ (block - mean)


def typical_rows(weights: Floats) -> slice:
    """A few reference rows. Moments are taken about the first, to avoid cancellation."""
    first = int(weights.argmax())
    return slice(first, min(first + _BAND, len(weights)))


def outline(band: Numbers) -> Floats:
    """A band's first row, and the least and the greatest entry of each column."""
    return np.array((band[0], band.min(axis=0), band.max(axis=0)), np.float64, order="C")


def standardize_block(block: Floats, mean: Floats, scale: Floats) -> Floats:
    """Gathered columns, standardised in place, and transposed."""
    columns = block.T

    def standardize(some: slice) -> None:
        columns[some] -= mean[some, None]
        columns[some] *= scale[some, None]

    by_bands(standardize, len(columns), 2 * len(block))
    return columns


def _measure(data: Data, weights: Floats) -> "Standardized":
    return Standardized.by_pass(data, weights, np.zeros((0, len(weights))))[0]


def _clipped_variances(
    data: Data, weights: Floats, mean: Floats, scale: Floats, tau: float
) -> Floats:
    score = EntryScore(loc=mean, gain=np.where(scale, scale, 1), tau=tau)
    return data.sums(weights[None], score, True)[-1]


def _row_gram(data: Data, mean: Floats, scale: Floats, dtype: Precision) -> Reals:
    return data.row_gram(mean, scale, dtype)


def _block_grams(data: Data, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
    count_pass()
    return data.block_grams(mean, scale, weights)


class KnownGram(NamedTuple):
    """A cached, read-only Gram matrix of some columns and the intercept, under the row weights."""

    features: Ints
    dtype: Precision  # Of its products.
    gram: Reals


class Standardized:
    """Columns of weighted mean zero and variance one. A constant column becomes all zeros."""

    def __init__(
        self, data: Data, weights: Floats, mean: Floats, scale: Floats, outlier_dominated: Ints
    ) -> None:
        self.data, self.shape, self.weights = data, data.shape, weights
        self.mean, self.scale = mean, scale
        # The columns whose variance may come from a few rows.
        self.outlier_dominated = outlier_dominated
        self.unit_weights = len(weights) * weights  # The same weights, of mean one.
        self.known_gram: KnownGram | None = None  # The last that was made.
        self._kept: dict[int, Floats] = {}

    @classmethod
    def of_moments(
        cls, data: Data, weights: Floats, band: Floats, moments: Floats
    ) -> "Standardized":
        """See `set_moments`."""
        out = np.empty((3, data.shape[1]))
        if (count := set_moments(band, moments, len(weights), out)) < 0:
            if count == NOT_FINITE:
                data.refuse()
            raise BadDataError("A column of X varies by less than 1e-150. Rescale it.")
        mean, scale, misfit = out
        dominated = np.arange(0)
        if count:
            dominated = nonzeros(misfit)
            dominated = dominated[largest(misfit[dominated], _MAX_DOMINATED)]
        return cls(data, weights, mean, scale, dominated)

    @classmethod
    def by_pass(cls, data: Data, weights: Floats, probes: Floats) -> tuple["Standardized", Floats]:
        """Measure the columns, and take ``probes @ Z`` in the same read."""
        if (common := data.in_common(_measure, weights)) is not None:
            return (Z := common.on(data)), Z.sums(probes)
        band = outline(data.band(typical_rows(weights)))
        sums = data.sums(np.vstack([probes, weights]), EntryScore(loc=band[FIRST_ROW]), True)
        Z = cls.of_moments(data, weights, band, sums[-2:])
        for row, total in zip(sums, probes.sum(axis=1)):
            row -= total * sums[-2]
            row *= Z.scale
        return Z, sums[:-2]

    @classmethod
    def by_block(cls, data: Data, weights: Floats, block: Floats) -> tuple["Standardized", Floats]:
        """Measure all columns, which have been gathered. They are standardised in place."""
        band = outline(block[typical_rows(weights)])
        moments = np.empty((2, block.shape[1]))
        sums, squares = moments
        column_moments(frozen(block.T), weights, band[FIRST_ROW], sums, squares)
        Z = cls.of_moments(data, weights, band, moments)
        return Z, standardize_block(block, Z.mean, Z.scale)

    def read(self, columns: Ints) -> Floats:
        """``Z[:, columns].T``."""
        block = self.data.gather(columns)
        return standardize_block(block, self.mean[columns], self.scale[columns])

    def on(self, data: Data) -> "Standardized":
        """A copy for another fit's view of the same X."""
        other = copy(self)
        other.data, other._kept = data, {}
        return other

    def rescaled(self, scale: Floats) -> "Standardized":
        return Standardized(self.data, self.weights, self.mean, scale, self.outlier_dominated)

    def with_short_tails(self, fence: float) -> "Standardized":
        """The columns, each scaled down to the variance that it has within ``fence`` deviations."""
        variances = self.data.once(_clipped_variances, self.weights, self.mean, self.scale, fence)
        return self.rescaled(self.scale * np.sqrt(variances))

    def sums(self, weights: Floats) -> Floats:
        """``weights @ Z``, in one pass."""
        array = self.data.small_array()
        if array is not None and np.abs(self.mean * self.scale).max() <= NEAR:
            count_pass()
            return self._from_raw_sums(weights @ array, weights)
        if self.shape[0] * self.shape[1] > BLOCK_ENTRIES:
            return self.data.sums(weights, EntryScore(loc=self.mean, gain=self.scale))
        # On one block, setting up the kernel would take longer.
        return self.data.sum_rows(partial(_sum_centred, self.mean), (weights,)) * self.scale

    def _from_raw_sums(self, sums: Floats, weights: Floats) -> Floats:
        """``weights @ Z``, given ``weights @ X``."""
        return (sums - weights.sum(axis=1)[:, None] * self.mean) * self.scale

    def weighted_sums(self, weights: Floats) -> Floats:
        """The same, for one vector of weights."""
        (sums,) = self.sums(weights[None])
        return sums

    def _keep(self, wanted: list[int]) -> None:
        if not (new := np.array(sorted(set(wanted) - self._kept.keys()), np.intp)).size:
            return
        if (len(self._kept) + len(new)) * self.shape[0] > KEPT_ENTRIES:
            self._kept = {j: self._kept[j].copy() for j in wanted if j in self._kept}
        self._kept.update(zip(new.tolist(), self.read(new)))

    def gather(self, columns: Ints) -> Floats:
        """Standardised columns, one to a row. Each is read from X once, while they are few."""
        self._keep(wanted := columns.tolist())
        return np.array([self._kept[j] for j in wanted]).reshape(len(wanted), self.shape[0])

    def prefetch(self, sets: list[Ints]) -> None:
        """Gather in one read the columns that will be asked for in several."""
        if self._is_few(columns := np.unique(np.concatenate(sets))):
            self._keep(columns.tolist())

    def _is_few(self, columns: Ints) -> bool:
        return len(columns) * self.shape[0] <= KEPT_ENTRIES

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        """``coefs @ Z[:, columns].T``."""
        if columns is not None and self._is_few(columns):
            return coefs @ self.gather(columns)
        some = slice(None) if columns is None else columns
        coefs = coefs * self.scale[some]
        return self.data.product(coefs, columns) - (coefs @ self.mean[some])[:, None]

    def sum_rows(self, function: RowFunction, by_row: ByRow, columns: Ints) -> Floats:
        """The sum of ``function`` over blocks of rows of ``Z[:, columns]``."""
        if self._is_few(columns):
            return function(self.gather(columns).T, *by_row)
        on_block = partial(_standardize_first, function, self.mean[columns], self.scale[columns])
        everything = len(columns) == self.shape[1]
        # A block should outweigh its Gram matrix.
        entries = max(2 * BLOCK_ENTRIES, len(columns) ** 2)
        return self.data.sum_rows(on_block, by_row, None if everything else columns, entries)

    def pair_sums(self, weights: Floats) -> Floats:
        """`sums` for two rows of weights, to the digits of float32 at least."""
        count_pass()
        return self._from_raw_sums(self.data.pair_sums(weights), weights)

    def pair_product(self, coefs: Floats) -> Floats:
        """Likewise, `product` for all columns."""
        count_pass()
        coefs = coefs * self.scale
        return self.data.pair_product(coefs) - (coefs @ self.mean)[:, None]

    def block_grams(self) -> BlockGrams:
        return self.data.once(_block_grams, self.mean, self.scale, self.weights)

    def row_gram(self, dtype: Precision = np.float64) -> Reals:
        return self.data.once(_row_gram, self.mean, self.scale, dtype)
