"""`invert_factor` for a matrix of any size. A large one is cut into tiles for all threads.

The tiles never depend on the number of threads, as LAPACK's would, and so neither do results.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.gram import OPERATIONS_PER_ENTRY
from ..._support.parallel import by_bands, run
from ..._support.types import Floats, Reals
from ...kernels.cholesky import TILE, take_step
from ...kernels.ridge import invert_factor

MIN_TILED = 3 * TILE  # On a smaller matrix, LAPACK on one thread is as fast.


class Factor(NamedTuple):
    """The inverse factor of M = L Lᵀ = I + S G S. No variance is inverted, so one may be zero."""

    inverse: Reals  # L⁻¹
    diagonal: Floats  # Of M⁻¹.
    inflation: float  # The factor by which rounding errors grow. Infinite if M has no factor.

    def whiten(self, rows: Reals) -> Reals:
        """``rows @ L⁻ᵀ``. Each band of the result skips the zeros of the triangle."""
        out = np.empty_like(rows)

        def of_band(band: slice) -> None:
            np.matmul(rows[:, : band.stop], self.inverse[band, : band.stop].T, out=out[:, band])

        by_bands(of_band, len(self.inverse), rows.size / OPERATIONS_PER_ENTRY)
        return out

    def solve_whitened(self, rows: Reals) -> Reals:
        """``rows @ L⁻¹``. After `whiten`, that completes a product with M⁻¹."""
        out = np.empty_like(rows)

        def of_band(band: slice) -> None:
            np.matmul(rows[:, band.start :], self.inverse[band.start :, band], out=out[:, band])

        by_bands(of_band, len(self.inverse), rows.size / OPERATIONS_PER_ENTRY)
        return out


def factorize(gram: Reals, scale: Floats) -> Factor:
    if len(gram) >= MIN_TILED:
        return factorize_in_tiles(gram, scale)
    inverse, diagonal = np.empty_like(gram), np.empty(len(gram))
    return Factor(inverse, diagonal, invert_factor(gram, scale, inverse, diagonal))


def factorize_in_tiles(gram: Reals, scale: Floats) -> Factor:
    size = len(gram)
    inverse, diagonal = np.zeros(gram.shape, gram.dtype), np.zeros(size)
    step = partial(take_step, gram, scale, np.empty_like(gram), inverse, diagonal)
    count = -(-size // TILE)
    for k in range(-1, count):
        tasks = [*range(k + 1, count), *range(k)] if k >= 0 else [0]  # The longest go first.
        work = 2 * size * (k + 1) * TILE**2 / OPERATIONS_PER_ENTRY
        if not all(run(partial(step, k), tasks, work)):
            return Factor(inverse, diagonal, math.inf)
    with np.errstate(all="ignore"):  # An overflow shows as a matrix with no factor.
        inflations = diagonal * (1 + scale * gram.diagonal() * scale)
    return Factor(inverse, diagonal, float(np.nan_to_num(inflations.max(), nan=math.inf)))
