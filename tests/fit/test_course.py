"""The outer step, for each thing that it serves; and which runs a fit makes."""

import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import mean_poisson_deviance, r2_score

from benchmarks.suite.common import shaped
from fastsim import (
    DataWarning,
    LowRankSIM,
    NoSignalWarning,
    SparseSIM,
    SparseSIMClassifier,
    SparseSIMPoisson,
)
from fastsim._claims.signal.assess import Signal
from fastsim._fit import course, step
from fastsim._fit.search import pays_for_a_run
from fastsim.studies import distance
from tests.helpers import assert_close, problem


@pytest.mark.parametrize("p", [20, 2000], ids=["columns", "working set"])
def test_students_weights_find_the_direction_under_heavy_tails(p, monkeypatch):
    def error():
        total = 0.0
        for seed in range(8):
            X, y, beta = shaped(400, p, 5, explained=0.99, seed=seed)
            y[::10] += 3 * y.std() * np.random.default_rng(seed).choice([-1, 1], 40)
            total += distance(SparseSIM().fit(X, y).coef_, beta)
        return total

    with_them = error()
    monkeypatch.setattr(step, "MIN_TAIL_GAIN", np.inf)
    assert 1.5 * with_them < error()


def test_counts_of_many_magnitudes_end_near_the_truth():
    """Maximum likelihood is about one unit of deviance away for each coefficient."""
    rng, (origins, ends), found = np.random.default_rng(0), np.divmod(np.arange(100), 10), []
    for _ in range(20):
        X = np.c_[rng.exponential(size=100), np.eye(10)[origins, 1:], np.eye(10)[ends, 1:]]
        sizes = rng.normal(0, 2, (2, 10))
        mean = np.exp(4 - X[:, 0] + sizes[0, origins] + sizes[1, ends])
        found.append(
            mean_poisson_deviance(mean, SparseSIMPoisson().fit(X, rng.poisson(mean)).predict(X))
            * 100
            / 20
        )
    assert np.median(found) < 2
    assert max(found) < 10


def test_a_rare_class_on_a_wide_table_is_not_interpolated():
    for seed in range(12):
        X, y, _ = shaped(1200, 800, 5, explained=0.6, seed=seed)
        labels = y > np.quantile(y, 0.88)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NoSignalWarning)
            model = SparseSIMClassifier().fit(X[:200], labels[:200])
        assert r2_score(labels[200:], model.predict_proba(X[200:])[:, 1]) > -0.1


def test_a_small_difference_of_two_large_columns_is_found():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((600, 60)), rng.standard_normal(600)
    X[:, 1] = X[:, 0] + 0.1 * y
    assert SparseSIM().fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.99


def test_copies_within_groups_say_no_more_than_one_row():
    X, y, _ = shaped(200, 400, 3, explained=0.4)
    groups, rows = np.arange(200) % 30, np.arange(200).repeat(3)
    once = SparseSIM().fit(X, y, groups=groups)
    repeated = SparseSIM().fit(X[rows], y[rows], groups=groups[rows])
    counted = SparseSIM().fit(X, y, groups=groups, freq_weight=np.full(200, 3))
    for model in repeated, counted:
        assert_close(model.predict(X), once.predict(X), 1e-6)


def test_a_random_intercept_sharpens_effects_within_groups():
    rng, groups, errors = np.random.default_rng(0), np.arange(400) // 10, np.zeros(2)
    for _ in range(8):
        X = rng.standard_normal((400, 10))
        y = X.sum(axis=1) + 3 * rng.standard_normal(40)[groups] + rng.standard_normal(400)
        fits = SparseSIM().fit(X, y), SparseSIM().fit(X, y, groups=groups)
        errors += [distance(model.coef_, np.full(10, 10**-0.5)) for model in fits]
    assert errors[1] < 0.6 * errors[0]


def test_the_link_levels_off_and_the_sooner_the_noisier_the_fit():
    rng = np.random.default_rng(0)
    X, noise, far = (
        rng.standard_normal((500, 3)),
        rng.standard_normal(500),
        [[20, 0, 0], [30, 0, 0]],
    )
    noisy, exact = (SparseSIM().fit(X, X[:, 0] + size * noise) for size in (1, 1e-3))
    with pytest.warns(DataWarning, match="levels off") as caught:
        assert noisy.predict(far).max() < 5
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert exact.predict(far) == pytest.approx([20, 30], rel=0.01)
        noisy.predict(rng.standard_normal((500, 3)))
        noisy.transform(far)


def test_a_run_that_does_not_settle_returns_its_best_iterate(monkeypatch):
    X, y, _ = problem()
    assert SparseSIM().fit(X, y).path_.converged
    monkeypatch.setattr(course, "MAX_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        model = SparseSIM().fit(X, y)
    assert not model.path_.converged
    assert model.path_.stop == model.path_.losses.argmin()
    assert model.score(X, y) > 0.9


@pytest.mark.parametrize(
    ("shape", "want"), [((300, 20, 5), "all columns"), ((400, 4000, 8), "working set")]
)
def test_a_fit_makes_one_run_and_says_which(shape, want):
    path = SparseSIM().fit(*shaped(*shape)[:2]).path_
    assert (list(path.strategies), len(path.runs)) == ([want], 1)


def test_noise_has_no_run():
    rng = np.random.default_rng(1)
    with pytest.warns(NoSignalWarning, match='link="even"'):
        model = SparseSIM().fit(rng.standard_normal((300, 5000)), rng.standard_normal(300))
    assert (model.path_.strategies, model.path_.runs, model.path_.route) == ({}, [], "none")


def test_a_matrix_has_a_background_only_if_its_entries_are_correlated():
    X, y, _ = problem(LowRankSIM)
    for table, has_background in (X, False), (X.cumsum(axis=1).cumsum(axis=2), True):
        model = LowRankSIM().fit(table, y + table[:, 3, 3])
        assert (np.linalg.matrix_rank(model.coef_, 1e-9) > model.rank_) == has_background


@pytest.mark.parametrize(
    ("signal", "shape", "want"),
    [
        (Signal(0.049), (1000, 9000), True),
        (Signal(0.05), (1000, 9000), False),
        (Signal(1, if_equal_noise=0.049), (1000, 9000), True),
        (Signal(1, rough=0.049), (1000, 9000), True),
        (Signal(1), (200, 200), True),
        (Signal(0.2), (500, 500), True),
        (Signal(0.3), (500, 500), False),
    ],
)
def test_a_larger_table_needs_more_evidence_for_a_run(signal, shape, want):
    assert pays_for_a_run(signal, shape) is want
