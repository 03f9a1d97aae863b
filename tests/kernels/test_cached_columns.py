"""The kernels on columns that are cached in memory."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastsim.kernels import columns
from fastsim.kernels.columns import DEPTH
from tests.helpers import assert_close, generators
from tests.kernels import naive

counts = st.integers(0, 9)


def cached(rng, n, m):
    """A block with its column of ones; the same as a cache and positions in it; and weights."""
    block = rng.standard_normal((n, m))
    Zt, cache_idx = naive.as_cache(rng, block)
    return np.c_[block, np.ones(n)], Zt, cache_idx, rng.uniform(0.3, 1, n)


@given(generators, st.integers(1, 70), counts)
def test_sums_and_products(rng, n, m):
    block, Zt, cache_idx, weights = cached(rng, n, m)
    coefs = rng.standard_normal(m + 1)
    columns.column_sums(Zt, cache_idx, weights, sums := np.empty(m + 1))
    columns.combine_columns(Zt, cache_idx, coefs, index := np.empty(n))
    assert_close(sums, weights @ block)
    assert_close(index, block @ coefs)


@given(generators, counts, st.integers(0, 30), st.sampled_from(["f4", "f8"]))
def test_scaled_rows(rng, m, top, dtype):
    block, Zt, cache_idx, weights = cached(rng, 40, m)
    scale, out = rng.random(m + 1), np.empty((m + 1, 10), dtype)
    columns.scale_columns(Zt, cache_idx, scale, weights, top, out)
    want = (block * scale).T * np.sqrt(weights)
    assert_close(out, want[:, top : top + 10], 4 * np.finfo(dtype).eps)


@given(generators, st.integers(1, 2 * DEPTH + 9), counts, st.sampled_from([0, DEPTH]))
def test_a_narrow_gram_matrix_and_any_part_of_it(rng, height, m, top):
    block, Zt, cache_idx, weights = cached(rng, top + height, m)
    columns.narrow_gram(Zt, cache_idx, weights, top, top + height, gram := np.empty((m + 1, m + 1)))
    assert_close(gram, block[top:].T * weights[top:] @ block[top:], 1e-5)
    some = np.flatnonzero(rng.random(m) < 0.5)
    part = np.empty((len(some) + 1, len(some) + 1))
    columns.narrow_gram(Zt, cache_idx[some], weights, top, top + height, part)
    with_ones = np.append(some, m)
    assert (part == gram[np.ix_(with_ones, with_ones)]).all()
