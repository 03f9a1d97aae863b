"""The product of two columns that best explains what a fit has left."""

import numpy as np

from .._support.types import Array
from ._jit import kernel


@kernel("reassoc", "contract")
def best_product(
    lines: Array, places: Array, weights: Array, errors: Array, step: int, least_score: float
) -> tuple:
    """The most variance of ``errors`` that a product of two centred columns explains, and the pair.

    The columns are ``lines[places, ::step]``, and a pair is two positions in ``places``. A product
    counts only if its covariance is ``least_score`` of its own standard errors.
    """
    count, size = (len(errors) + step - 1) // step, len(places)
    rows = np.empty((size + 2, count))
    own, pull, total = rows[size], rows[size + 1], 0.0
    for i in range(count):
        own[i], pull[i] = weights[i * step], errors[i * step]
        total += own[i]
    for j in range(size):
        for i in range(count):
            rows[j, i] = lines[places[j], i * step]
    for j in range(size + 2):
        mean = 0.0
        for i in range(count):
            mean += own[i] * rows[j, i] / total
        for i in range(count * (j != size)):
            rows[j, i] -= mean
    best, first, second = 0.0, 0, 0
    for a in range(size):
        for b in range(a + 1):
            mean = square = covariance = noise = 0.0
            for i in range(count):
                product = rows[a, i] * rows[b, i]
                term = own[i] * product
                mean += term
                square += term * product
                covariance += term * pull[i]
                noise += (term * pull[i]) * (term * pull[i])
            share = covariance * covariance / (square * total - mean * mean)
            if covariance * covariance > least_score * least_score * noise and share > best:
                best, first, second = share, b, a
    return best, first, second
