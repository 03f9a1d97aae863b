"""How sure a fit says that it is, against how often it is right."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.exceptions import NotFittedError

from benchmarks.suite.common import shaped
from fastsim import LowRankSIM, NoSignalWarning, SparseSIM, SparseSIMClassifier
from tests.helpers import assert_close, both_kinds, problem


def unequal_noise(rng, X, y, beta):
    noise = np.exp(X[:, beta.argmax()] / 2) * rng.standard_normal(len(y))
    return SparseSIM().fit(X, X @ beta + 0.4 * noise)


def weighted(rng, X, y, beta):
    return SparseSIM().fit(X, y, rng.exponential(size=len(y)))


def grouped(rng, X, y, beta):
    groups = np.arange(len(y)) // 4
    X = 0.6 * X + 0.8 * rng.standard_normal(X.shape)[groups]
    noise = 0.3 * rng.standard_normal(len(y)) + 0.4 * rng.standard_normal(len(y))[groups]
    return SparseSIM().fit(X, X @ beta + noise, groups=groups)


def classes(rng, X, y, beta):
    return SparseSIMClassifier().fit(X, rng.random(len(y)) < special.expit(3 * X @ beta))


def plain(rng, X, y, beta):
    return SparseSIM().fit(X, y)


@pytest.mark.parametrize("fit", [plain, unequal_noise, weighted, grouped, classes])
@pytest.mark.parametrize(("n", "p", "correlation"), [(400, 600, 0.5), (1000, 60, 0.0)])
def test_coverage_size_and_false_discoveries(fit, n, p, correlation):
    rates = []
    for seed in range(12):
        X, y, beta = shaped(n, p, 10, correlation, seed=seed)
        model, idle = fit(np.random.default_rng([seed, 1]), X, y, beta), beta == 0
        (low, high), chosen = model.conf_int(0.95).T, model.select(0.1)
        covered, alarms = (low <= beta) & (beta <= high), model.pvalues_[idle] < 0.05
        false = idle[chosen].sum() / max(len(chosen), 1)
        rates.append([covered[~idle].mean(), alarms.mean(), false, sum(beta[chosen] ** 2)])
    coverage, size, false, found = np.mean(rates, axis=0)
    assert coverage > 0.86
    assert 0.025 < size < 0.08
    assert false < 0.15
    assert found > 0.8


def test_on_a_tall_linear_problem_intervals_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((5000, 10)) * np.geomspace(1, 10, 10)
    model = SparseSIM().fit(X, 2 * X[:, 0] + rng.standard_normal(5000))
    want = 2 * 1.96 / 5000**0.5 / X.std(axis=0) / 2
    np.testing.assert_allclose(np.diff(model.conf_int())[1:, 0], want[1:], 0.08)


@pytest.mark.parametrize("p", [30, 3000])
def test_near_copies_share_the_doubt(p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, p))
    X[:, 20] = X[:, 0] + 0.003 * rng.standard_normal(300)
    model = SparseSIM().fit(X, X[:, 0] + X[:, 1] + rng.standard_normal(300))
    assert model.inclusion_[1] > 0.99
    assert 0.2 < model.inclusion_[[0, 20]].min() <= model.inclusion_[[0, 20]].max() < 0.8
    assert model.pvalues_[[0, 20]].min() > 0.01


def test_a_constant_column_claims_nothing():
    X, y, _ = problem()
    model = SparseSIM().fit(np.c_[X, np.ones(203)], y)
    assert (model.pvalues_[-1], model.inclusion_[-1], *model.conf_int()[-1]) == (1, 0, -1, 1)


def test_no_signal_selects_nothing():
    with pytest.warns(NoSignalWarning):
        model = SparseSIM().fit(X := problem()[0], np.random.default_rng(1).standard_normal(203))
    assert not len(model.select(0.9))
    assert model.credible_sets() == []
    low, high = model.conf_int().T
    assert (((low > 0) | (high < 0)) == (model.pvalues_ < 0.05)).all()
    assert_close(model.predict_interval(X[:1], 0.9), np.array([[-1.6, 1.6]]), 0.2)


@both_kinds
def test_prediction_intervals_widen_with_the_noise(kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6000, 20) if kind is SparseSIM else (6000, 4, 5))
    index = X.reshape(6000, -1)[:, :2].sum(axis=1)
    y = 1e3 * (index + np.exp(index / 3) * rng.standard_normal(6000) / 2)
    low, high = kind().fit(X[:1500], y[:1500]).predict_interval(X, 0.9).T
    covered, upper = (low < y) & (y < high), index > 0
    for rows in upper, ~upper:
        assert covered[1500:][rows[1500:]].mean() == pytest.approx(0.9, abs=0.035)
    assert (high - low)[upper].mean() > 1.7 * (high - low)[~upper].mean()


def test_the_summary_in_a_terminal_a_notebook_and_a_frame():
    X, y, beta = problem()
    names = [f"x{k}" for k in range(301)]
    names[beta.argmax()] = risky = "<b>$a$</b>\x1b[2J"
    model = SparseSIM().fit(pd.DataFrame(X, columns=names), y)
    table, frame = model.summary(), model.summary().to_frame()
    assert set(frame.index[:3]) == {names[k] for k in beta.nonzero()[0]}
    assert (frame.loc[names, ["low", "high"]].to_numpy() == model.conf_int()).all()
    assert frame.loc[risky, "pvalue"] == model.pvalues_[beta.argmax()]
    assert r"<b>$a$</b>\x1b[2J" in repr(table)
    assert len(repr(table).splitlines()) == 22
    assert "&lt;b&gt;" in table._repr_html_()
    assert "<b>" not in table._repr_html_()


def test_a_stored_model_is_as_sure_and_small():
    X, y, _ = shaped(500, 3000, 5)
    model = SparseSIM().fit(X, y)
    restored = pickle.loads(stored := pickle.dumps(model))
    assert len(stored) < 64 * (500 + 3000)
    assert (restored.conf_int() == model.conf_int()).all()
    assert (restored.predict_interval(X) == model.predict_interval(X)).all()


@pytest.mark.parametrize("bad", [0, 1, 95, -0.1, np.nan, "0.9"])
def test_a_level_or_rate_lies_between_zero_and_one(bad):
    X, y, _ = problem()
    model = SparseSIM().fit(X, y)
    for call in (
        model.conf_int,
        model.select,
        model.credible_sets,
        model.summary,
        lambda at: model.predict_interval(X, at),
    ):
        with pytest.raises(ValueError, match="(level|fdr) must be"):
            call(bad)


def test_a_start_alone_says_to_refit():
    with pytest.raises(NotFittedError, match="Refit"):
        SparseSIM(refine=False).fit(*problem()[:2]).select()
    X, y, _ = problem(LowRankSIM)
    with pytest.raises(NotFittedError, match="Refit"):
        LowRankSIM(refine=False).fit(X, y).predict_interval(X)


def test_flags_that_nearly_coincide_share_the_doubt():
    """Their first rows are all zero, so only the Gram matrix shows which belong together."""
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((4000, 40)) < 0.03)
    X[:64], X[:, 30:] = 0, X[:, :10] * (np.arange(4000) >= 64)[:, None]
    X[100, 30:] = 1 - X[100, :10]
    model = SparseSIM().fit(X, X[:, :10].sum(axis=1) + rng.standard_normal(4000))
    pairs = np.array((model.inclusion_[:10], model.inclusion_[30:]))
    assert (pairs.sum(axis=0) > 0.95).all() and np.median(pairs.min(axis=0)) > 0.15
