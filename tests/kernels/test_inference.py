"""The kernels behind a fit's claims, against their twins and against exact answers."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from fastsim.kernels.inference.bends import N_BENDS, weighted_bends
from fastsim.kernels.inference.forward import NormalEquations, select_forward
from fastsim.kernels.inference.saddlepoint import saddlepoint_z
from fastsim.kernels.inference.sandwich import N_SUMS, add_row_sums, beyond_chance, spread_of_sums
from tests.helpers import assert_close, generators
from tests.kernels import naive


def linked(rng, n, m):
    """Columns that share a factor, and a response to the first three."""
    Z = rng.standard_normal((n, m)) + rng.uniform(0, 2, m) * rng.standard_normal((n, 1))
    return Z, Z[:, :3] @ rng.normal(0, 0.5, 3) + rng.standard_normal(n)


def forward(Z, y, design_effects, max_noise, min_chi2, forced, room):
    chosen, coefs = np.zeros(room, np.intp), np.zeros(room)
    chosen[: len(forced)] = forced
    equations = NormalEquations(Z.T @ Z, Z.T @ y, float(y @ y), float(len(y)))
    count = select_forward(
        equations, design_effects, max_noise, min_chi2, chosen, len(forced), coefs
    )
    return list(chosen[:count]), coefs[:count]


@given(generators, st.integers(1, 3), st.integers(3, 9), st.sampled_from([0.5, 4.0, 1e6]))
def test_forward_selection(rng, n_forced, room, min_chi2):
    Z, y = linked(rng, 40, 9)
    max_noise = np.where(rng.random(9) < 0.3, 0.7, np.inf)
    arguments = Z, y, rng.uniform(1, 2, 9), max_noise, min_chi2, rng.permutation(9)[:n_forced], room
    (chosen, coefs), (want, want_coefs) = forward(*arguments), naive.select_forward(*arguments)
    assert chosen == want
    assert_close(coefs, want_coefs, 1e-9)


def test_forward_selection_passes_over_a_copy_and_stops_at_an_exact_fit():
    Z = np.random.default_rng(0).standard_normal((30, 6))
    Z[:, 1] = Z[:, 0]
    limits = np.ones(6), np.full(6, np.inf), 4.0
    chosen, coefs = forward(Z, 2 * Z[:, 0] - Z[:, 3], *limits, [0, 1], 6)
    assert chosen == [0, 1, 3]
    assert_close(coefs, np.array([2, 0, -1]), 1e-9)


def least_squares(rng, n, m, n_controls, most_copies):
    """What `add_row_sums` takes. The last columns are the controls, and end with ones."""
    copies = naive.random_copies(rng, n, most_copies)
    roots = np.sqrt(copies * rng.uniform(0.3, 1, n))
    block = roots[:, None] * np.c_[rng.standard_normal((n, m - 1)), np.ones(n)]
    response = np.exp(block[:, 0]) * rng.standard_normal(n)
    influence, own = rng.standard_normal((n, m)), slice(m - n_controls, m)
    influence[:, own] = np.linalg.pinv(block[:, own]).T
    is_control = 1.0 * (np.arange(m) >= m - n_controls)
    return block, influence, is_control, is_control * (response @ influence), response, copies


@given(generators, st.integers(1, 5), st.sampled_from([1, 4]), st.sampled_from(["f4", "f8"]))
def test_row_sums_add_up_over_blocks_and_copies(rng, n_controls, most_copies, dtype):
    arguments = least_squares(rng, 40, 5, n_controls, most_copies)
    block, influence, is_control, coefs = (each.astype(dtype) for each in arguments[:4])
    (response, copies), sums = arguments[4:], np.zeros((N_SUMS, 5), dtype)
    for rows in slice(13), slice(13, None):
        by_row = response[rows], copies[rows]
        add_row_sums(block[rows], influence[rows], is_control, coefs, *by_row, sums)
    np.testing.assert_allclose(sums, naive.row_sums(*arguments), 1e-4 if dtype == "f4" else 1e-10)


@given(generators)
def test_the_spread(rng):
    arguments = least_squares(rng, 200, 5, 5, 3)
    sums, out = naive.row_sums(*arguments), np.empty((4, 5))
    noise_var, want = naive.spread_of_sums(sums, sums[1])
    assert spread_of_sums(sums, sums[1], out) == pytest.approx(noise_var)
    np.testing.assert_allclose(out, want, 1e-9)


def test_the_spread_of_a_mean_is_students():
    y, ones = np.random.default_rng(0).standard_normal(12), np.ones((12, 1))
    sums, out = np.zeros((N_SUMS, 1)), np.empty((4, 1))
    add_row_sums(ones, ones / 12, np.ones(1), np.array([y.mean()]), y, np.ones(12), sums)
    assert spread_of_sums(sums, np.array([1 / 12]), out) == pytest.approx(y.var(ddof=1))
    assert out[:, 0] == pytest.approx([stats.sem(y) ** 2, 11, 1, 11])


@given(generators, st.integers(5, 100))
def test_the_bends(rng, n):
    index, weights = rng.standard_t(3, n), rng.exponential(size=n)
    out, gram = np.empty((N_BENDS, n)), np.empty((N_BENDS, N_BENDS))
    weighted_bends(index, weights, out, gram)
    bends = naive.bends(index, weights)
    np.testing.assert_allclose(out, weights * bends, atol=1e-10)
    np.testing.assert_allclose(gram, weights * bends @ bends.T, atol=1e-10)


@given(st.floats(0, 20), st.floats(0, 1e4))
def test_a_ratio_is_drawn_to_one(ratio, df):
    assert beyond_chance(ratio, df) == pytest.approx(naive.beyond_chance(ratio, df))
    assert 1 <= beyond_chance(ratio, df) <= max(ratio, 1)


@given(generators, st.integers(3, 40), st.sampled_from([1, 5]), st.floats(0.05, 0.95))
def test_the_saddlepoint(rng, n, most_copies, share):
    terms, chances = rng.standard_normal(n), rng.uniform(0.005, 0.6, n)
    copies = naive.random_copies(rng, n, most_copies)
    arguments = terms, chances, copies, share * copies @ (np.maximum(terms, 0) - terms * chances)
    assert saddlepoint_z(*arguments) == pytest.approx(naive.saddlepoint_z(*arguments), 1e-6, 1e-6)


@given(generators, st.sampled_from([1e-2, 1e-3, 1e-5]))
def test_the_saddlepoint_has_the_tail_of_all_outcomes(rng, tail):
    outcomes = np.array(list(itertools.product([0.0, 1.0], repeat=12)))
    terms, chances = rng.uniform(0.3, 2, 12), rng.uniform(0.05, 0.2, 12)
    scores = (outcomes - chances) @ terms
    order = np.argsort(-scores)
    tails = np.where(outcomes, chances, 1 - chances).prod(axis=1)[order].cumsum()
    place = tails.searchsorted(tail)
    z = saddlepoint_z(terms, chances, np.ones(12), scores[order[place]])
    assert special.ndtr(-z) == pytest.approx(tails[place], rel=0.25)


@pytest.mark.parametrize("count", [5, 10, 20])
def test_the_saddlepoint_has_a_binomial_tail_where_the_normal_law_has_not(count):
    """Half a step, and the factor sinh(t / 2) / (t / 2), allow for the lattice."""
    score, exact = count - 0.5 - 1, stats.binom.sf(count - 1, 100, 0.01)
    z = saddlepoint_z(np.ones(1), np.array([0.01]), np.array([100.0]), score)
    half = (special.logit((count - 0.5) / 100) - special.logit(0.01)) / 2
    assert special.ndtr(-z) * half / np.sinh(half) == pytest.approx(exact, rel=0.03, abs=0)
    assert special.ndtr(-score / np.sqrt(0.99)) < exact / 10


def test_the_saddlepoint_at_the_edge_of_the_range_and_beyond():
    rows = np.ones(1), np.array([0.1]), np.array([6.0])
    assert 0.1**6 / 3 < special.ndtr(-saddlepoint_z(*rows, 5.4)) < 3 * 0.1**6
    assert saddlepoint_z(*rows, 5.5) == np.inf
