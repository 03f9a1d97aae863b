"""The pieces of a ridge solve. Matrices are in C order, float32 or float64, and lower triangular.

Sums that become statistics are taken in float64 either way.
"""

import numpy as np

from .._support.types import Floats, Reals
from ._jit import kernel
from ._lapack import PLAIN, RIGHT, UPPER, potrf, trmm, trtri

_LEVERAGE_TOLERANCE = 1e-10  # Relative to the leverages' sum: far below their own error.
_MAX_NEWTON_STEPS = 60  # Each at least doubles the factor while it is far from its root.


@kernel("reassoc", "contract")
def invert_factor(gram: Reals, scale: Floats, out: Reals, diagonal: Floats) -> float:
    """Write L⁻¹ and the ``diagonal`` of M⁻¹, for L Lᵀ = M = I + S gram S and S = diag(scale).

    Returns how far rounding is inflated: the largest product of the diagonals of M and M⁻¹. That
    is infinite if M has no factor.
    """
    size = len(out)
    for i in range(size):
        factor = scale[i]
        for j in range(size):
            out[i, j] = factor * gram[i, j] * scale[j] if j <= i else 0.0
        out[i, i] += 1
        diagonal[i] = 0.0
    if potrf((UPPER, size, out, size, 0)):
        return np.inf
    trtri((UPPER, PLAIN, size, out, size, 0))
    for i in range(size):
        for j in range(i + 1):
            diagonal[j] += np.float64(out[i, j]) * np.float64(out[i, j])
    inflation = 0.0
    for i in range(size):
        product = diagonal[i] * (1 + scale[i] * gram[i, i] * scale[i])
        inflation = max(inflation, product) if product < np.inf else np.inf
    return inflation


@kernel("reassoc", "contract")
def posterior_mean(inverse: Reals, scale: Floats, scores: Floats, out: Floats) -> float:
    """Write μ = S M⁻¹ S scores, given L⁻¹. Return the sum of squares that it takes off."""
    explained = 0.0
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(out)):
        half = 0.0
        for j in range(i + 1):
            half += inverse[i, j] * scale[j] * scores[j]
        explained += half * half
        for j in range(i + 1):
            out[j] += half * inverse[i, j]
    for j in range(len(out)):
        explained += out[j] * out[j]
        out[j] *= scale[j]
    return explained


@kernel("reassoc", "contract")
def quadratic_forms(inverse: Reals, block: Reals, out: Floats) -> None:
    """Write bᵀ M⁻¹ b for each column b of a block, given L⁻¹. The block is overwritten."""
    size, width = block.shape
    trmm((RIGHT, UPPER, PLAIN, PLAIN, width, size, 1.0, inverse, size, block, width))
    for j in range(width):
        out[j] = 0.0
    for i in range(size):
        for j in range(width):
            out[j] += np.float64(block[i, j]) * np.float64(block[i, j])


@kernel("reassoc", "contract")
def share_leverage(odds: Floats, total: float, out: Floats) -> None:
    """Write 1 - h, for leverages that sum to ``total`` with h / (1 - h) ∝ ``odds``."""
    factor = 0.0
    for _ in range(_MAX_NEWTON_STEPS):  # They rise to the root, as the sum is concave.
        reached = slope = 0.0
        for i in range(len(odds)):
            left = 1 / (1 + factor * odds[i])
            out[i] = left
            reached += factor * odds[i] * left
            slope += odds[i] * left * left
        if not (slope > 0 and total - reached > _LEVERAGE_TOLERANCE * total):
            break
        factor += (total - reached) / slope
