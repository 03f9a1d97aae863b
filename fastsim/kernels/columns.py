"""Standardised columns of X that are cached in memory.

The cache ``Zt`` has one column of X in each of its rows. A set of columns is the positions
``cache_idx`` in it, so that many sets can share one array. After a set's last column comes the
intercept's column of ones, which is not stored.
"""

import numpy as np

from .._support.types import Floats, Ints, Reals
from ._jit import kernel

DEPTH = 1024  # Rows at a time. A few columns of so many stay in the CPU's first-level cache.


@kernel("reassoc", "contract")
def column_moments(
    Zt: Floats, weights: Floats, origin: Floats, sums: Floats, squares: Floats
) -> None:
    """Write the weighted sum of each column less its ``origin``, and that of the squares."""
    for j in range(len(Zt)):
        total = square = 0.0
        for i in range(len(weights)):
            gap = Zt[j, i] - origin[j]
            total += weights[i] * gap
            square += weights[i] * gap * gap
        sums[j] = total
        squares[j] = square


@kernel("reassoc", "contract")
def column_sums(Zt: Floats, cache_idx: Ints, weights: Floats, sums: Floats) -> None:
    """Write each column's weighted sum."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    sums[-1] = total
    for j in range(0, len(cache_idx), 2):  # Two streams are read faster than one.
        k = min(j + 1, len(cache_idx) - 1)
        column_j = Zt[cache_idx[j]]
        column_k = Zt[cache_idx[k]]
        sum_j = sum_k = 0.0
        for i in range(len(weights)):
            sum_j += weights[i] * column_j[i]
            sum_k += weights[i] * column_k[i]
        sums[j] = sum_j
        sums[k] = sum_k


@kernel("contract")
def combine_columns(Zt: Floats, cache_idx: Ints, coefs: Floats, out: Floats) -> None:
    """Write the sum of the columns, each times its coefficient."""
    for i in range(len(out)):
        out[i] = coefs[-1]
    for j in range(0, len(cache_idx), 2):
        k = min(j + 1, len(cache_idx) - 1)
        column_j = Zt[cache_idx[j]]
        column_k = Zt[cache_idx[k]]
        coef_j = coefs[j]
        coef_k = coefs[k] if k > j else 0.0
        if coef_j or coef_k:
            for i in range(len(out)):
                out[i] += coef_j * column_j[i] + coef_k * column_k[i]


@kernel("contract")
def scale_columns(
    Zt: Floats, cache_idx: Ints, scale: Floats, weights: Floats, top: int, out: Reals
) -> None:
    """Write each column times its scale and the weights' roots, for the rows from ``top`` on."""
    height = min(out.shape[1], len(weights) - top)
    roots = np.empty(out.shape[1])
    for i in range(height):
        roots[i] = np.sqrt(weights[np.uint64(top + i)])
        out[-1, i] = scale[-1] * roots[i]
    for j in range(len(cache_idx)):
        column = Zt[cache_idx[j]]
        factor = scale[j]
        for i in range(height):
            out[j, i] = column[np.uint64(top + i)] * factor * roots[i]


@kernel("reassoc", "contract")
def narrow_gram(
    Zt: Floats, cache_idx: Ints, weights: Floats, top: int, bottom: int, out: Floats
) -> None:
    """Write the weighted Gram matrix of some rows, with products in float32.

    On a few dozen columns BLAS spends much of its time on copies. And here an entry's rounding
    depends on its two columns alone, so one set's matrix can be cut from a larger set's.
    """
    size = len(cache_idx) + 1
    gram = np.zeros((size + 3, size + 3))
    work = np.zeros((size + 3, DEPTH), np.float32)
    ones = np.empty(size)
    for j in range(size):
        ones[j] = 1.0
    for start in range(top, bottom, DEPTH):
        scale_columns(Zt, cache_idx, ones, weights, start, work[:size])
        for j in range(0, size, 3):  # A tile of three by three stays in registers.
            a, b, c = work[j], work[j + 1], work[j + 2]
            for k in range(0, j + 3, 3):
                x, y, z = work[k], work[k + 1], work[k + 2]
                ax = ay = az = bx = by = bz = cx = cy = cz = np.float32(0)
                for i in range(min(DEPTH, bottom - start)):
                    ax, ay, az = ax + a[i] * x[i], ay + a[i] * y[i], az + a[i] * z[i]
                    bx, by, bz = bx + b[i] * x[i], by + b[i] * y[i], bz + b[i] * z[i]
                    cx, cy, cz = cx + c[i] * x[i], cy + c[i] * y[i], cz + c[i] * z[i]
                for at, product in enumerate((ax, ay, az, bx, by, bz, cx, cy, cz)):
                    gram[j + at // 3, k + at % 3] += product
    for j in range(size):
        for k in range(j + 1):
            out[j, k] = out[k, j] = gram[j, k]
