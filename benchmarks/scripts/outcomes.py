"""Counts, survival times and several classes, beside a peer whose own model drew the data."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import special
from sklearn.metrics import d2_log_loss_score, d2_tweedie_score
from sklearn.model_selection import KFold

from benchmarks.suite.common import shaped
from fastsim import SparseSIMClassifier, SparseSIMPoisson, SparseSIMSurvival

from .measure import header, row, seconds
from .rivals import SHORT_PATH, THREADS

SHAPES = [(500, 1000, 10), (10_000, 50, 20)]  # Rows, columns and active columns.
N_NEW, N_CLASSES = 2000, 4
WIDE_DEPTH = 0.05  # Of the largest penalty. Below it these paths only slow down, on wide tables.


def depth(X):
    return WIDE_DEPTH if X.shape[1] > len(X) else SHORT_PATH.least_ratio


def best_on_folds(losses, X, y):
    """The place on a path with the least held-out loss. A path may end early."""
    tasks = (delayed(losses)(X[a], y[a], X[b], y[b]) for a, b in KFold(5).split(X))
    found = Parallel(THREADS, prefer="threads")(tasks)
    return sum(each[: min(map(len, found))] for each in found).argmin()


def glum(X, y):
    from glum import GeneralizedLinearRegressorCV

    path = {"n_alphas": SHORT_PATH.length, "min_alpha_ratio": depth(X), "l1_ratio": 1}
    return GeneralizedLinearRegressorCV(family="poisson", cv=5, **path).fit(X, y).predict


def coxnet(X, y):
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    lasso = partial(CoxnetSurvivalAnalysis, l1_ratio=1, tol=1e-5)
    whole = lasso(n_alphas=SHORT_PATH.length, alpha_min_ratio=depth(X)).fit(X, y)

    def losses(rows, times, new, new_times):
        latest_first = np.argsort(-new_times["time"])
        risks = new[latest_first] @ lasso(alphas=whole.alphas_).fit(rows, times).coef_
        log_shares = risks - np.logaddexp.accumulate(risks)
        return -log_shares[new_times["event"][latest_first]].sum(axis=0)

    coef = whole.coef_[:, best_on_folds(losses, X, y)]
    return lambda new: new @ coef


def glmnet(X, y):
    from glmnet import LogitNet

    def chances(model, new):
        logits = np.einsum("ij,kjl->ikl", new, model.coef_path_, optimize=True)
        return special.softmax(logits + model.intercept_path_, axis=1)

    lasso = partial(LogitNet, n_splits=0, tol=1e-5)
    whole = lasso(n_lambda=SHORT_PATH.length, min_lambda_ratio=depth(X)).fit(X, y)

    def losses(rows, labels, new, new_labels):
        found = chances(lasso(lambda_path=whole.lambda_path_).fit(rows, labels), new)
        return -np.log(found[np.arange(len(new)), new_labels]).sum(axis=0)

    best = best_on_folds(losses, X, y)
    return lambda new: chances(whole, new)[:, :, best]


def concordance(y, risks):
    from sksurv.metrics import concordance_index_censored

    return concordance_index_censored(y["event"], y["time"], risks)[0]


def by_fastsim(kind, X, y):
    model = kind(n_threads=THREADS).fit(X, y)
    return getattr(model, "predict_proba", model.predict)


def draw(n, p, active):
    """X and each outcome. The log rate, or each logit, is linear with a deviation of about one."""
    rng, (X, _, beta) = np.random.default_rng(1), shaped(n, p, active)
    death, leaving = rng.exponential(np.exp(-X @ beta)), rng.exponential(2, n)
    times = np.rec.fromarrays([death < leaving, np.minimum(death, leaving)], names="event, time")
    logits = X @ np.transpose([np.roll(beta, k) for k in range(N_CLASSES)])
    classes = (2 * logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    return X, {"counts": rng.poisson(np.exp(X @ beta)), "survival": times, "classes": classes}


CONTESTS = {
    "counts": (SparseSIMPoisson, glum, partial(d2_tweedie_score, power=1)),
    "survival": (SparseSIMSurvival, coxnet, concordance),
    "classes": (SparseSIMClassifier, glmnet, d2_log_loss_score),
}


def measure(fit, score, X, y, n):
    rows = np.asfortranarray(X[:n])
    predict = fit(rows, y[:n])
    return seconds(partial(fit, rows, y[:n]), 2, warm=False), score(y[n:], predict(X[n:]))


def main():
    warnings.simplefilter("ignore")
    header("outcome", "data", "peer", "seconds", "the peer's", "ratio", "score", "the peer's")
    for outcome, (kind, peer, score) in CONTESTS.items():
        for n, p, active in SHAPES:
            X, outcomes = draw(n + N_NEW, p, active)
            ours, theirs = (
                measure(fit, score, X, outcomes[outcome], n)
                for fit in (partial(by_fastsim, kind), peer)
            )
            times = ours[0], theirs[0], theirs[0] / ours[0]
            row(outcome, f"{n:,} × {p:,}", peer.__name__, *times, ours[1], theirs[1])


if __name__ == "__main__":
    main()
