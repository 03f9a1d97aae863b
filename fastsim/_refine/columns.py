"""Some standardised columns, and a last one of ones: held in memory, or read again for each use."""

from typing import Any

import numpy as np

from .._data import Data
from .._data.base import BLOCK_ENTRIES, OPERATIONS_PER_ENTRY, frozen, gram_entries
from .._data.standardized import KEPT_ENTRIES, Standardized, standardized_lines
from .._support.parallel import add_up, run, spans
from .._support.types import Array
from ..kernels.lines import DEPTH, mix_lines, narrow_gram, scale_lines, sum_lines
from ..kernels.ridge import quadratic_forms

FIRST_LISTED = 64  # In a working set. A solve on so many costs about as much as a small pass.
_HELD_SHARE = 1 / 16  # Of the entries of X, for a larger set.
_MOST_HELD = 2**25  # 256 MB.
_MOST_IN_COMMON = 2**24  # Entries: as many as the first sets of one batch of fits would take.
_NARROW = 128  # Columns. On more, BLAS makes their Gram matrix as fast as `narrow_gram` does.
_NARROW_BAND = 10 * DEPTH  # Rows. A thread's task then takes about a millisecond.


class Streamed:
    """Columns that stay in X."""

    def __init__(self, table: Standardized, numbers: Array) -> None:
        self.table, self.numbers = table, numbers
        self.work = table.shape[0] * (len(numbers) + 1) ** 2  # Of a Gram matrix.
        self._some = None if len(numbers) == table.shape[1] else numbers

    def gram(self, weights: Array, dtype: Any) -> Array:
        table, data = self.table, self.table.data
        asked = self._some, table.mean[self.numbers], table.scale[self.numbers], weights, dtype
        if weights is table.counts:
            return data.once(_column_gram, *asked)
        return data.column_gram(*asked)

    def sums(self, weights: Array) -> Array:
        return np.append(self.table.sums(weights[None])[0, self.numbers], weights.sum())

    def product(self, coefs: Array) -> Array:
        return self.table.product(coefs[None, :-1], self._some)[0] + coefs[-1]


class Held(Streamed):
    """Columns gathered from X: some ``places`` among ``lines``, or all of them."""

    def __init__(
        self, table: Standardized, numbers: Array, lines: Array, places: Array = None
    ) -> None:
        super().__init__(table, numbers)
        self.lines, self.places = frozen(lines), np.arange(len(lines)) if places is None else places

    def scaled(self, weights: Array, scale: Array, dtype: Any, rows: slice = slice(None)) -> Array:
        """A line for each column, times its scale and the roots of the weights."""
        top, bottom, _ = rows.indices(len(weights))
        out = np.empty((len(scale), bottom - top), dtype)
        scale_lines(self.lines, self.places, scale, weights, top, out)
        return out

    def on_rows(self, rows: Array) -> "Held":
        return Held(self.table, self.numbers, self.lines[self.places[:, None], rows])

    def gram(self, weights: Array, dtype: Any) -> Array:
        """Under the rows' own weights, fits that share every column cut theirs from one matrix."""
        narrow, table = dtype == np.float32 and len(self.places) <= _NARROW, self.table
        if table.data.n_fits > 1 and weights is table.counts and len(self.lines) == table.shape[1]:
            whole = table.data.in_common(_whole_gram, self.lines, weights, dtype, narrow)
            if whole is not None:
                return whole[np.ix_(*[np.append(self.places, -1)] * 2)]
        return _gram(self.lines, self.places, weights, dtype, narrow)

    def sums(self, weights: Array) -> Array:
        return sum_lines(self.lines, self.places, weights)

    def product(self, coefs: Array) -> Array:
        return mix_lines(self.lines, self.places, coefs)

    def leverages(self, weights: Array, scale: Array, inverse: Array) -> Array:
        """Of each row, given L⁻¹ for the scaled columns."""

        def of_band(rows: slice) -> Array:
            return quadratic_forms(inverse, self.scaled(weights, scale, inverse.dtype, rows), True)

        parts = run(of_band, _bands(len(weights), len(scale)), self.work / OPERATIONS_PER_ENTRY)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _bands(n_rows: int, size: int) -> list[slice]:
    return spans(n_rows, gram_entries(size) // size)


def _gram(lines: Array, places: Array, weights: Array, dtype: Any, narrow: bool) -> Array:
    n, size = len(weights), len(places) + 1

    def of_band(rows: slice) -> Array:
        if narrow:
            return narrow_gram(lines, places, weights, rows.start, rows.stop)
        block = np.empty((size, rows.stop - rows.start), dtype)
        scale_lines(lines, places, np.ones(size), weights, rows.start, block)
        return (block @ block.T).astype(np.float64, copy=False)

    bands = spans(n, _NARROW_BAND) if narrow else _bands(n, size)
    return add_up(of_band, bands, n * size**2 / OPERATIONS_PER_ENTRY)


def _whole_gram(_: Data, lines: Array, *how: Any) -> Array:
    return _gram(lines, np.arange(len(lines)), *how)


def _column_gram(data: Data, *asked: Any) -> Array:
    return data.column_gram(*asked)


def _all_lines(data: Data, mean: Array, scale: Array) -> Array:
    lines = data.gather(np.arange(len(mean))).T

    def standardize(some: slice) -> None:
        standardized_lines(lines[some].T, mean[some], scale[some])

    run(standardize, spans(len(lines), BLOCK_ENTRIES // lines.shape[1]), lines.size)
    return frozen(lines)


def most_held(shape: tuple[int, int]) -> int:
    """How many columns of X may be gathered at once."""
    n, p = shape
    return int(min(max(_HELD_SHARE * n * p, KEPT_ENTRIES), _MOST_HELD) // n)


def _common_lines(table: Standardized) -> Array:
    """Every column, if so many fits share X that their first sets would cost more; or None."""
    (n, p), data = table.shape, table.data
    if p > n or p**2 > data.n_fits * FIRST_LISTED**2 or n * p > _MOST_IN_COMMON:
        return None
    return data.in_common(_all_lines, table.mean, table.scale)


def hold(table: Standardized, numbers: Array, earlier: Streamed | None = None) -> Held:
    """The columns with these numbers, which rise. Those held ``earlier`` are not read again."""
    if isinstance(earlier, Held) and len(earlier.lines) == table.shape[1]:
        return Held(table, numbers, earlier.lines, numbers)
    if (lines := _common_lines(table)) is not None:
        return Held(table, numbers, lines, numbers)
    if not isinstance(earlier, Held) or not len(earlier.numbers):
        return Held(table, numbers, table.lines(numbers))
    found = np.minimum(earlier.numbers.searchsorted(numbers), len(earlier.numbers) - 1)
    lines = earlier.lines[earlier.places[found]]
    if len(new := (earlier.numbers[found] != numbers).nonzero()[0]):
        lines[new] = table.lines(numbers[new])
    return Held(table, numbers, lines)


def select(table: Standardized, numbers: Array, earlier: Streamed | None = None) -> Streamed:
    """As `hold`, unless they are too many."""
    few = len(numbers) <= most_held(table.shape)
    return hold(table, numbers, earlier) if few else Streamed(table, numbers)
