"""What users know about their rows: groups and counts."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, cross_validate

from fastsim import DataWarning, Gaussian, NoSignalWarning, SparseSIM, SparseSIMClassifier, fit_many
from fastsim.estimators import base
from tests.helpers import assert_close, both_kinds, every_mode, problem

X, Y, _ = problem()
ROWS = np.arange(203)
COUNTS = ROWS % 4


@pytest.fixture
def seen(monkeypatch):
    """The inputs of each fit."""
    found, real = [], base.fit_model

    def record(inputs, config):
        found.append(inputs)
        return real(inputs, config)

    monkeypatch.setattr(base, "fit_model", record)
    return found


@both_kinds
@every_mode
@pytest.mark.parametrize("count", [2, 4])
def test_few_groups_are_a_fold_each(kind, mode, count):
    X, y, _ = problem(kind)
    groups = np.arange(len(y)) % count
    want = kind(cv=GroupKFold(count), **mode).fit(X, y, groups=groups)
    assert_close(kind(**mode).fit(X, y, groups=groups).coef_, want.coef_, 1e-9)


@pytest.mark.parametrize("cv", [5, GroupKFold(3)])
@pytest.mark.parametrize("dropped", [2, 5])
def test_groups_with_no_weight_are_as_if_absent(cv, dropped):
    groups = ROWS % 8
    kept = groups >= dropped
    want = SparseSIM(cv=cv).fit(X[kept], Y[kept], groups=groups[kept])
    got = SparseSIM(cv=cv).fit(X, Y, kept, groups=groups)
    assert_close(got.path_.losses, want.path_.losses, 1e-6)


def test_a_splitter_may_ask_for_groups_that_have_no_weight():
    assert SparseSIM(cv=GroupKFold(3)).fit(X, Y, ROWS % 3 > 0, groups=ROWS % 3).coef_.any()


@pytest.mark.parametrize("labels", [["b", "a", None], [2.0, 1.0, np.nan], ["a", 1, 2.5]])
def test_labels_may_be_missing_or_mixed(labels):
    assert SparseSIM().fit(X, Y, groups=[labels[row % 3] for row in ROWS]).coef_.any()


@pytest.mark.parametrize("cv", [5, LeaveOneGroupOut()])
def test_one_group_is_refused(cv):
    with pytest.raises(ValueError, match="one group.*leave groups out"):
        SparseSIM(cv=cv).fit(X, Y, ROWS % 2, groups=ROWS % 2)
    with pytest.raises(ValueError, match="one group"):
        fit_many(SparseSIM(cv=cv), X, X[:, :2], groups=np.zeros(203))


@every_mode
@pytest.mark.parametrize("cv", [5, GroupKFold(3), LeaveOneGroupOut()])
def test_many_responses_in_groups(mode, cv):
    groups, estimator = ROWS % 6, SparseSIM(cv=cv, **mode)
    masks = [ROWS >= 0, (groups > 1) & (ROWS % 7 > 0), groups == 0]
    with pytest.warns(DataWarning, match="Response 2: It was not fitted.*one group"):
        *models, lost = fit_many(estimator, X, np.where(masks, Y, np.nan).T, groups=groups)
    assert not hasattr(lost, "coef_")
    for model, kept in zip(models, masks):
        want = clone(estimator).fit(X[kept], Y[kept], groups=groups[kept])
        assert_close(model.predict(X), want.predict(X), 1e-6)


@pytest.mark.parametrize(
    "form", [list, np.uint8, np.float32, pl.Series, lambda counts: pd.Series(counts, dtype="Int64")]
)
def test_counts_reach_the_fit(form, seen):
    weights, kept = 1 + ROWS / 100, COUNTS > 0
    SparseSIM().fit(X, Y, weights, freq_weight=form(COUNTS))
    fit_many(SparseSIM(), X, Y[:, None], weights, freq_weight=form(COUNTS))
    assert len(seen) == 2
    for inputs in seen:
        assert inputs.copies.dtype == np.float64
        assert list(inputs.copies) == list(COUNTS[kept])
        assert_close(inputs.weights, (weights * COUNTS)[kept] / (weights * COUNTS).max())


def test_counts_of_one_are_no_counts(seen):
    SparseSIM().fit(X, Y, COUNTS < 2, freq_weight=COUNTS)
    assert seen[0].copies is None
    assert list(seen[0].rows) == list(ROWS[COUNTS == 1])


def test_balanced_classes_and_means_see_the_counts():
    gaps = X.copy()
    gaps[1, 0] = np.nan
    model = SparseSIMClassifier(class_weight="balanced")
    model.fit(X, Y > 0, freq_weight=COUNTS)
    plain = SparseSIMClassifier().fit(X, Y > 0, freq_weight=COUNTS).decision_function(X)
    odds = (COUNTS @ (Y > 0)) / (COUNTS @ (Y <= 0))
    assert model.decision_function(X) == pytest.approx(plain - np.log(odds))
    model = SparseSIM(missing="mean").fit(gaps, Y, freq_weight=COUNTS)
    assert model._means[0] == pytest.approx(np.nanmean(np.repeat(gaps[:, 0], COUNTS)))


@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
@pytest.mark.parametrize("kind", [SparseSIM, SparseSIMClassifier])
def test_copies_count_as_rows(kind):
    table = [[0], [0], [1], [1]], [0, 1, 0, 1]
    assert kind().fit(*table, freq_weight=[90, 10, 30, 70]).coef_.shape == (1,)
    assert kind().fit(*table, freq_weight=[90, 0, 0, 70]).coef_.shape == (1,)
    with pytest.raises(ValueError, match="n_samples=4"):
        kind().fit(*table, freq_weight=[2, 0, 1, 1])


@pytest.mark.parametrize(
    ("options", "counts", "message"),
    [
        ({}, COUNTS / 2, "0.5 at row 1.*sample_weight"),
        ({}, COUNTS - 1, "freq_weight is negative at row 0"),
        ({}, COUNTS[1:], r"freq_weight has shape \(202,\)"),
        ({}, np.where(ROWS == 5, np.inf, 1), "freq_weight contains inf.*row 5"),
        ({}, 0 * COUNTS, "Every freq_weight is zero"),
        ({}, ROWS == 0, "zero in sample_weight or in freq_weight"),
        ({"refine": False}, COUNTS, "cannot honour freq_weight. Repeat the rows"),
        ({"design": Gaussian(), "n_steps": 9}, COUNTS, "cannot honour freq_weight"),
    ],
)
def test_bad_counts_are_refused(options, counts, message):
    with pytest.raises(ValueError, match=message):
        SparseSIM(**options).fit(X, Y, ROWS, freq_weight=counts)
    with pytest.raises(ValueError, match=message):
        fit_many(SparseSIM(**options), X, X[:, :2], ROWS, freq_weight=counts)


def test_counts_are_routed(seen):
    with sklearn.config_context(enable_metadata_routing=True):
        model = SparseSIM().set_fit_request(freq_weight=True)
        cross_validate(model, X, Y, cv=2, params={"freq_weight": COUNTS}, error_score="raise")
    assert sum(inputs.copies.sum() for inputs in seen) == COUNTS.sum()


@pytest.mark.parametrize(
    ("weights", "hinted"), [(COUNTS, True), (None, False), (COUNTS > 0, False), (COUNTS / 2, False)]
)
def test_no_signal_under_whole_weights_points_to_counts(weights, hinted):
    noise = np.random.default_rng(5).standard_normal((203, 1))
    with pytest.warns(NoSignalWarning) as caught:
        SparseSIM().fit(X, noise[:, 0], weights)
        fit_many(SparseSIM(), X, noise, weights)
    assert ["freq_weight" in str(each.message) for each in caught] == [hinted] * 2
