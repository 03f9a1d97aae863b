"""Some rows of X, with the others left where they are."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._support.types import Array
from .base import BLOCK_ENTRIES, ByRow, Data, Reach, RowFunction, parts_of
from .entry_score import EntryScore


def _on_kept_rows(function: RowFunction, block: Array, kept: Array, *parts: Array) -> Array:
    return function(block[kept], *parts_of(parts, kept))


def _on_subset(whole: Data, keep: Array, function: Callable[..., Any], *arguments: Any) -> Any:
    return function(RowSubset(whole, keep), *arguments)


class RowSubset(Data):
    """The rows that ``keep`` marks. Errors still name rows by their place in the whole."""

    def __init__(self, whole: Data, keep: Array) -> None:
        self.whole, self.keep, self.n_fits = whole, keep, whole.n_fits
        self.shape, self.sample_shape = (int(keep.sum()), whole.shape[1]), whole.sample_shape

    def _spread(self, weights: Array) -> Array:
        spread = np.zeros((*weights.shape[:-1], len(self.keep)), weights.dtype)
        spread[..., self.keep] = weights
        return spread

    def in_common(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.whole.in_common(_on_subset, self.keep, function, *arguments)

    def reach(self, weights: Array, score: EntryScore, mix: Array) -> Reach | None:
        return self.whole.reach(self._spread(weights), score, mix)

    def unchecked_sums(self, weights: Array, score: EntryScore, squares: bool) -> Array:
        return self.whole.unchecked_sums(self._spread(weights), score, squares)

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        return self.whole.first_bad_entry(score)

    def band(self, rows: slice) -> Array:
        numbers = np.flatnonzero(self.keep)[rows]
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        return np.vstack([self.whole.band(slice(run[0], run[-1] + 1)) for run in runs])

    def gather(self, columns: Array) -> Array:
        block = self.whole.gather(columns)
        if not np.isfinite(block[~self.keep]).all():  # As a pass would, for rows of no weight.
            self.refuse()
        return block.T.compress(self.keep, axis=1).T

    def product(self, coefs: Array, columns: Array | None = None) -> Array:
        return self.whole.product(coefs, columns)[:, self.keep]

    def sum_rows(
        self, function: RowFunction, by_row: ByRow, columns: Array | None = None,
        entries: int = BLOCK_ENTRIES,
    ) -> Array:  # fmt: skip
        by_row = self.keep, *map(self._spread, by_row)
        return self.whole.sum_rows(partial(_on_kept_rows, function), by_row, columns, entries)

    def stack_rows(self, function: RowFunction, by_row: ByRow = ()) -> Array:
        by_row = self.keep, *map(self._spread, by_row)
        return self.whole.stack_rows(partial(_on_kept_rows, function), by_row)

    def row_gram(self, mean: Array, scale: Array, dtype: Any = np.float64) -> Array:
        return self.whole.row_gram(mean, scale, dtype)[np.ix_(self.keep, self.keep)]

    def column_gram(
        self, columns: Array | None, mean: Array, scale: Array, weights: Array, dtype: Any
    ) -> Array:
        return self.whole.column_gram(columns, mean, scale, self._spread(weights), dtype)
