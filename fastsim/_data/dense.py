"""Arrays, memory maps and the columns of data frames."""

import mmap
from typing import Protocol, cast

import numpy as np

from .._support.parallel import MOST_TASKS
from .._support.types import Columns, Floats, Numbers
from .block_sums import readable_in_place
from .tiled import TiledData

_SMALL_ENTRIES = 2**21  # One thread reads so many in under a millisecond.


def _is_memory_mapped(array: object) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


class ArrayData(TiledData):
    """A two-dimensional array or memory map, of any real type and any strides."""

    def __init__(self, array: Numbers, sample_shape: tuple[int, ...] | None = None) -> None:
        self.array = array.view(np.uint8) if array.dtype == bool else array
        self.shape = n, p = array.shape
        self.sample_shape = sample_shape or (p,)
        self.by_rows = p > 1 and abs(array.strides[1]) <= abs(array.strides[0])
        if readable_in_place(self.array):
            # 64 MB still lets Ctrl-C through. The Python around a tile takes as long as reading a
            # megabyte.
            self.tile_entries = min(max(n * p // MOST_TASKS, 2**23 // array.itemsize), 2**23)
        self.gathers_cheaply = not _is_memory_mapped(array)
        if not self.gathers_cheaply:
            # Bands of about 256 MB keep the reads of a file larger than memory close together.
            self.streams = min(max(2**28 // (p * array.itemsize), 64), self.streams)

    def small_array(self) -> Floats | None:
        array = self.array
        is_plain = array.dtype == np.float64 and array.flags.forc and array.flags.aligned
        return cast(Floats, array) if is_plain and array.size <= _SMALL_ENTRIES else None

    def read(self, rows: slice, columns: Columns) -> Numbers:
        band = self.array[rows]
        if not isinstance(columns, slice) and band.flags.c_contiguous and band.flags.aligned:
            return band.take(columns, axis=1)  # Row by row; on other layouts it copies the band.
        return band[:, columns]


class SampleData(TiledData):
    """Matrix samples whose strides allow no flat view."""

    def __init__(self, samples: Numbers) -> None:
        self.samples = samples
        self.sample_shape = samples.shape[1:]
        self.shape = len(samples), samples[0].size

    def read(self, rows: slice, columns: Columns) -> Numbers:
        band = self.samples[rows]
        if isinstance(columns, slice):
            if columns == slice(None):
                return band.reshape(len(band), -1)
            columns = np.arange(columns.start, columns.stop)
        down, across = np.unravel_index(columns, self.sample_shape)
        return band[:, down, across]


class Column(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Numbers: ...


class ColumnData(TiledData):
    """Separate columns, each of its own type, as a data frame holds them."""

    by_rows, gathers_cheaply = False, True

    def __init__(self, columns: list[Column]) -> None:
        self.columns = columns
        self.shape = len(columns[0]), len(columns)
        self.sample_shape = (len(columns),)

    def read(self, rows: slice, columns: Columns) -> Numbers:
        numbers = range(self.shape[1])[columns] if isinstance(columns, slice) else columns
        return np.array([self.columns[j][rows] for j in numbers], np.float64).T
