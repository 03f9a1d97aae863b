"""Spectral shrinkage of samples by a matrix polynomial, with no decomposition."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Mask, Reals
from ._jit import kernel
from ._lapack import PLAIN, TRANSPOSED, gemm

GROUP = 3  # Degrees that each further product adds to a polynomial.


class Polynomials(NamedTuple):
    """For g - 1 on [0, limit], with a row for each limit and a column for each k.

    Polynomial k has the degree 3 (k + 1) in C = 2 B / limit - I. Its coefficient 3 j + r belongs to
    Tᵣ(C) Tⱼ(T₃(C)), for Chebyshev's T. In that basis float32 keeps its digits at any degree.
    """

    limits: Floats  # In increasing order.
    errors: Floats  # The largest, in a shrunk singular value over g(limit).
    coefs: Reals


@kernel("contract", "reassoc", inline=True)
def _squared_norm(entries: Reals) -> float:
    total = 0.0
    for j in range(len(entries)):
        total += np.float64(entries[j]) * entries[j]
    return total


@kernel(callee=True)
def _add_product(left: Reals, right: Reals, rows: int, d: int, kept: float, out: Reals) -> None:
    """out = left @ right + kept * out, for flat matrices. ``right`` is d × d."""
    gemm((PLAIN, PLAIN, d, rows, d, 1.0, right, d, left, d, kept, out, d))


@kernel("contract", callee=True)
def _evaluate(coefs: Reals, k: int, d: int, work: Reals) -> Reals:
    """Polynomial k, by Clenshaw's recurrence in T₃. ``work`` starts with T₁, T₂ and 2 T₃."""
    first, second, third, latest, earlier = work[0], work[1], work[2], work[3], work[4]
    top, linear, quadratic = coefs[GROUP * k + 3], coefs[GROUP * k + 1], coefs[GROUP * k + 2]
    half = coefs.dtype.type(0.5)
    weight = top if k else half * top
    for j in range(d * d):
        latest[j] = weight * third[j] + linear * first[j] + quadratic * second[j]
        earlier[j] = 0.0
    for j in range(0, d * d, d + 1):
        latest[j] += coefs[GROUP * k]
        earlier[j] = top
    for group in range(k - 1, -1, -1):
        linear, quadratic = coefs[GROUP * group + 1], coefs[GROUP * group + 2]
        for j in range(d * d):
            earlier[j] = linear * first[j] + quadratic * second[j] - earlier[j]
        for j in range(0, d * d, d + 1):
            earlier[j] += coefs[GROUP * group]
        if not group:  # The last step takes T₃, and not twice that.
            for j in range(d * d):
                latest[j] *= half
        _add_product(third, latest, d, d, 1.0, earlier)
        latest, earlier = earlier, latest
    return latest


@kernel("contract", callee=True)
def _to_chebyshev(rate: float, d: int, work: Reals) -> None:
    """From B, B² and B³ to T₁, T₂ and 2 T₃ of C = 2 rate B - I."""
    first, second, third = work[0], work[1], work[2]
    real = work.dtype.type
    a, b, c = real(2 * rate), real(8 * rate * rate), real(64 * rate * rate * rate)
    for j in range(d * d):
        linear, quadratic = a * first[j], b * second[j]
        first[j] = linear
        second[j] = quadratic - real(4) * linear
        third[j] = c * third[j] - real(12) * quadratic + real(18) * linear
    for j in range(0, d * d, d + 1):
        first[j] -= 1
        second[j] += 1
        third[j] -= 2


@kernel("contract")
def shrink_samples(
    samples: Floats, factors: Floats, polynomials: Polynomials, rtol: float, left: Mask
) -> None:
    """Replace each sample A by A + A q(B), where B = f² AᵀA. Mark those ``left`` as they are.

    f is the sample's factor. q has the first limit that bounds the spectrum of B, and the least
    degree whose error, in all d singular values, is within ``rtol`` of the result's norm. Products
    are taken in the polynomials' float type.
    """
    limits, errors, coefs = polynomials
    n, rows, d = samples.shape
    work, tall = np.empty((5, d * d), coefs.dtype), np.empty((2, rows * d), coefs.dtype)
    scaled, change = tall[0], tall[1]
    for i in range(n):
        entries, factor = samples[i].reshape(rows * d), factors[i]
        for j in range(rows * d):
            scaled[j] = factor * entries[j]
        square = _squared_norm(scaled)
        if square < rtol:  # g is then within a sixth of that of one.
            continue
        gemm((PLAIN, TRANSPOSED, d, d, rows, 1.0, scaled, d, scaled, d, 0.0, work[0], d))
        _add_product(work[0], work[0], d, d, 0.0, work[1])
        _add_product(work[0], work[1], d, d, 0.0, work[2])
        bound = _squared_norm(work[2]) ** (1 / 6)  # The sixth Schatten norm.
        level = k = 0
        while level < len(limits) - 1 and limits[level] < bound:
            level += 1
        while k < errors.shape[1] and errors[level, k] > rtol * np.sqrt(square / d):
            k += 1
        if not bound <= limits[level] or k == errors.shape[1]:
            left[i] = True
            continue
        _to_chebyshev(1 / limits[level], d, work)
        _add_product(scaled, _evaluate(coefs[level, k], k, d, work), rows, d, 0.0, change)
        inverse = 1 / factor
        for j in range(rows * d):
            entries[j] += inverse * change[j]
