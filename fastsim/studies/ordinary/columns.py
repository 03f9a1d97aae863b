"""The kinds of column. Each function draws n independent rows of p columns."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import special

from ..._support.types import Floats

BLOCK = 4  # Columns in a dummy-coded factor, and in a group of features.
_N_FACTORS = 3  # Few, so that each is shared by many columns.
_LINKAGE = 0.9  # Between neighbouring sites, on the latent normal scale.


def _normal(rng: Generator, n: int, p: int) -> Floats:
    return rng.standard_normal((n, p))


def _chain(rng: Generator, n: int, p: int, correlation: float) -> Floats:
    columns = rng.standard_normal((p, n))
    for j in range(1, p):
        columns[j] = correlation * columns[j - 1] + np.sqrt(1 - correlation**2) * columns[j]
    return columns.T


def _neighbours(rng: Generator, n: int, p: int) -> Floats:
    return _chain(rng, n, p, rng.uniform(0.5, 0.95))


def _shared_factors(rng: Generator, n: int, p: int) -> Floats:
    shared = _normal(rng, n, _N_FACTORS) @ _normal(rng, _N_FACTORS, p)
    return shared + rng.uniform(0.5, 2) * _normal(rng, n, p)


def _rare_flags(rng: Generator, n: int, p: int) -> Floats:
    return (rng.random((n, p)) < rng.uniform(0.01, 0.08, p)).astype(np.float64)


def _common_flags(rng: Generator, n: int, p: int) -> Floats:
    return (rng.random((n, p)) < rng.uniform(0.2, 0.8, p)).astype(np.float64)


def _dummies(rng: Generator, n: int, p: int) -> Floats:
    """Every level has a column, so those of one factor sum to one."""
    shares = rng.dirichlet(np.full(BLOCK, 2.0), -(-p // BLOCK))
    indicators = rng.multinomial(1, shares, (n, len(shares)))
    return indicators.reshape(n, -1)[:, :p].astype(np.float64)


def _genotypes(rng: Generator, n: int, p: int) -> Floats:
    cuts = special.ndtri(rng.uniform(0.05, 0.5, p))
    alleles = _chain(rng, 2 * n, p, _LINKAGE) < cuts
    return alleles[:n] * 1.0 + alleles[n:]


def _skewed(rng: Generator, n: int, p: int) -> Floats:
    units = 10 ** rng.uniform(-3, 3, p)
    return units * rng.lognormal(0, rng.uniform(0.3, 1, p), (n, p))


def _counts(rng: Generator, n: int, p: int) -> Floats:
    """Overdispersed, since each row has a depth of its own."""
    depths = rng.gamma(4, 1 / 4, (n, 1))
    return rng.poisson(depths * rng.lognormal(0, 1, p)).astype(np.float64)


def _mixture(rng: Generator, n: int, p: int) -> Floats:
    kinds = list(_PURE.values())
    chosen = rng.integers(len(kinds), size=-(-p // BLOCK)).repeat(BLOCK)[:p]
    X = np.empty((n, p))
    for kind in np.unique(chosen):
        X[:, chosen == kind] = kinds[kind](rng, n, int(np.sum(chosen == kind)))
    return X


Law = Callable[[Generator, int, int], Floats]

_PURE: dict[str, Law] = {
    "normal": _normal,
    "neighbours": _neighbours,
    "shared factors": _shared_factors,
    "rare flags": _rare_flags,
    "common flags": _common_flags,
    "dummies": _dummies,
    "genotypes": _genotypes,
    "skewed": _skewed,
    "counts": _counts,
}
MATRICES: dict[str, Law] = {"matrices": _normal, "0/1 matrices": _common_flags}
COLUMNS: dict[str, Law] = {**_PURE, "mixture": _mixture, **MATRICES}
