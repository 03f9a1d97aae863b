import os
import pickle
import threading
from contextvars import ContextVar

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import KFold

from benchmarks.suite.common import genotypes, shaped
from fastsim import (
    DataWarning,
    Gaussian,
    NoSignalWarning,
    SparseSIM,
    SparseSIMClassifier,
    StudentT,
    fit_many,
)
from fastsim._data import as_data, columns, shared
from fastsim._data.shared import Shared
from fastsim._support.parallel import seats, threads
from fastsim.estimators import many
from fastsim.estimators.batches import local as batch
from tests.helpers import CountedPasses, assert_close, both_kinds, every_mode, problem


@pytest.fixture
def sharing(monkeypatch):
    """Fits wait for their passes, as they do on a large X."""
    monkeypatch.setattr(shared, "_CACHED_ENTRIES", 0)


def assert_as_single_fits(estimator, X, Y, weights=None):
    for model, y in zip(fit_many(estimator, X, Y, weights), Y.T, strict=True):
        want = clone(estimator).fit(X, y, weights)
        assert_close(model.link_(model.transform(X)), want.link_(want.transform(X)), 1e-6)
    assert not hasattr(estimator, "coef_")


@pytest.mark.parametrize("kind", [SparseSIM, SparseSIMClassifier])
@pytest.mark.parametrize("option", ["none", "kept", "groups", "counts"])
@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning", "ignore::fastsim.DataWarning")
def test_a_scan_gives_the_single_fits_claims(kind, option):
    rng = np.random.default_rng(0)
    X = genotypes(300, 1500)
    Y = rng.standard_normal((300, 8)) + X[:, :800:100] * np.array([0, 0, 0, 0, 0, 0.3, 0.5, 2])
    Y[:, 0] = np.exp(2 * Y[:, 0])
    Y = np.median(Y, axis=0) < Y if kind is SparseSIMClassifier else Y
    estimator = kind(always_keep=[3, 900] if option == "kept" else None)
    rows = {
        "groups": {"groups": np.arange(300) // 3},
        "counts": {"freq_weight": np.arange(300) % 3},
    }
    for model, y in zip(fit_many(estimator, X, Y, **rows.get(option, {})), Y.T, strict=True):
        want = clone(estimator).fit(X, y, **rows.get(option, {}))
        assert model.signal_pvalue_ == pytest.approx(want.signal_pvalue_, rel=1e-6)
        assert_close(model.pvalues_, want.pvalues_, 1e-4)
        assert_close(model.coef_, want.coef_, 1e-4)


def test_noise_is_tested_together_and_warned_of_once():
    rng = np.random.default_rng(0)
    X, Y = rng.standard_normal((400, 9000)), rng.standard_normal((400, 60))
    with pytest.warns(NoSignalWarning, match=r"in 5\d of the responses") as caught:
        fit_many(SparseSIM(), counted := CountedPasses(X), Y)
    assert len(caught) == 1
    assert counted.passes < 60  # Alone, each response would take at least two.


class Picky(KFold):
    def split(self, X, y, groups=None):
        if y[0] > 50:
            raise KeyError("too large")
        return super().split(X)


@pytest.mark.parametrize("entries", [0, 2**22])
def test_any_fault_of_one_fit_loses_no_other_and_that_of_all_is_raised(entries, monkeypatch):
    monkeypatch.setattr(shared, "_CACHED_ENTRIES", entries)
    X, y, _ = problem()
    with pytest.warns(DataWarning, match=r"Response 1: It was not fitted. KeyError\('too large"):
        models = fit_many(SparseSIM(cv=Picky()), X, np.c_[y, y + 99, -y])
    assert [hasattr(model, "n_features_in_") for model in models] == [True, False, True]
    with pytest.raises(KeyError, match="too large"):
        fit_many(SparseSIM(cv=Picky()), X, np.c_[y + 99, y + 98])


@pytest.mark.parametrize(("entries", "most"), [(0, 9), (2**22, 2)])
def test_threads_are_few_keep_the_context_and_end(entries, most, monkeypatch):
    monkeypatch.setattr(shared, "_CACHED_ENTRIES", entries)
    client, before = ContextVar("client"), threading.active_count()
    client.set("mine")
    with threads(2):
        seen = Shared(as_data(np.eye(2), 2), 9).run_all(
            9 * [lambda _: (client.get(), threading.active_count())]
        )
    assert {name for name, _ in seen} == {"mine"}
    assert max(count for _, count in seen) <= before + most
    assert threading.active_count() == before


@pytest.mark.parametrize("entries", [0, 2**22])
@pytest.mark.parametrize("n_left", [0, 1, 3])
def test_it_goes_on_with_the_threads_that_the_system_has(entries, n_left, monkeypatch):
    monkeypatch.setattr(shared, "_CACHED_ENTRIES", entries)
    start, most = threading.Thread.start, threading.active_count() + n_left

    def start_if_any(thread):
        if threading.active_count() >= most:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_any)
    X = problem()[0]
    models = fit_many(SparseSIM(n_threads=2), X, X[:, :7])
    assert [model.coef_.argmax() for model in models] == list(range(7))


@both_kinds
@every_mode
@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
def test_each_copy_is_what_fit_gives(kind, mode):
    X, y, _ = problem(kind)
    flat, weights = X.reshape(len(X), -1), np.arange(len(X)) % 7
    noise = np.random.default_rng(1).standard_normal(len(X))
    Y = np.c_[y, np.tanh(flat[:, 0]) + noise / 5, noise, np.ones(len(X)), -y + noise]
    assert_as_single_fits(kind(**mode), X, Y, weights)


@pytest.mark.parametrize("shape", [(3000, 60), (300, 700), (300, 5000)])
def test_so_it_is_on_every_route(shape, sharing):
    X, dense, _ = shaped(*shape, shape[1], 0.8)
    noise = np.random.default_rng(1).standard_normal((len(X), 3))
    assert_as_single_fits(SparseSIM(), X, np.c_[dense, X[:, 0], X[:, 9] ** 2] + noise / 5)


@pytest.mark.parametrize("design", [Gaussian(), StudentT(8)])
@pytest.mark.parametrize("options", [{}, {"standardize": False}, {"n_steps": 2000}])
@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning", "ignore::fastsim.DataWarning")
def test_so_it_is_where_bounds_rule_out_most_columns(design, options, sharing):
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((150, 8300)), rng.standard_normal((150, 5))
    X[:, 100:160] = X[:, [0]]  # Ties, which no bound can break.
    Y = np.c_[X[:, :3], X[:, 200:900].sum(axis=1), noise[:, 0]] + noise / 5
    estimator = SparseSIM(design, refine=False, **options)
    for model, y in zip(fit_many(estimator, X, Y, weights := np.arange(150) % 7), Y.T):
        want = clone(estimator).fit(X, y, weights)
        assert_close(model.path_.losses, want.path_.losses, 1e-9)
        assert_close(model.coef_, want.coef_, 1e-9)


def test_tall_fits_share_their_columns_and_the_first_gram_matrix(monkeypatch):
    X, made = shaped(14_000, 280, 1)[0], []
    Y = np.tanh(X[:, :20]) + np.random.default_rng(1).standard_normal((len(X), 20)) / 5
    for name in "_whole_cache", "_whole_gram":
        real = getattr(columns, name)
        monkeypatch.setattr(columns, name, lambda *a, real=real: made.append(real) or real(*a))
    assert_as_single_fits(SparseSIM(), X, Y)
    assert [function.__name__ for function in made] == ["_whole_cache", "_whole_gram"]


def test_weights_that_follow_each_response_are_its_own():
    X = problem()[0]
    assert_as_single_fits(SparseSIMClassifier(class_weight="balanced"), X, X[:, :3] > [0, 1, -0.5])


def test_a_lone_fit_has_all_the_threads_and_the_caller_keeps_its_cpus():
    cpus = getattr(os, "sched_getaffinity", lambda _: None)
    before, runner = cpus(0), Shared(as_data(np.eye(200), 2), 4)
    with threads(4):
        small = Shared(as_data(np.eye(2), 2), 4).run_all([lambda _: threading.get_ident()] * 2)
        assert small == [threading.get_ident()] * 2
        counts = [runner.run_all([lambda _: len(seats(9))] * count) for count in (1, 2, 5)]
    assert counts == [[4], [2, 2], [1] * 5]
    assert cpus(0) == before


def test_classifiers_with_labels_of_their_own():
    X = problem()[0]
    Y = np.c_[np.where(X[:, 0] > 0, "up", "down"), np.where(X[:, 1] > 0.5, "a", "b")]
    assert_as_single_fits(SparseSIMClassifier(), X, Y)
    models = fit_many(SparseSIMClassifier(), X, Y)
    assert [list(model.classes_) for model in models] == [["down", "up"], ["a", "b"]]


@every_mode
def test_a_gap_drops_a_row_for_its_response_alone(mode):
    X, y, _ = problem()
    X[5, :9], gaps = np.nan, np.arange(203) % 9 == 0
    estimator = SparseSIM(missing="mean", **mode)
    whole, part = fit_many(estimator, X, np.c_[y, np.where(gaps, np.nan, y)])
    assert_close(whole.predict(X), estimator.fit(X, y).predict(X), 1e-7)
    assert_close(part.predict(X), estimator.fit(X[~gaps], y[~gaps]).predict(X), 1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.filterwarnings("ignore::fastsim.DataWarning")
def test_responses_with_different_gaps_still_share_their_passes(form, sharing):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3000)) + np.arange(3000) % 3
    Y = np.tanh(X[:, :60:3]) + rng.standard_normal((200, 20)) / 10
    Y[1:][rng.random((199, 20)) < 0.1] = np.nan
    Y[50], Y[60] = 0, np.nan
    X[:, 100], X[60, 101], Y[60, 0] = np.eye(200)[50], 1e13, 0  # It must cost the rest no digits.
    Y[50, 0] = np.nan  # Its column 100 is then constant.
    for model, y in zip(fit_many(SparseSIM(), form(X), Y), Y.T):
        want = SparseSIM().fit(X[y == y], y[y == y])
        assert_close(model.coef_, want.coef_, 1e-7)
        assert_close(model.pvalues_, want.pvalues_, 1e-6)
    fit_many(SparseSIM(), counted := CountedPasses(X), Y[:, 1:])
    assert counted.passes < 19  # Alone, each of the 19 takes at least three.


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_response_is_named_and_loses_no_other(bad):
    X, y, _ = problem()
    with pytest.warns(DataWarning, match="Response 1: It was not fitted"):
        models = fit_many(SparseSIM(), X, np.c_[y, y + bad, -y])
    assert [hasattr(model, "coef_") for model in models] == [True, False, True]


@pytest.mark.parametrize(("mode", "most"), [({"design": Gaussian(), "refine": False}, 1), ({}, 8)])
def test_responses_share_their_passes(mode, most, sharing):
    X = shaped(200, 9000, 1)[0]
    models = fit_many(SparseSIM(**mode), counted := CountedPasses(X), X[:, :20])
    assert [model.coef_.argmax() for model in models] == list(range(20))
    assert 1 <= counted.passes <= most


def test_very_many_results_keep_only_their_nonzeros(monkeypatch):
    X = shaped(200, 20_000, 1)[0]
    want = fit_many(SparseSIM(), X, np.tanh(X[:, :3]))
    monkeypatch.setattr(many, "_MOST_KEPT", 0)
    monkeypatch.setattr(batch, "MOST_TESTED", 2)
    for model, whole in zip(fit_many(SparseSIM(), X, np.tanh(X[:, :3])), want, strict=True):
        stored = pickle.dumps(model)
        assert len(stored) < 20_000
        assert_close(pickle.loads(stored).coef_, whole.coef_, 1e-9)
        assert_close(model.predict_interval(X), whole.predict_interval(X), 1e-7)


def test_copies_keep_set_output_and_share_no_random_state():
    X, y, _ = problem()
    frame, cv = pd.DataFrame(X).add_prefix("x"), KFold(3, shuffle=True)
    cv.random_state = np.random.RandomState(0)
    estimator = SparseSIM(refine=False, cv=cv).set_output(transform="pandas")
    one, other = fit_many(estimator, frame, np.c_[y, y])
    assert isinstance(one.transform(frame), pd.DataFrame)
    assert (one.path_.losses == other.path_.losses).all()


def test_bad_input_names_its_cause():
    X, y, _ = problem()
    with pytest.raises(ValueError, match=r"Y must have shape \(203, responses\)"):
        fit_many(SparseSIM(), X, y)
    with pytest.raises(ValueError, match="takes a SparseSIM"):
        fit_many(object(), X, X[:, :2])
    X[9, 200] = np.nan
    with pytest.raises(ValueError, match="row 9, column 200"):
        fit_many(SparseSIM(), X, X[:, :6])
    with pytest.raises(ValueError, match="row 9, column 200"):
        fit_many(SparseSIM(Gaussian(), refine=False), np.tile(X, 40), X[:, :6])


@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
def test_fits_that_wait_for_columns_within_their_tests_do_not_block_each_other():
    rng = np.random.default_rng(0)
    X, Y = sparse.csc_array(rng.standard_normal((60, 200))), rng.standard_normal((60, 4))
    Y[range(4), range(4)] = np.nan
    for model, y in zip(fit_many(SparseSIM(n_threads=1), X, Y), Y.T):
        want = SparseSIM().fit(X[y == y], y[y == y])
        assert model.signal_pvalue_ == pytest.approx(want.signal_pvalue_)
