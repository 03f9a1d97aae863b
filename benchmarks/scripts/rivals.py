"""Each method as a function from (X, y) to coefficients, choosing its own tuning on all cores.

The Lasso paths end at a hundredth of the largest penalty. The peers' own, longer paths take
several times as long.
"""

import os

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold

from benchmarks.suite.common import MODES
from fastsim import SparseSIM

THREADS = os.cpu_count()


def adelie(X, y):
    import adelie

    loss, shared = adelie.glm.gaussian(y), {"progress_bar": False, "n_threads": THREADS}
    path = {"min_ratio": 0.01, "lmda_path_size": 30}
    search = adelie.cv_grpnet(X, loss, n_folds=5, seed=0, **path, **shared)
    return search.fit(X, loss, lmda_path_size=30, **shared).betas[-1].toarray()[0]


def abess(X, y):
    import abess

    return abess.LinearRegression(thread=THREADS).fit(X, y).coef_


def skglm(X, y):
    """Five folds of its warm-started path, which is faster than a grid search."""
    from skglm import Lasso

    penalties = np.abs((y - y.mean()) @ X).max() / len(y) * np.geomspace(1, 0.01, 30)
    losses = np.zeros(len(penalties))
    for train, test in KFold(5).split(X):
        rows = X.T.take(train, axis=1).T  # Stays in Fortran order.
        coefs = Lasso().path(rows, y[train], penalties)[1]
        losses += np.sum((X[test] @ coefs[:-1] + coefs[-1] - y[test, None]) ** 2, axis=0)
    return Lasso(penalties[losses.argmin()]).fit(X, y).coef_


def lasso_cv(X, y):
    return LassoCV(eps=0.01, alphas=30, cv=5, n_jobs=THREADS).fit(X, y).coef_


def ours(mode):
    return lambda X, y: SparseSIM(n_threads=THREADS, **MODES[mode]).fit(X, y).coef_


# Each with the layout that it is fastest on.
METHODS = {
    **{f"fastsim {mode}": (ours(mode), "C") for mode in MODES},
    "adelie": (adelie, "F"),
    "abess": (abess, "C"),
    "skglm": (skglm, "F"),
    "LassoCV": (lasso_cv, "F"),
}
