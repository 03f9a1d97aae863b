"""Arrays in files that are read by slices, such as h5py's and Zarr's."""

import math
from typing import Any

import numpy as np

from .._support.checks import as_real_array
from .._support.parallel import run, spans
from .._support.types import Columns, Floats, Ints, Numbers
from .tiled import TiledData

# What may be read at once, where the work cuts across the file's chunks: this share of X, within
# these bounds. Such a pass then decodes a chunk at most eight times, until X has 10⁹ entries.
_SHARE = 1 / 8
_LEAST_ROOM, _MOST_ROOM = 2**22, 2**27


def _whole_chunks(wanted: int, chunk: int, length: int) -> int:
    return min(max(wanted // chunk, 1) * chunk, length)


class StoredData(TiledData):
    """Tiles are made of the file's own chunks, so that a pass decodes each of them once."""

    def __init__(self, array: Any) -> None:
        self.array, self.sample_shape = array, tuple(array.shape[1:])
        self.shape = n, p = array.shape[0], math.prod(self.sample_shape)
        chunks = array.chunks or (1, 1)
        self.chunk_height = chunks[0]
        chunk_entries = chunks[0] * (chunks[1] if len(self.sample_shape) == 1 else p)
        self.room = max(min(int(_SHARE * n * p), _MOST_ROOM), _LEAST_ROOM, chunk_entries)
        if len(self.sample_shape) == 1:
            self.width = _whole_chunks(self.tile_entries // max(chunks[0], 64), chunks[1], p)
        else:
            self.width = p
        self.height = self._band_height(self.tile_entries // self.width, self.width)
        self.bands = spans(n, self.height)
        most = max(self.room // n, 1)
        self.slab_width = min(_whole_chunks(most, self.width, p), most)

    def _strip_width(self, wanted: int) -> int:
        return _whole_chunks(wanted, self.width, self.shape[1])

    def _band_height(self, wanted: int, width: int) -> int:
        height = _whole_chunks(wanted, self.chunk_height, self.shape[0])
        return max(min(height, self.room // max(width, 1)), 1)

    def tiles(self, entries: int, widest: int = 0) -> tuple[list[slice], list[slice]]:
        return self.bands, spans(self.shape[1], self.width)

    def _read_tile(self, rows: slice, columns: slice) -> Numbers:
        if len(self.sample_shape) == 1:
            return as_real_array("X", self.array[rows, columns])
        return as_real_array("X", self.array[rows]).reshape(-1, self.shape[1])[:, columns]

    def read(self, rows: slice, columns: Columns) -> Numbers:
        """Tile by tile, since Zarr holds all the chunks that a slice touches at once."""
        first, last, _ = rows.indices(self.shape[0])
        if isinstance(columns, slice):
            left, right, _ = columns.indices(self.shape[1])
            if last - first <= self.height and right - left <= self.width:
                return self._read_tile(rows, columns)
            columns = np.arange(left, right)
        out = np.empty((last - first, len(columns)), self.array.dtype)
        cuts = [0, *np.flatnonzero(np.diff(columns // self.width)) + 1, len(columns)]
        for some in map(slice, cuts[:-1], cuts[1:]):
            own = columns[some]
            inner = own - own[0] if own[-1] - own[0] >= len(own) else slice(None)
            for band in spans(len(out), self.height):
                tile = slice(first + band.start, first + band.stop), slice(own[0], own[-1] + 1)
                out[band, some] = self._read_tile(*tile)[:, inner]
        return out

    def gather(self, columns: Ints) -> Floats:
        if not len(columns):
            return np.zeros((self.shape[0], 0))
        parts = run(lambda rows: self.read(rows, columns), self.bands, math.prod(self.shape))
        return np.concatenate(parts, out=np.empty((self.shape[0], len(columns)), order="F"))
