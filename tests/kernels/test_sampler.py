"""The sampler over sets of columns, against its twin and against the sum over all sets."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from fastsim._claims import background, chains
from fastsim.kernels.inference.sampler import EMPTY, Draws, Slots, Target, run_sweeps
from fastsim.kernels.inference.sets import Listing, list_members
from tests.helpers import assert_close, generators
from tests.kernels import naive


def products_of(rng, n, m, size=0.4):
    """Of columns that share a factor, and a response to the first three."""
    Z = rng.standard_normal((n, m)) + rng.uniform(0, 3, m) * rng.standard_normal((n, 1))
    Z /= Z.std(axis=0)
    block = np.c_[Z, Z[:, :3] @ rng.normal(0, size, 3) + rng.standard_normal(n)]
    return block.T @ block


@given(generators, st.integers(1, 5), st.integers(0, 2))
def test_sweeps(rng, n_slots, n_held):
    signs = rng.random((2, 8)) < [[0.9], [0.3]]
    target = Target(products_of(rng, 50, 8), np.array([0.03, 0.3, 3]), rng.random(n_slots), *signs)
    slots = Slots(np.full(n_slots, EMPTY), np.ones(n_slots))
    held = np.flatnonzero(target.is_allowed)[: min(n_held, n_slots)]
    slots.columns[: len(held)] = held
    uniforms, chi2 = rng.random((10, n_slots, 2)), rng.chisquare(50, 10)
    want, want_draws = naive.run_sweeps(target, slots, uniforms, chi2)
    draws = Draws(np.empty((10, n_slots), np.intp), *np.empty((2, 10, n_slots)))
    run_sweeps(target, slots, uniforms, chi2, draws, inclusion := np.zeros(8))
    np.testing.assert_allclose(inclusion, want, atol=1e-4)
    np.testing.assert_allclose(np.array(draws), want_draws, atol=1e-8)


def enumerated(products, df, slabs, n_columns):
    """Over every set of columns and every slab of each, with the noise integrated out."""
    states = np.array(list(itertools.product(np.append(0, slabs), repeat=len(products) - 1)))
    roots, sizes = np.sqrt(states), np.count_nonzero(states, axis=1)
    inner = np.eye(states.shape[1]) + roots[:, :, None] * products[:-1, :-1] * roots[:, None]
    scores = roots * products[-1, :-1]
    left = products[-1, -1] - np.sum(scores * np.linalg.solve(inner, scores[..., None])[..., 0], 1)
    log_prior = special.betaln(sizes + 1, n_columns - sizes + 1) - sizes * np.log(len(slabs))
    log_evidence = -(np.linalg.slogdet(inner)[1] + df * np.log(left)) / 2
    return special.softmax(log_prior + log_evidence) @ (states > 0)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("n_calls", "tolerance"), [(chains._FIRST_CALLS, 0.08), (96, 0.02)])
def test_the_probabilities_are_those_of_all_sets(monkeypatch, seed, n_calls, tolerance):
    monkeypatch.setattr(chains, "_FIRST_CALLS", n_calls)
    products, n_columns = products_of(np.random.default_rng(seed), 80, 6), 6 + 10 * (seed % 2)
    found = chains.sample(products, 80.0, np.ones(6, bool), np.zeros(6, bool), n_columns)
    want = enumerated(products, 80, found.slabs, n_columns)
    np.testing.assert_allclose(found.inclusion, want, atol=tolerance)


@given(generators, st.integers(0, 4), st.sampled_from([3, 40]))
def test_members(rng, n_effects, room):
    drawn = np.array([rng.permutation(7)[:3] for _ in range(20)])
    drawn[rng.random(drawn.shape) < 0.3] = EMPTY
    inclusion, is_linked = rng.random(8), rng.random((8, 8)) < 0.8
    is_linked &= is_linked.T
    want = naive.list_members(drawn, inclusion, is_linked, n_effects)
    out = Listing(*np.zeros((3, room), np.intp))
    count = list_members(drawn, inclusion, is_linked, n_effects, out)
    assert list(zip(*out))[:count] == want[:room]


@given(generators)
def test_whitening_the_products_is_whitening_the_rows(rng):
    block, variances = rng.standard_normal((20, 7)), rng.random(6) * (rng.random(6) < 0.7)
    covariance = np.eye(20) + block[:, :-1] * variances @ block[:, :-1].T
    want = block.T @ np.linalg.solve(covariance, block)
    assert_close(background.whitened(block.T @ block, variances), want, 1e-4)
