"""Trials of what the default fit adds to the paper: its uncertainty, and even links."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from .._support.types import Floats, LinkFunction, Numbers
from ..estimators import SparseSIM
from ..exceptions import DataWarning
from .folder import Row
from .metrics import distance, false_discovery_rate
from .ordinary.claims import SURE
from .simulate import LINKS, simulate_sparse
from .trials import fitted_coef

EVEN_LINKS: dict[str, LinkFunction] = {
    "square": np.square,
    "absolute value": np.abs,
    "bump": lambda z: np.exp(-z * z),
}

_RECOVERED = 0.1  # An error below this has found the direction. A miss has one above 1.
_N_NEW_ROWS = 2000  # They measure one fit's prediction intervals to within 0.7%.
_BLOCK = 20  # Markers that are inherited together.
_N_FOUNDERS = 8  # Haplotypes in a block. So few leave some of its markers near copies.
_MUTATION = 0.005  # The chance that an allele is not its founder's.


def _neighbours(correlation: float, rng: np.random.Generator, n: int, p: int) -> Floats:
    X = rng.standard_normal((p, n)).T
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return X


def genotypes(rng: np.random.Generator, n: int, p: int) -> Numbers:
    """Counts of an allele. In each block, a row inherits two of a few founders' haplotypes."""
    blocks = []
    for _ in range(p // _BLOCK):
        n_carriers = rng.integers(1, _N_FOUNDERS // 2 + 1, _BLOCK)
        founders = rng.permuted(np.arange(_N_FOUNDERS)[:, None] < n_carriers, axis=0)
        alleles = founders[rng.integers(_N_FOUNDERS, size=(2, n))]
        blocks.append(
            (alleles ^ (rng.random(alleles.shape) < _MUTATION)).sum(axis=0, dtype=np.int8)
        )
    return np.hstack(blocks)


COLUMNS: dict[str, Callable[[np.random.Generator, int, int], Numbers]] = {
    "independent": partial(_neighbours, 0.0),
    "neighbours": partial(_neighbours, 0.95),
    "genotypes": genotypes,
}


def calibration(rng: np.random.Generator, columns: str, r2: float, n: int) -> Row:
    """Twenty normal effects among 1,000 columns. Sure columns and sets are counted, to pool."""
    p, count = 1000, 20
    X, beta = COLUMNS[columns](rng, n + _N_NEW_ROWS, p), np.zeros(p)
    beta[rng.choice(p, count, replace=False)] = rng.standard_normal(count)
    beta /= np.linalg.norm(beta)
    index, active = X @ beta, beta != 0
    signal = LINKS["f6"]((index - index.mean()) / index.std())
    y = signal + signal.std() * np.sqrt(1 / r2 - 1) * rng.standard_normal(len(X))
    model = SparseSIM()
    fitted_coef(model, np.asarray(X[:n], np.float64), y[:n])
    with warnings.catch_warnings():  # What they warn of shows in the figures.
        warnings.simplefilter("ignore", DataWarning)
        (low, high), p_values = model.conf_int(0.95).T, model.pvalues_
        least, most = model.predict_interval(X[n:], 0.9).T
    chosen = np.bincount(model.select(fdr=0.1), minlength=p)
    sure, sets = model.inclusion_ > SURE, model.credible_sets(0.95)
    return {
        "coverage": np.mean(((low <= beta) & (beta <= high))[active]),
        "test_size": np.mean(p_values[~active] < 0.05),
        "false_discovery_rate": false_discovery_rate(chosen, beta),
        "prediction_coverage": np.mean((least <= y[n:]) & (y[n:] <= most)),
        "squared_effects_found": chosen @ beta**2,
        "n_sure": int(sure.sum()),
        "n_sure_active": int(active[sure].sum()),
        "n_sets": len(sets),
        "n_sets_active": sum(bool(active[members].any()) for members in sets),
    }


def phase_retrieval(rng: np.random.Generator, link: str, n: int) -> Row:
    """Twenty effects of equal size among 500 columns, with no noise. The link is not told."""
    X, y, beta = simulate_sparse(n, 500, 20, link=EVEN_LINKS[link], noise=0, random_state=rng)
    error = distance(fitted_coef(SparseSIM(), X, y), beta)
    return {"error": error, "recovered": int(error < _RECOVERED)}
