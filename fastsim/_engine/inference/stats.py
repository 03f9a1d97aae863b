"""What a model keeps, to say how sure it is. Each record is stored as one array of its fields."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats


class ColumnStats(NamedTuple):
    z: Floats
    errors: Floats  # Standard errors, in X's units.
    mean_ratio: Floats  # Negative for near copies, whose effects do not follow their estimates.
    inclusion: Floats

    @classmethod
    def zeros(cls, p: int) -> "ColumnStats":
        return cls.unpack(np.zeros((len(cls._fields), p)))

    @classmethod
    def unpack(cls, stored: Floats) -> "ColumnStats":
        return cls(*stored)


class RowStats(NamedTuple):
    """Of some or all rows, held out."""

    index_values: Floats
    errors: Floats
    weights: Floats

    @classmethod
    def unpack(cls, stored: Floats) -> "RowStats":
        return cls(*stored)
