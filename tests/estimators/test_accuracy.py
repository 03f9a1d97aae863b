"""The estimators recover what is there, and find nothing where there is nothing."""

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import KFold, cross_val_score

import fastsim
from fastsim import Gamma, Gaussian, Laplace, LowRankSIM, NoSignalWarning, SparseSIM, StudentT
from fastsim.studies import LINKS, distance, simulate_low_rank, simulate_sparse
from tests import naive
from tests.helpers import assert_close, both_kinds, every_mode, problem


def true_support_error(X, y, beta):
    estimate, used = np.zeros_like(beta), X[:, beta != 0]
    estimate[beta != 0] = np.linalg.lstsq(used - used.mean(axis=0), y - y.mean(), rcond=None)[0]
    return distance(estimate, beta)


@both_kinds
@every_mode
def test_the_fitted_attributes_agree_with_each_other(kind, mode):
    X, y, beta = problem(kind)
    model = kind(**mode).fit(X, y)
    index = X.reshape(len(X), -1) @ model.coef_.ravel()
    assert distance(model.coef_, beta) < (0.3 if mode.get("refine") is False else 0.05)
    assert np.linalg.norm(model.coef_) == pytest.approx(1)
    assert_close(model.transform(X), index[:, None])
    assert_close(model.predict(X), model.link_(index), 1e-9)
    assert model.score(X, y) > 0.85
    assert len(model.path_.losses) == len(model.path_.checkpoints) > model.path_.stop
    assert model.path_.chosen in model.path_.candidates
    if kind is SparseSIM:
        assert set(model.support_) == set(model.coef_.nonzero()[0]) >= set(beta.nonzero()[0])
    else:
        factors = model.left_factors_ * model.singular_values_ @ model.right_factors_.T
        assert_close(factors, model.coef_)


@pytest.mark.parametrize("design", [Gaussian(), StudentT(5), Gamma(8, 0.1), Laplace(1, 2)])
def test_the_papers_estimator_finds_the_support(design):
    X, y, beta = simulate_sparse(1500, 800, 4, link="f1", design=design, random_state=0)
    model = SparseSIM(design, refine=False).fit(X, y)
    assert list(model.support_) == list(beta.nonzero()[0])


def test_literal_settings_give_the_papers_iterate():
    X, y, _ = problem()
    settings = {"init_scale": 1e-3, "step_size": 0.01, "n_steps": 400, "threshold": 5e-3, "tau": 4}
    model = SparseSIM(Gaussian(), refine=False, standardize=False, **settings).fit(X, y)
    beta = naive.hadamard_descent(naive.vector_moment(X, y, np.positive, 4), 400, 1e-3, 0.01)
    beta[np.abs(beta) <= 5e-3] = 0
    assert_close(model.coef_, beta / np.linalg.norm(beta), 1e-9)


def test_literal_settings_give_the_papers_matrix_iterate():
    X, y, _ = simulate_low_rank(300, 6, 2, random_state=0)
    settings = {"init_scale": 1e-3, "step_size": 0.01, "n_steps": 500, "threshold": 0, "kappa": 0.1}
    model = LowRankSIM(Gaussian(), symmetric=True, refine=False, standardize=False, **settings)
    beta = naive.spectral_descent(naive.matrix_moment(X, y, np.positive, 0.1), 500, 1e-3, 0.01)
    assert_close(model.fit(X, y).coef_, beta / np.linalg.norm(beta), 1e-4)


@pytest.mark.parametrize(
    ("settings", "ratio"),
    [
        ({"link": "f2"}, 0.75),
        ({"link": "f3", "design": StudentT(5)}, 0.5),
        ({"link": "f2", "design": Gaussian(cov=0.7 ** abs(np.c_[:500] - np.r_[:500]))}, 0.75),
        ({"link": "sign", "noise": 0}, 0.6),
        ({"link": "f2", "noise": 1, "noise_df": 2.1}, 0.8),
        ({"link": lambda z: -LINKS["f1"](z)}, 0.75),
    ],
    ids=["smooth", "heavy tails", "correlated", "one bit", "heavy noise", "falling"],
)
def test_the_default_beats_least_squares_on_the_true_support(settings, ratio):
    problems = [simulate_sparse(600, 500, 6, random_state=seed, **settings) for seed in range(4)]
    errors = [distance(SparseSIM().fit(X, y).coef_, beta) for X, y, beta in problems]
    assert np.mean(errors) < ratio * np.mean([true_support_error(*each) for each in problems])


@pytest.mark.parametrize(("shape", "symmetric"), [(10, True), ((10, 10), False), ((6, 12), False)])
@pytest.mark.parametrize("design", [None, Gaussian()])
def test_rank_and_symmetry_are_found(shape, symmetric, design):
    X, y, beta = simulate_low_rank(1200, shape, 2, random_state=0)
    model = LowRankSIM(design).fit(X, y)
    assert (model.rank_, model.symmetric_) == (2, symmetric)
    assert distance(model.coef_, beta) < 0.05


@both_kinds
@every_mode
@pytest.mark.parametrize("name", ["sign", "f6"])
def test_a_known_link_is_used_and_fixes_the_sign(kind, mode, name):
    X, _, beta = problem(kind)

    def falling(z):
        return -LINKS[name](z)

    model = kind(link=falling, **mode).fit(X, falling(np.tensordot(X, beta, beta.ndim)))
    assert np.linalg.norm(model.coef_ - beta) < 0.35
    assert_close(model.predict(X), falling(model.transform(X)[:, 0]))


def dense_problem(n, p, link=np.positive):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 8)) @ rng.standard_normal((8, p)) + 2 * rng.standard_normal((n, p))
    index = X @ rng.standard_normal(p)
    return X, link(index / index.std()) + 0.3 * rng.standard_normal(n)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # LassoCV's.
@pytest.mark.parametrize(
    "data",
    [load_diabetes(return_X_y=True), dense_problem(150, 400), dense_problem(400, 60, np.tanh)],
    ids=["diabetes", "dense", "dense and curved"],
)
def test_the_default_keeps_up_with_lasso_and_ridge(data):
    models = SparseSIM(), LassoCV(eps=0.03), RidgeCV(np.geomspace(1e-3, 1e4, 20))
    folds = KFold(4, shuffle=True, random_state=0)
    ours, *peers = (cross_val_score(model, *data, cv=folds).mean() for model in models)
    assert ours > max(peers) - 0.03


def test_a_dense_signal_is_fitted_where_no_gram_matrix_fits(monkeypatch):
    X, y = dense_problem(500, 400)
    exact = SparseSIM(init_scale=0.7, refine=False).fit(X, y)
    monkeypatch.setattr(fastsim._paper.dense_flow, "_MAX_COLUMNS", 10)
    monkeypatch.setattr(fastsim._paper.dense_flow, "_MAX_ROWS", 10)
    assert distance(SparseSIM(init_scale=0.7, refine=False).fit(X, y).coef_, exact.coef_) < 0.05


@both_kinds
@every_mode
@pytest.mark.parametrize("cause", ["noise", "constant"])
def test_no_signal_warns_and_predicts_the_mean(kind, mode, cause):
    X = problem(kind)[0]
    y = 7 + (cause == "noise") * np.random.default_rng(1).standard_normal(len(X))
    with pytest.warns(NoSignalWarning, match=cause):
        model = kind(**mode).fit(X, y)
    assert not model.coef_.any()
    assert_close(model.predict(X[:3]), np.full(3, y.mean()))


def test_the_box_link_follows_the_trend_past_the_data_unless_it_is_literal():
    X, y, beta = simulate_sparse(400, 50, 2, link="identity", random_state=0)
    far, model = np.outer([-6, 6], beta), SparseSIM(Gaussian(), refine=False)
    assert_close(model.fit(X, y).predict(far), np.array([-6, 6]), 0.2)
    assert_close(model.set_params(standardize=False).fit(X, y).predict(far), np.full(2, y.mean()))


def test_an_even_link_is_no_signal_for_the_moment():
    X, y, _ = simulate_sparse(500, 1000, 5, link=np.square, random_state=0)
    with pytest.warns(NoSignalWarning, match="even"):
        assert not SparseSIM(Gaussian(), refine=False).fit(X, y).coef_.any()
