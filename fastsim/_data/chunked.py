"""Dask arrays. Workers run the dense or sparse adapter on their own chunks."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import methodcaller
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from .._support.checks import as_real_array, check_real_type
from .._support.extras import require
from .._support.parallel import threads
from .._support.progress import count_pass
from .._support.types import Columns, Floats, Ints, Mask, Numbers, Precision, Reals, Result
from ..kernels.blocks import BLOCK
from .base import BlockGrams, ByRow, Data, EntryMap, RowFunction, parts_of
from .entry_score import EntryScore
from .gram import BLOCK_ENTRIES
from .local import local_data


def _dask() -> ModuleType:
    """Loaded on first use, so that importing fastsim does not import it."""
    return require("dask", "dask")


def _on_chunk(request: Callable[[Data], Result], chunk: Any) -> Result:
    with threads(1):  # Dask supplies the parallelism.
        return request(local_data(chunk if sparse.issparse(chunk) else as_real_array("X", chunk)))


def _ask(chunk: Any, method: str, *arguments: object) -> Any:
    """A task that calls a `Data` method on a chunk. The partial hides the arguments from Dask."""
    return _dask().delayed(partial(_on_chunk, methodcaller(method, *arguments)), pure=False)(chunk)


def _map_chunk(function: EntryMap, chunk: Any, values: Floats) -> Any:
    if not sparse.issparse(chunk):
        return function(as_real_array("X", chunk), values)
    entries = sparse.coo_array(chunk)
    mapped = function(entries.data, values[entries.col])
    return sparse.csr_array((mapped, (entries.row, entries.col)), chunk.shape)


def _add(*parts: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return sum(parts[1:], parts[0])


def _tree_sum(tasks: Iterable[Any]) -> Any:
    """Add on the workers, in a fixed order."""
    parts = list(tasks)
    while len(parts) > 1:
        parts = [_dask().delayed(_add)(*parts[k : k + 4]) for k in range(0, len(parts), 4)]
    return parts[0]


def _rechunk(array: Any, chunks: object) -> Any:
    """Rechunk by tasks. A cluster's default, peer-to-peer, does not take sparse chunks."""
    return array.rechunk(chunks, method="tasks")


def _cuts(sizes: tuple[int, ...]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends)]


class DaskData(Data):
    """A Dask array of vectors or matrices, chunked in any way."""

    def __init__(self, array: Any) -> None:
        check_real_type("X", array.dtype)
        if any(0 in sizes for sizes in array.chunks):
            array = _rechunk(array, [tuple(filter(None, sizes)) for sizes in array.chunks])
        self.array, self.sample_shape = array, array.shape[1:]
        self.shape = array.shape[0], int(np.prod(self.sample_shape))
        self.bands = _cuts(array.chunks[0])
        self.grid = array.to_delayed().reshape(len(self.bands), -1)
        # For each strip of chunks, the columns that it holds once samples are flattened.
        numbers = np.arange(self.shape[1]).reshape(self.sample_shape)
        cuts = [_cuts(sizes) for sizes in array.chunks[1:]]
        self.strips = [
            numbers[tuple(cut[k] for cut, k in zip(cuts, corner))].ravel()
            for corner in np.ndindex(array.numblocks[1:])
        ]

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        def ask(chunk: Any, rows: slice, strip: Ints) -> Any:
            return _ask(chunk, "unchecked_sums", weights[:, rows], score.on_columns(strip), squares)

        return self._by_strips(ask)

    def _by_strips(self, ask: Callable[[Any, slice, Ints], Any]) -> Floats:
        """Sums for each column, from a task for each chunk with its rows and columns."""
        tasks = [
            _tree_sum(ask(chunk, rows, strip) for rows, chunk in zip(self.bands, chunks))
            for strip, chunks in zip(self.strips, self.grid.T)
        ]
        parts = _dask().compute(*tasks)
        out = np.empty((len(parts[0]), self.shape[1]))
        for strip, part in zip(self.strips, parts):
            out[:, strip] = part
        return out

    def _times(self, method: str, shares: list[tuple[int, tuple[object, ...]]]) -> Floats:
        """Sums for each row, over some strips, each with its arguments."""
        tasks = [
            _tree_sum(_ask(chunks[k], method, *arguments) for k, arguments in shares)
            for chunks in self.grid
        ]
        return np.hstack(_dask().compute(*tasks))

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        corners = [(rows.start, strip) for rows in self.bands for strip in self.strips]
        tasks = [
            _ask(chunk, "first_bad_entry", score.on_columns(strip))
            for (_, strip), chunk in zip(corners, self.grid.flat)
        ]
        found = [
            (top + entry[0], int(strip[entry[1]]), entry[2])
            for (top, strip), entry in zip(corners, _dask().compute(*tasks))
            if entry is not None
        ]
        return min(found, default=None)

    def band(self, rows: slice) -> Numbers:
        tasks = [
            [_ask(chunk, "band", slice(max(rows.start - top, 0), rows.stop - top)) for chunk in own]
            for own, span in zip(self.grid, self.bands)
            if (top := span.start) < rows.stop and rows.start < span.stop
        ]
        parts = np.vstack([np.hstack(parts) for parts in _dask().compute(*tasks)])
        return parts[:, np.concatenate(self.strips).argsort()]

    def read(self, rows: slice, columns: Columns) -> Numbers:
        return DaskData(self.array[rows][:, columns]).band(slice(0, self.shape[0]))

    def _shares(self, columns: Ints | None) -> list[tuple[int, Ints, Ints | None]]:
        """Each strip that holds some of the columns, with their places in the list and in it."""
        if columns is None:
            return [(k, strip, None) for k, strip in enumerate(self.strips)]
        shares: list[tuple[int, Ints, Ints | None]] = []
        for k, strip in enumerate(self.strips):
            inside = np.searchsorted(strip, columns).clip(max=len(strip) - 1)
            if (held := np.flatnonzero(strip[inside] == columns)).size:
                shares.append((k, held, inside[held]))
        return shares

    def gather(self, columns: Ints) -> Floats:
        shares = self._shares(columns)
        tasks = [[_ask(chunk, "gather", own) for chunk in self.grid[:, k]] for k, _, own in shares]
        out = np.empty((self.shape[0], len(columns)), order="F")
        for (_, held, _), parts in zip(shares, _dask().compute(*tasks)):
            out[:, held] = np.concatenate(parts)
        return out

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        if not (shares := self._shares(columns)):
            return np.zeros((len(coefs), self.shape[0]))
        return self._times("product", [(k, (coefs[:, held], own)) for k, held, own in shares])

    def _on_whole_rows(
        self, method: str, function: RowFunction, by_row: ByRow, columns: Ints | None, *more: object
    ) -> list[Any]:
        """Tasks on chunks of whole rows. Where rows are split, workers trade their parts."""
        count_pass()
        array, chunks = self.array, self.grid[:, 0]
        if columns is not None:
            array = array.reshape(self.shape)[:, columns]
        if columns is not None or len(self.strips) > 1:
            whole = dict.fromkeys(range(1, array.ndim), -1)
            array = _rechunk(array, {0: "auto", **whole})
            chunks = array.to_delayed().ravel()
        return [
            _ask(chunk, method, function, parts_of(by_row, rows), *more)
            for rows, chunk in zip(_cuts(array.chunks[0]), chunks)
        ]

    def sum_rows(
        self,
        function: RowFunction,
        by_row: ByRow,
        columns: Ints | None = None,
        entries: int = BLOCK_ENTRIES,
    ) -> Floats:
        tasks = self._on_whole_rows("sum_rows", function, by_row, columns, None, entries)
        return _tree_sum(tasks).compute()

    def stack_rows(self, function: RowFunction, by_row: ByRow = ()) -> Floats:
        tasks = self._on_whole_rows("stack_rows", function, by_row, None)
        return np.concatenate(_dask().compute(*tasks))

    def row_gram(
        self, mean: Floats, scale: Floats, dtype: Precision = np.float64, rows: Mask | None = None
    ) -> Reals:
        count_pass()
        array = self.array.reshape(self.shape)
        if rows is not None:
            array = array[np.flatnonzero(rows)]
        if array.numblocks[0] > 1:
            array = _rechunk(array, {0: -1, 1: "auto"})
        return _tree_sum(
            _ask(chunk, "row_gram", mean[strip], scale[strip], dtype)
            for strip, chunk in zip(_cuts(array.chunks[1]), array.to_delayed().ravel())
        ).compute()

    def pair_sums(self, weights: Floats) -> Floats:
        return self._by_strips(lambda chunk, rows, _: _ask(chunk, "pair_sums", weights[:, rows]))

    def pair_product(self, coefs: Floats) -> Floats:
        return self._times(
            "pair_product", [(k, (coefs[:, own],)) for k, own in enumerate(self.strips)]
        )

    def block_grams(self, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
        """The block Gram matrices. A block split over two chunks moves to the second."""
        array = self.array.reshape(self.shape)
        cuts = np.cumsum(array.chunks[1][:-1], dtype=np.int64) // BLOCK * BLOCK
        widths = np.diff(np.unique([0, *cuts, self.shape[1]]))
        array = _rechunk(array, {1: tuple(widths.tolist())})
        parts = [
            [
                _ask(chunk, "block_grams", mean[strip], scale[strip], weights[rows])
                for strip, chunk in zip(_cuts(array.chunks[1]), chunks)
            ]
            for rows, chunks in zip(_cuts(array.chunks[0]), array.to_delayed())
        ]
        grams, row_squares = _dask().compute(
            [_tree_sum(part.grams for part in strip) for strip in zip(*parts)],
            [_tree_sum(part.row_squares for part in band) for band in parts],
        )
        return BlockGrams(np.concatenate(grams), np.concatenate(row_squares))

    def mapped(self, function: EntryMap, values: Floats) -> Data:
        arrays = require("dask.array", "dask")
        values = arrays.from_array(values.reshape(self.sample_shape), self.array.chunks[1:])
        meta = np.empty((0,) * self.array.ndim)
        return DaskData(
            arrays.map_blocks(partial(_map_chunk, function), self.array, values, meta=meta)
        )
