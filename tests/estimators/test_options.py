"""What users know about their columns."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.suite.common import allocated_bytes, shaped
from fastsim import DataWarning, Gaussian, NoSignalWarning, SparseSIM, SparseSIMClassifier
from fastsim.estimators.options import as_constraints
from tests.helpers import assert_close, both_kinds, every_mode, problem

X, Y, BETA = problem()
FRAME = pd.DataFrame(X).add_prefix("x")


@pytest.mark.parametrize(
    "kept",
    [
        [0, 300],
        [-1, 0],
        ["x0", "x300"],
        {"x300", 0},
        np.arange(301) % 300 == 0,
        FRAME.columns[::300],
    ],
)
def test_kept_columns_by_name_position_or_mask(kept):
    model = SparseSIM(always_keep=kept).fit(FRAME, Y)
    assert list(model.support_) == [0, *BETA.nonzero()[0], 300]


@pytest.mark.parametrize("p", [20, 2000])
def test_a_kept_column_is_not_shrunk(p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, p))
    y = X[:, 0] + 0.05 * X[:, 1] + 0.5 * rng.standard_normal(400)
    coef = SparseSIM(always_keep=[1]).fit(X, y).coef_
    want = np.linalg.lstsq(np.c_[X[:, :2], np.ones(400)], y, rcond=None)[0]
    assert coef[1] / coef[0] == pytest.approx(want[1] / want[0], abs=0.01)


def gain(beta, seed=0, **option):
    """In held-out R², on 200 rows of 1,000 columns."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((1500, 1000))
    y = X[:, : len(beta)] @ beta + rng.standard_normal(1500)
    plain, told = (SparseSIM(**own).fit(X[:200], y[:200]) for own in ({}, option))
    return told, told.score(X[200:], y[200:]) - plain.score(X[200:], y[200:])


def test_groups_enter_together_and_predict_better():
    labels = np.array([f"gene {k}" for k in np.arange(1000) // 10])
    beta = np.random.default_rng(1).standard_normal(40) / 3
    model, gained = gain(beta, feature_groups=labels, refine=True)
    sizes = np.bincount(model.support_ // 10, minlength=100)
    assert set(sizes) == {0, 10} and sizes[:4].sum() == sizes.sum() >= 30
    assert gained > 0.1


def test_positive_effects_predict_better_under_a_rising_link():
    betas = (np.abs(np.random.default_rng(seed + 1).standard_normal(40)) / 3 for seed in range(6))
    models, gains = zip(*(gain(beta, seed, positive=True) for seed, beta in enumerate(betas)))
    for model in models:
        assert model.coef_.min() == 0 < model.coef_.max()
        assert (np.diff(model.link_(np.linspace(-9, 9, 999))) > -1e-12).all()
    assert np.mean(gains) > 0.03


@pytest.mark.parametrize("p", [6, 3000])
def test_only_the_masked_columns_are_held_to_a_sign(p):
    X = np.random.default_rng(0).standard_normal((300, p))
    coef = SparseSIM(positive=[0, 1]).fit(X, X[:, 0] - X[:, 1] - X[:, 2]).coef_
    assert coef[2] < coef[1] == 0 < coef[0]


def test_a_signal_of_the_wrong_sign_is_no_signal():
    with pytest.warns(NoSignalWarning):
        assert not SparseSIM(positive=True).fit(X[:, :5], -X[:, :5].sum(axis=1)).coef_.any()


def with_gaps(X):
    gaps = np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X)
    return gaps, np.where(np.isnan(gaps), np.nanmean(gaps[:150], axis=0), gaps)


@both_kinds
@every_mode
def test_a_gap_reads_as_its_columns_training_mean(kind, mode):
    X, y, _ = problem(kind)
    gaps, filled = with_gaps(X)
    model = kind(missing="mean", **mode).fit(gaps[:150], y[:150])
    assert_close(model.predict(gaps), kind(**mode).fit(filled[:150], y[:150]).predict(filled), 1e-7)
    with pytest.raises(ValueError, match="missing=.mean."):
        kind(**mode).fit(gaps, y)


@pytest.mark.parametrize(
    "form",
    [
        sparse.csr_array,
        sparse.csc_array,
        np.asfortranarray,
        lambda X: da.from_array(X, (70, 200)),
        lambda X: pd.DataFrame(X).astype("Float64"),
    ],
)
def test_gaps_in_every_storage(form):
    gaps = with_gaps(X)[0]
    model = SparseSIM(missing="mean").fit(form(gaps), Y)
    want = SparseSIM(missing="mean").fit(gaps, Y).predict(gaps)
    assert_close(model.predict(form(gaps)), want, 1e-7)


def test_gaps_need_no_copy_and_infinity_is_no_gap():
    X, y, _ = shaped(500, 20_000, 3)
    X[::7, ::3], model = np.nan, SparseSIM(missing="mean", n_threads=1)
    model.fit(X, y)
    assert allocated_bytes(lambda: model.fit(X, y)) < X.nbytes / 2
    assert np.isnan(X[0, 0])
    X[3, 4] = np.inf
    with pytest.raises(ValueError, match="row 3, column 4"):
        model.fit(X, y)


def test_a_column_that_is_all_missing_is_left_out():
    with pytest.warns(DataWarning, match="all missing: 301"):
        model = SparseSIM(missing="mean").fit(np.c_[X, np.full(203, np.nan)], Y)
    assert list(model.support_) == list(BETA.nonzero()[0])


def test_columns_may_keep_their_relative_scales():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1100, 400)) * np.where(np.arange(400) < 30, 1, 0.01)
    y = X @ rng.standard_normal(400) + rng.standard_normal(1100)
    own, equal = (SparseSIM(standardize=flag).fit(X[:100], y[:100]) for flag in (False, True))
    assert own.score(X[100:], y[100:]) > equal.score(X[100:], y[100:]) + 0.05
    assert_close(SparseSIM(standardize=False).fit(7 * X[:100], y[:100]).coef_, own.coef_, 1e-6)


@pytest.mark.parametrize("kind", [SparseSIM, SparseSIMClassifier])
def test_all_options_together(kind):
    X = np.random.default_rng(0).standard_normal((600, 300))
    y = X[:, 3:6].sum(axis=1) + np.random.default_rng(1).standard_normal(600)
    options = {"always_keep": [299], "feature_groups": np.arange(300) // 3, "positive": range(299)}
    model = kind(missing="mean", standardize=False, **options)
    model.fit(with_gaps(X)[0], y if kind is SparseSIM else y > 0)
    assert list(model.select(0.05)) == [3, 4, 5]  # Keeping a column is no evidence for it.
    assert model.coef_[:299].min() == 0 != model.coef_[299]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"always_keep": ["age"]}, "'age', which is not a column"),
        ({"always_keep": [301]}, "position 301"),
        ({"always_keep": [True, False]}, "mask of length 2"),
        ({"always_keep": range(250)}, "250 columns, and X only 203 rows"),
        ({"positive": np.arange(301) % 2}, "Pass it as booleans"),
        ({"positive": True, "link": np.tanh}, "known link"),
        ({"feature_groups": [1, 2]}, "feature_groups"),
        ({"feature_groups": {"age": 1}}, "'age', which is not a column"),
        ({"missing": "median"}, "missing must be one of"),
        ({"positive": True, "refine": False}, "cannot honour"),
        ({"always_keep": [0], "design": Gaussian(), "n_steps": 9}, "cannot honour"),
        ({"standardize": False, "refine": False}, "cannot honour"),
    ],
)
def test_an_option_is_honoured_or_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SparseSIM(**options).fit(FRAME, Y)


def test_names_are_not_searched_one_by_one():
    compared = []

    class Name(str):
        __hash__ = str.__hash__

        def __eq__(self, other):
            compared.append(other)
            return super().__eq__(other)

    names = [f"v{j}" for j in range(500)]
    frame = pd.DataFrame(np.eye(500)[:9], columns=names)
    constraints = as_constraints(SparseSIM(positive=[*map(Name, names[::2])]), frame, 500)
    assert constraints.positive.tolist() == 250 * [True, False]
    assert len(compared) < 2000
