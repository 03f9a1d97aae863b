"""Catoni's spectral shrinkage: ψ(A) = A g(AᵀA), with g(u) = φ(√u) / √u."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .._support.types import Floats, Precision
from ..kernels.rounding import TINY
from ..kernels.shrink import GROUP, Polynomials, shrink_samples

_N_DEGREES = 16  # With more products, a decomposition wins.
_LIMITS = 2.0 ** np.arange(-24, 6, 1 / 3)  # Beyond them, float32 would round the small values away.
_N_POINTS = 512  # Of each fit: five for each extreme of its error.
_APPROXIMATED = 0.6  # The share of ``rtol`` that a polynomial may spend. Rounding has the rest.
_RTOL_32, _RTOL_64 = 5e-6, 1e-12  # The least that products in each type can keep.
_SAFE_TO_SQUARE = 1e4  # Up to this ‖A‖², rounding in AᵀA moves g by under 1e-12.


def _ratio(x: Floats) -> Floats:
    """φ(x) / x for x ≥ 0, where φ(x) = log(1 + x + x²/2). It does not overflow."""
    x = np.maximum(x, TINY)
    tame = np.minimum(x, 1 / TINY)
    return (np.log1p(tame + tame * tame / 2) + 2 * np.log(x / tame)) / x


@cache
def _polynomials(dtype: Precision) -> Polynomials:
    """By least squares at Chebyshev's points, which is nearly minimax.

    What must be near is the shrunk value x g(x²), and not g. That weight takes the error away from
    zero, where g is least smooth.
    """
    x = np.cos(np.linspace(0, np.pi / 2, _N_POINTS))
    values = np.outer(x, np.sqrt(_LIMITS))
    wanted = x[:, None] * (_ratio(values) - 1)
    plain = chebyshev.chebvander(2 * x * x - 1, GROUP * _N_DEGREES)
    degrees = np.arange(plain.shape[1])
    basis = x[:, None] * plain[:, degrees % GROUP] * plain[:, degrees - degrees % GROUP]
    errors = np.empty((len(_LIMITS), _N_DEGREES))
    coefs = np.zeros((*errors.shape, len(degrees)), dtype)
    for k in range(_N_DEGREES):
        own = basis[:, : GROUP * (k + 1) + 1]
        found, *_ = np.linalg.lstsq(own, wanted, rcond=None)
        errors[:, k] = np.abs(own @ found - wanted).max(axis=0)
        coefs[:, k, : len(found)] = found.T
    roots = np.sqrt(_LIMITS)
    return Polynomials(_LIMITS, errors * (roots / _ratio(roots))[:, None], coefs)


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
    if rtol < _RTOL_64:
        return _shrink_exactly(samples, factors)
    polynomials = _polynomials(np.float32 if rtol >= _RTOL_32 else np.float64)
    left = np.zeros(len(samples), bool)
    shrink_samples(samples, factors, polynomials, _APPROXIMATED * rtol, left)
    if left.any():
        samples[left] = _shrink_exactly(samples[left], factors[left])
    return samples
