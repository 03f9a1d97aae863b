"""The kernels that measure columns, and solve in them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim._data.base import frozen
from fastsim.kernels import ridge, scale
from fastsim.kernels.columns import column_moments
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
    want = np.sign(squares - 4 * (squares @ weights)[:, None])
    marks = np.empty((6, 60), np.int8)
    scale.mark_far(np.vstack([columns, np.ones(60)]), weights, 2.0, marks)
    assert (marks == np.vstack([want, np.zeros(60)])).all()


@given(generators, st.integers(1, 12), st.sampled_from(["f4", "f8"]))
def test_a_solve_and_its_quadratic_forms(rng, size, dtype):
    rows, y, factors = rng.standard_normal((9, size)), rng.standard_normal(9), rng.random(size)
    gram, rtol = (rows.T @ rows).astype(dtype), 1e3 * np.finfo(dtype).eps
    want = naive.ridge(rows, y, np.eye(9), factors**2)
    inverse, (diagonal, mean), forms = np.empty_like(gram), np.empty((2, size)), np.empty(9)
    inflation = ridge.invert_factor(gram, factors, inverse, diagonal)
    assert_close(diagonal, want.one_minus_gamma, rtol)
    assert_close(inflation, np.max(diagonal * (1 + factors**2 * gram.diagonal())), rtol)
    explained = ridge.posterior_mean(inverse, factors, y @ rows, mean)
    assert_close(mean, want.mean, rtol)
    assert_close(explained, y @ y - np.sum((y - want.fitted) ** 2), rtol)
    ridge.quadratic_forms(inverse, (rows * factors).T.astype(dtype, "C"), forms)
    assert_close(1 - forms, want.one_minus_leverage, rtol)


def test_a_system_with_no_factor_says_so():
    gram = -2 * np.eye(2)
    assert ridge.invert_factor(gram, np.ones(2), 0 * gram, np.empty(2)) == np.inf


@given(generators, st.floats(0.01, 19.9))
def test_shared_leverages(rng, total):
    odds, out = rng.lognormal(0, 3, 20), np.empty(20)
    ridge.share_leverage(odds, total, out)
    assert_close(out, naive.share_leverage(odds, total), 1e-6)


@given(generators, st.integers(1, 3))
def test_the_best_product(rng, step):
    block, weights, cache_idx = rng.normal(1, 1, (300, 6)), rng.random(300), np.array([4, 0, 3])
    errors = block[:, 0] * block[:, 3] + rng.standard_normal(300)
    shares = naive.product_shares(block[::step, cache_idx], weights[::step], errors[::step])
    pair = np.zeros(2, np.intp)
    share = best_product(frozen(block.T), cache_idx, weights, errors, step, 0.0, pair)
    assert share == pytest.approx(shares.max()) == shares[tuple(pair)]
    assert best_product(frozen(block.T), cache_idx, weights, errors, step, 30.0, pair) == 0
