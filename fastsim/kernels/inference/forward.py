"""Forward selection, on a Gram matrix."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints
from .._jit import kernel

ALIASED = 1e-7  # Of a column's sum of squares. With less left by the others, it is a mix of them.
_EXACT = 1e-12  # Of the response's: what rounding leaves of an exact fit.


class NormalEquations(NamedTuple):
    """Of a weighted regression. The intercept is the last column."""

    gram: Floats
    scores: Floats  # Zᵀ W response
    total: float  # responseᵀ W response
    n_rows: float


@kernel("contract")
def select_forward(
    equations: NormalEquations,
    design_effects: Floats,
    max_noise: Floats,
    min_chi2: float,
    chosen: Ints,
    n_forced: int,
    coefs: Floats,
) -> int:
    """Fill ``chosen`` beyond its first ``n_forced`` columns, and return how many it then holds.

    Each step takes the column with the largest χ², while that exceeds ``min_chi2``. It is the fall
    in the sum of squares, over the column's design effect and the noise: that which the chosen
    columns leave, or the column's ``max_noise`` if less. A step adds one row to a Cholesky factor.
    The chosen columns' least squares is written to ``coefs``.
    """
    gram = equations.gram
    m = len(gram)
    factor = np.empty((len(chosen), m))
    scores = np.empty(m)
    squares = np.empty(m)
    for j in range(m):
        scores[j] = equations.scores[j]
        squares[j] = gram[j, j]
    left = equations.total
    count = 0
    for k in range(len(chosen)):
        if k >= n_forced:
            noise = max(left, _EXACT * equations.total) / (equations.n_rows - k)
            best_chi2 = min_chi2
            for j in range(m):
                if squares[j] > ALIASED * gram[j, j]:
                    variance = squares[j] * design_effects[j] * min(noise, max_noise[j])
                    if scores[j] * scores[j] > best_chi2 * variance:
                        best_chi2 = scores[j] * scores[j] / variance
                        chosen[k] = j
            if best_chi2 == min_chi2:
                break
        best = chosen[k]
        scale = 1 / np.sqrt(squares[best]) if squares[best] > ALIASED * gram[best, best] else 0.0
        row = factor[k]
        for j in range(m):
            row[j] = gram[best, j]
        for earlier in range(k):
            weight = factor[earlier, best]
            for j in range(m):
                row[j] -= weight * factor[earlier, j]
        step = scores[best] * scale
        left -= step * step
        coefs[k] = step
        count += 1
        for j in range(m):
            row[j] *= scale
            scores[j] -= step * row[j]
            squares[j] -= row[j] * row[j]
    for k in range(count - 1, -1, -1):
        for later in range(k + 1, count):
            coefs[k] -= factor[k, chosen[later]] * coefs[later]
        coefs[k] /= factor[k, chosen[k]] or 1.0
    return count
