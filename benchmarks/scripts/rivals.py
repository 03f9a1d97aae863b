"""Each method as a function from (X, y) to a direction and a predictor, with its own tuning.

All get every core. The Lasso paths are short: the peers' own take several times as long.
"""

import os
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import KFold

from fastsim import LowRankSIM, SparseSIM

THREADS = os.cpu_count()
LASSOS = ["glmnet", "adelie", "LassoCV"]
SMALL = 50_000  # Entries of X. With fewer, threads for the folds would only slow a peer.


class PenaltyPath(NamedTuple):
    length: int
    least_ratio: float  # Of the largest penalty.


SHORT_PATH = PenaltyPath(30, 0.01)


def linear(coef, intercept):
    return coef, lambda X: X @ coef + intercept


def fitted(model, X, y):
    return model.fit(X, y).coef_, model.predict


def best_penalty(path, length, X, y):
    """Its place on a path, by five folds. ``path`` gives coefficients and intercepts."""

    def losses(train, test):
        coefs, intercepts = path(X.T.take(train, axis=1).T, y[train])  # Stays in Fortran order.
        squares = np.sum((X[test] @ coefs + intercepts - y[test, None]) ** 2, axis=0)
        return np.pad(squares, (0, length - len(squares)), "edge")

    if X.size < SMALL:
        return sum(losses(*split) for split in KFold(5).split(X)).argmin()
    pool = Parallel(THREADS, prefer="threads")
    return sum(pool(delayed(losses)(*split) for split in KFold(5).split(X))).argmin()


def glmnet(grid, X, y):
    """The folds are scored here, as the wrapper's own scoring takes longer than a small fit."""
    from glmnet import ElasticNet

    whole = ElasticNet(n_lambda=grid.length, min_lambda_ratio=grid.least_ratio, n_splits=0).fit(
        X, y
    )

    def path(rows, response):
        part = ElasticNet(lambda_path=whole.lambda_path_, n_splits=0).fit(rows, response)
        return part.coef_path_, part.intercept_path_

    best = best_penalty(path, grid.length, X, y)
    return linear(whole.coef_path_[:, best], whole.intercept_path_[best])


def adelie(grid, X, y):
    import adelie

    loss, shared = adelie.glm.gaussian(y), {"progress_bar": False, "n_threads": THREADS}
    shared["lmda_path_size"] = grid.length
    search = adelie.cv_grpnet(X, loss, n_folds=5, seed=0, min_ratio=grid.least_ratio, **shared)
    state = search.fit(X, loss, **shared)
    return linear(state.betas[-1].toarray()[0], state.intercepts[-1])


def adelie_on_counts(X, y):
    """It takes no int8, so it gets a standardised copy in float32, and a shorter path."""
    import adelie

    Z = X.astype(np.float32, order="F")
    Z -= (mean := Z.mean(axis=0))
    Z /= (scale := np.sqrt(np.einsum("ij,ij->j", Z, Z) / len(Z)).clip(1e-6))
    loss = adelie.glm.gaussian(y.astype(np.float32))
    shared = {"progress_bar": False, "n_threads": THREADS, "lmda_path_size": 20}
    search = adelie.cv_grpnet(Z, loss, n_folds=5, seed=0, min_ratio=0.03, **shared)
    state = search.fit(Z, loss, **shared)
    coef = state.betas[-1].toarray()[0] / scale
    return linear(coef, state.intercepts[-1] - mean @ coef)


def abess(X, y):
    import abess

    return fitted(abess.LinearRegression(thread=THREADS), X, y)


def skglm(grid, X, y):
    """Five folds of its warm-started path, which is faster than a grid search."""
    from skglm import Lasso

    largest = np.abs((y - y.mean()) @ X).max() / len(y)
    penalties = largest * np.geomspace(1, grid.least_ratio, grid.length)

    def path(rows, response):
        coefs = Lasso().path(rows, response, penalties)[1]
        return coefs[:-1], coefs[-1]

    return fitted(Lasso(penalties[best_penalty(path, grid.length, X, y)]), X, y)


def lasso_cv(grid, X, y):
    jobs = THREADS if X.size >= SMALL else 1
    return fitted(LassoCV(eps=grid.least_ratio, alphas=grid.length, cv=5, n_jobs=jobs), X, y)


def cp_regressor(rank, X, y):
    """Told the true rank, and given a centred y, since it has no intercept."""
    from tensorly.regression import CPRegressor

    model = CPRegressor(rank, tol=1e-4, random_state=0, verbose=0).fit(X, y - y.mean())
    return model.weight_tensor_, lambda new: model.predict(new) + y.mean()


def on_vectors(grid):
    """Each with the layout that it is fastest on."""
    return {
        "fastsim": (partial(fitted, SparseSIM(n_threads=THREADS)), "C"),
        "glmnet": (partial(glmnet, grid), "F"),
        "adelie": (partial(adelie, grid), "F"),
        "LassoCV": (partial(lasso_cv, grid), "F"),
        "RidgeCV": (partial(fitted, RidgeCV(np.geomspace(1e-5, 1e6, 23))), "C"),
        "abess": (abess, "C"),
        "skglm": (partial(skglm, grid), "F"),
    }


ON_VECTORS = on_vectors(SHORT_PATH)
ON_GENOTYPES = {"fastsim": (ON_VECTORS["fastsim"][0], "F"), "adelie": (adelie_on_counts, "F")}
RANK = 2
ON_MATRICES = {
    "fastsim": (partial(fitted, LowRankSIM(n_threads=THREADS)), "C"),
    "CPRegressor": (partial(cp_regressor, RANK), "C"),
}
METHODS = {
    "vectors": ON_VECTORS,
    "straight": ON_VECTORS,
    "genotypes": ON_GENOTYPES,
    "matrices": ON_MATRICES,
}
