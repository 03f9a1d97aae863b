"""Probabilities and sets: when they are found, and where they could be too sure."""

import pickle

import numpy as np
import pytest
from scipy import signal, stats
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning

import fastsim
from fastsim import SparseSIM, SparseSIMClassifier, SparseSIMPoisson, SparseSIMSurvival
from fastsim.estimators import base
from fastsim.estimators.batches import local as batch
from tests.helpers import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")


def seeded(count):
    return map(np.random.default_rng, range(count))


def markers(rng, n, p, memory):
    hidden = signal.lfilter(
        [np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(2, n, p + 300))
    )
    return stats.zscore((hidden[:, :, 300:] > 0.3).sum(axis=0))


@pytest.fixture
def runs(monkeypatch):
    """A list with an entry for each run of the sampler."""
    calls, original = [], base.with_probabilities
    monkeypatch.setattr(base, "with_probabilities", lambda *a: calls.append(1) or original(*a))
    return calls


@pytest.mark.parametrize("p", [20, 2000])
def test_the_sampler_runs_once_when_it_is_needed_and_without_x(runs, p):
    X, y, _ = fastsim.studies.simulate_sparse(200, p, 3, random_state=0)
    want = SparseSIM().fit(X, y).inclusion_
    model = SparseSIM().fit(X, y)
    model.predict(X), model.pvalues_, model.effects_, model.predict_interval(X)
    assert len(runs) == 1
    X[:] = np.nan
    assert (model.inclusion_ == want).all()
    model.summary(), model.select(), model.credible_sets()
    assert len(runs) == 2


def test_a_pickle_holds_the_finished_claims_of_the_last_fit(runs):
    X = np.random.default_rng(0).standard_normal((200, 300))
    stored = pickle.dumps(
        SparseSIM().fit(X[:, 2:], X[:, 0] + X[:, 5]).fit(X[:, 2:], X[:, 1] + X[:, 9])
    )
    assert len(runs) == 1
    assert b"Candidates" not in stored
    assert pickle.loads(stored).select().tolist() == [7]
    assert len(runs) == 1


def test_many_models_keep_a_bounded_size_of_moments(runs, monkeypatch):
    X = np.random.default_rng(0).standard_normal((200, 30))
    lazy = fastsim.fit_many(SparseSIM(), X[:, 3:], X[:, :3] + X[:, 3:6])
    assert not runs
    monkeypatch.setattr(batch, "_MOST_MOMENTS", 3 * 30**2)
    eager = fastsim.fit_many(SparseSIM(), X[:, 3:], X[:, :3] + X[:, 3:6])
    assert len(runs) == 3
    assert all((one.inclusion_ == other.inclusion_).all() for one, other in zip(lazy, eager))


def test_chains_that_disagree_are_reported():
    """Two pairs explain y alike. No step leads from one to the other, as half a pair is useless."""
    rng = np.random.default_rng(0)
    a, b, c, noise = rng.standard_normal((4, 2000))
    X = np.c_[a + b, a - b, a + c, a - c, rng.standard_normal((2000, 40))]
    model = pickle.loads(pickle.dumps(SparseSIM().fit(X, a + 1e-3 * noise)))
    with pytest.warns(ConvergenceWarning, match="has not mixed"):
        assert model.inclusion_[:4].max() < 0.9
    for read in model.select, model.credible_sets:
        with pytest.warns(ConvergenceWarning, match="has not mixed"):
            read()


def test_two_collinear_columns_are_not_sure_where_a_third_could_serve():
    model = SparseSIM().fit(*load_diabetes(return_X_y=True))
    assert model.inclusion_[5] < 0.8
    assert (model.inclusion_[[2, 3, 8]] > 0.95).all()


@pytest.mark.parametrize(("n", "p"), [(400, 600), (700, 300)])
def test_a_background_is_not_taken_for_causes(n, p):
    X, false, found = markers(np.random.default_rng(99), n, p, 0.97), 0, 0
    for rng in seeded(8):
        y = 0.6 * X[:, 100] + stats.zscore(X @ rng.standard_normal(p)) + rng.standard_normal(n)
        sets = SparseSIM().fit(X, y).credible_sets()
        found += sum(100 in each for each in sets)
        false += sum(100 not in each for each in sets)
    assert found >= 5
    assert false <= 2


@pytest.mark.parametrize(("width", "least"), [(150, 4), (900, 0)])
def test_a_set_is_whole_or_is_withheld(width, least):
    holds = []
    for rng in seeded(6):
        block = ((rng.random((2, 500, 1)) < 0.25) ^ (rng.random((2, 500, width)) < 4e-4)).sum(
            axis=0
        )
        X = np.c_[block, rng.binomial(2, 0.3, (500, 1100 - width))] * 1.0
        y = 0.7 * X[:, width // 2] + rng.standard_normal(500)
        holds += [width // 2 in each for each in SparseSIM().fit(X, y).credible_sets()]
    assert sum(holds) >= max(len(holds) - 1, least)


def test_linked_causes_that_hide_each_other_are_found():
    for rng in seeded(4):
        X = markers(rng, 500, 400, 0.99)
        a, b = rng.choice(np.argwhere(np.abs(X.T @ X / 500 - 0.83) < 0.03))
        y = 0.75 * (X[:, a] - X[:, b]) + rng.standard_normal(500)
        assert (SparseSIM().fit(X, y).inclusion_[[a, b]] > 0.9).all()


def test_a_steep_link_leaves_the_causes_probable():
    for rng in seeded(15):
        X = rng.standard_normal((500, 50))
        inclusion = SparseSIMPoisson().fit(X, rng.poisson(np.exp(2 * X[:, 0] - X[:, 1]))).inclusion_
        assert inclusion[:2].min() > 0.99 > 0.9 > inclusion[2:].max()


@pytest.mark.parametrize("p", [5, 500])
@pytest.mark.parametrize("kind", [SparseSIMSurvival, SparseSIMPoisson])
def test_an_arm_with_no_events_is_as_sure_as_its_score(kind, p):
    for rng in seeded(3):
        X = np.c_[np.arange(400) % 2, rng.standard_normal((400, p))]
        times = np.where(X[:, 0], 9, rng.exponential(5, 400))
        events = times < 1
        y = np.c_[events, np.minimum(times, 1)] if kind is SparseSIMSurvival else 1.0 * events
        model = kind().fit(X, y)
        assert 0.85 < stats.norm.isf(model.pvalues_[0] / 2) / np.sqrt(events.sum()) < 1.15
        assert 0 in model.select(0.05)


@pytest.mark.parametrize("n_cases", [5, 30])
@pytest.mark.parametrize("as_rows", [False, True])
def test_weights_of_classes_change_no_claim(n_cases, as_rows):
    X, y = np.random.default_rng(0).standard_normal((1000, 200)), np.arange(1000) < n_cases
    X[y, 0] += 2.5
    plain = SparseSIMClassifier().fit(X, y)
    odds = 1000 / n_cases - 1
    model = SparseSIMClassifier(class_weight=None if as_rows else "balanced")
    model.fit(X, y, np.where(y, odds, 1) if as_rows else None)
    assert model.signal_pvalue_ == pytest.approx(plain.signal_pvalue_)
    assert_close(model.pvalues_, plain.pvalues_, 1e-6)
    assert_close(model.decision_function(X), plain.decision_function(X) + np.log(odds), 1e-6)


def test_weights_of_many_classes_reweigh_their_probabilities():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 5))
    y = (X[:, :3] + rng.gumbel(size=(600, 3))).argmax(axis=1)
    want = SparseSIMClassifier().fit(X, y).predict_proba(X) * [1, 5, 0.5]
    model = SparseSIMClassifier(class_weight={1: 5, 2: 0.5}).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X), want / want.sum(axis=1)[:, None], atol=1e-3)


def test_an_effect_does_not_depend_on_the_link_between_the_values_of_the_index():
    for rng in seeded(25):
        X = rng.binomial(2, 0.3, (500, 20)) * 1.0
        X[rng.random(X.shape) < 0.02] = 0.6
        y = X[:, 3] + 0.3 * (X[:, 3] == 2) + 0.3 * rng.standard_normal(500)
        want = np.polyfit(X[:, 3], y, 1)[0]
        assert SparseSIM().fit(X, y).effects_[3] == pytest.approx(want, abs=0.03)


@pytest.mark.parametrize("spread", [0, 1])
def test_counts_of_many_magnitudes_show_their_signal_and_not_their_exposure(spread):
    passed = 0
    for rng in seeded(20):
        X = rng.standard_normal((300, 200))
        exposure = np.exp(2 * spread * X[:, 2])
        y = rng.poisson(exposure * 100 * np.exp(2 * X[:, 0] - X[:, 1]))
        assert SparseSIMPoisson().fit(X, y, exposure=exposure).signal_pvalue_ < 0.01 or spread
        noise = rng.poisson(0.02 * exposure)
        passed += SparseSIMPoisson().fit(X, noise, exposure=exposure).signal_pvalue_ < 0.05
    assert passed <= 3
