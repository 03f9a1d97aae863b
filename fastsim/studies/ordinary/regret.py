"""The errors of fastsim and of LassoCV on one study."""

import warnings

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold, KFold

from ..._support.types import Floats
from ...estimators.classifiers import Classifier
from ...exceptions import DataWarning, NoSignalWarning
from ..folder import Row
from .draw import OrdinaryStudy, Stored, draw_study

_N_FOLDS = 5  # LassoCV's default.
_N_PENALTIES = 30  # Neighbours then differ by at most 27%, over which the error is nearly flat.
# The least penalty over the largest. As in glmnet, the path ends early where it would interpolate.
_DEPTH_IF_TALL, _DEPTH_OTHERWISE = 1e-3, 1e-2
_TOLERANCE = 1e-3  # Of the duality gap. The default is much slower, for nearly the same error.
_N_SEEDS = 10**6  # Short enough to type.


def ordinary_data(rng: np.random.Generator, number: int) -> Row:
    """A trial, whose ``number`` and ``seed`` draw its study again."""
    seed = int(rng.integers(_N_SEEDS))
    return {"seed": seed, **measure(draw_study(number, seed))}


def measure(study: OrdinaryStudy) -> Row:
    """The traits, each method's excess squared error over y's variance, and their difference."""
    with warnings.catch_warnings():  # What they warn of shows in the error.
        for category in NoSignalWarning, DataWarning, ConvergenceWarning:
            warnings.simplefilter("ignore", category)
        predictions = _by_fastsim(study), _by_lasso(study)
    ours, lasso = (np.mean((each - study.mean_new) ** 2) / study.variance for each in predictions)
    sizes = {"n": len(study.y), "p": int(np.prod(study.X.shape[1:]))}
    errors = {"error": float(ours), "lasso_error": float(lasso), "regret": float(ours - lasso)}
    return study.traits | sizes | errors


def _by_fastsim(study: OrdinaryStudy) -> Floats:
    model = study.estimator.fit(study.X, study.y, **study.fit_arguments)
    if isinstance(model, Classifier):
        return model.predict_proba(study.X_new)[:, 1]
    return model.predict(study.X_new)


def _by_lasso(study: OrdinaryStudy) -> Floats:
    """With the study's weights and groups. It is told of no option."""
    y, arguments = study.y, study.fit_arguments
    weights = arguments.get("sample_weight", arguments.get("freq_weight", np.ones(len(y))))
    weights = weights / weights.sum()
    Z, Z_new = _standardize(_as_table(study.X), _as_table(study.X_new), weights)
    if (largest := np.abs((weights * (y - weights @ y)) @ Z).max()) == 0:
        return np.full(len(Z_new), weights @ y)
    depth = _DEPTH_IF_TALL if len(Z) > 2 * Z.shape[1] else _DEPTH_OTHERWISE
    groups = arguments.get("groups")
    splitter = KFold(_N_FOLDS) if groups is None else GroupKFold(_N_FOLDS)
    penalties = largest * np.geomspace(1, depth, _N_PENALTIES)
    lasso = LassoCV(alphas=penalties, tol=_TOLERANCE, cv=list(splitter.split(Z, y, groups)))
    predicted = lasso.fit(Z, y, sample_weight=weights).predict(Z_new)
    return predicted.clip(0, 1) if isinstance(study.estimator, Classifier) else predicted


def _as_table(X: Stored) -> Floats:
    dense = X if isinstance(X, np.ndarray) else sparse.csr_array(X).toarray()
    return dense.reshape(len(dense), -1).astype(np.float64)


def _standardize(X: Floats, X_new: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """By the training rows. A gap and a constant column become zero."""
    means = weights @ np.nan_to_num(X) / (weights @ ~np.isnan(X))
    centred = np.nan_to_num(X - means)
    varies = np.nanmax(X, axis=0) > np.nanmin(X, axis=0)
    scales = np.where(varies, np.sqrt(weights @ centred**2), np.inf)
    return centred / scales, (X_new - means) / scales
