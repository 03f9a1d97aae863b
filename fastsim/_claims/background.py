"""The background: small random effects of many columns, integrated out of the moments.

The *products* are a Gram matrix M with the response last. Variances are relative to the noise's.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import linalg, special

from .._support.interrupts import checkpoint
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints
from ..kernels.inference.forward import NormalEquations
from ..kernels.rounding import MIN_LOSS, TINY
from .controls import forward

_RATIOS = 0.05 * 2.0 ** np.arange(14)  # Of a background's whole variance: an R² of 0.05 to 0.998.
_LOG_ODDS_OF_NONE = 2.0  # Prior log odds against a background: the AIC penalty of one parameter.
_MAX_ROUNDS = 4  # Most searches take two.
_BATCH = 64  # Neighbouring columns. Most linkage ends within so many.
# The share of the apparent blocks that count as independent, as batches miss longer linkage. All
# would leave false sets in a real region on a background; a third would rank strong causes worse.
_INDEPENDENT_SHARE = 0.5
_MOST_REMEMBERED = 2**23  # Entries of matrices of one kind: 64 MB.
_RIDGE = 1e-6  # Relative to the diagonal. It exceeds the rounding error of float32.

_Grid = list[tuple[float, float]]  # Variances, and their prior log odds against zero.


def _factor(gram: Floats, roots: Floats) -> Floats:
    """L, for L Lᵀ = I + S G S. S holds the roots of the variances."""
    inner = gram * roots
    inner *= roots[:, None]
    inner.flat[:: len(roots) + 1] = inner.diagonal() * (1 + _RIDGE) + 1
    return linalg.cholesky(inner.T, lower=True, overwrite_a=True, check_finite=False)


def _explained(factor: Floats, rows: Floats) -> Floats:
    """BᵀB, for B = L⁻¹ rows."""
    solved = linalg.solve_triangular(factor, rows, lower=True, check_finite=False)
    return solved.T @ solved


def _log_determinant(factor: Floats) -> float:
    return 2 * float(np.log(factor.diagonal()).sum())


def whitened(products: Floats, variances: Floats) -> Floats:
    """The products, once effects with those variances are counted as noise.

    This is Woodbury's identity, for the covariance I + Z diag(variances) Zᵀ.
    """
    if not len(some := nonzeros(variances)):
        return products
    roots = np.sqrt(variances[some])
    factor = _factor(products[np.ix_(some, some)], roots)
    return products - _explained(factor, products[some] * roots[:, None])


def explained_by_all(products: Floats) -> float:
    """The sum of squares that least squares on all the columns explains, even if they alias."""
    variance = 1 / _RIDGE
    factor = _shared_factor(products, variance)
    return variance * _explained(factor, products[:-1, -1:]).item()


class _Shared:
    """The products under one variance for all columns. Each costly matrix is made once."""

    def __init__(self, products: Floats, df: float) -> None:
        self._products, self.df, self.count = products, df, len(products) - 1
        remember = lru_cache(max(_MOST_REMEMBERED // products.size, 1))
        self._factor = remember(partial(_shared_factor, products))
        self.whitened = remember(partial(_shared_whitened, products, self._factor))

    def log_evidence(self, variance: float, slabs: Floats) -> float:
        """The restricted likelihood (Patterson and Thompson, 1971), at the best noise."""
        chosen = np.append(nonzeros(slabs), self.count)
        own, log_determinant = self._products[np.ix_(chosen, chosen)], 0.0
        if variance:
            factor = self._factor(variance)
            own -= variance * _explained(factor, self._products[chosen, :-1].T)
            log_determinant = _log_determinant(factor)
        left = own.item(-1)
        if len(roots := np.sqrt(slabs[chosen[:-1]])):
            factor = _factor(own[:-1, :-1], roots)
            left -= _explained(factor, own[:-1, -1:] * roots[:, None]).item()
            log_determinant += _log_determinant(factor)
        return -(log_determinant + self.df * math.log(max(left, MIN_LOSS))) / 2


def _shared_factor(products: Floats, variance: float) -> Floats:
    checkpoint()
    return _factor(products[:-1, :-1], np.full(len(products) - 1, math.sqrt(variance)))


def _shared_whitened(
    products: Floats, factor_of: Callable[[float], Floats], variance: float
) -> Floats:
    if not variance:
        return products
    return products - variance * _explained(factor_of(variance), products[:-1])


def stand_out(
    products: Floats, df: float, n_columns: int, barred: Ints | None = None
) -> tuple[Ints, float]:
    """The columns that forward selection takes, and the share of the response left unexplained."""
    scores, total = products[-1, :-1].copy(), products.item(-1)
    equations = NormalEquations(products[:-1, :-1].copy(), scores, total, df)
    effects, no_limit = np.ones(len(scores)), np.full(len(scores), np.inf)
    if barred is not None:
        effects[barred] = np.inf
    found = forward(equations, np.arange(0), effects, no_limit, 2 * math.log(n_columns + 1))
    left = 1 - float(found.coefs @ scores[found.positions]) / (total or 1)
    return found.positions, max(left, MIN_LOSS)


def beside_background(products: Floats, df: float, n_columns: int, outside: Floats) -> Floats:
    """The products, whitened by the likeliest background variance given the selected columns.

    Variance and selection are updated in turn. Either can explain the other's part, so both
    orders are tried.
    ``outside`` holds the χ² of the other columns, in their order and given the fit.
    """
    variances = _RATIOS / n_columns
    log_priors = _outside_evidence(outside, df * variances) - _LOG_ODDS_OF_NONE
    grid = list(zip(variances.tolist(), log_priors.tolist()))
    shared = _Shared(products, df)
    log_posterior, variance = _climb(shared, n_columns, grid, np.zeros(shared.count))
    if variance:
        other = _climb(shared, n_columns, grid, _slabs(products, df, n_columns))
        _, variance = max((log_posterior, variance), other)
    return shared.whitened(variance)


def _climb(shared: _Shared, n_columns: int, grid: _Grid, slabs: Floats) -> tuple[float, float]:
    """Alternate the two updates up to a mode. Returns its log posterior and its variance."""
    variance = -1.0
    for _ in range(_MAX_ROUNDS):
        before, (evidence, variance) = variance, _likeliest(shared, slabs, grid)
        log_prior = _log_prior(shared.whitened(variance), slabs, n_columns)
        if variance == before:
            break
        slabs = _slabs(shared.whitened(variance), shared.df, n_columns)
    return evidence + log_prior, variance


def _log_prior(products: Floats, slabs: Floats, n_columns: int) -> float:
    """The log prior of the selected columns, counting correlated ones that could replace them.

    A rival with the correlation r counts as exp(-χ² (1 - r²) / 2), and χ² is about slab × squares.
    """
    chosen = nonzeros(slabs)
    squares = products.diagonal()[:-1] + TINY
    unshared = np.maximum(1 - products[chosen, :-1] ** 2 / squares / squares[chosen, None], 0)
    rivals = np.exp(-unshared * (squares * slabs)[chosen, None] / 2).sum(axis=1)
    of_count = special.betaln(len(chosen) + 1, n_columns - len(chosen) + 1)
    return float(of_count + np.log(rivals).sum())


def _slabs(products: Floats, df: float, n_columns: int) -> Floats:
    """Slab variances: the selected columns share equally the variance that they explain."""
    chosen, left = stand_out(products, df, n_columns)
    slabs = np.zeros(len(products) - 1)
    slabs[chosen] = (1 / left - 1) / max(len(chosen), 1)
    return slabs


def _outside_evidence(chi2: Floats, signals: Floats) -> Floats:
    """The log evidence from the non-candidate columns for each background variance, against zero.

    Without them, columns that were picked for their large scores would always show a background.
    They count as independent blocks of ℓ copies, for the LD score ℓ that batch means of their χ²
    show. A block's χ² has the mean d (1 + d ℓ signal), after Bulik-Sullivan and others (2015). The
    share d that the fit leaves of it is taken from that mean, and lies between 1 / ℓ and one.
    """
    if len(chi2) < 2 * _BATCH:
        return np.zeros(len(signals))
    batches = chi2[: len(chi2) - len(chi2) % _BATCH].reshape(-1, _BATCH)
    ld_score = max(_BATCH * float(batches.mean(axis=1).var(ddof=1) / (chi2.var() + TINY)), 1)
    mean = float(chi2.mean())
    share = min(max(mean, 1 / ld_score), 1)
    added = ld_score * signals * share
    each = (mean / share * added / (1 + added) - np.log1p(added)) / 2
    return each * _INDEPENDENT_SHARE * len(chi2) / ld_score


def _likeliest(shared: _Shared, slabs: Floats, grid: _Grid) -> tuple[float, float]:
    """The log posterior and the variance: at the grid's first peak, or at zero."""
    of_none = shared.log_evidence(0.0, slabs)
    peak = of_none - _LOG_ODDS_OF_NONE, 0.0
    for variance, log_prior in grid:
        found = shared.log_evidence(variance, slabs) + log_prior, variance
        if found < peak:
            break
        peak = found
    return max(peak, (of_none, 0.0))
