"""`solve_system` for a large matrix, in tiles that all threads can work on.

The tiles never depend on the number of threads, as LAPACK's would, and so neither do results.
"""

import math
from functools import partial

import numpy as np
from scipy import linalg

from ..._data.gram import OPERATIONS_PER_ENTRY
from ..._support.parallel import run, spans
from ..._support.types import Floats, Reals
from ...kernels.ep.ridge import SolvedSystem

TILE = 192  # Rows. BLAS is near its peak on products so deep.
MIN_TILES = 5  # With fewer, LAPACK on one thread is as fast.


def solve_in_tiles(
    gram: Reals, scale: Floats, extra: Reals, vector: Floats, invert: bool, out: Reals
) -> SolvedSystem:
    size = len(out)
    bands = spans(size, TILE)
    work = size**3 / OPERATIONS_PER_ENTRY
    factor = np.empty_like(out) if invert else out
    with np.errstate(all="ignore"):  # An overflow shows as a matrix with no factor.
        run(partial(_form, gram, scale, extra, factor), bands[::-1], work)
        diagonal = factor.diagonal().astype(np.float64)
        corners = _factorize(factor, bands)
    inverse_diagonal = np.zeros(size)
    if corners is None:
        return SolvedSystem(np.zeros(size), inverse_diagonal, math.nan, math.nan, math.nan)
    solve = partial(linalg.solve_triangular, factor, lower=True, check_finite=False)
    half = solve(vector.astype(out.dtype))
    solution = solve(half, trans="T").astype(np.float64)
    if invert:
        parts = run(partial(_invert, factor, corners, out), range(len(bands)), work)
        inverse_diagonal = np.concatenate(parts)
    log_det = 2 * float(np.log(factor.diagonal(), dtype=np.float64).sum())
    explained = float(np.square(half, dtype=np.float64).sum())
    inflation = float(np.max(inverse_diagonal * diagonal)) + 0 * explained
    return SolvedSystem(solution, inverse_diagonal, log_det, explained, inflation)


def _form(gram: Reals, scale: Floats, extra: Reals, out: Reals, rows: slice) -> None:
    """Some rows of M, up to the diagonal."""
    band = out[rows, : rows.stop]
    with np.errstate(all="ignore"):
        np.multiply(gram[rows, : rows.stop] * scale[rows, None], scale[: rows.stop], out=band)
        if len(extra):
            band += extra[:, rows].T @ extra[:, : rows.stop]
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
    out[strip, strip] = corners[k]
    for rows, corner in zip(bands[k + 1 :], corners[k + 1 :]):
        above = slice(strip.start, rows.start)
        out[rows, strip] = -corner @ (factor[rows, above] @ out[above, strip])
    below = out[strip.start :, strip]
    return np.einsum("ij,ij->j", below, below, dtype=np.float64)
