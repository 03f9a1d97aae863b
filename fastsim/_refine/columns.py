"""Some standardised columns, and a last one of ones: held in memory, or read again for each use."""

from typing import Any

import numpy as np

from .._data.base import OPERATIONS_PER_ENTRY, frozen, gram_entries
from .._data.standardized import KEPT_ENTRIES, Standardized
from .._support.parallel import add_up, run, spans
from .._support.types import Array
from ..kernels.ridge import quadratic_forms
from ..kernels.scale import scale_block

_HELD_SHARE = 1 / 16  # Of the entries of X, for a larger set.
_MOST_HELD = 2**25  # 256 MB.


class Streamed:
    """Columns that stay in X."""

    def __init__(self, table: Standardized, numbers: Array) -> None:
        self.table, self.numbers = table, numbers
        self.work = table.shape[0] * (len(numbers) + 1) ** 2  # Of a Gram matrix.
        self._some = None if len(numbers) == table.shape[1] else numbers

    def gram(self, weights: Array, dtype: Any) -> Array:
        mean, scale = self.table.mean[self.numbers], self.table.scale[self.numbers]
        return self.table.data.column_gram(self._some, mean, scale, weights, dtype)

    def sums(self, weights: Array) -> Array:
        return np.append(self.table.sums(weights[None])[0, self.numbers], weights.sum())

    def product(self, coefs: Array) -> Array:
        return self.table.product(coefs[None, :-1], self._some)[0] + coefs[-1]


class Held(Streamed):
    """Columns gathered from X."""

    def __init__(self, table: Standardized, numbers: Array, block: Array) -> None:
        super().__init__(table, numbers)
        self.block, size = frozen(block), len(numbers) + 1
        self._zeros, self._ones = np.zeros(size), np.ones(size)
        self._bands = spans(len(block), gram_entries(size) // size)

    def scaled(self, weights: Array, scale: Array, dtype: Any, rows: Any = slice(None)) -> Array:
        """Some rows, times the roots of their weights and the columns' scale."""
        block = frozen(self.block[rows])
        out = np.empty(block.shape, dtype)
        scale_block(block, self._zeros, scale, weights[rows], out)
        return out

    def gram(self, weights: Array, dtype: Any) -> Array:
        def of_band(rows: slice) -> Array:
            block = self.scaled(weights, self._ones, dtype, rows)
            return (block.T @ block).astype(np.float64, copy=False)

        return add_up(of_band, self._bands, self.work / OPERATIONS_PER_ENTRY)

    def sums(self, weights: Array) -> Array:
        return weights @ self.block

    def product(self, coefs: Array) -> Array:
        return self.block @ coefs

    def leverages(self, weights: Array, scale: Array, inverse: Array) -> Array:
        """Of each row, given L⁻¹ for the scaled columns."""

        def of_band(rows: slice) -> Array:
            return quadratic_forms(inverse, self.scaled(weights, scale, inverse.dtype, rows))

        parts = run(of_band, self._bands, self.work / OPERATIONS_PER_ENTRY)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def most_held(shape: tuple[int, int]) -> int:
    """How many columns of X may be gathered at once."""
    n, p = shape
    return int(min(max(_HELD_SHARE * n * p, KEPT_ENTRIES), _MOST_HELD) // n)


def hold(table: Standardized, numbers: Array, earlier: Streamed | None = None) -> Held:
    """The columns with these numbers, which rise. Those held ``earlier`` are not read again."""
    if not isinstance(earlier, Held) or not len(earlier.numbers):
        return Held(table, numbers, table.block(numbers))
    places = np.minimum(earlier.numbers.searchsorted(numbers), len(earlier.numbers) - 1)
    block = earlier.block.take(np.append(places, -1), axis=1)
    if len(new := (earlier.numbers[places] != numbers).nonzero()[0]):
        block[:, new] = table.block(numbers[new])[:, :-1]
    return Held(table, numbers, block)


def select(table: Standardized, numbers: Array, earlier: Streamed | None = None) -> Streamed:
    """As `hold`, unless they are too many."""
    few = len(numbers) <= most_held(table.shape)
    return hold(table, numbers, earlier) if few else Streamed(table, numbers)
