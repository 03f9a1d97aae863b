"""Awkward data gives a sound fit, or an error that names its cause."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError

import fastsim
from fastsim import Gaussian, LowRankSIM, SparseSIM
from fastsim.studies import distance, simulate_sparse
from tests.helpers import assert_close, both_kinds, every_mode, problem


@every_mode
@pytest.mark.parametrize(("kind", "shape"), [(SparseSIM, (1,)), (LowRankSIM, (1, 1))])
def test_one_feature(mode, kind, shape):
    x = np.random.default_rng(0).standard_normal(200)
    model = kind(**mode).fit(X := x.reshape(-1, *shape), y := np.tanh(x))
    assert model.coef_.item() == pytest.approx(1)
    assert model.score(X, y) > 0.85


@every_mode
def test_constant_rare_and_copied_columns(mode):
    X, y, beta = problem()
    first, second, _ = beta.nonzero()[0]
    extra = np.c_[
        np.zeros(203), np.ones(203), np.eye(203)[5], X[:, first], X[:, first] - X[:, second]
    ]
    X = np.hstack([X, extra[:, :3] if "design" in mode else extra])
    model = SparseSIM(**mode).fit(X, y)
    assert not model.coef_[301:304].any()
    assert model.score(X, y) > 0.9


@every_mode
def test_39_rows_of_5000_columns(mode):
    X, y, beta = simulate_sparse(39, 5000, 1, random_state=0)
    assert distance(SparseSIM(**mode).fit(X, y).coef_, beta) < 0.1


@pytest.mark.parametrize("refine", ["auto", False])
def test_the_units_of_columns_do_not_matter(refine):
    X, y, _ = problem()
    want = SparseSIM(refine=refine).fit(X, y).predict(X)
    for moved in (X * np.geomspace(1e-9, 1e9, 301), X + 1e8):
        assert_close(SparseSIM(refine=refine).fit(moved, y).predict(moved), want, 1e-5)


def test_ties_in_the_index():
    X = np.random.default_rng(0).integers(0, 2, (300, 50))
    y = np.exp(X[:, 3] + X[:, 8])
    model = SparseSIM().fit(X, y)
    assert list(model.support_) == [3, 8]
    assert model.score(X, y) > 0.999


def test_a_binary_response_is_predicted_within_its_range():
    X, y, _ = problem()
    predicted = SparseSIM().fit(X, y > 0).predict(X * 3)
    assert -1e-12 <= predicted.min() < 0.05 < 0.95 < predicted.max() <= 1 + 1e-12


@every_mode
def test_predictions_far_outside_the_data_grow_at_most_linearly(mode):
    X, y, _ = problem()
    predicted = SparseSIM(**mode).fit(X, y).predict(X * 1e6)
    assert np.abs(predicted).max() < 3e6 * np.abs(y).max()


@both_kinds
@every_mode
@pytest.mark.parametrize("factor", [50, 1e8])
def test_zero_samples_and_a_huge_one(kind, mode, factor):
    X, y, beta = problem(kind)
    X[:20], y[:20] = 0, 0
    clean = kind(**mode).fit(X, y)
    X[20] *= factor
    model = kind(**mode).fit(X, y)
    assert clean.path_.n_wild_rows == 0
    assert distance(model.coef_, beta) < distance(clean.coef_, beta) + 0.05
    assert model.score(X[21:], y[21:]) > 0.85


def test_fewer_samples_than_a_matrix_has_rows():
    rng = np.random.default_rng(0)
    z, pattern = rng.standard_normal(80), np.outer(*rng.standard_normal((2, 48)))
    X = z[:, None, None] * pattern + rng.standard_normal((80, 48, 48))
    assert LowRankSIM().fit(X[:40], z[:40]).score(X[40:], z[40:]) > 0.8


@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@settings(max_examples=200)
@given(
    st.integers(0, 999),
    st.sampled_from([(5, 300), (8, 1), (30, 10), (12, 1, 2), (30, 3, 3)]),
    st.sampled_from([np.positive, np.sign, np.ones_like, lambda x: x**9, lambda x: x > 1.5]),
    st.sampled_from([np.positive, np.sign, np.square]),
    st.sampled_from([None, fastsim.Laplace()]),
    st.sampled_from([{}, {"refine": True}, {"link": np.tanh}, {"init_scale": 1.0}, {"cv": 2}]),
    st.sampled_from([0, 20]),
)
def test_degenerate_problems_give_finite_fits(seed, shape, warp, link, design, options, skew):
    rng = np.random.default_rng(seed)
    X = warp(rng.standard_normal(shape))
    y, weights = link(X.reshape(len(X), -1)[:, :2].sum(axis=1)), rng.random(len(X)) ** skew
    model = (SparseSIM if X.ndim == 2 else LowRankSIM)(design, **options).fit(X, y, weights)
    assert np.isfinite(model.predict(X)).all()
    assert np.linalg.norm(model.coef_).round(9) in (0, 1)


X, Y, _ = problem()
HOLE = np.arange(X.size).reshape(X.shape) == 2 * 301 + 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X[:3], Y[:3]), "Too few rows for cv=5"),
        ((np.where(HOLE, np.nan, X), Y), "NaN.* row 2, column 7"),
        ((np.where(HOLE, np.inf, X), np.ones(203)), "inf.* row 2, column 7"),
        ((np.where(HOLE, np.nan, X), Y, np.arange(203) != 2), "NaN.* row 2, column 7"),
        ((np.where(HOLE, None, X), Y), "NaN.* row 2, column 7"),
        ((np.ma.array(X, mask=HOLE), Y), r"masked value at \[2, 7\]"),
        ((pd.DataFrame(X).mask(HOLE).astype("Float64"), Y), "missing value.* row 2, column 7"),
        ((pl.DataFrame(np.where(HOLE, np.nan, X)).fill_nan(None), Y), "row 2, column 7"),
        ((pd.DataFrame({"a": Y, "city": "Oslo"}), Y), "'city' of X holds text"),
        ((pl.DataFrame({"a": Y, "city": ["Oslo"] * 203}), Y), "'city' of X holds text"),
        ((X.astype(str), Y), "holds text"),
        ((X + 1j, Y), "Complex data"),
        ((X, Y[:-1]), "X has 203 rows, y has 202"),
        ((X, np.c_[Y, Y][:, :, None]), "fit_many"),
        ((X, np.r_[Y[:-1], np.nan]), "y contains NaN.* row 202"),
        ((X, Y, Y), "sample_weight is negative"),
        ((X, Y, 0 * Y), "Every sample_weight is zero"),
        ((Y, Y), r"reshape\(-1, 1\)"),
    ],
)
@pytest.mark.parametrize("design", [None, Gaussian()])
def test_bad_data_names_its_cause_and_leaves_no_fit(design, arguments, message):
    model = SparseSIM(design)
    with pytest.raises(ValueError, match=message):
        model.fit(*arguments)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"refine": "yes"}, "refine must be one of"),
        ({"cv": 1}, "cv must be"),
        ({"cv": [([0, 1], [999])]}, "row numbers below 203"),
        ({"n_threads": 0}, "n_threads must be"),
        ({"n_steps": 0}, "n_steps must be"),
        ({"threshold": -1}, "threshold must be"),
        ({"link": "tanh"}, "link must be a function"),
        ({"link": np.log}, "link is not finite"),
        ({"link": np.sum}, "same shape"),
        ({"tau": 2}, "Pass a design"),
        ({"design": Gaussian(), "step_size": 50}, "diverge"),
        ({"design": fastsim.Gamma(3, 1)}, "outside the design's support"),
    ],
)
def test_a_bad_setting_names_its_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        SparseSIM(**settings).fit(X, Y)


def test_matrix_shapes_are_checked():
    X, y, _ = problem(LowRankSIM)
    with pytest.raises(ValueError, match=r"X.reshape\(n, rows, columns\)"):
        LowRankSIM().fit(X.reshape(len(X), -1), y)
    with pytest.raises(ValueError, match="Pass symmetric=False"):
        LowRankSIM(symmetric=True).fit(X, y)
    with pytest.raises(ValueError, match=r"fitted on samples of shape \(7, 5\)"):
        LowRankSIM().fit(X, y).predict(X.transpose(0, 2, 1))


def test_a_failed_refit_keeps_the_last_fit():
    model = SparseSIM().fit(X, Y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.where(HOLE, np.nan, X)[:, :50], Y)
    assert (model.predict(X) == before).all()
    with pytest.raises(ValueError, match="row 2, column 7"):
        model.predict(np.where(HOLE, np.nan, X))
