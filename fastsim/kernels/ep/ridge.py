"""The pieces of a ridge solve. Matrices are in C order, float32 or float64, and lower triangular.

Sums that become statistics are taken in float64 either way.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Reals
from .._jit import kernel
from .._lapack import LEFT, PLAIN, RIGHT, TRANSPOSED, UPPER, potrf, syrk, trmm, trsv, trtri
from ..columns import column_sums, combine_columns, scale_columns
from ..records import MIN_SHARE, Posterior, WorkingResponse

# How far a factorisation may inflate rounding, and still leave each pivot two or three digits.
MAX_INFLATION_32 = 2e4
MAX_INFLATION_64 = 1e13
NOISE_STEP = 100.0  # By this factor a solve assumes more noise, if float64 is not enough.
_LEVERAGE_TOLERANCE = 1e-10  # Of the leverages' sum: far finer than they are known.
_MAX_NEWTON_STEPS = 60  # Each at least doubles the factor while it is far from its root.


class SolvedSystem(NamedTuple):
    """Of M x = b. The three numbers are NaN if rounding left M no factor."""

    solution: Floats
    inverse_diagonal: Floats  # Zero unless it was asked for.
    log_det: float
    explained: float  # bᵀ M⁻¹ b
    inflation: float  # Of rounding: the largest product of the diagonals of M and M⁻¹.


@kernel("contract")
def solve_system(
    gram: Reals, scale: Floats, extra: Reals, vector: Floats, invert: bool, out: Reals
) -> SolvedSystem:
    """Solve with M = I + S gram S + extraᵀ extra, for S = diag(scale), by its Cholesky factor L.

    With ``invert``, ``out`` then holds L⁻¹.
    """
    size = len(out)
    solution = np.empty(size)
    diagonal = np.empty(size)
    inverse_diagonal = np.empty(size)
    work = np.empty(size, out.dtype)
    for i in range(size):
        factor = scale[i]
        for j in range(i + 1):
            out[i, j] = factor * gram[i, j] * scale[j]
        out[i, i] += 1
        work[i] = vector[i]
        solution[i] = inverse_diagonal[i] = 0.0
    if len(extra):
        syrk((UPPER, PLAIN, size, len(extra), 1.0, extra, size, 1.0, out, size))
    for i in range(size):
        diagonal[i] = out[i, i]
    if potrf((UPPER, size, out, size, 0)):
        return SolvedSystem(solution, inverse_diagonal, np.nan, np.nan, np.nan)
    log_det = explained = inflation = 0.0
    trsv((UPPER, TRANSPOSED, PLAIN, size, out, size, work, 1))
    for i in range(size):
        log_det += 2 * np.log(np.float64(out[i, i]))
        explained += np.float64(work[i]) * np.float64(work[i])
    trsv((UPPER, PLAIN, PLAIN, size, out, size, work, 1))
    if invert:
        trtri((UPPER, PLAIN, size, out, size, 0))
        for i in range(size):
            for j in range(i + 1):
                inverse_diagonal[j] += np.float64(out[i, j]) * np.float64(out[i, j])
    for i in range(size):
        solution[i] = work[i]
        inflation = max(inflation, inverse_diagonal[i] * diagonal[i])
    inflation += 0 * explained  # max() would hide a NaN.
    return SolvedSystem(solution, inverse_diagonal, log_det, explained, inflation)


@kernel("reassoc", "contract")
def quadratic_forms(inverse: Reals, block: Reals, by_column: bool) -> Floats:
    """bᵀ (L Lᵀ)⁻¹ b for each row b of a block, or each column, given L⁻¹. It is overwritten."""
    height, width = block.shape
    size = len(inverse)
    side = RIGHT if by_column else LEFT
    turn = PLAIN if by_column else TRANSPOSED
    trmm((side, UPPER, turn, PLAIN, width, height, 1.0, inverse, size, block, width))
    forms = np.empty(width if by_column else height)
    for k in range(len(forms)):
        forms[k] = 0.0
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
def share_leverage(variances: Floats, weights: Floats, total: float) -> Floats:
    """1 - h, for leverages that sum to ``total`` with h / (1 - h) ∝ ``variances * weights``."""
    one_minus_leverage = np.empty(len(weights))
    factor = 0.0
    for _ in range(_MAX_NEWTON_STEPS):  # They rise to the root, as the sum is concave.
        reached = slope = 0.0
        for i in range(len(weights)):
            odds = variances[i] * weights[i]
            left = 1 / (1 + factor * odds)
            one_minus_leverage[i] = left
            reached += factor * odds * left
            slope += odds * left * left
        if not (slope > 0 and total - reached > _LEVERAGE_TOLERANCE * total):
            break
        factor += (total - reached) / slope
    return one_minus_leverage


@kernel("reassoc", "contract")
def solve_cached(
    Zt: Floats, cache_idx: Ints, working: WorkingResponse, site_vars: Floats
) -> Posterior:
    """A whole solve in some cached columns, in float64. `PrimalSolver` has the formulas."""
    n = Zt.shape[1]
    m = len(cache_idx)
    size = m + 1
    # A literal would compile each callee a second time.
    true = size > 0
    zero = n - n
    residual = np.empty(n)
    for i in range(n):
        residual[i] = working.weights[i] * working.response[i]
    sums = column_sums(Zt, cache_idx, residual)

    weighted = np.empty((size, n))
    gram = np.empty((size, size))
    factor = np.empty((size, size))
    scale = np.empty(size)
    vector = np.empty(size)
    ones = np.empty(size)
    noise_var = working.noise_var
    while True:
        for j in range(size):
            scale[j] = np.sqrt((site_vars[j] if j < m else working.intercept_var) / noise_var)
            vector[j] = scale[j] * sums[j]
            ones[j] = 1.0
        scale_columns(Zt, cache_idx, scale, working.weights, zero, weighted)
        syrk((UPPER, TRANSPOSED, size, n, 1.0, weighted, n, 0.0, gram, size))
        solved = solve_system(gram, ones, gram[:0], vector, true, factor)
        if solved.inflation <= MAX_INFLATION_64 or not noise_var < np.inf:
            break
        noise_var *= NOISE_STEP

    mean = np.empty(size)
    gamma = np.empty(size)
    for j in range(size):
        mean[j] = scale[j] * solved.solution[j]
        gamma[j] = 1 - solved.inverse_diagonal[j]
    fitted = combine_columns(Zt, cache_idx, mean)
    leverage = quadratic_forms(factor, weighted, true)
    one_minus_leverage = np.empty(n)
    for i in range(n):
        residual[i] = working.response[i] - fitted[i]
        one_minus_leverage[i] = max(1 - leverage[i], MIN_SHARE)
    return Posterior(
        mean=mean[:m],
        intercept=mean[m],
        gamma=gamma[:m],
        one_minus_gamma=solved.inverse_diagonal[:m],
        residual=residual,
        one_minus_leverage=one_minus_leverage,
        noise_var=noise_var,
        outside_information=0.0,
    )
