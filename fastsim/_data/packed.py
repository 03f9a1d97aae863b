"""Genotypes at two bits each, as PLINK stores them."""

from copy import copy

import numpy as np

from .._support.parallel import add_up, run, spans
from .._support.types import Columns, Floats, Ints, Mask, Numbers, Precision, Reals
from ..kernels.packed import PER_BYTE, Bits, combine_packed, dot_packed, unpack, unpack_rows
from .base import Data, EntryMap
from .entry_score import EntryScore, aligned_zeros, round_up
from .tiled import TiledData

_COUNTS = np.array([2, np.nan, 1, 0])  # Of the first allele, for each code.
_AS_BYTES = np.array([2, -1, 1, 0], np.float32)
_LINE = 16  # Entries: a cache line of float32.
_TASK_ENTRIES = 2**25  # A few milliseconds.
_MANY_SUMS = 8  # Beyond these, unpacking a tile for BLAS is faster than taking two at a time.
_TILE_SHAPE = 2048, 64  # For that: 1 MB, which stays in the second-level cache.


class PackedData(TiledData):
    """Some ``rows``, in any order, of the columns that begin at the ``starts`` in the ``bits``.

    Sums take every row up to the last that is wanted, with no weight on the others.
    """

    by_rows, gathers_cheaply = False, True
    tile_entries = 2**21
    bits_each = 2

    def __init__(self, bits: Bits, starts: Ints, rows: Ints) -> None:
        first = int(rows.min()) // PER_BYTE
        self._bits, self._starts, self._rows = bits, starts + first, rows - PER_BYTE * first
        self.shape, self.sample_shape = (len(rows), len(starts)), (len(starts),)
        self._length = round_up(int(self._rows.max()) + 1, _LINE)
        self._is_a_run = bool((np.diff(rows) == 1).all())
        self._values = np.broadcast_to(_COUNTS, (len(starts), len(_COUNTS)))
        self._has_counts = True  # Whether only a missing call may map to another value.
        self._tally: list[Floats] = []  # Empty until it is needed. Mapped copies share it.

    def mapped(self, function: EntryMap, values: Floats) -> Data:
        other = copy(self)
        other._values = np.asarray(function(self._values.T, values).T, np.float64)
        other._has_counts = bool((other._values == _COUNTS)[:, ~np.isnan(_COUNTS)].all())
        return other

    def read(self, rows: slice, columns: Columns) -> Numbers:
        """Read a block: as bytes if nothing is missing, since those are multiplied exactly."""
        own, starts = self._rows[rows], np.array(self._starts[columns])
        if self._has_counts:
            block = self._unpack(own, starts, np.tile(_AS_BYTES, (len(starts), 1)), np.int8)
            if block.min(initial=0) >= 0:
                return block
        return self._unpack(own, starts, np.array(self._values[columns], order="C"), np.float64)

    def strip(self, columns: slice, mean: Floats) -> Reals:
        values = np.array(self._values[columns] - mean[:, None], np.float32, order="C")
        block = self._unpack(self._rows, np.array(self._starts[columns]), values, np.float32)
        return np.asarray(block.T, np.float32)

    def _unpack(
        self, rows: Ints, starts: Ints, values: Reals, dtype: type[np.int8 | np.floating]
    ) -> Numbers:
        if not self._is_a_run:
            out = np.empty((len(starts), len(rows)), dtype)
            unpack_rows(self._bits, starts, values, rows, out)
            return out.T
        first, skipped = divmod(int(rows[0]), PER_BYTE)
        out = np.empty((len(starts), round_up(skipped + len(rows), _LINE)), dtype)
        unpack(self._bits, starts + first, values, out)
        return out[:, skipped : skipped + len(rows)].T

    def _count_codes(self) -> Floats:
        """How many of the rows have each code, in each column."""
        if not self._tally:
            n, p = self.shape
            marks = (np.tile(each, (p, 1)) for each in np.eye(len(_COUNTS), dtype=np.float32)[:-1])
            some = np.vstack([self._sums(np.ones((1, n)), table) for table in marks])
            self._tally.append(np.column_stack((*some, n - some.sum(axis=0))))
        return self._tally[0]

    def _finite(self, values: Floats, dtype: Precision) -> tuple[Reals, Mask]:
        """The values with non-finite ones set to zero, and the columns where such a one occurs."""
        is_finite = np.isfinite(values)
        spoilt = np.where(is_finite, 0, self._count_codes()).sum(axis=1) > 0
        return np.array(np.where(is_finite, values, 0), dtype, order="C"), spoilt

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        table, spoilt = self._finite(score(self._values.T).T, np.float64)
        out = self._sums_or_tallies(weights, table)
        if squares:
            out = np.vstack([out, self._sums_or_tallies(weights[-1:], table**2)])
        out[:, spoilt] = np.nan
        return out

    def _sums_or_tallies(self, weights: Floats, table: Reals) -> Floats:
        """The weighted sums. Equal weights use the counts of the codes, and need no pass."""
        out = np.outer(weights[:, 0], np.einsum("jk,jk->j", table, self._count_codes()))
        if (varies := np.ptp(weights, axis=1) != 0).any():
            out[varies] = self._sums(weights[varies], table)
        return out

    def pair_sums(self, weights: Floats) -> Floats:
        table, spoilt = self._finite(self._values, np.float32)
        return np.where(spoilt, np.nan, self._sums(weights, table))

    def _sums(self, weights: Floats, table: Reals) -> Floats:
        spread = aligned_zeros(round_up(len(weights), 2), self._length, table.dtype)
        for own, given in zip(spread, weights):
            own[:] = np.bincount(self._rows, given, self._length)
        is_many = len(weights) > _MANY_SUMS
        strips = spans(len(table), max(_TASK_ENTRIES // spread.size * 2, _TILE_SHAPE[1]))
        out = np.empty((len(weights), len(table)))

        def fill(strip: slice) -> None:
            of_strip = self._by_product if is_many else self._by_pairs
            out[:, strip] = of_strip(self._starts[strip], table[strip], spread)[: len(weights)]

        run(fill, strips, self._length * len(table))
        return out

    def _by_pairs(self, starts: Ints, table: Reals, weights: Reals) -> Floats:
        out = np.zeros((len(weights), len(starts)))
        for pair in spans(len(weights), 2):
            dot_packed(self._bits, starts, table, weights[pair], out[pair])
        return out

    def _by_product(self, starts: Ints, table: Reals, weights: Reals) -> Floats:
        height = min(_TILE_SHAPE[0], self._length)
        out = np.zeros((len(starts), len(weights)))
        for some in spans(len(starts), _TILE_SHAPE[0] * _TILE_SHAPE[1] // height):
            for rows in spans(self._length, height):
                tile = np.empty((some.stop - some.start, rows.stop - rows.start))
                unpack(self._bits, starts[some] + rows.start // PER_BYTE, table[some], tile)
                out[some] += tile @ weights[:, rows].T
        return out.T

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        return self._product(coefs, columns, np.float64)

    def pair_product(self, coefs: Floats) -> Floats:
        return self._product(coefs, None, np.float32)

    def _product(self, coefs: Floats, columns: Ints | None, dtype: Precision) -> Floats:
        some = slice(None) if columns is None else columns
        table, spoilt = self._finite(self._values, dtype)
        if spoilt[some].any() or not coefs.size:
            return super().product(coefs, columns)
        starts, table = self._starts[some], table[some]

        def of_strip(strip: slice) -> Floats:
            own = np.zeros((round_up(len(coefs), 2), strip.stop - strip.start), dtype)
            own[: len(coefs)] = coefs[:, strip]
            out = aligned_zeros(len(own), self._length, dtype)
            for pair in spans(len(own), 2):
                combine_packed(self._bits, starts[strip], table[strip], own[pair], out[pair])
            return out.astype(np.float64, copy=False)

        strips = spans(len(starts), max(_TASK_ENTRIES // self._length, _TILE_SHAPE[1]))
        return add_up(of_strip, strips, self._length * len(starts))[: len(coefs), self._rows]
