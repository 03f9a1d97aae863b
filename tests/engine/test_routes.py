"""Every solver gives the same posterior, and every shape of data gets a sound route."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV

from benchmarks.suite.common import allocated_bytes, shaped
from fastsim import SparseSIM
from fastsim._data import as_data
from fastsim._data.standardized import Standardized
from fastsim._engine.ep import compiled, monitor
from fastsim._engine.solvers.choice import solver_for
from fastsim._engine.solvers.columns import Columns, cache_columns
from fastsim._engine.solvers.dual import DualSolver
from fastsim._engine.solvers.gradients import GradientSolver
from fastsim._engine.solvers.primal import PrimalSolver
from fastsim._engine.solvers.tiles import TILE, solve_in_tiles
from fastsim._support import limits
from fastsim._support.parallel import threads
from fastsim.kernels.ep.ridge import solve_system
from fastsim.kernels.records import Sites
from tests.helpers import assert_close, generators, problem
from tests.kernels import naive


def setting(rng, n, p):
    observations, block, working, site_vars = naive.ridge_problem(rng, n, p)
    data = as_data(block[:, :-1] * 3 + 5, 2)
    Z, _ = Standardized.by_pass(data, observations.weights, observations.weights[None])
    return Z, np.c_[Z.read(np.arange(p)).T, np.ones(n)], working, site_vars


@given(generators, st.integers(8, 40), st.integers(3, 50))
def test_the_solvers_agree_with_a_dense_solve(rng, n, p):
    Z, block, working, site_vars = setting(rng, n, p)
    site_vars[2:], everything = 0.01, np.arange(p)
    want, cached = naive.ridge(block, working, site_vars), cache_columns(Z, everything)
    sites, streamed = Sites(site_vars, 0.0), Columns(Z, everything)
    for solver in PrimalSolver(cached), PrimalSolver(streamed), GradientSolver(cached):
        assert_close(naive.effects(solver.solve(working, sites)), naive.effects(want), 1e-5)
        assert_close(solver.residual(working, sites), want.residual, 1e-5)
    got = DualSolver(cache_columns(Z, np.arange(2))).solve(working, Sites(site_vars[:2], 0.01))
    assert_close(naive.effects(got), np.append(want.mean[:2], want.intercept), 1e-9)
    assert_close(got.gamma, want.gamma[:2], 1e-9)
    assert_close(got.one_minus_gamma, want.one_minus_gamma[:2], 1e-9)
    assert_close(got.residual, want.residual, 1e-9)
    assert_close(got.one_minus_leverage, want.one_minus_leverage, 1e-9)


@pytest.mark.parametrize(
    ("size", "kind"), [(5, PrimalSolver), (40, PrimalSolver), (41, DualSolver)]
)
def test_a_working_set_of_over_twice_the_rows_is_solved_in_the_rows(size, kind):
    Z, block, working, site_vars = setting(np.random.default_rng(0), 20, 60)
    solver = solver_for(Z, np.arange(size))
    assert type(solver) is kind
    got = solver.solve(working, Sites(site_vars[:size], 0.0))
    want = naive.ridge(block[:, np.r_[:size, -1]], working, site_vars[:size])
    assert_close(naive.effects(got), naive.effects(want), 1e-9)
    for field in "gamma", "one_minus_gamma", "residual", "one_minus_leverage":
        assert_close(getattr(got, field), getattr(want, field), 1e-9)


@pytest.mark.parametrize(("noise_var", "dtype"), [(0.3, np.float32), (1e-7, np.float64)])
def test_a_large_solve_takes_the_least_precision_that_is_safe(noise_var, dtype):
    Z, block, working, site_vars = setting(np.random.default_rng(0), 600, 120)
    solver = PrimalSolver(cache_columns(Z, np.arange(120)))
    working = working._replace(noise_var=noise_var)
    got, want = solver.solve(working, Sites(site_vars, 0.0)), naive.ridge(block, working, site_vars)
    assert solver.dtype == dtype
    assert_close(naive.effects(got), naive.effects(want), 1e3 * np.finfo(dtype).eps)
    assert_close(got.one_minus_leverage, want.one_minus_leverage, 1e3 * np.finfo(dtype).eps)


@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_loop_is_the_one_in_python(seed, monkeypatch):
    X, y, _ = shaped(300, 20, 5, seed=seed)
    monkeypatch.setattr(compiled, "run_loop", spy := mock.Mock(wraps=compiled.run_loop))
    fast = SparseSIM().fit(X, y)
    spy.assert_called_once()
    spy.reset_mock()
    monkeypatch.setattr(compiled, "_MAX_ROWS", 0)
    plain = SparseSIM().fit(X, y)
    spy.assert_not_called()
    assert_close(fast.path_.losses, plain.path_.losses, 1e-9)
    assert_close(fast.predict(X), plain.predict(X), 1e-9)
    assert_close(fast.pvalues_, plain.pvalues_, 1e-7)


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
    assert model.score(X[n:], y[n:]) > max(least, ridge.score(X[n:], y[n:]) - 0.01)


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


def test_a_run_that_does_not_settle_returns_its_best_iterate(monkeypatch):
    X, y, _ = problem()
    assert SparseSIM().fit(X, y).path_.converged
    monkeypatch.setattr(monitor, "MAX_ITERATIONS", 2)
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        model = SparseSIM().fit(X, y)
    assert not model.path_.converged
    assert model.path_.stop == model.path_.losses.argmin()
    assert model.score(X, y) > 0.9


@pytest.mark.parametrize(("active", "dense"), [(20, False), (800, True)])
def test_a_large_dense_run_needs_signal_that_the_working_set_has_left(active, dense):
    X, y, _ = shaped(2800, 800, active)
    model = SparseSIM().fit(X[:800], y[:800])
    assert any(run["route"] == "columns" for run in model.path_.runs) == dense
    assert model.score(X[800:], y[800:]) > (0.35 if dense else 0.75)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("invert", [False, True])
def test_a_system_in_tiles_is_the_one_in_lapack_on_any_threads(dtype, invert):
    rng, size = np.random.default_rng(0), 3 * TILE + 17
    block = rng.standard_normal((size + 5, size)).astype(dtype)
    system = block.T @ block / size, rng.random(size), block[:5], rng.standard_normal(size), invert
    want = solve_system(*system, want_factor := np.empty((size, size), dtype))
    found = []
    for count in 1, 2:
        with threads(count):
            found.append(solve_in_tiles(*system, factor := np.empty((size, size), dtype)))
    for one, two, wanted in zip(*found, want):
        assert np.array_equal(one, two)
        assert_close(one, wanted, 1e4 * np.finfo(dtype).eps)
    assert_close(np.tril(factor), np.tril(want_factor), 1e4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("entry", [-9.0, np.inf, np.nan])
def test_a_system_in_tiles_that_has_no_factor_says_so(entry):
    gram, ones = np.eye(2 * TILE), np.ones(2 * TILE)
    gram[-3, -3] = entry
    assert np.isnan(solve_in_tiles(gram, ones, gram[:0], ones, True, gram.copy()).inflation)
