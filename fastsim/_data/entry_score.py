"""An entrywise score in the form that the kernels take."""

from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
from numpy.typing import DTypeLike

from .._support.types import ByColumn, Columns, Floats, Numbers, Reals
from ..kernels import sums


@overload
def aligned_zeros(height: int, width: int) -> Floats: ...
@overload
def aligned_zeros(height: int, width: int, dtype: DTypeLike) -> Reals: ...
def aligned_zeros(height: int, width: int, dtype: DTypeLike = np.float64) -> Reals:
    """Zeros that start on a cache line, so that no load of eight lanes straddles two."""
    spare = np.zeros(height * width + 32, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + height * width].reshape(height, width)


def round_up(length: int, multiple: int = 8) -> int:
    return -(-length // multiple) * multiple


@dataclass(frozen=True, eq=False)
class EntryScore:
    """``gain * law(x - loc; shape)``, clipped to ±tau. The default is x itself.

    Each parameter is a scalar or has an entry for each column.
    """

    law: sums.Law = sums.LINEAR
    loc: ByColumn = 0.0
    shape: ByColumn = 0.0
    gain: ByColumn = 1.0
    tau: float | None = None

    @property
    def clip(self) -> bool | None:
        """The kernels' flag. None compiles the clipping away, where a score cannot reach tau."""
        if self.tau is None:
            return None
        if self.law == sums.STUDENT:
            peak = np.max(self.gain / (2 * np.sqrt(self.shape)))
        else:
            peak = np.max(self.gain) if self.law in (sums.LOGISTIC, sums.LAPLACE) else np.inf
        return None if peak <= self.tau else True

    @property
    def lower_bound(self) -> ByColumn:
        """Entries must lie above this."""
        return self.loc if self.law == sums.GAMMA else -np.inf

    def same_as(self, other: "EntryScore") -> bool:
        pairs = zip(vars(self).values(), vars(other).values())
        return all(own is theirs or np.array_equal(own, theirs) for own, theirs in pairs)

    def on_columns(self, columns: Columns | list[int]) -> "EntryScore":
        arrays = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        some: dict[str, Any] = {
            name: value[columns] for name, value in arrays.items() if value.ndim
        }
        return replace(self, **some) if some else self

    def table(self, width: int, padded: int) -> Floats:
        """The kernels' parameters for ``width`` columns, the last one repeated up to ``padded``."""
        table = aligned_zeros(3, padded)
        table[0, :width], table[1, :width] = self.loc, self.shape
        if self.tau is not None:
            table[2, :width] = self.tau / self.gain
        table[:, width:] = table[:, width - 1 : width]
        return table

    def __call__(self, block: Numbers) -> Floats:
        height, width = block.shape
        scores = aligned_zeros(height, round_up(width))
        scores[:, :width] = block
        sums.score_in_place(scores, self.law, self.table(width, scores.shape[1]), self.clip)
        scores = np.ascontiguousarray(scores[:, :width])
        scores *= self.gain  # In place: fresh memory would cost more than the score.
        return scores
