"""Trials of what the default fit adds to the paper: its uncertainty, and even links."""

import numpy as np

from .._support.types import LinkFunction
from ..estimators import SparseSIM
from .folder import Row
from .metrics import distance, false_discovery_rate
from .simulate import LINKS, simulate_sparse
from .trials import fitted_coef

EVEN_LINKS: dict[str, LinkFunction] = {
    "square": np.square,
    "absolute value": np.abs,
    "bump": lambda z: np.exp(-z * z),
}

_RECOVERED = 0.1  # An error below this has found the direction. A miss has one above 1.
_N_NEW_ROWS = 2000  # They measure one fit's prediction intervals to within 0.7%.


def calibration(rng: np.random.Generator, n: int, correlation: float) -> Row:
    """Twenty normal effects among 1,000 columns, whose neighbours are correlated. R² is 0.8."""
    p, count = 1000, 20
    X, beta = rng.standard_normal((p, n + _N_NEW_ROWS)).T, np.zeros(p)
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    beta[rng.choice(p, count, replace=False)] = rng.standard_normal(count)
    beta /= np.linalg.norm(beta)
    signal = LINKS["f6"](X @ beta)
    y = signal + signal.std() / 2 * rng.standard_normal(len(X))
    model = SparseSIM()
    fitted_coef(model, X[:n], y[:n])
    low, high = model.conf_int(0.95).T
    least, most = model.predict_interval(X[n:], 0.9).T
    chosen = np.bincount(model.select(fdr=0.1), minlength=p)
    return {
        "coverage": np.mean(((low <= beta) & (beta <= high))[beta != 0]),
        "test_size": np.mean(model.pvalues_[beta == 0] < 0.05),
        "false_discovery_rate": false_discovery_rate(chosen, beta),
        "prediction_coverage": np.mean((least <= y[n:]) & (y[n:] <= most)),
        "squared_effects_found": chosen @ beta**2,
    }


def phase_retrieval(rng: np.random.Generator, link: str, n: int) -> Row:
    """Twenty effects of equal size among 500 columns, with no noise. The link is not told."""
    X, y, beta = simulate_sparse(n, 500, 20, link=EVEN_LINKS[link], noise=0, random_state=rng)
    error = distance(fitted_coef(SparseSIM(), X, y), beta)
    return {"error": error, "recovered": int(error < _RECOVERED)}
