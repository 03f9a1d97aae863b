"""`invert_factor` for a matrix of any size. A large one is cut into tiles for all threads.

The tiles never depend on the number of threads, as LAPACK's would, and so neither do results.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._data.gram import OPERATIONS_PER_ENTRY
from ..._support.parallel import run, spans
from ..._support.types import Floats, Reals
from ...kernels.ridge import invert_factor

TILE = 192  # Rows. BLAS is near its peak on products so deep.
_MIN_TILES = 5  # With fewer, LAPACK on one thread is as fast.


class Factor(NamedTuple):
    """Of M = L Lᵀ = I + S G S. No variance is ever inverted, so one may be zero."""

    inverse: Reals  # L⁻¹
    diagonal: Floats  # Of M⁻¹.
    inflation: float  # Of rounding. It is infinite if M has no factor.


def factorize(gram: Reals, scale: Floats) -> Factor:
    inverse, diagonal = np.empty_like(gram), np.empty(len(gram))
    invert = invert_in_tiles if len(gram) >= _MIN_TILES * TILE else invert_factor
    return Factor(inverse, diagonal, invert(gram, scale, inverse, diagonal))


def invert_in_tiles(gram: Reals, scale: Floats, out: Reals, diagonal: Floats) -> float:
    bands = spans(len(out), TILE)
    work = len(out) ** 3 / OPERATIONS_PER_ENTRY
    factor = np.empty_like(out)
    with np.errstate(all="ignore"):  # An overflow shows as a matrix with no factor.
        run(partial(_form, gram, scale, factor), bands[::-1], work)
        own = factor.diagonal().astype(np.float64)
        corners = _factorize(factor, bands)
    if corners is None:
        return math.inf
    diagonal[:] = np.concatenate(
        run(partial(_invert, factor, corners, out), range(len(bands)), work)
    )
    return float(np.nan_to_num(diagonal * own, nan=math.inf).max())


def _form(gram: Reals, scale: Floats, out: Reals, rows: slice) -> None:
    """Some rows of M, up to the diagonal."""
    band = out[rows, : rows.stop]
    with np.errstate(all="ignore"):
        np.multiply(gram[rows, : rows.stop] * scale[rows, None], scale[: rows.stop], out=band)
    np.einsum("ii->i", band[:, rows])[:] += 1


def _factorize(matrix: Reals, bands: list[slice]) -> list[Reals] | None:
    """Replace the lower triangle by L, a strip at a time. Returns the inverses of its corners."""
    cholesky, inverse = linalg.get_lapack_funcs(("potrf", "trtri"), (matrix,))
    corners = []
    for k, strip in enumerate(bands):
        done = slice(strip.start)

        def update(rows: slice, strip: slice = strip, done: slice = done) -> None:
            matrix[rows, strip] -= matrix[rows, done] @ matrix[strip, done].T

        work = (len(matrix) - strip.start) * strip.start * TILE / OPERATIONS_PER_ENTRY
        run(update, bands[k:], work)
        corner, failed = cholesky(matrix[strip, strip], lower=True)
        if failed or not np.isfinite(corner).all():
            return None
        matrix[strip, strip] = corner
        corners.append(inverse(corner, lower=True)[0])
        matrix[strip.stop :, strip] = matrix[strip.stop :, strip] @ corners[-1].T
    return corners


def _invert(factor: Reals, corners: list[Reals], out: Reals, k: int) -> Floats:
    """Write one strip of L⁻¹, and return its columns' sums of squares."""
    bands = spans(len(out), TILE)
    strip = bands[k]
    out[: strip.start, strip] = 0
    out[strip, strip] = corners[k]
    for rows, corner in zip(bands[k + 1 :], corners[k + 1 :]):
        above = slice(strip.start, rows.start)
        out[rows, strip] = -corner @ (factor[rows, above] @ out[above, strip])
    below = out[strip.start :, strip]
    return np.einsum("ij,ij->j", below, below, dtype=np.float64)
