"""A new likelihood is one file: these are defined here, and the engine knows nothing of them."""

import math

import numpy as np
import pytest

from benchmarks.suite.common import shaped
from fastsim._data import as_data
from fastsim._engine.likelihoods.gaussian import SETTINGS, SquaredError
from fastsim._fit import FitConfig, Inputs, Sparse, fit_model
from fastsim._start.problem import Tuning
from fastsim.studies import distance


class Variant(SquaredError):
    pass


class Impatient(Variant):
    settings = SETTINGS._replace(min_gain=100.0)


class LeastSquares(Variant):
    settings = SETTINGS._replace(huber_corner=math.inf, loss_corner=math.inf)


def fit(likelihood, X, y):
    n = len(y)
    inputs = Inputs(
        data=as_data(X, 2),
        rows=np.arange(n),
        y=y,
        weights=np.ones(n),
        link=None,
        groups=None,
        splits=None,
        random_folds=None,
    )
    return fit_model(inputs, FitConfig(Sparse(), None, Tuning(), "auto", likelihood))


both_loops = pytest.mark.parametrize("p", [20, 2000], ids=["compiled loop", "working set"])


@both_loops
def test_the_same_settings_give_the_same_fit(p):
    X, y, _ = shaped(400, p, 5)
    assert (fit(Variant, X, y).coef == fit(SquaredError, X, y).coef).all()


@both_loops
def test_its_least_gain_ends_the_run(p):
    X, y, _ = shaped(400, p, 5, explained=0.999)
    usual, impatient = (fit(kind, X, y).report.trace for kind in (SquaredError, Impatient))
    assert len(impatient.losses) <= 4 < len(usual.losses)


@both_loops
def test_its_corners_weigh_the_rows(p):
    errors = {SquaredError: 0.0, LeastSquares: 0.0}
    for seed in range(8):
        X, y, beta = shaped(400, p, 5, explained=0.99, seed=seed)
        y[::10] += 3 * y.std() * np.random.default_rng(seed).choice([-1, 1], 40)
        for likelihood in errors:
            errors[likelihood] += distance(fit(likelihood, X, y).coef, beta)
    assert 1.5 * errors[SquaredError] < errors[LeastSquares]
