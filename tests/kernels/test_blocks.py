"""The kernels of the solve by blocks, each through the thin wrapper that lays out its arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from fastsim._data import as_data
from fastsim._data.standardized import Standardized
from fastsim._data.tile_products import grams_of_tile, pair_times
from fastsim._fit.solvers.block_diagonal import _JITTER, BlockDiagonal
from fastsim.kernels.blocks import BLOCK, DEPTH
from tests import naive
from tests.helpers import assert_close, generators, output_of, python

layouts = st.sampled_from(
    [np.ascontiguousarray, np.asfortranarray, lambda X: np.c_[X, X][:, : X.shape[1]], np.flipud]
)
types = st.sampled_from(["i1", "f4", "f8"])
heights = st.integers(1, 70) | st.integers(DEPTH - 2, DEPTH + 70)


@given(generators, st.integers(1, 70), st.integers(1, 70), types, layouts)
def test_two_vectors_times_a_tile(rng, n, p, dtype, layout):
    X = layout(rng.integers(-128, 128, (n, p)).astype(dtype))
    pair = rng.standard_normal((2, n))
    error = np.abs(pair_times(pair, X) - pair @ X)
    assert np.all(error <= (1e-6 if dtype == "i1" else 1e-14) * np.abs(pair) @ np.abs(X / 1))


@given(generators, heights, st.integers(1, 140), types, layouts, st.booleans())
def test_the_gram_matrices_of_a_tile(rng, n, p, dtype, layout, is_even):
    X = layout(rng.integers(-128, 128, (n, p)).astype(dtype))
    mean, scale = rng.normal(0, 9, p), rng.random(p)
    weights = (np.arange(n) % 7 < 6) * (0.25 if is_even else rng.random(n))
    grams, row_squares = grams_of_tile(X, mean, scale, weights)
    Z = (X - mean) * scale
    assert_close(grams, naive.block_grams(Z, weights), 1e-5)
    assert_close(row_squares, weights * np.sum(Z**2, axis=1), 1e-5)


@pytest.mark.parametrize(("dtype", "far"), [("i1", -128), ("u1", 254)])
def test_bytes_are_multiplied_exactly(dtype, far):
    """In float32, a variance of a millionth of the mean's square would have one digit."""
    X = (far + (np.random.default_rng(0).random((3 * DEPTH, 5)) < 0.01)).astype(dtype)
    mean, ones = X.mean(axis=0), np.ones(len(X))
    grams, _ = grams_of_tile(X, mean, np.ones(5), ones)
    assert_close(grams, naive.block_grams(X - mean, ones), 2e-7)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array])
def test_a_sparse_matrix_in_many_parts_and_with_a_far_column(kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 700)) * (rng.random((2000, 700)) < 0.5)
    X[:, 100] = 1e9 + rng.standard_normal(2000)
    mean, scale, weights = X.mean(axis=0), 1 / X.std(axis=0), rng.random(2000)
    grams, row_squares = as_data(kind(X), 2).block_grams(mean, scale, weights)
    Z = (X - mean) * scale
    assert_close(grams, naive.block_grams(Z, weights), 1e-6)
    assert_close(row_squares, weights * np.sum(Z**2, axis=1), 1e-6)


@given(generators, st.sampled_from([1, 63, 200, 1100]), st.floats(0.1, 100))
def test_the_inverses(rng, p, information):
    X = rng.standard_normal((90, p)) + rng.standard_normal((90, 1))
    Z, _ = Standardized.by_pass(as_data(X, 2), np.ones(90) / 90, np.zeros((0, 90)))
    penalties, vectors = rng.lognormal(0, 1, p), rng.standard_normal((2, p))
    inverse = BlockDiagonal(Z).invert(information, penalties)
    inverses = []
    for left in range(0, p, BLOCK):
        block = Z.read(np.arange(left, min(left + BLOCK, p)))
        gram = block @ block.T / 90 + _JITTER * np.eye(len(block))
        inverses.append(np.linalg.inv(information * gram + np.diag(penalties[left:][:BLOCK])))
    want = linalg.block_diag(*inverses)
    assert_close(inverse.one_minus_gamma(), want.diagonal() * penalties, 1e-3)
    assert_close(inverse.times(vectors), vectors @ want, 1e-3)


def test_the_kernels_run_with_the_compiler_off():
    code = """
        import numpy as np
        from fastsim._data import as_data
        from fastsim._data.standardized import Standardized
        from fastsim._fit.solvers.block_diagonal import BlockDiagonal
        X = np.random.default_rng(0).integers(0, 3, (24, 5), np.int8)
        Z, _ = Standardized.by_pass(as_data(X, 2), np.ones(24) / 24, np.zeros((0, 24)))
        sums = Z.pair_sums(Z.pair_product(np.eye(2, 5)))
        print(*BlockDiagonal(Z).invert(3.0, np.ones(5)).times(sums).ravel())
    """
    compiled, plain = (output_of(python(code, NUMBA_DISABLE_JIT=flag)).split() for flag in "01")
    assert_close(np.array(plain, float), np.array(compiled, float), 1e-5)
