"""Spectral shrinkage of samples by a matrix polynomial, with no decomposition."""

import numpy as np

from .._types import Array
from ._jit import kernel


@kernel("contract", "reassoc", inline=True)
def _squared_norm(entries: Array) -> float:
    total = 0.0
    for j in range(len(entries)):
        total += entries[j] * entries[j]
    return total


@kernel("contract")
def shrink_samples(samples: Array, factors: Array, limits: Array, polynomials: Array) -> Array:
    """Replace each sample A by A q(f² AᵀA), where f is its factor. Return those left as they are.

    q is the first polynomial whose limit bounds the spectrum of f² AᵀA. Row k of ``polynomials``
    has degree 3 (k + 1), lowest power first, and is summed by Horner's rule in the cube.
    """
    n, rows, d = samples.shape
    work = np.empty((5, d, d))
    first, second, cube, poly, spare = work[0], work[1], work[2], work[3], work[4]
    flat, entries = work.reshape(5, d * d), samples.reshape(n, rows * d)
    scaled = np.empty((rows, d))
    scaled_entries = scaled.reshape(rows * d)
    left = np.zeros(n, np.bool_)
    for i in range(n):
        for j in range(rows * d):
            scaled_entries[j] = factors[i] * entries[i, j]
        np.dot(scaled.T, scaled, first)
        np.dot(first, first, second)
        np.dot(first, second, cube)
        bound = _squared_norm(flat[2]) ** (1 / 6)  # The sixth Schatten norm.
        k = 0
        while k < len(limits) and not bound <= limits[k]:
            k += 1
        if k == len(limits):
            left[i] = True
            continue
        q = polynomials[k]
        for j in range(d * d):
            flat[4, j] = q[3 * k + 3] * flat[2, j]
        for group in range(k, -1, -1):
            linear, quadratic = q[3 * group + 1], q[3 * group + 2]
            for j in range(d * d):
                flat[3, j] = flat[4, j] + linear * flat[0, j] + quadratic * flat[1, j]
            for j in range(d):
                poly[j, j] += q[3 * group]
            if group:
                np.dot(cube, poly, spare)
        np.dot(samples[i], poly, scaled)
        for j in range(rows * d):
            entries[i, j] = scaled_entries[j]
    return left
