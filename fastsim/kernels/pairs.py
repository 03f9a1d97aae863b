"""Products of a tile of X with two vectors at once, in the vectors' precision.

A tile is a stack of lines that are contiguous: its rows in C order, or else its columns. Line k
begins at ``X[k * step]``. Four lines go at a time, and the last stands in for any that are missing.
"""

import numpy as np

from .._support.types import Floats, Numbers, Reals
from ._jit import kernel


@kernel(inline=True)
def _four_lines(X: Numbers, step: int, k: int, last: int) -> tuple[Numbers, ...]:
    a, b = X[k * step :], X[min(k + 1, last) * step :]
    c, d = X[min(k + 2, last) * step :], X[min(k + 3, last) * step :]
    return a, b, c, d


@kernel("reassoc", "contract")
def dot_lines(X: Numbers, step: int, vectors: Reals, out: Reals) -> None:
    """Write ``vectors @ lines.T``."""
    real = vectors.dtype.type
    u, v = vectors[0], vectors[1]
    last = out.shape[1] - 1
    for k in range(0, last + 1, 4):
        a, b, c, d = _four_lines(X, step, k, last)
        au = av = bu = bv = cu = cv = du = dv = real(0)
        for i in range(len(u)):
            au, av = au + real(a[i]) * u[i], av + real(a[i]) * v[i]
            bu, bv = bu + real(b[i]) * u[i], bv + real(b[i]) * v[i]
            cu, cv = cu + real(c[i]) * u[i], cv + real(c[i]) * v[i]
            du, dv = du + real(d[i]) * u[i], dv + real(d[i]) * v[i]
        for at, product in enumerate((au, av, bu, bv, cu, cv, du, dv)):
            out[at % 2, min(k + at // 2, last)] = product


@kernel(inline=True)
def _four_factors(vector: Reals, k: int) -> tuple[float, ...]:
    last = len(vector) - 1
    second = vector[min(k + 1, last)] * (k + 1 <= last)
    third = vector[min(k + 2, last)] * (k + 2 <= last)
    fourth = vector[min(k + 3, last)] * (k + 3 <= last)
    return vector[k], second, third, fourth


@kernel("contract")
def combine_lines(X: Numbers, step: int, vectors: Reals, out: Reals) -> None:
    """Add ``vectors @ lines`` to ``out``."""
    real = vectors.dtype.type
    u, v = out[0], out[1]
    last = vectors.shape[1] - 1
    for k in range(0, last + 1, 4):
        a, b, c, d = _four_lines(X, step, k, last)
        au, bu, cu, du = _four_factors(vectors[0], k)
        av, bv, cv, dv = _four_factors(vectors[1], k)
        for i in range(len(u)):
            w, x, y, z = real(a[i]), real(b[i]), real(c[i]), real(d[i])
            u[i] = u[i] + w * au + x * bu + y * cu + z * du
            v[i] = v[i] + w * av + x * bv + y * cv + z * dv


@kernel("contract")
def dot_sparse_lines(
    bounds: Numbers, places: Numbers, values: Floats, pair: Floats, out: Floats
) -> None:
    """As `dot_lines`, for lines as CSR or CSC stores them. The pairs run along the last axis."""
    for i in range(len(out)):
        first = second = 0.0
        for at in range(np.uint64(bounds[i]), np.uint64(bounds[i + 1])):
            place = np.uint64(places[at])
            first += values[at] * pair[place, 0]
            second += values[at] * pair[place, 1]
        out[i, 0], out[i, 1] = first, second


@kernel("contract")
def combine_sparse_lines(
    bounds: Numbers, places: Numbers, values: Floats, pair: Floats, out: Floats
) -> None:
    """Likewise, add each line times its pair of coefficients to ``out``."""
    for i in range(len(pair)):
        first, second = pair[i, 0], pair[i, 1]
        for at in range(np.uint64(bounds[i]), np.uint64(bounds[i + 1])):
            place = np.uint64(places[at])
            out[place, 0] += values[at] * first
            out[place, 1] += values[at] * second
