"""A simulated X that is never stored: each block is drawn again from its own seed."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._support.limits import check_memory
from .._support.parallel import run, spans, threads
from .._support.types import Columns, Floats
from .tiled import TiledData

_BLOCK_ENTRIES = 2**15  # Small, as gathering one column draws its whole block.


class SeededData(TiledData):
    """``draw(rng, n, columns)`` gives the n rows of a slice of columns."""

    by_rows = False

    def __init__(
        self,
        shape: tuple[int, int],
        draw: Callable[[np.random.Generator, int, slice], Floats],
        seed: int,
    ) -> None:
        self.shape, self.sample_shape, self.draw, self.seed = shape, shape[1:], draw, seed
        self.width = max(_BLOCK_ENTRIES // shape[0], 1)

    def _block(self, number: int) -> Floats:
        n, p = self.shape
        columns = slice(number * self.width, min((number + 1) * self.width, p))
        return self.draw(np.random.default_rng([self.seed, number]), n, columns)

    def tiles(self, entries: int, widest: int = 8192) -> tuple[list[slice], list[slice]]:
        """Whole blocks, so that a pass draws each once."""
        return [slice(0, self.shape[0])], spans(self.shape[1], 16 * self.width)

    def read(self, rows: slice, columns: Columns) -> Floats:
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        numbers, places = np.divmod(columns, self.width)
        out = np.empty((len(range(self.shape[0])[rows]), len(columns)), order="F")
        cuts = [0, *np.flatnonzero(np.diff(numbers)) + 1, len(columns)]
        for some in map(slice, cuts[:-1], cuts[1:]):
            out[:, some] = self._block(int(numbers[some.start]))[rows][:, places[some]]
        return out

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        n, p = self.shape
        check_memory(n * p, f"X of {n:,} x {p:,}", "Simulate it with lazy=True, and fit that.")
        out = np.empty(self.shape, dtype)

        def fill(number: int) -> None:
            out[:, number * self.width : (number + 1) * self.width] = self._block(number)

        with threads():
            run(fill, range(-(-p // self.width)), 10 * n * p)
        return out
