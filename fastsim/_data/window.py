"""Some columns of X, as a table of their own."""

import numpy as np

from .._support.types import Columns, Floats, Ints, Numbers
from .base import Data
from .dense import ArrayData
from .entry_score import EntryScore
from .tiled import TiledData

_MOST_HELD = 2**22  # Entries: 32 MB, as a working set may take.


def window_of(whole: Data, columns: Ints) -> Data:
    """A table of the increasing ``columns``. A few are copied; more are read in place."""
    if whole.shape[0] * len(columns) <= _MOST_HELD:
        block = whole.gather(columns)
        if np.isfinite(block.sum()):
            return ArrayData(block)
    return _Window(whole, columns)


class _Window(TiledData):
    """Columns read in place. Errors name them by their position in the whole X."""

    def __init__(self, whole: Data, columns: Ints) -> None:
        self._whole, self._columns = whole, columns
        self.shape, self.sample_shape = (whole.shape[0], len(columns)), (len(columns),)
        self.by_rows = isinstance(whole, TiledData) and whole.by_rows
        self.bits_each = whole.bits_each

    def read(self, rows: slice, columns: Columns) -> Numbers:
        if isinstance(self._whole, TiledData):
            return self._whole.read(rows, self._columns[columns])
        return self._whole.gather(self._columns[columns])[rows]

    def gather(self, columns: Ints) -> Floats:
        return self._whole.gather(self._columns[columns])

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        if (found := super().first_bad_entry(score)) is None:
            return None
        row, column, value = found
        return row, int(self._columns[column]), value
