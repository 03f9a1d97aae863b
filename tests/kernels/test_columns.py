"""The kernels that measure columns, and solve in them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim._data.base import frozen
from fastsim.kernels import scale
from fastsim.kernels.columns import column_moments
from fastsim.kernels.ep import ridge
from fastsim.kernels.products import best_product
from tests.helpers import assert_close, generators
from tests.kernels import naive


def set_moments(block, weights):
    band, out = np.array([block[0], block.min(0), block.max(0)]), np.empty((3, block.shape[1]))
    moments = np.empty((2, block.shape[1]))
    sums, squares = moments
    column_moments(frozen(block.T), weights, block[0], sums, squares)
    return scale.set_moments(band, moments, len(block), out), out


@given(generators, st.sampled_from([0, 1e6]))
def test_means_and_deviations(rng, offset):
    block, weights = rng.standard_normal((40, 5)) + offset, rng.dirichlet(np.ones(40))
    block[:, 2] = 0.1
    _, (mean, factor, _) = set_moments(block, weights)
    assert_close(mean, weights @ block)
    assert factor[2] == 0
    spread = np.sqrt(weights @ (block - weights @ block) ** 2)
    assert_close(1 / np.delete(factor, 2), np.delete(spread, 2), 1e-9)


def test_faults_and_outlier_dominated_columns():
    block, weights = np.random.default_rng(0).standard_normal((400, 3)), np.full(400, 1 / 400)
    assert set_moments(block, weights)[0] == 0
    assert set_moments(block * 1e-170, weights)[0] == scale.TOO_SMALL
    block[7, 1] = 1e4
    count, (_, _, excess) = set_moments(block, weights)
    assert (count, list(excess > 0)) == (1, [False, True, False])
    block[7, 1] = np.nan
    assert set_moments(block, weights)[0] == scale.NOT_FINITE


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_scaled_block(dtype):
    rng, out = np.random.default_rng(0), np.empty((9, 4), dtype)
    block, (mean, factor), weights = rng.normal(size=(9, 3)), rng.random((2, 3)), rng.random(9)
    scale.scale_block(block, mean, factor, weights, out)
    want = np.c_[(block - mean) * factor, np.ones(9)] * np.sqrt(weights)[:, None]
    assert_close(out, want, 4 * np.finfo(dtype).eps)


@given(generators)
def test_rows_of_high_leverage(rng):
    columns, weights = rng.standard_t(2, (5, 60)), rng.dirichlet(np.ones(60))
    squares = (columns - (columns @ weights)[:, None]) ** 2
    want = np.sign(squares - 4 * (squares @ weights)[:, None]).sum(axis=0)
    assert (scale.count_far(np.vstack([columns, np.ones(60)]), weights, 2.0) == want).all()


@given(generators, st.integers(1, 12), st.integers(0, 3), st.sampled_from(["f4", "f8"]))
def test_a_system_and_its_quadratic_forms(rng, size, n_extra, dtype):
    rows, (factor, vector) = rng.standard_normal((9, size)), rng.uniform(0, 1, (2, size))
    gram, extra = (rows.T @ rows).astype(dtype), rng.standard_normal((n_extra, size)).astype(dtype)
    system = np.eye(size) + factor[:, None] * gram * factor + extra.T @ extra
    inverse, out, rtol = np.linalg.inv(system), np.empty_like(gram), 1e3 * np.finfo(dtype).eps
    solved = ridge.solve_system(gram, factor, extra, vector, True, out)
    assert_close(solved.solution, inverse @ vector, rtol)
    assert_close(solved.inverse_diagonal, inverse.diagonal(), rtol)
    want = np.linalg.slogdet(system)[1], vector @ inverse @ vector, np.diag(system * inverse).max()
    assert_close(
        np.array([solved.log_det, solved.explained, solved.inflation]), np.array(want), rtol
    )
    for block, by_column in (rows, False), (rows.T, True):
        forms = ridge.quadratic_forms(out, block.astype(dtype, "C"), by_column)
        assert_close(forms, np.diag(rows @ inverse @ rows.T), rtol)


def test_a_system_with_no_factor_says_so():
    gram, ones = -2 * np.eye(2), np.ones(2)
    solved = ridge.solve_system(gram, ones, gram[:0], ones, True, 0 * gram)
    assert np.isnan([solved.log_det, solved.explained, solved.inflation]).all()


@given(generators, st.floats(0.01, 19.9))
def test_shared_leverages(rng, total):
    variances, weights = rng.lognormal(0, 2, (2, 20))
    want = naive.share_leverage(variances, weights, total)
    assert_close(ridge.share_leverage(variances, weights, total), want, 1e-6)


@given(generators, st.integers(5, 40), st.integers(1, 12))
def test_a_whole_solve(rng, n, m):
    _, block, working, site_vars = naive.ridge_problem(rng, n, m)
    Zt, cache_idx = naive.as_cache(rng, block[:, :-1])
    got = ridge.solve_cached(Zt, cache_idx, working, site_vars)
    want = naive.ridge(block, working, site_vars)
    assert_close(naive.effects(got), naive.effects(want), 1e-10)
    for field in "gamma", "one_minus_gamma", "residual", "one_minus_leverage", "noise_var":
        assert_close(getattr(got, field), getattr(want, field), 1e-10)


def test_an_exact_fit_of_copied_columns_assumes_more_noise():
    _, block, working, site_vars = naive.ridge_problem(np.random.default_rng(0), 30, 3)
    block[:, 1] = block[:, 0]
    exact = working._replace(response=block[:, 0].copy(), noise_var=1e-20)
    posterior = ridge.solve_cached(frozen(block.T), np.arange(3), exact, site_vars)
    assert posterior.noise_var > 1e-20
    assert np.abs(posterior.residual).max() < 1e-9


@given(generators, st.integers(1, 3))
def test_the_best_product(rng, step):
    block, weights, cache_idx = rng.normal(1, 1, (300, 6)), rng.random(300), np.array([4, 0, 3])
    errors = block[:, 0] * block[:, 3] + rng.standard_normal(300)
    shares = naive.product_shares(block[::step, cache_idx], weights[::step], errors[::step])
    share, *pair = best_product(frozen(block.T), cache_idx, weights, errors, step, 0.0)
    assert share == pytest.approx(shares.max()) == shares[tuple(pair)]
    assert best_product(frozen(block.T), cache_idx, weights, errors, step, 30.0)[0] == 0
