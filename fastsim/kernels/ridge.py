"""The pieces of a ridge solve. Matrices are in C order, float32 or float64, and lower triangular.

Sums that become statistics are taken in float64 either way.
"""

import numpy as np

from .._support.types import Array
from ._jit import kernel
from ._lapack import LEFT, PLAIN, RIGHT, TRANSPOSED, UPPER, potrf, syrk, trmm, trsv, trtri
from .lines import mix_lines, scale_lines, sum_lines
from .records import LEAST_REST, Regression, Solution

# How far a factorisation may inflate rounding, and still leave each pivot two or three digits.
MOST_INFLATION = {np.float32: 2e4, np.float64: (_MOST_IN_DOUBLE := 1e13)}
_REACHED = 1e-10  # Of the leverages' sum: far finer than they are known.
NOISE_STEP = 100.0  # By this factor a solve assumes more noise, if float64 is not enough.


@kernel("contract")
def solve_system(
    gram: Array, scale: Array, extra: Array, vector: Array, invert: bool, out: Array
) -> tuple:
    """Solve with M = I + S gram S + extraᵀ extra, for S = diag(scale), by its Cholesky factor L.

    Returns M⁻¹ vector and, with ``invert``, the diagonal of M⁻¹, as two rows. ``out`` then holds
    L⁻¹. Also returns log det M, vectorᵀ M⁻¹ vector, and the largest product of the two diagonals:
    the factor by which rounding was inflated. All three are NaN if it left M no factor.
    """
    size = len(out)
    rows, work = np.zeros((3, size)), np.empty((1, size), out.dtype)
    for i in range(size):
        factor = scale[i]
        for j in range(i + 1):
            out[i, j] = factor * gram[i, j] * scale[j]
        out[i, i] += 1
        work[0, i] = vector[i]
    if len(extra):
        syrk((UPPER, PLAIN, size, len(extra), 1.0, extra, size, 1.0, out, size))
    for i in range(size):
        rows[2, i] = out[i, i]
    if potrf((UPPER, size, out, size, 0)):
        return rows, np.nan, np.nan, np.nan
    log_det = square = inflation = 0.0
    trsv((UPPER, TRANSPOSED, PLAIN, size, out, size, work, 1))
    for i in range(size):
        log_det += 2 * np.log(np.float64(out[i, i]))
        square += np.float64(work[0, i]) * np.float64(work[0, i])
    trsv((UPPER, PLAIN, PLAIN, size, out, size, work, 1))
    if invert:
        trtri((UPPER, PLAIN, size, out, size, 0))
        for i in range(size):
            for j in range(i + 1):
                rows[1, j] += np.float64(out[i, j]) * np.float64(out[i, j])
    for i in range(size):
        rows[0, i], inflation = work[0, i], max(inflation, rows[1, i] * rows[2, i])
    return rows, log_det, square, inflation + 0 * square


@kernel("reassoc", "contract")
def quadratic_forms(inverse: Array, block: Array, by_column: bool) -> Array:
    """bᵀ (L Lᵀ)⁻¹ b for each row b of a block, or each column, given L⁻¹. It is overwritten."""
    (height, width), size = block.shape, len(inverse)
    side, turn = (RIGHT, PLAIN) if by_column else (LEFT, TRANSPOSED)
    trmm((side, UPPER, turn, PLAIN, width, height, 1.0, inverse, size, block, width))
    forms = np.zeros((1, width if by_column else height))[0]
    for i in range(height):
        if by_column:
            for j in range(width):
                forms[j] += np.float64(block[i, j]) * np.float64(block[i, j])
        else:
            total = 0.0
            for j in range(width):
                total += np.float64(block[i, j]) * np.float64(block[i, j])
            forms[i] = total
    return forms


@kernel("reassoc", "contract")
def share_leverage(variances: Array, weights: Array, total: float) -> Array:
    """1 - h, for leverages that sum to ``total`` with h / (1 - h) ∝ ``variances * weights``."""
    factor, rest = 0.0, np.empty((1, len(weights)))[0]
    for _ in range(60):  # Newton's steps, which rise to the root as the sum is concave.
        reached = slope = 0.0
        for i in range(len(weights)):
            odds = variances[i] * weights[i]
            rest[i] = left = 1 / (1 + factor * odds)
            reached += factor * odds * left
            slope += odds * left * left
        if not (slope > 0 and total - reached > _REACHED * total):
            break
        factor += (total - reached) / slope
    return rest


@kernel("reassoc", "contract")
def solve_lines(lines: Array, places: Array, regression: Regression, variances: Array) -> Solution:
    """A whole solve in some held columns, in float64."""
    n, size, noise = lines.shape[1], len(places) + 1, regression.noise
    weighted, gram, factor = np.empty((size, n)), np.empty((size, size)), np.empty((size, size))
    yes, top = size > 0, n - n  # A literal would compile each callee a second time.
    effects, residual = np.empty((3, size)), np.empty((1, n))[0]
    scale, vector, ones = effects[0], effects[1], effects[2]
    for i in range(n):
        residual[i] = regression.weights[i] * regression.response[i]
    sums = sum_lines(lines, places, residual)
    while True:
        for j in range(size):
            scale[j] = np.sqrt((variances[j] if j < size - 1 else regression.spread) / noise)
            vector[j], ones[j] = scale[j] * sums[j], 1.0
        scale_lines(lines, places, scale, regression.weights, top, weighted)
        syrk((UPPER, TRANSPOSED, size, n, 1.0, weighted, n, 0.0, gram, size))
        solved, _, _, inflation = solve_system(gram, ones, gram[:0], vector, yes, factor)
        if inflation <= _MOST_IN_DOUBLE or not noise < np.inf:
            break
        noise *= NOISE_STEP
    for j in range(size):
        effects[0, j] = scale[j] * solved[0, j]
        effects[1, j], effects[2, j] = 1 - solved[1, j], solved[1, j]
    fitted, rest = mix_lines(lines, places, effects[0]), quadratic_forms(factor, weighted, yes)
    for i in range(n):
        residual[i], rest[i] = regression.response[i] - fitted[i], max(1 - rest[i], LEAST_REST)
    return Solution(effects, residual, rest, noise, 0.0)
