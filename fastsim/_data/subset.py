"""Some rows of X, with the others left where they are."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._support.parallel import spans
from .._support.types import Floats, Ints, Mask, Numbers, Precision, Reals, Result, Scalar
from .base import BlockGrams, ByRow, Data, Reach, RowFunction, parts_of
from .entry_score import EntryScore
from .gram import BLOCK_ENTRIES

_MAX_WHOLE = 2**20  # Entries: 8 MB.


def _on_kept_rows(function: RowFunction, block: Floats, kept: Mask, *parts: Numbers) -> Floats:
    return function(block[kept], *parts_of(parts, kept))


def _on_subset(
    whole: Data, keep: Mask, function: Callable[..., Result], *arguments: object
) -> Result:
    return function(RowSubset(whole, keep), *arguments)


class RowSubset(Data):
    """The rows that ``keep`` marks. Errors still name rows by their place in the whole."""

    def __init__(self, whole: Data, keep: Mask) -> None:
        self.whole, self.keep, self.n_fits = whole, keep, whole.n_fits
        self.shares_passes, self.bits_each = whole.shares_passes, whole.bits_each
        self.shape, self.sample_shape = (int(keep.sum()), whole.shape[1]), whole.sample_shape

    @property
    def n_stored(self) -> int:
        return self.whole.n_stored

    def _spread(self, weights: NDArray[Scalar]) -> NDArray[Scalar]:
        spread = np.zeros((*weights.shape[:-1], len(self.keep)), weights.dtype)
        spread[..., self.keep] = weights
        return spread

    def in_common(self, function: Callable[..., Result], *arguments: object) -> Result | None:
        return self.whole.in_common(_on_subset, self.keep, function, *arguments)

    def reach(self, weights: Floats, score: EntryScore, mix: Floats) -> Reach | None:
        return self.whole.reach(self._spread(weights), score, mix)

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        return self.whole.unchecked_sums(self._spread(weights), score, squares)

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        return self.whole.first_bad_entry(score)

    def band(self, rows: slice) -> Numbers:
        numbers = np.flatnonzero(self.keep)[rows]
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        return np.vstack([self.whole.band(slice(run[0], run[-1] + 1)) for run in runs])

    def gather(self, columns: Ints) -> Floats:
        """Gather a few columns at a time, if the excluded rows would take most of the memory."""
        width = max(len(columns) * 2 * self.shape[0], _MAX_WHOLE) // len(self.keep)
        if width >= len(columns):
            return self._gather(columns)
        out = np.empty((self.shape[0], len(columns)), order="F")
        for some in spans(len(columns), width):
            out[:, some] = self._gather(columns[some])
        return out

    def _gather(self, columns: Ints) -> Floats:
        block = self.whole.gather(columns)
        if not np.isfinite(block[~self.keep]).all():  # As a pass would, for rows of no weight.
            self.refuse()
        return block.T.compress(self.keep, axis=1).T

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        return self.whole.product(coefs, columns)[:, self.keep]

    def sum_rows(
        self,
        function: RowFunction,
        by_row: ByRow,
        columns: Ints | None = None,
        entries: int = BLOCK_ENTRIES,
    ) -> Floats:
        by_row = self.keep, *map(self._spread, by_row)
        return self.whole.sum_rows(partial(_on_kept_rows, function), by_row, columns, entries)

    def stack_rows(self, function: RowFunction, by_row: ByRow = ()) -> Floats:
        by_row = self.keep, *map(self._spread, by_row)
        return self.whole.stack_rows(partial(_on_kept_rows, function), by_row)

    def row_gram(
        self, mean: Floats, scale: Floats, dtype: Precision = np.float64, rows: Mask | None = None
    ) -> Reals:
        keep = self.keep if rows is None else self._spread(rows)
        return self.whole.row_gram(mean, scale, dtype, keep)

    def block_grams(self, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
        whole = self.whole.block_grams(mean, scale, self._spread(weights))
        return whole._replace(row_squares=whole.row_squares[self.keep])

    def pair_sums(self, weights: Floats) -> Floats:
        return self.whole.pair_sums(self._spread(weights))

    def pair_product(self, coefs: Floats) -> Floats:
        return self.whole.pair_product(coefs)[:, self.keep]

    def column_gram(
        self, columns: Ints | None, mean: Floats, scale: Floats, weights: Floats, dtype: Precision
    ) -> Floats:
        return self.whole.column_gram(columns, mean, scale, self._spread(weights), dtype)
