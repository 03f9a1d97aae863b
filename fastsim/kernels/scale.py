"""Columns at mean zero and variance one, and the rows that stand out among them."""

import numpy as np

from .._support.types import Array
from ._jit import kernel

NOT_FINITE, TOO_SMALL = 1, 2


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
def set_moments(origin: Array, moments: Array, mean: Array, scale: Array) -> int:
    """Write each column's mean and 1 / deviation, or zero if it is constant. Return any fault."""
    for j in range(len(origin)):
        shift, square = moments[0, j], moments[1, j]
        if not square < np.inf:
            return NOT_FINITE
        if square < 1e-300 and shift != 0:
            return TOO_SMALL
        mean[j], spread = origin[j] + shift, np.sqrt(max(square - shift * shift, 0.0))
        scale[j] = 1 / spread if spread > 4e-16 * abs(mean[j]) else 0.0  # Or it is only rounding.
    return 0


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
