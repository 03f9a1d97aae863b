"""Small effects of many columns, integrated out of the moments.

The *products* are a Gram matrix M with the response last. Variances are over the noise's.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._support.interrupts import checkpoint
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints
from ..kernels.inference.forward import NormalEquations
from ..kernels.rounding import MIN_LOSS
from .controls import forward

_RATIOS = 0.05 * 2.0 ** np.arange(14)  # Of a background's whole variance: an R² of 0.05 to 0.998.
_LOG_ODDS_OF_NONE = 2.0  # A background must earn its place, as a parameter does under AIC.
_MAX_ROUNDS = 4  # Most searches take two.
_RIDGE = 1e-6  # Of the diagonal: more than what float32 leaves of a zero.


def _factor(products: Floats, variances: Floats) -> tuple[Ints, Floats, Floats]:
    """The columns J that have a variance, its roots S, and the factor L of I + S M_JJ S."""
    some = nonzeros(variances)
    roots = np.sqrt(variances[some])
    inner = products[np.ix_(some, some)] * roots * roots[:, None]
    inner.flat[:: len(some) + 1] = inner.diagonal() * (1 + _RIDGE) + 1
    return some, roots, linalg.cholesky(inner, lower=True, overwrite_a=True, check_finite=False)


def whitened(products: Floats, variances: Floats) -> Floats:
    """M - BᵀB, for B = L⁻¹ S M_J: the products once those effects are counted as noise.

    This is Woodbury's identity, for the covariance I + Z diag(variances) Zᵀ.
    """
    if not variances.any():
        return products
    some, roots, factor = _factor(products, variances)
    rows = products[some] * roots[:, None]
    explained = linalg.solve_triangular(factor, rows, lower=True, check_finite=False)
    return products - explained.T @ explained


def _log_evidence(products: Floats, variances: Floats, df: float) -> float:
    """The restricted likelihood (Patterson and Thompson, 1971), at the best noise."""
    left, log_determinant = products.item(-1), 0.0
    if variances.any():
        some, roots, factor = _factor(products, variances)
        scores = linalg.solve_triangular(factor, roots * products[some, -1], lower=True)
        left -= float(scores @ scores)
        log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    return -(log_determinant + df * math.log(max(left, MIN_LOSS))) / 2


def stand_out(products: Floats, df: float, n_columns: int) -> tuple[Ints, float]:
    """The columns that forward selection takes, and the share of the response that they leave."""
    scores, total = products[-1, :-1].copy(), products.item(-1)
    equations = NormalEquations(products[:-1, :-1].copy(), scores, total, df)
    ones = np.ones(len(scores))
    found = forward(equations, np.arange(0), ones, np.inf * ones, 2 * math.log(n_columns + 1))
    left = 1 - float(found.coefs @ scores[found.positions]) / (total or 1)
    return found.positions, max(left, MIN_LOSS)


class Outside(NamedTuple):
    """The columns that are not among the products."""

    count: int
    mean_chi2: float  # Given the fit.


def beside_background(products: Floats, df: float, n_columns: int, outside: Outside) -> Floats:
    """Whitened by the likeliest variance that all columns share, beside those that stand out.

    The two are found in turns, and the variance first: selection would soak up a background.
    """
    count = len(products) - 1
    variances = _RATIOS / n_columns
    of_outside = _outside_evidence(products, df * variances, df, outside)
    slabs, variance, beside = np.zeros(count), -1.0, products
    for _ in range(_MAX_ROUNDS):
        before, variance = variance, _likeliest(products, slabs, df, variances, of_outside)
        if variance == before:
            break
        beside = whitened(products, np.full(count, variance))
        chosen, left = stand_out(beside, df, n_columns)
        slabs[:] = 0
        slabs[chosen] = (1 / left - 1) / max(len(chosen), 1)
    return beside


def _outside_evidence(products: Floats, signals: Floats, df: float, outside: Outside) -> Floats:
    """What the other columns say of each variance, against none.

    Without them, columns that were picked for their large scores would always show a background.
    They count as independent blocks of ℓ copies, for the LD score ℓ of the columns that are here. A
    block's χ² has the mean 1 + ℓ signal (Bulik-Sullivan and others, 2015).
    """
    some = nonzeros(products.diagonal()[:-1] > 0)
    if not (outside.count and len(some)):
        return np.zeros(len(signals))
    gram = products[np.ix_(some, some)]
    inverse_squares = 1 / gram.diagonal()
    ld_score = max(float(inverse_squares @ gram**2 @ inverse_squares) / len(some) - len(some) / df, 1)
    added = ld_score * signals
    return (outside.mean_chi2 * added / (1 + added) - np.log1p(added)) * outside.count / ld_score / 2


def _likeliest(
    products: Floats, slabs: Floats, df: float, variances: Floats, of_outside: Floats
) -> float:
    """The variance at the first peak of the evidence, or zero."""
    of_none = _log_evidence(products, slabs, df)
    best, most = 0.0, of_none
    for variance, more in zip(variances.tolist(), of_outside.tolist()):
        checkpoint()
        evidence = _log_evidence(products, slabs + variance, df) + more
        if evidence < most:
            break
        best, most = variance, evidence
    return best if most > of_none + _LOG_ODDS_OF_NONE else 0.0
