"""Some standardised columns, and a last one of ones: cached, or read from X again for each use."""

from functools import partial

import numpy as np

from .._support.parallel import add_up, by_bands, run, spans
from .._support.types import Floats, Ints, Precision, Reals
from ..kernels.columns import DEPTH, column_sums, combine_columns, narrow_gram, scale_columns
from ..kernels.ridge import quadratic_forms
from ..kernels.rounding import TINY
from ..kernels.settings import FIRST_SET_SIZE
from .base import ByRow, Data, RowFunction, frozen, parts_of, scaled_rows
from .gram import OPERATIONS_PER_ENTRY, gram_entries, gram_of
from .standardized import KEPT_ENTRIES, KnownGram, Standardized, standardize_block
from .tiled import TiledData

CHEAP_WORK = 4e6  # Operations: half a millisecond, too little to gain from float32.
MIN_NOISE_32 = 1e-4  # A share of y's variance. With less noise, float32's rounding could show.
_CACHED_SHARE = 1 / 16  # Of the entries of X, for a larger set.
_CACHED_BYTES = 1 / 8  # Of its bytes, if they are packed.
_MAX_CACHED = 2**25  # Entries: 256 MB.
_MAX_IN_COMMON = 2**24  # Entries: as many as the first sets of one batch of fits would take.
_NARROW = 128  # Columns. On more, BLAS makes their Gram matrix as fast as `narrow_gram` does.
_NARROW_BAND = 10 * DEPTH  # Rows. A thread's task then takes about a millisecond.
_MAX_FUSED = 512  # Columns. On more, a pass costs little beside their Gram matrix.


def is_fused(data: Data, width: int) -> bool:
    """Whether a Gram matrix is made from dense rows, so that sums can share its pass."""
    return isinstance(data, TiledData) and width <= _MAX_FUSED


class Columns:
    """Columns that stay in X. ``features`` are their numbers there."""

    def __init__(self, Z: Standardized, features: Ints) -> None:
        self.Z = Z
        self.features = features
        n, p = Z.shape
        self.work = n * (len(features) + 1) ** 2  # Of a Gram matrix.
        self._subset = None if len(features) == p else features

    def read(self, places: slice) -> Floats:
        """Some of them, one to a row."""
        return self.Z.read(self.features[places])

    def gram(self, weights: Floats, dtype: Precision) -> Reals:
        """ZᵀWZ, with products in ``dtype``. It must not be changed."""
        if (gram := self._known_gram(weights, dtype)) is None:
            gram = self._new_gram(weights, dtype)
            if weights is self.Z.unit_weights:
                self.Z.known_gram = KnownGram(self.features, dtype, gram)
        return gram

    def _known_gram(self, weights: Floats, dtype: Precision) -> Reals | None:
        known = self.Z.known_gram
        if known is None or weights is not self.Z.unit_weights or known.dtype != dtype:
            return None
        is_same = known.features is self.features or np.array_equal(known.features, self.features)
        return known.gram if is_same else None

    def moments(self, weights: Floats, terms: Floats, dtype: Precision) -> tuple[Reals, Floats]:
        """`gram` and `sums_of_each`, from one pass where they can share it."""
        size = len(self.features) + 1
        if not is_fused(self.Z.data, size - 1) or self._known_gram(weights, dtype) is not None:
            return self.gram(weights, dtype), self.sums_of_each(terms)
        products = self.sum_rows(_products, weights, (terms, weights), dtype)
        return products[:size], products[size:]

    def _new_gram(self, weights: Floats, dtype: Precision) -> Reals:
        Z = self.Z
        mean = Z.mean[self.features]
        scale = Z.scale[self.features]
        if weights is Z.unit_weights:
            return Z.data.once(_column_gram, self._subset, mean, scale, weights, dtype)
        return Z.data.column_gram(self._subset, mean, scale, weights, dtype)

    def sums(self, weights: Floats) -> Floats:
        return np.append(self.Z.weighted_sums(weights)[self.features], weights.sum())

    def sums_of_each(self, weights: Floats) -> Floats:
        """`sums` for each row of ``weights``, in one pass."""
        return np.column_stack([self.Z.sums(weights)[:, self.features], weights.sum(axis=1)])

    def product(self, coefs: Floats) -> Floats:
        (index,) = self.Z.product(coefs[None, :-1], self._subset)
        return index + coefs[-1]

    def sum_rows(
        self, function: RowFunction, weights: Floats, by_row: ByRow, dtype: Precision
    ) -> Floats:
        """The sum of ``function`` over blocks of rows, each times its weight's root."""
        mean, scale = self.Z.mean[self.features], self.Z.scale[self.features]
        on_block = partial(_scale_first, function, mean, scale, dtype)
        entries = gram_entries(len(mean))
        return self.Z.data.sum_rows(on_block, (weights, *by_row), self._subset, entries)


class CachedColumns(Columns):
    """Columns gathered from X: those at ``cache_idx`` in the cache ``Zt``, or all of it."""

    def __init__(
        self, Z: Standardized, features: Ints, Zt: Floats, cache_idx: Ints | None = None
    ) -> None:
        super().__init__(Z, features)
        self.Zt = frozen(Zt)
        self.cache_idx = np.arange(len(Zt)) if cache_idx is None else cache_idx

    @property
    def caches_all(self) -> bool:
        """Whether the cache has every column of X, and not just these."""
        return len(self.Zt) == self.Z.shape[1]

    def scaled(
        self, weights: Floats, scale: Floats, dtype: Precision, rows: slice = slice(None)
    ) -> Reals:
        """The columns transposed, each times its scale and the roots of the weights."""
        top, bottom, _ = rows.indices(len(weights))
        out = np.empty((len(scale), bottom - top), dtype)
        scale_columns(self.Zt, self.cache_idx, scale, weights, top, out)
        return out

    def read(self, places: slice) -> Floats:
        return self.Zt[self.cache_idx[places]]

    def moments(self, weights: Floats, terms: Floats, dtype: Precision) -> tuple[Reals, Floats]:
        return self.gram(weights, dtype), self.sums_of_each(terms)

    def _new_gram(self, weights: Floats, dtype: Precision) -> Reals:
        """Under the rows' own weights, fits that share every column cut theirs from one matrix."""
        data = self.Z.data
        if dtype == np.float64 and self.work <= CHEAP_WORK and data.n_fits == 1:
            block = self.scaled(weights, np.ones(len(self.cache_idx) + 1), dtype)
            return block @ block.T
        narrow = dtype == np.float32 and len(self.cache_idx) <= _NARROW
        if data.n_fits > 1 and weights is self.Z.unit_weights and self.caches_all:
            whole = data.in_common(_whole_gram, self.Zt, weights, dtype, narrow)
            if whole is not None:
                with_ones = np.append(self.cache_idx, -1)
                return whole[np.ix_(with_ones, with_ones)]
        return _gram(self.Zt, self.cache_idx, weights, dtype, narrow)

    def sums(self, weights: Floats) -> Floats:
        sums = np.empty(len(self.cache_idx) + 1)
        column_sums(self.Zt, self.cache_idx, weights, sums)
        return sums

    def sums_of_each(self, weights: Floats) -> Floats:
        sums = np.empty((len(weights), len(self.cache_idx) + 1))

        def fill(some: slice) -> None:
            for each, out in zip(weights[some], sums[some]):
                column_sums(self.Zt, self.cache_idx, each, out)

        by_bands(fill, len(weights), len(self.cache_idx) * weights.shape[1])
        return sums

    def product(self, coefs: Floats) -> Floats:
        out = np.empty(self.Zt.shape[1])
        combine_columns(self.Zt, self.cache_idx, coefs, out)
        return out

    def sum_rows(
        self, function: RowFunction, weights: Floats, by_row: ByRow, dtype: Precision
    ) -> Floats:
        ones = np.ones(len(self.cache_idx) + 1)

        def of_band(rows: slice) -> Floats:
            block = np.ascontiguousarray(self.scaled(weights, ones, dtype, rows).T)
            return function(block, *parts_of(by_row, rows))

        return add_up(of_band, _bands(len(weights), len(ones)), self.work / OPERATIONS_PER_ENTRY)

    def leverages(self, weights: Floats, scale: Floats, inverse: Reals) -> Floats:
        """The leverage of each row, given L⁻¹ for the scaled columns."""
        dtype = np.float32 if inverse.dtype == np.float32 else np.float64

        out = np.empty(len(weights))

        def of_band(rows: slice) -> None:
            quadratic_forms(inverse, self.scaled(weights, scale, dtype, rows), out[rows])

        run(of_band, _bands(len(weights), len(scale)), self.work / OPERATIONS_PER_ENTRY)
        return out


def _products(block: Reals, terms: Floats, weights: Floats) -> Floats:
    """A block's Gram matrix, and under it the sums. Its rows are times the weights' roots."""
    with np.errstate(all="ignore"):  # A thread has settings of its own.
        sums = (terms / np.sqrt(weights + TINY)).astype(block.dtype) @ block
        return np.concatenate((block.T @ block, sums), dtype=np.float64)


def _scale_first(
    function: RowFunction,
    mean: Floats,
    scale: Floats,
    dtype: Precision,
    block: Floats,
    weights: Floats,
    *parts: Floats,
) -> Floats:
    return function(scaled_rows(mean, scale, dtype, block, weights), *parts)


def _bands(n_rows: int, size: int) -> list[slice]:
    return spans(n_rows, gram_entries(size) // size)


def _gram(Zt: Floats, cache_idx: Ints, weights: Floats, dtype: Precision, narrow: bool) -> Floats:
    n = len(weights)
    size = len(cache_idx) + 1

    def of_band(rows: slice) -> Floats:
        gram = np.empty((size, size))
        narrow_gram(Zt, cache_idx, weights, rows.start, rows.stop, gram)
        return gram

    def block_of(rows: slice) -> Reals:
        block = np.empty((size, rows.stop - rows.start), dtype)
        scale_columns(Zt, cache_idx, np.ones(size), weights, rows.start, block)
        return block

    if narrow:
        return add_up(of_band, spans(n, _NARROW_BAND), n * size**2 / OPERATIONS_PER_ENTRY)
    return np.asarray(gram_of(block_of, size, n), np.float64)


def _whole_gram(_: Data, Zt: Floats, weights: Floats, dtype: Precision, narrow: bool) -> Floats:
    return _gram(Zt, np.arange(len(Zt)), weights, dtype, narrow)


def _column_gram(
    data: Data,
    features: Ints | None,
    mean: Floats,
    scale: Floats,
    weights: Floats,
    dtype: Precision,
) -> Reals:
    return data.column_gram(features, mean, scale, weights, dtype)


def _whole_cache(data: Data, mean: Floats, scale: Floats) -> Floats:
    return frozen(standardize_block(data.gather(np.arange(data.shape[1])), mean, scale))


def max_cached(shape: tuple[int, int], bits_each: int = 64) -> int:
    """How many columns of X may be gathered at once."""
    n, p = shape
    share = min(_CACHED_SHARE, _CACHED_BYTES * bits_each / 64)
    return int(min(max(share * n * p, KEPT_ENTRIES), _MAX_CACHED) // n)


def _common_cache(Z: Standardized) -> Floats | None:
    """Every column, if so many fits share X that their first sets would cost more."""
    n, p = Z.shape
    if p > n or p**2 > Z.data.n_fits * FIRST_SET_SIZE**2 or n * p > _MAX_IN_COMMON:
        return None
    return Z.data.in_common(_whole_cache, Z.mean, Z.scale)


def cache_columns(Z: Standardized, features: Ints, earlier: Columns | None = None) -> CachedColumns:
    """Cache these columns, given in increasing order. Those in ``earlier`` are not read again."""
    if isinstance(earlier, CachedColumns) and earlier.caches_all:
        return CachedColumns(Z, features, earlier.Zt, features)
    if (common := _common_cache(Z)) is not None:
        return CachedColumns(Z, features, common, features)
    if not isinstance(earlier, CachedColumns) or not len(earlier.features):
        return CachedColumns(Z, features, Z.read(features))
    found = np.minimum(earlier.features.searchsorted(features), len(earlier.features) - 1)
    Zt = earlier.Zt[earlier.cache_idx[found]]
    (new,) = (earlier.features[found] != features).nonzero()
    if len(new):
        Zt[new] = Z.read(features[new])
    return CachedColumns(Z, features, Zt)


def select_columns(Z: Standardized, features: Ints, earlier: Columns | None = None) -> Columns:
    """As `cache_columns`, unless they are too many."""
    if len(features) <= max_cached(Z.shape, Z.data.bits_each):
        return cache_columns(Z, features, earlier)
    return Columns(Z, features)
