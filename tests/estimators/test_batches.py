"""`fit_many` on windows, over workers, and in a folder."""

import pickle
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

from fastsim import LowRankSIM, SparseSIM, SparseSIMClassifier, fit_many, summarize
from fastsim._claims.signal.table import _orthonormal
from fastsim._data import window
from fastsim.estimators import many
from fastsim.estimators.batches.local import Batch
from tests.helpers import FatalLink, assert_close

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")

KEPT = [0, 1]
WINDOWS = [slice(10, 50), slice(40, 90), slice(100, 120)]
NAMES = [f"v{j}" for j in range(120)]


def study():
    """Two covariates drive all three responses. The last has no cause in its window."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 120))
    Y = X[:, [20, 60, 5]] + X[:, :2].sum(axis=1)[:, None] + rng.standard_normal((300, 3))
    return X, Y


X, Y = study()


def assert_same_models(got, want):
    for model, other in zip(got, want, strict=True):
        assert model.get_params().keys() == other.get_params().keys()
        assert_close(model.predict(X), other.predict(X), 1e-9)
        assert_close(model.inclusion_, other.inclusion_, 1e-6)


@pytest.mark.parametrize("form", ["dense", "sparse", "gaps", "not held"])
def test_a_window_gives_the_fit_on_its_columns_in_the_numbers_of_all(form, monkeypatch):
    estimator, table = SparseSIM(always_keep=KEPT), X.copy()
    if form == "gaps":
        estimator.missing, table[::7, ::5] = "mean", np.nan
    if form == "not held":
        monkeypatch.setattr(window, "_MOST_HELD", 0)
    given = sparse.csr_array(table) if form == "sparse" else table
    for model, y, own in zip(fit_many(estimator, given, Y, windows=WINDOWS), Y.T, WINDOWS):
        columns = np.r_[KEPT, own]
        want = clone(estimator).fit(table[:, columns], y)
        model = pickle.loads(pickle.dumps(model))
        assert_close(model.predict(table), want.predict(table[:, columns]), 1e-6)
        assert_close(model.pvalues_[columns], want.pvalues_, 1e-6)
        assert (np.delete(model.pvalues_, columns) == 1).all()
        assert not np.delete(model.coef_, columns).any()
        assert model.select().tolist() == columns[want.select()].tolist()
        sets = [columns[each].tolist() for each in want.credible_sets()]
        assert [each.tolist() for each in model.credible_sets()] == sets
        assert_close(model.fit(table, y).coef_, clone(estimator).fit(table, y).coef_)


def test_windows_serve_several_classes():
    labels = np.c_[X[:, 20:23].argmax(axis=1), X[:, 60:63].argmax(axis=1)]
    models = fit_many(SparseSIMClassifier(), X, labels, windows=WINDOWS[:2])
    for model, y, own in zip(models, labels.T, WINDOWS):
        want = SparseSIMClassifier().fit(X[:, own], y)
        assert_close(model.predict_proba(X), want.predict_proba(X[:, own]), 1e-6)
        assert_close(model.pvalues_[:, own], want.pvalues_, 1e-6)


@pytest.mark.parametrize("most_kept", [2**24, 0])
def test_a_summary_of_windows_leaves_out_what_the_kept_columns_do(most_kept, monkeypatch):
    monkeypatch.setattr(many, "_MOST_KEPT", most_kept)
    models = fit_many(SparseSIM(always_keep=KEPT), X, Y, windows=WINDOWS)
    table = summarize(models, fdr=0.01).to_frame()
    assert table.selected.tolist() == [[20], [60], []]
    assert table.credible_sets.tolist() == [[[20]], [[60]], []]
    assert table.held_out_r2.tolist() == pytest.approx([0.25, 0.25, 0], abs=0.08)


@pytest.mark.parametrize(
    "form",
    [
        lambda own: np.r_[own][::-1].tolist(),
        lambda own: range(own.start, own.stop),
        lambda own: set(np.r_[own]),
        lambda own: np.isin(np.arange(120), np.r_[own]),
        lambda own: NAMES[own],
        lambda own: pd.Index(NAMES)[own],
    ],
)
def test_each_form_of_a_window_gives_the_same_fit(form):
    frame, responses = pd.DataFrame(X, columns=NAMES), pd.DataFrame(Y, columns=list("abc"))
    by_name = {name: form(own) for name, own in zip("cba", WINDOWS[::-1])}
    got = fit_many(SparseSIM(), frame, responses, windows=by_name)
    for model, want in zip(got, fit_many(SparseSIM(), X, Y, windows=WINDOWS), strict=True):
        assert_close(model.coef_, want.coef_, 1e-9)
        assert model.feature_names_in_.tolist() == NAMES


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([slice(5, 5)], "response 'c' is empty"),
        ([[]], "response 'c' is empty"),
        ([slice(100, 121)], "response 'c' reaches 121, outside the 120"),
        ([slice(-5, 20)], "response 'c' reaches -5"),
        ([[3, 120]], "response 'c' reaches 120"),
        ([[True, False]], "response 'c' is a mask of length 2"),
        ([[0.5]], "response 'c' must be a slice"),
        ([["v3"]], "response 'c' names 'v3'"),
        ([], "2 windows for 3 responses: response 'c' has none"),
    ],
)
def test_a_bad_window_is_refused_by_the_name_of_its_response(last, message):
    with pytest.raises(ValueError, match=message):
        fit_many(SparseSIM(), X, pd.DataFrame(Y, columns=list("abc")), windows=WINDOWS[:2] + last)


def test_matrices_take_no_windows():
    with pytest.raises(ValueError, match="LowRankSIM takes no windows"):
        fit_many(LowRankSIM(), X.reshape(-1, 10, 12), Y, windows=WINDOWS)


def test_a_bad_entry_in_a_window_is_named_by_its_column_of_x():
    table = X.copy()
    table[7, 45] = np.inf
    with pytest.raises(ValueError, match="row 7, column 45"):
        fit_many(SparseSIM(), table, Y, windows=WINDOWS)


def test_workers_give_the_same_models_though_one_is_killed(tmp_path):
    estimator = SparseSIM(link=FatalLink(tmp_path / "died"))
    got = fit_many(estimator, X, Y, n_jobs=2)
    assert (tmp_path / "died").exists()
    assert_same_models(got, fit_many(estimator, X, Y))


def test_a_stopped_study_resumes_with_what_it_lacks(tmp_path, monkeypatch):
    want, fitted, run = fit_many(SparseSIM(), X, Y), [], Batch.run

    def stopped_once(self, tasks, advance):
        fitted.extend(task.number for task in tasks)
        if fitted == [0, 1, 2]:
            raise KeyboardInterrupt
        return run(self, tasks, advance)

    monkeypatch.setattr(many, "MOST_TESTED", 2)
    monkeypatch.setattr(Batch, "run", stopped_once)
    with pytest.raises(KeyboardInterrupt):
        fit_many(SparseSIM(), X, Y, out=tmp_path)
    for _ in range(2):
        resumed = fit_many(SparseSIM(n_threads=1), np.asfortranarray(X), Y, out=tmp_path)
        assert fitted == [0, 1, 2, 2]
        assert_same_models(resumed, want)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"X": X * np.where(np.arange(120) == 77, 1.001, 1)}, r"X \(first in column 77\)"),
        ({"X": X[::-1]}, "X"),
        ({"Y": Y[:, ::-1]}, "Y"),
        ({"estimator": SparseSIM(always_keep=range(3))}, "always_keep"),
        ({"windows": [*WINDOWS[:2], slice(100, 119)]}, "windows"),
        ({"sample_weight": np.arange(300) % 2 + 1}, "sample_weight"),
    ],
)
def test_a_folder_refuses_other_data_or_settings_by_name(tmp_path, change, name):
    call = {"estimator": SparseSIM(always_keep=range(2)), "X": X, "Y": Y, "windows": WINDOWS}
    fit_many(**call, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"differs in {name}"):
        fit_many(**call | change, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_damaged_batch_is_named(tmp_path):
    fit_many(SparseSIM(), X, Y, out=tmp_path)
    path = tmp_path / "batch-0.pkl"
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"batch-0\.pkl is damaged"):
        fit_many(SparseSIM(), X, Y, out=tmp_path)


def test_windows_project_the_kept_columns_out_once(monkeypatch):
    weights = np.r_[np.zeros(5), np.linspace(1, 2, 295)]
    monkeypatch.setattr(
        "fastsim._claims.signal.table._orthonormal", spy := Mock(wraps=_orthonormal)
    )
    estimator = SparseSIM(always_keep=KEPT)
    models = fit_many(estimator, X, Y, weights, windows=WINDOWS)
    assert spy.call_count == 1
    want = clone(estimator).fit(X[:, np.r_[KEPT, WINDOWS[2]]], Y[:, 2], weights)
    assert models[2].signal_pvalue_ == pytest.approx(want.signal_pvalue_)
