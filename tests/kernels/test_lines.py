"""The kernels on columns that are held in memory."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastsim.kernels import lines
from tests.helpers import assert_close, generators
from tests.kernels import naive

counts = st.integers(0, 9)


def held(rng, n, m):
    """A block with its column of ones; the same as lines and places; and weights."""
    block = rng.standard_normal((n, m))
    return np.c_[block, np.ones(n)], naive.as_lines(rng, block), rng.uniform(0.3, 1, n)


@given(generators, st.integers(1, 70), counts)
def test_sums_and_products(rng, n, m):
    (block, columns, weights), coefs = held(rng, n, m), rng.standard_normal(m + 1)
    assert_close(lines.sum_lines(*columns, weights), weights @ block)
    assert_close(lines.mix_lines(*columns, coefs), block @ coefs)


@given(generators, counts, st.integers(0, 30), st.sampled_from(["f4", "f8"]))
def test_scaled_rows(rng, m, top, dtype):
    (block, columns, weights), scale = held(rng, 40, m), rng.random(m + 1)
    lines.scale_lines(*columns, scale, weights, top, out := np.empty((m + 1, 10), dtype))
    want = (block * scale).T * np.sqrt(weights)
    assert_close(out, want[:, top : top + 10], 4 * np.finfo(dtype).eps)


@given(generators, st.integers(1, 2 * lines.DEPTH + 9), counts, st.sampled_from([0, lines.DEPTH]))
def test_a_narrow_gram_matrix_and_any_part_of_it(rng, height, m, top):
    block, (store, places), weights = held(rng, top + height, m)
    gram = lines.narrow_gram(store, places, weights, top, top + height)
    assert_close(gram, block[top:].T * weights[top:] @ block[top:], 1e-5)
    some = np.flatnonzero(rng.random(m) < 0.5)
    part = lines.narrow_gram(store, places[some], weights, top, top + height)
    assert (part == gram[np.ix_(*[np.append(some, m)] * 2)]).all()


@given(generators)
def test_noise_factors(rng):
    block, columns, weights = held(rng, 50, 4)
    rows = weights, block[:, 0] * rng.standard_normal(50), rng.uniform(0.3, 1, 50)
    assert_close(lines.noise_factors(*columns, *rows), naive.noise_factors(block[:, :-1], *rows))
