"""Columns of X that are held in memory, one to a line.

A set of columns is some ``places`` among the ``lines``, so that many sets can share one array.
After its last column comes a column of ones, which is not stored.
"""

import numpy as np

from .._support.types import Array
from ._jit import kernel

DEPTH = 1024  # Rows at a time. A few lines of so many stay in the first-level cache.


@kernel("reassoc", "contract")
def line_moments(lines: Array, weights: Array, origin: Array) -> Array:
    """The weighted sums of each line less its ``origin``, and of the squares, as two rows."""
    moments = np.empty((2, len(lines)))
    for j in range(len(lines)):
        total = square = 0.0
        for i in range(len(weights)):
            gap = lines[j, i] - origin[j]
            total += weights[i] * gap
            square += weights[i] * gap * gap
        moments[0, j], moments[1, j] = total, square
    return moments


@kernel("reassoc", "contract")
def sum_lines(lines: Array, places: Array, weights: Array) -> Array:
    """Each column's weighted sum."""
    sums, total = np.empty((1, len(places) + 1))[0], 0.0
    for i in range(len(weights)):
        total += weights[i]
    sums[-1] = total
    for j in range(0, len(places), 2):  # Two streams are read faster than one.
        k = min(j + 1, len(places) - 1)
        one, other, first, second = lines[places[j]], lines[places[k]], 0.0, 0.0
        for i in range(len(weights)):
            first += weights[i] * one[i]
            second += weights[i] * other[i]
        sums[j], sums[k] = first, second
    return sums


@kernel("contract")
def mix_lines(lines: Array, places: Array, coefs: Array) -> Array:
    """The sum of the columns, each times its coefficient."""
    out = np.empty((1, lines.shape[1]))[0]
    for i in range(len(out)):
        out[i] = coefs[-1]
    for j in range(0, len(places), 2):
        k = min(j + 1, len(places) - 1)
        one, other, first, second = lines[places[j]], lines[places[k]], coefs[j], coefs[k] * (k > j)
        if first or second:
            for i in range(len(out)):
                out[i] += first * one[i] + second * other[i]
    return out


@kernel("contract")
def scale_lines(
    lines: Array, places: Array, scale: Array, weights: Array, top: int, out: Array
) -> None:
    """Write each column times its scale and the weights' roots, for the rows from ``top`` on."""
    height, roots = min(out.shape[1], len(weights) - top), np.empty((1, out.shape[1]))[0]
    for i in range(height):
        roots[i] = np.sqrt(weights[np.uint64(top + i)])
        out[-1, i] = scale[-1] * roots[i]
    for j in range(len(places)):
        line, factor = lines[places[j]], scale[j]
        for i in range(height):
            out[j, i] = line[np.uint64(top + i)] * factor * roots[i]


@kernel("reassoc", "contract")
def narrow_gram(lines: Array, places: Array, weights: Array, top: int, bottom: int) -> Array:
    """The weighted Gram matrix of some rows, with products in float32. `DEPTH` divides ``top``.

    On a few dozen columns BLAS spends much of its time on copies. And here an entry's rounding
    depends on its two columns alone, so one set's matrix can be cut from a larger set's.
    """
    size = len(places) + 1
    gram, ones = np.zeros((size + 3, size + 3)), np.empty((1, size))[0]
    work = np.zeros((size + 3, DEPTH), np.float32)
    for j in range(size):
        ones[j] = 1.0
    for start in range(top, bottom, DEPTH):
        scale_lines(lines, places, ones, weights, start, work[:size])
        for j in range(0, size, 3):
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
        for k in range(j):
            gram[k, j] = gram[j, k]
    return gram[:size, :size]


@kernel("reassoc", "contract")
def noise_factors(
    lines: Array, places: Array, weights: Array, residual: Array, rest: Array
) -> Array:
    """By what factor each column's sandwich error exceeds the one for noise that ignores it."""
    squares, factors = np.empty((1, len(weights)))[0], np.empty((1, len(places)))[0]
    total = noise = 0.0
    for i in range(len(weights)):
        squares[i] = (weights[i] * residual[i]) * (weights[i] * residual[i]) / rest[i]
        total, noise = total + weights[i], noise + squares[i]
    for j in range(len(places)):
        line, mean, spread, noisy_mean, noisy_spread = lines[places[j]], 0.0, 0.0, 0.0, 0.0
        for i in range(len(weights)):
            x, square = line[i], line[i] * line[i]
            mean += weights[i] * x
            spread += weights[i] * square
            noisy_mean += squares[i] * x
            noisy_spread += squares[i] * square
        mean /= total
        met = (noisy_spread - 2 * mean * noisy_mean) / noise + mean * mean
        ratio = met / (spread / total - mean * mean)
        factors[j] = np.sqrt(ratio) if 1 < ratio < np.inf else 1.0
    return factors
