"""Spectral shrinkage of samples by a matrix polynomial, with no decomposition."""

import numpy as np

from .._support.types import Floats, Mask, Reals
from ._jit import kernel


@kernel("contract", "reassoc", inline=True)
def _squared_norm(entries: Reals) -> float:
    total = 0.0
    for j in range(len(entries)):
        total += np.float64(entries[j]) * entries[j]
    return total


@kernel("contract")
def shrink_samples(
    samples: Floats, factors: Floats, limits: Floats, polynomials: Reals, left: Mask
) -> None:
    """Replace each sample A by A + A q(B), where B = f² AᵀA. Mark those ``left`` as they are.

    f is the sample's factor, and q the first polynomial whose limit bounds the spectrum of B.
    Row k of ``polynomials`` has degree 3 (k + 1), lowest power first, in C = 2 B / limit - I,
    and is summed by Horner's rule in C³. Products are taken in the polynomials' float type.
    """
    n, rows, d = samples.shape
    work, tall = np.empty((5, d, d), polynomials.dtype), np.empty((2, rows, d), polynomials.dtype)
    first, second, cube, poly, spare = work[0], work[1], work[2], work[3], work[4]
    flat, flat_tall = work.reshape(5, d * d), tall.reshape(2, rows * d)
    entries = samples.reshape(n, rows * d)
    for i in range(n):
        for j in range(rows * d):
            flat_tall[0, j] = factors[i] * entries[i, j]
        if _squared_norm(flat_tall[0]) < 1e-9 * limits[0]:  # Too small to shrink, or to cube.
            continue
        np.dot(tall[0].T, tall[0], first)
        np.dot(first, first, second)
        np.dot(first, second, cube)
        bound = _squared_norm(flat[2]) ** (1 / 6)  # The sixth Schatten norm.
        k = 0
        while k < len(limits) and not bound <= limits[k]:
            k += 1
        if k == len(limits):
            left[i] = True
            continue
        q, s = polynomials[k], 2 / limits[k]
        for j in range(d * d):
            b1, b2, b3 = s * flat[0, j], s * s * flat[1, j], s * s * s * flat[2, j]
            flat[0, j], flat[1, j], flat[2, j] = b1, b2 - 2 * b1, b3 - 3 * b2 + 3 * b1
        for j in range(d):
            first[j, j] -= 1
            second[j, j] += 1
            cube[j, j] -= 1
        highest = q[3 * k + 3]
        for j in range(d * d):
            flat[4, j] = highest * flat[2, j]
        for group in range(k, -1, -1):
            linear, quadratic = q[3 * group + 1], q[3 * group + 2]
            for j in range(d * d):
                flat[3, j] = flat[4, j] + linear * flat[0, j] + quadratic * flat[1, j]
            for j in range(d):
                poly[j, j] += q[3 * group]
            if group:
                np.dot(cube, poly, spare)
        np.dot(tall[0], poly, tall[1])
        inverse = 1 / factors[i]
        for j in range(rows * d):
            entries[i, j] += inverse * flat_tall[1, j]
