"""A few shapes by which a link could differ from the fitted one."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel

N_BENDS = 4  # Enough to level off at either end, and to turn twice.
CORE = 1.25  # Standard deviations of the index. The bends level off beyond about that.


@kernel("reassoc", "contract")
def weighted_bends(index: Floats, weights: Floats, out: Floats, gram: Floats) -> None:
    """Write w N and NᵀW N, where N holds the powers of u / √(u² + core²), each less its line in u.

    u is the ``index``, which has weighted mean zero and variance one.
    """
    n = len(index)
    total = 0.0
    for i in range(n):
        out[0, i] = index[i] / np.sqrt(index[i] * index[i] + CORE * CORE)
        total += weights[i] * index[i] * index[i]
    for k in range(1, N_BENDS):
        for i in range(n):
            out[k, i] = out[k - 1, i] * out[0, i]
    for k in range(N_BENDS):
        slope = 0.0
        for i in range(n):
            slope += weights[i] * index[i] * out[k, i] / total
        for i in range(n):
            out[k, i] -= slope * index[i]
    for k in range(N_BENDS):
        for other in range(k, N_BENDS):
            product = 0.0
            for i in range(n):
                product += weights[i] * out[k, i] * out[other, i]
            gram[k, other] = gram[other, k] = product
        for i in range(n):
            out[k, i] *= weights[i]
