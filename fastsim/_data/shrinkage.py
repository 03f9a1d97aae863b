"""Catoni's spectral shrinkage: ψ(A) = A g(AᵀA), with g(u) = φ(√u) / √u."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._support.types import Floats, Precision, Reals
from ..kernels.rounding import TINY
from ..kernels.shrink import shrink_samples

_MAX_DEGREE = {np.float32: 15, np.float64: 33}  # Beyond these, rounding or a decomposition wins.
_SAFE_TO_SQUARE = 1e4  # Up to this ‖A‖², rounding in AᵀA moves g by under 1e-12.


def _ratio(x: Floats) -> Floats:
    """φ(x) / x for x ≥ 0, where φ(x) = log(1 + x + x²/2). It does not overflow."""
    x = np.maximum(x, TINY)
    tame = np.minimum(x, 1 / TINY)
    return (np.log1p(tame + tame * tame / 2) + 2 * np.log(x / tame)) / x


@lru_cache(maxsize=16)
def _polynomials(rtol: float, dtype: Precision) -> tuple[Floats, Reals]:
    """For each degree, a wide interval [0, limit] and a polynomial for g - 1 on it.

    The approximation may spend 60% of ``rtol``, and rounding 40%.
    """
    degrees = range(3, _MAX_DEGREE[dtype] + 1, 3)
    limits, table = np.full(len(degrees), -1.0), np.zeros((len(degrees), degrees[-1] + 1), dtype)
    probes = chebyshev.chebpts2(400)  # Dense at the ends, like the error.
    for row, degree in enumerate(degrees):
        low, high = 1e-8, 1e3  # Every degree's limit lies between.
        for _ in range(8):  # Bisection, on a log scale.
            limit = np.sqrt(low * high)

            def g(c: Any, limit: float = limit) -> Any:
                return _ratio(np.sqrt(limit * (c + 1) / 2))

            powers = chebyshev.cheb2poly(
                chebyshev.chebinterpolate(g, 3 * degrees[-1])[: degree + 1]
            )
            powers[0] -= 1
            error = np.abs((1 + polynomial.polyval(probes, powers)) / g(probes) - 1).max()
            rounding = 10 * np.finfo(dtype).eps * np.abs(powers).sum() / g(1.0)
            if error <= 0.6 * rtol and rounding <= 0.4 * rtol:
                low = limits[row] = limit
                table[row, : len(powers)] = powers
            else:
                high = limit
    return limits, table


def _shrink_exactly(samples: Floats, factors: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        small = np.einsum("ijk,ijk->i", samples, samples) * factors**2 <= _SAFE_TO_SQUARE
    tame = samples[small]
    squares, basis = np.linalg.eigh(tame.transpose(0, 2, 1) @ tame)
    ratios = _ratio(np.sqrt(np.abs(squares)) * factors[small, None])
    samples[small] = (tame @ basis * ratios[:, None]) @ basis.transpose(0, 2, 1)
    if not small.all():
        left, values, right = np.linalg.svd(samples[~small], full_matrices=False)
        values *= _ratio(values * factors[~small, None])
        samples[~small] = (left * values[:, None]) @ right
    return samples


def shrink(samples: Floats, factors: Floats, rtol: float) -> Floats:
    """ψ(f A) / f for each sample A and its factor f. The samples may be overwritten.

    Each result is within ``rtol`` of the exact one, relative to its norm.
    """
    if samples.shape[1] < samples.shape[2]:  # AᵀA should be the smaller square.
        return shrink(samples.transpose(0, 2, 1), factors, rtol).transpose(0, 2, 1)
    samples, factors = np.ascontiguousarray(samples), np.abs(factors)
    # A loose rtol allows float32, in which matrix products take half the time.
    types = [np.float32] * (rtol >= 5e-6) + [np.float64] * (rtol >= 1e-12)
    return _shrink_in(types, samples, factors, rtol)


def _shrink_in(types: Sequence[type], samples: Floats, factors: Floats, rtol: float) -> Floats:
    """Try the polynomials of each float type in turn, and decompose what none covers."""
    if not types:
        return _shrink_exactly(samples, factors)
    left = np.zeros(len(samples), bool)
    shrink_samples(samples, factors, *_polynomials(rtol, types[0]), left)
    if left.any():
        samples[left] = _shrink_in(types[1:], samples[left], factors[left], rtol)
    return samples
