import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from fastsim import Gaussian, LowRankSIMClassifier, NoSignalWarning, SparseSIMClassifier
from fastsim.studies import distance, simulate_low_rank, simulate_sparse
from tests.helpers import assert_close

both_kinds = pytest.mark.parametrize("kind", [SparseSIMClassifier, LowRankSIMClassifier])


def classes(kind=SparseSIMClassifier, n=600, chance=lambda z: special.expit(3 * z)):
    """X, labels, their probabilities and the direction."""
    simulate, size = (
        (simulate_sparse, (200, 4))
        if kind is SparseSIMClassifier
        else (simulate_low_rank, ((5, 6), 1))
    )
    X, chances, beta = simulate(n, *size, link=chance, noise=0, random_state=0)
    return X, np.random.default_rng(1).random(n) < chances, chances, beta


@both_kinds
@pytest.mark.parametrize("design", [None, Gaussian()])
def test_probabilities_are_calibrated_and_agree_with_the_other_methods(kind, design):
    X, y, chances, beta = classes(kind, 3000)
    model = kind(design).fit(X[:1000], y[:1000])
    both, odds = model.predict_proba(X), model.decision_function(X)
    assert distance(model.coef_, beta) < 0.2
    assert np.abs(both[1000:, 1] - chances[1000:]).mean() < 0.04
    assert_close(both, special.expit(np.c_[-odds, odds]))
    assert_close(model.predict_log_proba(X), np.log(both))
    assert_close(both[:, 1], model.link_(model.transform(X)[:, 0]))
    assert (model.predict(X) == (odds > 0)).all()


def test_a_link_that_is_not_logistic_is_learnt_and_rises():
    X, y, _, beta = classes(n=8000, chance=lambda z: 0.15 + 0.7 * special.expit(8 * z))
    model, used = SparseSIMClassifier().fit(X[:4000], y[:4000]), X[:, beta != 0]
    oracle = LogisticRegression(C=1e6).fit(used[:4000], y[:4000]).predict_proba(used[4000:])
    assert log_loss(y[4000:], model.predict_proba(X[4000:])) < log_loss(y[4000:], oracle) - 0.01
    assert (np.diff(model.link_(np.linspace(-9, 9, 999))) > -1e-12).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda y: np.where(y, "yes", "no"),
        lambda y: np.where(y, 7, -3).tolist(),
        lambda y: pd.Series(np.where(y, "yes", "no"), dtype="category"),
        lambda y: pd.Series(y, dtype="boolean"),
    ],
)
def test_any_two_labels(form):
    X, y, *_ = classes()
    model, want = SparseSIMClassifier().fit(X, form(y)), SparseSIMClassifier().fit(X, y)
    assert (model.predict_proba(X) == want.predict_proba(X)).all()
    assert list(model.predict(X)) == list(form(want.predict(X)))


@both_kinds
def test_separable_classes_leave_some_doubt(kind):
    X, y, *_ = classes(kind, chance=lambda z: z > 0)
    model = kind().fit(X, y)
    chances = model.predict_proba(1e6 * X)
    assert model.score(X, y) > 0.95
    assert 0 < chances.min() < chances.max() < 1


def test_one_positive_in_a_hundred():
    X, y, chances, beta = classes(n=6000, chance=lambda z: special.expit(2 * z - 6.3))
    model = SparseSIMClassifier().fit(X, y)
    assert y.mean() < 0.013
    assert distance(model.coef_, beta) < 0.3
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(chances.mean(), rel=0.25)


def test_class_weights_are_sample_weights():
    X, y, *_ = classes(chance=lambda z: special.expit(3 * z - 2))
    for weight, factor in ({True: 3}, 3), ("balanced", np.mean(~y) / np.mean(y)):
        want = SparseSIMClassifier().fit(X, y, np.where(y, factor, 1)).decision_function(X)
        model = SparseSIMClassifier(class_weight=weight).fit(X, y)
        assert_close(model.decision_function(X), want, 1e-6)


def test_sparse_storage_gives_the_dense_fit():
    X, y, *_ = classes()
    model = SparseSIMClassifier().fit(sparse.csr_array(X), y)
    assert_close(model.coef_, SparseSIMClassifier().fit(X, y).coef_, 1e-6)


def test_noise_predicts_the_shares_of_the_classes():
    X, y = classes()[0], np.arange(600) % 4 == 0
    with pytest.warns(NoSignalWarning):
        assert_close(SparseSIMClassifier().fit(X, y).predict_proba(X[:1]), np.array([[0.75, 0.25]]))


@both_kinds
def test_more_classes_have_a_row_each_and_one_softmax(kind):
    X = classes(kind)[0]
    numbers = X.reshape(600, -1)[:, :3].argmax(axis=1)
    y = np.array(["c", "a", "b"])[numbers]
    model = kind().fit(X, y)
    assert model.coef_.shape == (3, *X.shape[1:]) and model.transform(X).shape == (600, 3)
    assert list(model.coef_.reshape(3, -1).argmax(axis=1)) == [1, 2, 0]
    chances = model.predict_proba(X)
    assert_close(chances, special.softmax(model.decision_function(X), axis=1))
    assert_close(chances, model.link_(model.transform(X)))
    assert_close(chances[:, [2, 0, 1]], kind().fit(X, numbers).predict_proba(X), 1e-3)
    assert model.score(X, y) > 0.95
    assert model.fit(X, y == "a").coef_.shape == X.shape[1:]


def test_the_softmax_is_the_multinomial_one_and_sees_a_class_between_the_others():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 8))
    logits = np.outer(X[:, 0] + X[:, 1], [-2, 0, 2]) + np.array([0, 2, 0])
    y = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    model = SparseSIMClassifier().fit(X, y)
    assert np.abs(model.predict_proba(X) - special.softmax(logits, axis=1)).mean() < 0.015
    assert model.pvalues_.shape == model.inclusion_.shape == model.effects_.shape == (3, 8)
    assert [list(own) for own in model.select(0.01)] == [[0, 1], [], [0, 1]]
    assert len(model.credible_sets()) == 3 and model.conf_int().shape == (3, 8, 2)
    assert set(model.summary()["class"][:4]) == {0, 2} and "class" in repr(model.summary())


def test_noise_has_one_chance_among_many_classes_and_a_class_may_have_one_row():
    n_found = 0
    for rng in map(np.random.default_rng, range(10)):
        y = np.append(8, rng.integers(8, size=299))
        with warnings.catch_warnings(record=True):
            model = SparseSIMClassifier().fit(X := rng.standard_normal((300, 10)), y)
        n_found += model.coef_.any()
        np.testing.assert_allclose(model.predict_proba(X).mean(0), np.bincount(y) / 300, atol=0.01)
    assert n_found <= 2


@pytest.mark.parametrize(
    ("y", "weights", "message"),
    [
        (np.ones(600), None, "only one class"),
        (np.arange(600) % 2, np.arange(600) % 2, "only one class"),
        (np.arange(599) % 2, None, "599"),
        (np.r_[np.nan, np.arange(599) % 2], None, "row 0"),
        (["a", None] * 300, None, "row 1"),
    ],
)
def test_bad_labels_name_their_cause(y, weights, message):
    with pytest.raises(ValueError, match=message):
        SparseSIMClassifier().fit(classes()[0], y, weights)


@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
def test_classes_of_two_rows_show_their_signal_together():
    rng, y = np.random.default_rng(0), np.arange(320) % 10
    noise = rng.standard_normal((320, 30))
    X = 1.5 * rng.standard_normal((10, 30))[y] + noise
    assert SparseSIMClassifier().fit(X[:20], y[:20]).score(X[20:], y[20:]) > 0.85
    assert not SparseSIMClassifier().fit(noise[:20], y[:20]).coef_.any()


@pytest.mark.parametrize("are_alike_in_units", [True, False])
def test_the_evidence_chooses_the_scales_of_sparse_columns(are_alike_in_units):
    rng = np.random.default_rng(0)
    X = (rng.random((800, 1500)) < 0.02) * np.geomspace(0.1, 10, 1500)
    effects = rng.standard_normal(1500) / (1 if are_alike_in_units else X.std(axis=0))
    y = X @ effects > np.median(X @ effects)
    default, own = (SparseSIMClassifier(standardize=each).fit(X, y) for each in (True, False))
    assert np.array_equal(default.coef_, own.coef_) == are_alike_in_units


@pytest.mark.parametrize("n", [500, 2500])
def test_words_of_all_frequencies_are_fitted_about_as_well_as_by_a_ridge(n):
    rng, p = np.random.default_rng(0), 6000
    y, rates = np.arange(n + 1000) % 2, 8 / np.arange(4, p + 4)
    leanings = np.exp(0.25 * np.outer([-1, 1], rng.standard_t(5, p)))
    X = sparse.csr_array(rng.random((len(y), p)) < (rates * leanings)[y], dtype=float)
    model = SparseSIMClassifier().fit(X[:n], y[:n])
    peers = [LogisticRegression(C=C).fit(X[:n], y[:n]).score(X[n:], y[n:]) for C in (0.1, 1)]
    assert model.path_.route in ("rows", "blocks")
    assert model.score(X[n:], y[n:]) > max(peers) - 0.03


@pytest.mark.filterwarnings("ignore::fastsim.DataWarning")
@pytest.mark.parametrize("n_constant", [0, 1])
def test_one_case_is_tested_when_every_column_that_varies_is_kept(n_constant):
    X = np.c_[np.random.default_rng(0).standard_normal((40, 2)), np.ones((40, n_constant))]
    model = SparseSIMClassifier(always_keep=[0, 1]).fit(X, np.arange(40) < 1)
    assert model.signal_pvalue_ == 1 and (model.pvalues_ > 0.05).all()
    assert np.isfinite(model.inclusion_).all() and not len(model.select())
