"""Kernels that standardise columns and mark their outlying entries."""

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Reals
from ._jit import kernel

NOT_FINITE, TOO_SMALL = -1, -2
_LEAST_SQUARE = 1e-300  # Below this, squares lose their digits.
_ROUNDING = 4e-16  # A deviation of this share of the mean is only its last bit.
# Limits on the range of a band of rows, in standard deviations. Eight normal values span less than
# the first once in 3,000 times, and seldom more than the second. One row that holds all the
# variance lies √n out.
_NARROW, _WIDE = 0.7, 3.0

# The rows of `set_moments`'s arrays.
FIRST_ROW, _LEAST, _GREATEST = range(3)  # The rows of ``band``.
_SUM, _SQUARES = range(2)  # The rows of ``moments``.
# The rows of ``out``: the mean; 1 / deviation, or zero for a constant; and how many times too
# narrow or too wide the band is for that deviation, or zero.
_MEAN, _SCALE, _MISFIT = range(3)


@kernel()
def set_moments(band: Floats, moments: Floats, n: int, out: Floats) -> int:
    """Describe each column in ``out``, from a ``band`` of its rows and its moments about the first.

    Returns the number of columns with a misfit, or a fault.
    """
    count = 0
    for j in range(band.shape[1]):
        shift = moments[_SUM, j]
        square = moments[_SQUARES, j]
        if not square < np.inf:
            return NOT_FINITE
        if square < _LEAST_SQUARE and shift != 0:
            return TOO_SMALL
        out[_MEAN, j] = band[FIRST_ROW, j] + shift
        sd = np.sqrt(max(square - shift * shift, 0.0))
        out[_SCALE, j] = 1 / sd if sd > _ROUNDING * abs(out[_MEAN, j]) else 0.0
        extent = (band[_GREATEST, j] - band[_LEAST, j]) * out[_SCALE, j]
        misfit = max(_NARROW / extent, extent / (_WIDE + np.sqrt(n) / 2)) if extent else 0.0
        out[_MISFIT, j] = misfit if misfit > 1 else 0.0
        count += misfit > 1
    return count


@kernel("contract")
def scale_block(block: Floats, mean: Floats, scale: Floats, weights: Floats, out: Reals) -> None:
    """Write ``(block - mean) * scale``, and then a one, times the roots of the weights."""
    width = block.shape[1]
    for i in range(len(block)):
        root = np.sqrt(weights[i])
        for j in range(width):
            out[i, j] = (block[i, j] - mean[j]) * scale[j] * root
        out[i, width] = root


@kernel("reassoc", "contract")
def mark_far(columns: Floats, weights: Floats, fence: float, marks: NDArray[np.int8]) -> None:
    """Write 1 for an entry over ``fence`` deviations out, else -1; or 0 in a constant column."""
    n = len(weights)
    for j in range(len(columns)):
        origin, mean, square = columns[j, 0], 0.0, 0.0
        for i in range(n):
            mean += weights[i] * (columns[j, i] - origin)
        for i in range(n):
            gap = columns[j, i] - origin - mean
            square += weights[i] * gap * gap
        for i in range(n):
            gap = columns[j, i] - origin - mean
            marks[j, i] = (1 if gap * gap > fence * fence * square else -1) * (square > 0)
