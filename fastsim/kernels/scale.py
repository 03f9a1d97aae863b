"""Columns at mean zero and variance one, and the rows that stand out among them."""

import numpy as np

from .._support.types import Array
from ._jit import kernel

NOT_FINITE, TOO_SMALL = -1, -2
_LEAST_SQUARE = 1e-300  # Below this, squares lose their digits.
_ROUNDING = 4e-16  # A deviation of this share of the mean is only its last bit.
# In deviations. Eight normal values span less than the first once in 3,000 times, and seldom more
# than the second. One row that holds all the variance lies √n out.
_NARROW, _WIDE = 0.7, 3.0


@kernel("contract")
def column_moments(block: Array, weights: Array, origin: Array) -> Array:
    """The weighted sums of ``block - origin`` and of its squares, as two rows."""
    moments = np.zeros((2, block.shape[1]))
    for i in range(len(block)):
        weight = weights[i]
        for j in range(block.shape[1]):
            gap = block[i, j] - origin[j]
            moments[0, j] += weight * gap
            moments[1, j] += weight * gap * gap
    return moments


@kernel()
def set_moments(band: Array, moments: Array, n: int, out: Array) -> int:
    """Write three rows for the columns, given a ``band``'s first row and its least and greatest.

    The moments are about that first row. The three are the mean; 1 / deviation, or zero for a
    constant; and how many times too narrow or too wide the band is for that deviation, or zero.
    Returns the number of lopsided columns, or a fault.
    """
    count = 0
    for j in range(band.shape[1]):
        shift, square = moments[0, j], moments[1, j]
        if not square < np.inf:
            return NOT_FINITE
        if square < _LEAST_SQUARE and shift != 0:
            return TOO_SMALL
        out[0, j], spread = band[0, j] + shift, np.sqrt(max(square - shift * shift, 0.0))
        out[1, j] = 1 / spread if spread > _ROUNDING * abs(out[0, j]) else 0.0
        extent = (band[2, j] - band[1, j]) * out[1, j]
        misfit = max(_NARROW / extent, extent / (_WIDE + np.sqrt(n) / 2)) if extent else 0.0
        out[2, j] = misfit if misfit > 1 else 0.0
        count += misfit > 1
    return count


@kernel("contract")
def scale_block(block: Array, mean: Array, scale: Array, weights: Array, out: Array) -> None:
    """Write ``(block - mean) * scale``, then ones if there is room, times the weights' roots."""
    width = block.shape[1]
    for i in range(len(block)):
        root = np.sqrt(weights[i])
        for j in range(width):
            out[i, j] = (block[i, j] - mean[j]) * scale[j] * root
        if out.shape[1] > width:
            out[i, width] = root


@kernel("reassoc", "contract")
def count_far(columns: Array, weights: Array, fence: float) -> Array:
    """For each row, the varying columns in which it is ``fence`` deviations out, less the rest."""
    n = len(weights)
    counts = np.zeros((1, n))[0]
    for j in range(len(columns)):
        origin, mean, square = columns[j, 0], 0.0, 0.0
        for i in range(n):
            mean += weights[i] * (columns[j, i] - origin)
        for i in range(n):
            gap = columns[j, i] - origin - mean
            square += weights[i] * gap * gap
        if square > 0:
            for i in range(n):
                gap = columns[j, i] - origin - mean
                counts[i] += 1.0 if gap * gap > fence * fence * square else -1.0
    return counts


@kernel("contract")
def noise_factors(block: Array, weights: Array, residual: Array, rest: Array) -> Array:
    """By what factor each column's sandwich error exceeds the one for noise that ignores it."""
    sums, total, noise = np.zeros((4, block.shape[1])), 0.0, 0.0
    for i in range(len(block)):
        weight, square = weights[i], (weights[i] * residual[i]) ** 2 / rest[i]
        total, noise = total + weight, noise + square
        for j in range(block.shape[1]):
            x = block[i, j]
            sums[0, j] += weight * x
            sums[1, j] += weight * x * x
            sums[2, j] += square * x
            sums[3, j] += square * x * x
    for j in range(block.shape[1]):
        mean = sums[0, j] / total
        met = (sums[3, j] - 2 * mean * sums[2, j]) / noise + mean * mean
        ratio = met / (sums[1, j] / total - mean * mean)
        sums[0, j] = np.sqrt(ratio) if 1 < ratio < np.inf else 1.0
    return sums[0]
