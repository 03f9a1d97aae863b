"""The kernels of expectation propagation: the prior, the sites, and the loop over them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from fastsim._fit.solvers.prior import learn_bounded_prior
from fastsim._support.parallel import threads
from fastsim.kernels import propagation
from fastsim.kernels.histogram import N_BINS, bin_z
from fastsim.kernels.prior import SURE_CHI2, Cavities, Hints, Prior, learn_prior
from fastsim.kernels.propagation import NOISE, SEARCH_DF, Moments, Sites, match_moments, propagate
from tests.helpers import assert_close, generators
from tests.kernels import naive

VARIANCES = np.array([0, 0.02, 0.2, 2.0])


def cavities_of(z, precisions, multiplicities):
    return Cavities(*np.array([z, precisions, multiplicities], float), *np.zeros((3, len(z))))


def drawn(rng, count=60):
    z = rng.standard_normal(count) * np.where(np.arange(count) % 4, 1, 8)
    cavities = cavities_of(z, rng.uniform(20, 200, count), rng.integers(1, 4, count))
    return cavities, Prior(VARIANCES, count * rng.dirichlet(np.full(4, 9)))


@given(generators, st.sampled_from([0, 1, 5]))
def test_the_prior_and_the_tilted_moments(rng, group_size):
    (cavities, prior), hints = drawn(rng), None
    if group_size:
        hints = Hints(rng.random(60) < 0.5, np.arange(60) // group_size, rng.uniform(1, 2, 60))
    want = naive.learn_prior(*cavities[:3], prior, hints)
    learn_prior(cavities, prior, hints)
    for got, wanted in zip((prior.counts, *cavities[3:]), want, strict=True):
        assert_close(got, wanted, 1e-3 if group_size else 1e-6)


def test_the_weights_are_within_a_sixth_of_the_variational_ones():
    counts = np.geomspace(0.3, 1e4, 50)
    ratios = (counts + 0.5) * np.exp(-1 / counts) / np.exp(special.digamma(counts))
    assert np.abs(ratios - 1).max() < 1 / 6


@given(generators, st.floats(0.01, 0.1))
def test_a_bound_on_the_priors_variance_holds(rng, max_var):
    cavities, prior = drawn(rng)
    learn_bounded_prior(cavities, prior, None, max_var)
    assert prior.counts.sum() == pytest.approx(cavities.multiplicities.sum(), rel=1e-6)
    variances = VARIANCES.clip(max=SURE_CHI2 / cavities.precisions.max())
    assert np.average(variances, weights=prior.counts) < max_var * (1 + 1e-6)


@pytest.mark.parametrize("has_hints", [False, True])
def test_a_prior_in_bands_is_the_whole_one_on_any_threads(has_hints):
    size, found = 100_000, []
    hints = Hints(np.arange(size) % 3 == 0, np.arange(size), np.ones(size)) if has_hints else None
    z = np.random.default_rng(0).standard_t(4, size)
    for count in 1, 2, None:
        cavities = cavities_of(z, np.full(size, 50), np.ones(size))
        prior = Prior(VARIANCES, np.full(4, size / 4))
        with threads(count):
            if count:
                learn_bounded_prior(cavities, prior, hints, 1e6)
            else:
                learn_prior(cavities, prior, hints)
        found.append((prior.counts, *cavities[3:]))
    for one, two, whole in zip(*found):
        assert np.array_equal(one, two)
        assert_close(one, whole, 1e-7)


def test_a_lone_large_z_revives_an_empty_component():
    cavities = cavities_of(z=[7, 1], precisions=[100, 100], multiplicities=[1, 5000])
    learn_prior(cavities, Prior(VARIANCES, 5001.0 * (VARIANCES == 0)), None)
    lone, others = cavities.probabilities
    assert lone > 0.99 > 0.01 > others


@given(generators)
def test_sites_with_means_give_the_tilted_mean_and_the_total_variance(rng):
    cavities, prior = drawn(rng)
    learn_prior(cavities, prior, None)
    variances, means = np.empty((2, 60))
    match_moments(cavities, variances, means)
    estimates, odds = cavities.z / np.sqrt(cavities.precisions), variances * cavities.precisions
    assert_close((means + odds * estimates) / (1 + odds), cavities.mean_ratios * estimates)
    assert_close(odds / (1 + odds), naive.matched_shares(cavities.variance_ratios), 0.01)


def run(block, y, site_vars, prior, tolerance, n_iterations, least_noise=0.0):
    size = len(site_vars)
    is_kept, numbers = np.arange(size) == size - 1, np.zeros(propagation.N_NUMBERS)
    numbers[NOISE] = 0.3
    moments = Moments(block.T @ block, y @ block, y @ y, float(len(y)), 1.0, least_noise, 1e13)
    sites = Sites(site_vars.copy(), is_kept, np.zeros(size), np.zeros(size), numbers)
    state = sites, cavities_of(np.ones(size), np.ones(size), ~is_kept), prior, None
    return propagate(moments, *state, np.empty((size, size)), tolerance, n_iterations), sites


def regression(rng, n, m):
    block = np.c_[rng.standard_normal((n, m)), np.ones(n)]
    y = block[:, 0] + 0.5 * rng.standard_normal(n)
    return block, y, rng.uniform(0.01, 1, m + 1), Prior(VARIANCES, np.full(4, m / 4))


@given(generators, st.integers(15, 40), st.integers(1, 12), st.integers(1, 4))
def test_the_loop_on_moments_is_the_one_on_rows(rng, n, m, n_iterations):
    block, y, site_vars, prior = regression(rng, n, m)
    variances, *numbers = naive.propagate(block, y, site_vars, 0.3, prior, n_iterations)
    end, sites = run(block, y, site_vars, prior, 0.0, n_iterations)
    assert end == propagation.UNSETTLED
    np.testing.assert_allclose(sites.variances, variances, 1e-5)
    assert sites.numbers[[NOISE, SEARCH_DF]] == pytest.approx(numbers, 1e-5)


@given(generators)
def test_it_settles_with_the_mean_of_its_sites_and_no_less_than_the_least_noise(rng):
    block, y, site_vars, prior = regression(rng, 200, 10)
    end, sites = run(block, y, site_vars, prior, 1e-3, 100, least_noise=2.0)
    assert (end, sites.numbers[NOISE]) == (propagation.SETTLED, 2)
    assert_close(sites.mean, naive.ridge(block, y, np.eye(200), sites.variances / 2).mean, 1e-9)


def test_it_stops_where_rounding_would_decide():
    block, y, site_vars, prior = regression(np.random.default_rng(0), 30, 3)
    block[:, 1] = block[:, 0]
    assert run(block, y, 1e14 * site_vars, prior, 0.1, 5)[0] == propagation.INEXACT


@given(generators)
def test_the_histogram(rng):
    z = 4 * rng.standard_normal(80)
    bin_z(z, counts := np.zeros(N_BINS))
    assert_close(counts, naive.bin_z(z))
