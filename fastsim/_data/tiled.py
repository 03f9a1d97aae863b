"""The passes over any dense storage that can hand out rectangular blocks."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from .._support.parallel import add_up, run, spans
from .._support.progress import count_pass
from .._support.types import Columns, Floats, Ints, Mask, Numbers, Precision, Reals
from ..kernels.blocks import BLOCK, TRIANGLE
from .base import (
    ROW_WORK,
    BlockGrams,
    ByRow,
    Data,
    EntryMap,
    LocalData,
    RowFunction,
    frozen,
    parts_of,
    scaled_rows,
)
from .block_sums import MANY_SUMS, BlockSums
from .entry_score import EntryScore, round_up
from .gram import BLOCK_ENTRIES, gram_of
from .tile_products import grams_of_tile, pair_times

_EVERYTHING = slice(None)
_WIDEST = 8192  # Columns of a tile, or its rows in Fortran order. Their sums stay in cache.
_WIDEST_OF_MANY, _WIDEST_PRODUCT = 512, 2048  # The same for many sums, and for coefficients.
_LEAST_HEIGHT, _LEAST_WIDTH = 64, 32  # Of a tile. With less, adding it up would be the cost.
_MISS_WORK = 20  # A cache miss takes as long as reading so many entries in order.
_SLAB = 2**20  # Entries. Rows so short that they make one run of memory are one stream.


def _even_spans(length: int, most: int) -> list[slice]:
    """Near-equal spans, each a multiple of eight long, and then the ragged end by itself."""
    whole = length - length % 8
    count = -(-whole // max(most, 8))
    count += count % 2 if count > 1 else 0
    cuts = spans(whole, round_up(-(-whole // max(count, 1))))
    return [*cuts, slice(whole, length)] if whole < length else cuts


class TiledData(LocalData):
    """Dense data. A subclass says how to `read` a block, and which way its memory runs."""

    by_rows = True  # Whether neighbours in a row are neighbours in storage.
    tile_entries = 2**19  # Small, unless reading a block allocates nothing.
    streams = 1024  # How many rows may be read side by side.
    gathers_cheaply = False  # Whether a few columns cost far less than a pass.
    slab_width = 0  # Of the columns to read at once for a Gram matrix, if a read decodes chunks.

    @abstractmethod
    def read(self, rows: slice, columns: Columns) -> Numbers:
        """A block in its own type, as a view if possible. ``columns`` is a slice or an array."""

    def _band_height(self, wanted: int, width: int) -> int:
        """How many rows of that width to read at once."""
        return wanted

    def _strip_width(self, wanted: int) -> int:
        """How many columns to read at once."""
        return wanted

    def tiles(self, entries: int, widest: int = _WIDEST) -> tuple[list[slice], list[slice]]:
        n, p = self.shape
        if n * p <= BLOCK_ENTRIES and p <= widest:  # Padding one tile is quicker than taking four.
            return [slice(0, n)], [slice(0, p)]
        if self.by_rows:
            width = min(p, widest, entries // _LEAST_HEIGHT)
            return _even_spans(n, min(entries // width, max(self.streams, _SLAB // p))), (
                _even_spans(p, width)
            )
        height = min(n, _WIDEST)
        return _even_spans(n, height), _even_spans(p, min(entries // height, widest))

    def _in_storage_order(self, bands: list[slice], strips: list[slice]) -> list[tuple[int, slice]]:
        if self.by_rows:
            return [(band, strip) for band in range(len(bands)) for strip in strips]
        return [(band, strip) for strip in strips for band in range(len(bands))]

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        n, p = self.shape
        bands, strips = self.tiles(
            self.tile_entries, _WIDEST_OF_MANY if len(weights) > MANY_SUMS else _WIDEST
        )
        summers: dict[int, BlockSums] = {}  # Each is made by the first task that needs it.
        out = np.empty((len(weights) + squares, p))

        def sum_tile(tile: tuple[int, slice]) -> Floats:
            band, strip = tile
            if band not in summers:
                summers[band] = BlockSums(weights[:, bands[band]], squares)
            part = summers[band](self.read(bands[band], strip), score.on_columns(strip))
            if band == 0:  # Here, and not in turn: the first write to a page is the slow one.
                out[:, strip] = part
            return part

        def add(tile: tuple[int, slice], part: Floats) -> None:
            if tile[0]:
                with np.errstate(all="ignore"):
                    out[:, tile[1]] += part

        run(sum_tile, self._in_storage_order(bands, strips), n * p, add)
        return out

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        bands, strips = self.tiles(TiledData.tile_entries)
        for rows in bands:
            found = []
            for strip in strips:
                block = self.read(rows, strip)
                bad = ~np.isfinite(block) | (block <= score.on_columns(strip).lower_bound)
                if bad.any():
                    i, j = divmod(int(bad.argmax()), bad.shape[1])
                    found.append((rows.start + i, strip.start + j, float(block[i, j])))
            if found:
                return min(found)
        return None

    def band(self, rows: slice) -> Numbers:
        return self.read(rows, _EVERYTHING)

    def strip(self, columns: slice, mean: Floats) -> Reals:
        """Whole columns in float32, one to a row. Each may be less its ``mean``, or not."""
        block = self.read(_EVERYTHING, columns).T
        if block.itemsize > 1:  # A column far from its origin would lose its digits.
            block = block - mean[:, None]
        return block.astype(np.float32)

    def gather(self, columns: Ints) -> Floats:
        n, m = self.shape[0], len(columns)
        out = np.empty((n, m), order="F")

        def fill(span: slice) -> None:
            if self.by_rows:
                out[span] = self.read(span, columns)
            else:
                out[:, span] = self.read(_EVERYTHING, columns[span])

        if m:
            # Each entry is a cache miss, unless its neighbours are wanted too.
            work = n * min(_MISS_WORK * m, ROW_WORK * self.shape[1])
            is_scattered = self.by_rows and self.gathers_cheaply and work == _MISS_WORK * m * n
            entries = BLOCK_ENTRIES // (8 if is_scattered else 2)  # Each is read, and then copied.
            run(fill, spans(n, entries // m) if self.by_rows else spans(m, entries // n), work)
        return out

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        n, m = self.shape[0], coefs.shape[1]
        width = min(m, _WIDEST_PRODUCT if self.by_rows else max(BLOCK_ENTRIES // n, _LEAST_WIDTH))
        width = min(self._strip_width(width), m)
        bands = spans(n, self._band_height(BLOCK_ENTRIES // max(width, 1), width))
        strips = spans(m, width)
        out = np.zeros((len(coefs), n))

        def multiply(tile: tuple[int, slice]) -> Floats:
            band, strip = tile
            block = self.read(bands[band], strip if columns is None else columns[strip])
            return coefs[:, strip] @ block.astype(np.float64, copy=False).T

        def add(tile: tuple[int, slice], part: Floats) -> None:
            out[:, bands[tile[0]]] += part

        run(multiply, self._in_storage_order(bands, strips), n * m * len(coefs), add)
        return out

    def _on_row_blocks(
        self, function: RowFunction, by_row: ByRow, columns: Ints | None, entries: int
    ) -> tuple[Callable[[slice], Floats], list[slice], float]:
        count_pass()
        n, width = self.shape[0], self.shape[1] if columns is None else len(columns)

        def apply(rows: slice) -> Floats:
            block = self.read(rows, _EVERYTHING if columns is None else columns)
            return function(frozen(block), *parts_of(by_row, rows))

        return apply, spans(n, self._band_height(entries // width, width)), ROW_WORK * n * width

    def row_gram(
        self, mean: Floats, scale: Floats, dtype: Precision = np.float64, rows: Mask | None = None
    ) -> Reals:
        n, p = self.shape
        count_pass()
        size = n if rows is None else int(np.count_nonzero(rows))

        def of_slab(slab: slice) -> Reals:
            held = self._some_rows(rows, slab) if self.slab_width else None

            def block_of(span: slice) -> Reals:
                strip = slice(slab.start + span.start, slab.start + span.stop)
                raw = self._some_rows(rows, strip) if held is None else held[:, span]
                block = np.subtract(raw, mean[strip], dtype=np.float64)
                block *= scale[strip]
                return block.astype(dtype, copy=False)

            return gram_of(block_of, size, slab.stop - slab.start, dtype)

        return add_up(of_slab, spans(p, self.slab_width or p), 0)

    def _some_rows(self, rows: Mask | None, columns: slice) -> Numbers:
        if rows is None:
            return self.read(_EVERYTHING, columns)
        width = columns.stop - columns.start
        bands = spans(len(rows), self._band_height(TiledData.tile_entries // width, width))
        return np.vstack(
            [self.read(band, columns)[rows[band]] for band in bands if rows[band].any()]
        )

    def column_gram(
        self, columns: Ints | None, mean: Floats, scale: Floats, weights: Floats, dtype: Precision
    ) -> Floats:
        if self.slab_width:  # Its own bands of rows decode each chunk once.
            return super().column_gram(columns, mean, scale, weights, dtype)
        count_pass()

        def block_of(rows: slice) -> Reals:
            block = self.read(rows, _EVERYTHING if columns is None else columns)
            return scaled_rows(mean, scale, dtype, block, weights[rows]).T

        return np.asarray(gram_of(block_of, len(mean) + 1, len(weights)), np.float64)

    def block_grams(self, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
        n, p = self.shape
        bands, strips = self.tiles(self.tile_entries)
        strips = spans(p, round_up(strips[0].stop, BLOCK))
        out = BlockGrams(np.zeros((-(-p // BLOCK), TRIANGLE), np.float32), np.zeros(n))

        def of_tile(tile: tuple[int, slice]) -> BlockGrams:
            band, strip = tile
            rows = bands[band]
            return grams_of_tile(self.read(rows, strip), mean[strip], scale[strip], weights[rows])

        def add(tile: tuple[int, slice], part: BlockGrams) -> None:
            band, strip = tile
            out.grams[strip.start // BLOCK :][: len(part.grams)] += part.grams
            out.row_squares[bands[band]] += part.row_squares

        run(of_tile, self._in_storage_order(bands, strips), ROW_WORK * n * p, add)
        return out

    def pair_sums(self, weights: Floats) -> Floats:
        return self._pair_times(weights, transposed=False)

    def pair_product(self, coefs: Floats) -> Floats:
        return self._pair_times(coefs, transposed=True)

    def _pair_times(self, pair: Floats, transposed: bool) -> Floats:
        n, p = self.shape
        bands, strips = self.tiles(self.tile_entries)
        out = np.zeros((2, n if transposed else p))

        def multiply(tile: tuple[int, slice]) -> Reals:
            band, strip = tile
            block = self.read(bands[band], strip)
            if transposed:
                return pair_times(pair[:, strip], block.T)
            return pair_times(pair[:, bands[band]], block)

        def add(tile: tuple[int, slice], part: Reals) -> None:
            band, strip = tile
            out[:, bands[band] if transposed else strip] += part

        run(multiply, self._in_storage_order(bands, strips), n * p, add)
        return out

    def mapped(self, function: EntryMap, values: Floats) -> Data:
        return _Mapped(self, function, values)


class _Mapped(TiledData):
    """Applies a function to each block as it is read."""

    def __init__(self, whole: TiledData, function: EntryMap, values: Floats) -> None:
        self.whole, self.function, self.values = whole, function, values
        self.shape, self.sample_shape = whole.shape, whole.sample_shape
        self.by_rows, self.streams = whole.by_rows, whole.streams
        self.gathers_cheaply, self.slab_width = whole.gathers_cheaply, whole.slab_width

    def _strip_width(self, wanted: int) -> int:
        return self.whole._strip_width(wanted)

    def _band_height(self, wanted: int, width: int) -> int:
        return self.whole._band_height(wanted, width)

    def tiles(self, entries: int, widest: int = _WIDEST) -> tuple[list[slice], list[slice]]:
        return self.whole.tiles(entries, widest)

    def read(self, rows: slice, columns: Columns) -> Numbers:
        return self.function(self.whole.read(rows, columns), self.values[columns])

    def gather(self, columns: Ints) -> Floats:
        return np.asfortranarray(self.function(self.whole.gather(columns), self.values[columns]))
