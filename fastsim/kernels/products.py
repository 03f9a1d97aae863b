"""The product of two columns that best explains a fit's residuals."""

import numpy as np

from .._support.types import Floats, Ints
from ._jit import kernel


@kernel("reassoc", "contract")
def best_product(
    Zt: Floats,
    cache_idx: Ints,
    weights: Floats,
    errors: Floats,
    step: int,
    min_z: float,
    pair: Ints,
) -> float:
    """The most variance of ``errors`` that a product of two centred columns explains.

    The columns are ``Zt[cache_idx, ::step]``, and the ``pair`` gets two positions in ``cache_idx``.
    A product counts only if its covariance is ``min_z`` of its own standard errors.
    """
    n = (len(errors) + step - 1) // step
    size = len(cache_idx)
    centred = np.empty((size + 1, n))  # The columns, and then the errors.
    kept_weights = np.empty(n)
    total = 0.0
    for i in range(n):
        kept_weights[i] = weights[i * step]
        centred[size, i] = errors[i * step]
        total += kept_weights[i]
    for j in range(size):
        for i in range(n):
            centred[j, i] = Zt[cache_idx[j], i * step]
    for j in range(size + 1):
        mean = 0.0
        for i in range(n):
            mean += kept_weights[i] * centred[j, i] / total
        for i in range(n):
            centred[j, i] -= mean
    best = 0.0
    for a in range(size):
        for b in range(a + 1):
            mean = square = covariance = noise = 0.0
            for i in range(n):
                product = centred[a, i] * centred[b, i]
                weighted = kept_weights[i] * product
                term = weighted * centred[size, i]
                mean += weighted
                square += weighted * product
                covariance += term
                noise += term * term
            share = covariance * covariance / (square * total - mean * mean)
            if covariance * covariance > min_z * min_z * noise and share > best:
                best = share
                pair[0], pair[1] = b, a
    return best
