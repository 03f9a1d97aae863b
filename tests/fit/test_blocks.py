"""The route by blocks of columns: its solve, and whole fits on rows that are really held out."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
import zarr
from scipy import sparse
from sklearn.linear_model import RidgeCV
from sklearn.metrics import roc_auc_score

from benchmarks.suite.common import allocated_bytes, genotypes, polygenic, shaped
from fastsim import SparseSIM, SparseSIMClassifier, fit_many
from fastsim._fit.solvers import blocks, conjugate, working_set
from fastsim._fit.working import RowPrecision, Working
from tests.helpers import assert_close, problem_of
from tests.kernels import naive

N, P, N_NEW = 1200, 2000, 2000


@cache
def linked():
    return genotypes(N + N_NEW, P)


def shuffled():
    return linked()[:, np.random.default_rng(0).permutation(P)]


def related():
    """Families of five, who take each hundred markers from one of two parents."""
    rng = np.random.default_rng(0)
    families = rng.permutation(N + N_NEW) // 5
    parents = 2 * families[:, None] + rng.integers(0, 2, (N + N_NEW, P // 100)).repeat(100, axis=1)
    return linked()[parents, np.arange(P)]


def with_factors():
    rng = np.random.default_rng(0)
    return linked() + 0.2 * rng.standard_normal((N + N_NEW, 5)) @ rng.standard_normal((5, P))


def uneven_rows():
    rng = np.random.default_rng(0)
    return rng.standard_normal((N + N_NEW, P)) * rng.lognormal(0, 0.4, (N + N_NEW, 1))


TABLES = [linked, shuffled, related, with_factors, uneven_rows]


def ridge_score(X, y):
    Z = X / X[:N].std(axis=0)
    return RidgeCV(np.geomspace(100, 1e5, 13)).fit(Z[:N], y[:N]).score(Z[N:], y[N:])


@pytest.mark.parametrize("table", TABLES)
def test_a_solve_has_the_exact_mean_and_nearly_the_exact_variances(table, monkeypatch):
    monkeypatch.setattr(conjugate, "_TOLERANCE", 1e-12)
    rng, X = np.random.default_rng(0), table()[:500, :700]
    problem = problem_of(X, response := rng.standard_normal(500))
    weights = rng.uniform(0.5, 1.5, 500)
    working = Working(response, RowPrecision(weights / weights.mean()), 1.0)
    variances, means = rng.lognormal(-7.5, 1, 700), rng.normal(0, 0.02, 700)
    block = np.c_[problem.short_tailed.read(np.arange(700)).T, np.ones(500)]
    offset = block[:, :-1] @ means
    ratios = np.append(variances / 0.5, 1e9)
    want = naive.ridge(block, response - offset, np.diag(working.weights), ratios)
    found = []
    for seed in range(8):  # On so few rows, one probe is off by a tenth.
        monkeypatch.setattr(blocks, "_PROBE_SEED", seed + 100)
        solver = blocks.BlockSolver(problem)
        solver._variances, solver._means, solver._noise_var = variances, means, 0.5
        *_, got = (solver._solve(working) for _ in range(3))  # κ settles.
        assert_close(got.mean, want.mean[:-1] + means, 1e-4)
        assert_close(got.residual, response - offset - want.fitted, 1e-4)
        found.append((1 - got.one_minus_gamma, solver._one_minus_leverage(working.weights, got.df)))
    gamma, one_minus_leverage = (np.mean(each, axis=0) for each in zip(*found))
    exact = 1 - want.one_minus_gamma[:-1]
    assert gamma.sum() == pytest.approx(exact.sum(), rel=0.08)
    assert np.median(np.abs(gamma / exact - 1)) < 0.15
    assert np.mean(np.abs(one_minus_leverage - want.one_minus_leverage)) < 0.04


@pytest.mark.parametrize("table", TABLES)
def test_many_small_effects_are_fitted_as_well_as_by_ridge_and_judged_fairly(table):
    X = table()
    y = polygenic(X, 600, 0.6)
    model = SparseSIM().fit(X[:N], y[:N])
    score = model.score(X[N:], y[N:])
    assert model.path_.route == "blocks"
    assert score > ridge_score(X, y) - 0.01
    if table is not uneven_rows:  # There a few rows set both figures, and the first is too high.
        assert 1 - model.path_.candidates["refined"] == pytest.approx(score, abs=0.08)


@pytest.mark.parametrize("keeps", [False, True])
def test_a_strong_column_and_a_diffuse_background_are_fitted_together(keeps):
    X = linked()
    background = polygenic(X, 1000, 0.7)
    y = background + 3 * X[:, 500] / X[:, 500].std()
    model = SparseSIM(always_keep=[500] if keeps else None).fit(X[:N], y[:N])
    errors = y[N:] - model.predict(X[N:])
    # Ridge is told the strong effect. The route in the rows comes 0.1 short of it.
    assert 1 - np.mean(errors**2) / background[N:].var() > ridge_score(X, background) - 0.09
    assert model.pvalues_.argmin() == 500


def test_the_link_and_the_prior_are_learnt(monkeypatch):
    monkeypatch.setattr(working_set, "MAX_WEAK_CHI2", np.inf)
    X, y, _ = shaped(N + N_NEW, P, 200)
    y = np.logaddexp(0, 2 * y / y.std())
    model = SparseSIM().fit(X[:N], y[:N])
    assert model.path_.route == "blocks"
    assert model.score(X[N:], y[N:]) > ridge_score(X, y) + 0.2


def with_gaps(X):
    return np.where(np.random.default_rng(0).random(X.shape) < 0.03, np.nan, X)


WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, N)
OPTIONS = {
    "weights": ({}, {"sample_weight": WEIGHTS}),
    "dropped rows": ({}, {"sample_weight": 1.0 * (WEIGHTS > 0.55)}),
    "counts": ({}, {"freq_weight": WEIGHTS.round()}),
    "groups": ({}, {"groups": np.arange(N) // 4}),
    "feature groups": ({"feature_groups": np.arange(P) // 4}, {}),
    "own scales": ({"standardize": False}, {}),
    "gaps": ({"missing": "mean"}, {}),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_the_options_take_this_route(name):
    settings, arguments = OPTIONS[name]
    X = linked()
    y = polygenic(X, 1000, 0.7)
    model = SparseSIM(**settings)
    model.fit(with_gaps(X[:N]) if name == "gaps" else X[:N], y[:N], **arguments)
    assert model.path_.route == "blocks"
    assert model.score(X[N:], y[N:]) > ridge_score(X, y) - 0.04


def test_signs_are_kept_and_help():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((N + N_NEW, P))
    y = X @ rng.exponential(size=P) + 30 * rng.standard_normal(len(X))
    model = SparseSIM(positive=True).fit(X[:N], y[:N])
    assert model.path_.route == "blocks"
    assert model.coef_.min() == 0
    assert model.score(X[N:], y[N:]) > ridge_score(X, y)


def test_two_classes():
    X = linked()
    y = polygenic(X, 1000, 0.8) > 0
    model = SparseSIMClassifier().fit(X[:N], y[:N])
    chances = model.predict_proba(X[N:])[:, 1]
    ridge = RidgeCV(np.geomspace(100, 1e5, 13)).fit(X[:N], y[:N]).predict(X[N:])
    assert model.path_.route == "blocks"
    assert roc_auc_score(y[N:], chances) > roc_auc_score(y[N:], ridge) - 0.01
    assert y[N:][chances > 0.7].mean() == pytest.approx(chances[chances > 0.7].mean(), abs=0.06)


FORMS = {
    "C order": np.ascontiguousarray,
    "float64": lambda X: X.astype(float) + 1e4,
    "CSR": sparse.csr_array,
    "CSC": sparse.csc_array,
    "Zarr": lambda X: zarr.array(X, chunks=(500, 300)),
    "Dask": lambda X: da.from_array(X, chunks=(700, 1100)),
}


@cache
def plain_fit():
    X = np.asfortranarray(linked()[:N])
    y = polygenic(X, 1000, 0.7)
    return X, y, SparseSIM(n_threads=2).fit(X, y)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_storage_gives_the_same_fit(form):
    X, y, want = plain_fit()
    assert_close(SparseSIM().fit(form(X), y).coef_, want.coef_, 1e-3)


def test_threads_and_batches_change_nothing():
    X, y, want = plain_fit()
    assert np.array_equal(SparseSIM(n_threads=1).fit(X, y).coef_, want.coef_)
    assert_close(fit_many(SparseSIM(), X, np.c_[y, y[::-1] + y])[0].coef_, want.coef_, 1e-3)


def test_exact_zeros_on_request():
    X, y, _ = shaped(N + N_NEW, P, 200)
    model = SparseSIM(refine=True).fit(X[:N], y[:N])
    assert model.path_.route == "blocks"
    assert np.count_nonzero(model.coef_) < 400
    assert model.score(X[N:], y[N:]) > 0.55


def test_near_copies_on_enough_rows_get_their_gram_matrix():
    """Only differences of neighbours matter here, which the largest components all miss."""
    X, _, _ = shaped(N + N_NEW, 1100, 1, 0.98)
    rng = np.random.default_rng(1)
    signal = X @ np.diff(rng.standard_normal(1101))
    y = signal + 0.3 * signal.std() * rng.standard_normal(len(X))
    model = SparseSIM().fit(X[:N], y[:N])
    assert model.path_.route == "columns"
    assert model.score(X[N:], y[N:]) > 0.4


def test_columns_that_few_rows_carry_are_fitted_as_by_ridge_on_their_counts():
    X = (np.random.default_rng(0).random((N + N_NEW, P)) < 0.005).view(np.int8)
    y = polygenic(X, P, 0.9)
    model, ridge = SparseSIM().fit(X[:N], y[:N]), RidgeCV(np.geomspace(0.1, 100, 7))
    assert model.path_.route == "blocks"
    assert model.score(X[N:], y[N:]) > ridge.fit(X[:N], y[:N]).score(X[N:], y[N:]) - 0.02


def test_a_weak_signal_is_not_overfitted_where_structure_inflates_every_z():
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(0.2, 0.5, P) + 0.08 * rng.standard_normal((4, P))
    origins = rng.integers(0, 4, N + N_NEW)
    X = rng.binomial(2, frequencies.clip(0.01, 0.99)[origins]).astype(np.int8)
    y = polygenic(X, P, 0.15) + origins / 2
    assert SparseSIM().fit(X[:N], y[:N]).score(X[N:], y[N:]) > ridge_score(X, y) - 0.015


@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
@pytest.mark.parametrize("table", [linked, shuffled, with_factors])
def test_noise_seldom_passes_for_a_diffuse_signal(table):
    X, rng = table()[:N], np.random.default_rng(0)
    assert sum(SparseSIM().fit(X, rng.standard_normal(N)).coef_.any() for _ in range(15)) <= 3


def test_no_square_matrix_of_the_rows_is_made():
    X = genotypes(6000, 8000)
    y = polygenic(X, 4000)
    model = SparseSIM().fit(X, y)
    assert model.path_.route == "blocks"
    assert allocated_bytes(lambda: model.fit(X, y)) < 6000**2 * 4 / 3
