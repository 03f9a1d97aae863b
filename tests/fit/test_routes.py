"""Every solver gives the same posterior, and every shape of data gets a sound route."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import RidgeCV

from benchmarks.suite.common import allocated_bytes, shaped
from fastsim import SparseSIM
from fastsim._data import as_data
from fastsim._data.columns import Columns, cache_columns
from fastsim._data.moments import read_moments
from fastsim._data.standardized import Standardized
from fastsim._fit.solvers.cholesky import factorize_in_tiles
from fastsim._fit.solvers.gradients import GradientSystem
from fastsim._fit.solvers.systems import Background, System, WhitenedSystem
from fastsim._fit.working import RowPrecision, Working
from fastsim._support import limits
from fastsim._support.parallel import threads
from fastsim.kernels.cholesky import TILE
from tests.helpers import assert_close, generators
from tests.kernels import naive


def setting(rng, n, p, ratio=0.0):
    """Z; the same with a column of ones; a working regression; and its rows' precision matrix."""
    X, weights = 3 * rng.standard_normal((n, p)) + 5, rng.uniform(0.2, 1, n)
    Z, _ = Standardized.by_pass(as_data(X, 2), weights / weights.sum(), weights[None])
    groups = rng.integers(5, size=n)
    rows = RowPrecision(Z.unit_weights, groups, ratio)
    covariance = np.diag(1 / Z.unit_weights) + ratio * np.equal.outer(groups, groups)
    working = Working(X[:, 0] + rng.standard_normal(n), rows, 1.0)
    return Z, np.c_[Z.read(np.arange(p)).T, np.ones(n)], working, np.linalg.inv(covariance)


in_groups_or_not = st.sampled_from([0.0, 0.7])


@given(generators, st.integers(8, 40), st.integers(3, 50), in_groups_or_not)
def test_the_systems_agree_with_a_dense_solve(rng, n, p, ratio):
    Z, block, working, precision = setting(rng, n, p, ratio)
    ratios, everything = rng.uniform(0.01, 1, p + 1), np.arange(p)
    want = naive.ridge(block, working.response, precision, ratios)
    cached, streamed = cache_columns(Z, everything), Columns(Z, everything)
    for kind, columns in (System, cached), (System, streamed), (GradientSystem, cached):
        system = kind(columns, working, n)
        mean = system.solve(np.sqrt(ratios)).mean
        assert_close(mean, want.mean, 1e-5)
        assert_close(system.fitted(mean), want.fitted, 1e-5)


@given(generators, st.integers(8, 40), st.integers(3, 50), in_groups_or_not)
def test_a_background_is_one_more_variance_for_every_column(rng, n, p, ratio):
    Z, block, working, precision = setting(rng, n, p, ratio)
    own = rng.uniform(0.01, 1, 3)
    want = naive.ridge(
        np.c_[block[:, [0, 1, -1]], block[:, :-1]],
        working.response,
        precision,
        np.r_[own, [1 / p] * p],
    )
    system = WhitenedSystem(cache_columns(Z, np.arange(2)), working, n, False, Background(Z))
    ridge = system.solve(np.sqrt(own))
    assert_close(ridge.mean, want.mean[:3], 1e-9)
    assert_close(system.fitted(ridge.mean), want.fitted, 1e-9)
    terms = precision @ (working.response - want.fitted)
    assert_close(system.background.coefs(terms) / Z.scale, want.mean[3:], 1e-9)
    if not ratio:
        assert_close(system.one_minus_leverage(ridge), want.one_minus_leverage, 1e-9)


@pytest.mark.parametrize(("is_exact", "dtype"), [(False, np.float32), (True, np.float64)])
def test_a_large_solve_has_the_digits_of_its_precision(is_exact, dtype):
    Z, block, working, precision = setting(np.random.default_rng(0), 600, 140)
    system = System(cache_columns(Z, np.arange(140)), working, 600, is_exact)
    got, want = (
        system.solve(np.ones(141)),
        naive.ridge(block, working.response, precision, 1 + 0 * block[0]),
    )
    assert system.moments.gram.dtype == dtype
    assert_close(got.mean, want.mean, 1e3 * np.finfo(dtype).eps)
    assert_close(system.one_minus_leverage(got), want.one_minus_leverage, 1e3 * np.finfo(dtype).eps)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("last", "is_fused"),
    [
        (lambda x: 1e6 + x, True),
        (lambda x: 1e30 * x, False),
        (lambda x: 1e-30 * x, False),
        (np.ones_like, False),
    ],
    ids=["far", "vast", "minute", "constant"],
)
def test_one_pass_gives_all_the_moments_unless_float32_cannot(order, last, is_fused):
    rng = np.random.default_rng(0)
    X, weights, y = (
        rng.standard_normal((30_000, 9)),
        rng.dirichlet(np.full(30_000, 9)),
        rng.random(30_000),
    )
    X[:, -1] = last(X[:, -1])
    data, terms = as_data(np.asarray(X, order=order), 2), (weights * (y + X[:, 0]))[None]
    (Z, moment), (want, wanted) = (
        read(data, weights, terms) for read in (read_moments, Standardized.by_pass)
    )
    assert (Z.known_gram is not None) == is_fused
    assert np.abs((Z.mean - want.mean) * want.scale).max() < 1e-5
    np.testing.assert_allclose(Z.scale, want.scale, 1e-5)
    assert_close(moment, wanted, 1e-5)
    block = np.c_[want.read(np.arange(9)).T, np.ones(len(X))]
    gram = Columns(Z, np.arange(9)).gram(Z.unit_weights, np.float32)
    assert_close(gram, block.T * want.unit_weights @ block, 1e-5)


@pytest.mark.parametrize(
    ("shape", "route", "least"),
    [
        ((2000, 100, 100), "columns", 0.77),
        ((400, 4000, 8), "working set", 0.77),
        ((400, 3000, 5, 0.9), "working set", 0.7),
        ((400, 800, 800), "rows", 0.2),
    ],
)
def test_the_route_follows_the_shape_and_the_signal(shape, route, least):
    n, (X, y, _) = shape[0], shaped(shape[0] + 1000, *shape[1:])
    model = SparseSIM().fit(X[:n], y[:n])
    ridge = RidgeCV(np.geomspace(1, 1e5, 11)).fit(X[:n], y[:n])
    assert model.path_.route == route
    assert model.score(X[n:], y[n:]) > max(least, ridge.score(X[n:], y[n:]) - 0.02)


def test_the_held_out_loss_foretells_the_error_on_new_rows():
    X, y, _ = shaped(4500, 1000, 30)
    model = SparseSIM().fit(X[:500], y[:500])
    loss = model.path_.candidates["refined"]
    assert loss == pytest.approx(1 - model.score(X[500:], y[500:]), rel=0.2)


@pytest.mark.parametrize("active", [10, 3000])
def test_wide_x_is_not_copied(active):
    X, y, _ = shaped(300, 40_000, active, 0.9)
    X = X.astype(np.float32)
    model = SparseSIM(n_threads=1).fit(X, y)  # So that no compilation is counted.
    assert allocated_bytes(lambda: model.fit(X, y)) < X.nbytes / 2


def test_a_gram_matrix_that_is_too_large_is_refused_first(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 1e8)
    with pytest.raises(MemoryError, match="Gram matrix of side"):
        SparseSIM().fit(*shaped(2500, 2100, 2100, 0.95)[:2])


@pytest.mark.parametrize(("active", "dense"), [(20, False), (800, True)])
def test_a_large_gram_matrix_is_made_only_for_a_diffuse_signal(active, dense):
    X, y, _ = shaped(2800, 800, active)
    model = SparseSIM().fit(X[:800], y[:800])
    assert any(run["route"] == "columns" for run in model.path_.runs) == dense
    assert model.score(X[800:], y[800:]) > (0.35 if dense else 0.75)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_factor_in_tiles_matches_numpy_on_any_threads(dtype):
    rng, size = np.random.default_rng(0), 5 * TILE + 17
    block = rng.standard_normal((size + 5, size)).astype(dtype)
    gram, scale, found = block.T @ block / size, rng.random(size), []
    for count in 1, 2:
        with threads(count):
            factor = factorize_in_tiles(gram, scale)
            found.append((*factor, factor.whiten(block), factor.solve_whitened(block)))
    matrix = np.eye(size) + np.outer(scale, scale) * gram
    inverse = np.linalg.inv(np.linalg.cholesky(matrix))
    diagonal = np.sum(inverse**2, axis=0)
    inflation = np.max(diagonal * matrix.diagonal())
    want = inverse, diagonal, inflation, block @ inverse.T, block @ inverse
    for one, two, wanted in zip(*found, want, strict=True):
        assert np.array_equal(one, two)
        assert_close(one, wanted, 1e4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("entry", [-9.0, np.inf, np.nan])
def test_a_matrix_in_tiles_that_has_no_factor_says_so(entry):
    gram, ones = np.eye(2 * TILE), np.ones(2 * TILE)
    gram[-3, -3] = entry
    assert factorize_in_tiles(gram, ones).inflation == np.inf
