"""One seeded fit for each route, likelihood and option, and what is kept of it."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import signal, sparse, special
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.model_selection import KFold

from fastsim import (
    Gaussian,
    LowRankSIM,
    LowRankSIMClassifier,
    SparseSIM,
    SparseSIMClassifier,
    SparseSIMPoisson,
    SparseSIMSurvival,
)

STORE = Path(__file__).with_name("fits.npz")
N_NEW = 20  # Rows that are predicted, and not fitted.
MOST_KEPT = 150  # Entries of a long result, evenly spaced. The predictions depend on all of them.

# Limits that send a small problem down a route for large ones.
NO_GRAM = {"fastsim._fit.solvers.choice._EXACT_SIDE": 50}
NO_TANGENT_GRAM = {"fastsim._fit.matrices.gauss_newton._MAX_GRAM_SIDE": 0}


class Case(NamedTuple):
    model: BaseEstimator
    problem: dict
    route: str
    limits: dict = {}


def bent(z):
    return z + np.tanh(2 * z)


def draw(n, p, active, link=bent, noise=0.5, correlation=0.0, extra=None):
    """X, y and the other arguments of a fit. For matrices p is a shape, and ``active`` a rank."""
    rng, rows = np.random.default_rng([n, active]), n + N_NEW
    if np.ndim(p):
        X = rng.standard_normal((rows, *p))
        left = rng.standard_normal((p[0], active))
        right = left if p[0] == p[1] else rng.standard_normal((p[1], active))
        index = np.tensordot(X, left @ right.T)
    else:
        X = signal.lfilter([1], [1, -correlation], rng.standard_normal((rows, p)))
        index = X[:, :active] @ rng.uniform(0.5, 1.5, active)
    y = link(index / index.std()) + noise * rng.standard_normal(rows)
    arguments = {}
    if extra == "labels":
        y = rng.random(rows) < special.expit(2 * y)
    elif extra == "three labels":
        y = np.digitize(y, [-1, 1])
    elif extra == "events":
        y = rng.poisson(np.exp(y / 2))
    elif extra == "times":
        y = np.c_[rng.random(rows) < 0.7, rng.exponential(np.exp(-y))]
    elif extra == "weights":
        arguments["sample_weight"] = rng.uniform(0.2, 2, n)
    elif extra == "counts":
        arguments["freq_weight"] = rng.integers(1, 6, n)
    elif extra == "tail":
        y += 10 * (X[:, -1] > 0) * (rng.random(rows) < 0.1)
    elif extra == "groups":
        arguments["groups"] = groups = np.arange(n) // 5
        X[:n, -p // 2 :] = X[5 * groups, -p // 2 :]
        y[:n] += rng.standard_normal(n)[groups]
    elif extra == "gaps":
        X[rng.random(X.shape) < 0.05] = np.nan
    elif extra == "sparse":
        X = sparse.csr_array(X * (np.abs(X) > 0.7))
    elif extra == "outliers":
        y += 0.3 * rng.standard_t(2, rows)
        y[3] = 1e4
    elif extra == "units":
        X *= np.geomspace(1, 0.1, p)
    return X, y[:n], arguments


TINY = {"n": 150, "p": 8, "active": 3}
TALL = {"n": 1500, "p": 100, "active": 60}
WIDE = {"n": 300, "p": 1500, "active": 6}
DENSE = {"n": 150, "p": 400, "active": 400, "correlation": 0.5}
MATRIX = {"n": 400, "p": (7, 5), "active": 2}
LABELS = {"extra": "labels"}
FOURS = np.arange(1500) // 4

CASES = {
    "tiny": Case(SparseSIM(), TINY, "columns"),
    "tall": Case(SparseSIM(), TALL, "columns"),
    "many rows": Case(SparseSIM(), TINY | {"n": 5000}, "columns"),
    "wide": Case(SparseSIM(), WIDE, "working set"),
    "near copies": Case(SparseSIM(), WIDE | {"correlation": 0.97}, "working set"),
    "dense": Case(SparseSIM(), DENSE, "rows"),
    "no Gram matrix": Case(
        SparseSIM(),
        DENSE | {"n": 400, "p": 500, "active": 500, "correlation": 0.8},
        "blocks",
        NO_GRAM,
    ),
    "noise": Case(SparseSIM(), WIDE | {"link": np.zeros_like}, "none"),
    "even link": Case(SparseSIM(), WIDE | {"n": 600, "link": np.square}, "working set"),
    "known link": Case(SparseSIM(link=bent), WIDE, "working set"),
    "design": Case(SparseSIM(Gaussian()), WIDE, "working set"),
    "described start": Case(SparseSIM(init_scale=1e-3), WIDE, "working set"),
    "always sparse": Case(SparseSIM(refine=True), TALL, "columns"),
    "weights": Case(SparseSIM(), WIDE | {"extra": "weights"}, "working set"),
    "counts": Case(SparseSIM(), TINY | {"extra": "counts"}, "columns"),
    "effect in the tail": Case(SparseSIM(), TINY | {"n": 1000, "extra": "tail"}, "columns"),
    "groups": Case(SparseSIM(), WIDE | {"extra": "groups"}, "working set"),
    "groups, tiny": Case(SparseSIM(), TINY | {"extra": "groups"}, "columns"),
    "splitter": Case(SparseSIM(cv=KFold(4)), TINY, "columns"),
    "outliers": Case(SparseSIM(), TINY | {"extra": "outliers"}, "columns"),
    "missing": Case(SparseSIM(missing="mean"), WIDE | {"extra": "gaps"}, "working set"),
    "sparse X": Case(SparseSIM(), WIDE | {"extra": "sparse"}, "working set"),
    "own scales": Case(SparseSIM(standardize=False), WIDE | {"extra": "units"}, "working set"),
    "kept": Case(SparseSIM(always_keep=[0, 700]), WIDE, "working set"),
    "kept, dense": Case(SparseSIM(always_keep=[0]), DENSE, "rows"),
    "feature groups": Case(SparseSIM(feature_groups=FOURS), WIDE, "working set"),
    "positive": Case(SparseSIM(positive=True), WIDE, "working set"),
    "positive, tiny": Case(SparseSIM(positive=True), TINY, "columns"),
    "classes, tiny": Case(SparseSIMClassifier(), TINY | LABELS, "columns"),
    "classes, bent": Case(SparseSIMClassifier(), TINY | LABELS | {"n": 5000}, "columns"),
    "classes, wide": Case(SparseSIMClassifier(), WIDE | LABELS, "working set"),
    "classes, dense": Case(SparseSIMClassifier(), DENSE | LABELS | {"n": 200}, "rows"),
    "classes, balanced": Case(
        SparseSIMClassifier(class_weight="balanced"), TINY | LABELS, "columns"
    ),
    "three classes": Case(SparseSIMClassifier(), TINY | {"extra": "three labels"}, "softmax"),
    "events": Case(SparseSIMPoisson(), WIDE | {"extra": "events"}, "working set"),
    "times": Case(SparseSIMSurvival(), TINY | {"n": 1000, "extra": "times"}, "columns"),
    "matrix": Case(LowRankSIM(), MATRIX, "rank"),
    "matrix, symmetric": Case(LowRankSIM(), MATRIX | {"p": (6, 6)}, "rank"),
    "matrix, even link": Case(LowRankSIM(), MATRIX | {"active": 1, "link": np.square}, "rank"),
    "matrix, known link": Case(LowRankSIM(link=bent), MATRIX, "rank"),
    "matrix, by gradients": Case(LowRankSIM(), MATRIX, "rank", NO_TANGENT_GRAM),
    "matrix, classes": Case(LowRankSIMClassifier(), MATRIX | LABELS, "rank"),
}


def thinned(values):
    return values.ravel()[:: -(-values.size // MOST_KEPT)]


def fit(case):
    """The results that are kept, by name."""
    X, y, arguments = draw(**case.problem)
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", UserWarning)
        for name, value in case.limits.items():
            stack.enter_context(mock.patch(name, value))
        model = clone(case.model).fit(X[: len(y)], y, **arguments)
    predict = model.predict_proba if is_classifier(model) else model.predict
    results = {
        "route": np.array(model.path_.get("route", model.path_.method)),
        "routes tried": np.array([run.get("route", "") for run in model.path_.runs]),
        "coef": thinned(model.coef_),
        "largest coefs": np.sort(np.abs(model.coef_.ravel()))[-N_NEW:],
        "predictions": predict(X[len(y) :]),
    }
    if model.coef_.ndim == 1:
        results["pvalues"] = thinned(model.pvalues_)
        results["inclusion"] = thinned(model.inclusion_)
    return results
