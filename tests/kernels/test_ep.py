"""The kernels of expectation propagation: cavities, the mixture, sites and leave-one-out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim.kernels.ep.cavity import N_BINS, bin_z, cavities, interpolate_bins
from fastsim.kernels.ep.leave_one_out import leave_one_out
from fastsim.kernels.ep.mixture import MixtureConstraints, learn_mixture
from fastsim.kernels.ep.sites import selection_cost, update_site_vars
from fastsim.kernels.records import Cavity, Sites, Tilted
from tests.helpers import assert_close, generators
from tests.kernels import naive

VARIANCES = np.array([0, 0.02, 0.2, 2.0])


def cavity_of(z, precision, multiplicity):
    arrays = (np.array(values, float) for values in (z, precision, multiplicity))
    return Cavity(*arrays, dispersion_ratio=1.0, z_per_sum=1.0)


def random_cavity(rng, count=60):
    precision = rng.uniform(20, 200, count)
    z = rng.standard_normal(count) * np.where(np.arange(count) % 4, 1, 8)
    return cavity_of(z, precision, rng.integers(1, 4, count))


def noise_of(observations, working, posterior):
    return naive.estimate_noise(
        observations, working.weights, posterior.residual, posterior.one_minus_leverage
    )


@given(generators, st.integers(8, 40), st.integers(1, 12))
def test_a_cavity_is_what_the_rows_say_with_that_columns_site_taken_out(rng, n, m):
    observations, block, working, site_vars = naive.ridge_problem(rng, n, m)
    posterior = naive.ridge(block, working, site_vars)
    histogram = naive.bin_z(rng.standard_normal(50))
    cavity = cavities(observations, working, posterior, Sites(site_vars, 0.0), histogram, 0.0)
    noise = noise_of(observations, working, posterior)
    estimates, precision = naive.cavities(block, working, site_vars)
    assert cavity.dispersion_ratio == pytest.approx(noise.variance / working.noise_var)
    precision = precision / cavity.dispersion_ratio
    outside = np.full(N_BINS, noise.information / noise.variance)
    assert_close(cavity.z, np.r_[estimates * np.sqrt(precision), naive.BINS], 1e-9)
    assert_close(cavity.precision, np.r_[precision, outside], 1e-9)
    assert_close(cavity.multiplicity, np.r_[np.ones(m), histogram], 1e-9)
    weighted_residual = working.weights * posterior.residual
    assert cavity.z_per_sum * np.linalg.norm(weighted_residual) == pytest.approx(1)


@given(generators, st.integers(0, 20))
def test_the_mixture(rng, n_em_steps):
    cavity, weights = random_cavity(rng), rng.dirichlet(np.full(4, 9))
    want_weights, want = naive.learn_mixture(cavity, VARIANCES, weights.copy(), n_em_steps)
    got = learn_mixture(cavity, VARIANCES, weights, n_em_steps, None)
    assert_close(got.mean_ratio, want.mean_ratio, 1e-7)
    assert_close(got.prob_detectable, want.prob_detectable, 1e-7)
    assert_close(weights, want_weights, 1e-7)


@given(generators, st.integers(1, 5))
def test_the_mixture_with_signs_and_groups(rng, size):
    cavity, weights = random_cavity(rng), rng.dirichlet(np.full(4, 9))
    positive, groups = rng.random(60) < 0.5, np.arange(60) // size
    _, want = naive.learn_mixture(cavity, VARIANCES, weights, 5, positive, groups)
    constraints = MixtureConstraints(positive, groups, group_size=1.0, first_pooled=60)
    got = learn_mixture(cavity, VARIANCES, weights, 5, constraints)
    assert_close(got.mean_ratio, want.mean_ratio, 1e-3)
    assert_close(got.prob_detectable, want.prob_detectable, 1e-3)


def test_a_lone_large_z_revives_an_empty_component():
    cavity = cavity_of(z=[7, 1], precision=[100, 100], multiplicity=[1, 5000])
    all_at_zero = 1.0 * (VARIANCES == 0)
    lone, others = learn_mixture(cavity, VARIANCES, all_at_zero, 30, None).prob_detectable
    assert lone > 0.99 > 0.001 > others


@given(generators, st.sampled_from([0.0, 0.001]))
def test_the_cost_of_selection_and_the_next_sites(rng, shared_var):
    cavity, tilted = random_cavity(rng), Tilted(rng.random(60) ** 3, np.full(60, np.nan))
    sites = Sites(rng.lognormal(-4, 2, 60), shared_var)
    want = naive.selection_cost(sites, cavity, tilted)
    assert selection_cost(sites, cavity, tilted) == pytest.approx(want)
    want = naive.update_site_vars(sites.variances, cavity, tilted)
    np.testing.assert_allclose(update_site_vars(sites.variances, cavity, tilted), want)


@given(generators)
def test_the_histogram(rng):
    z, values, out = 4 * rng.standard_normal(80), rng.random(N_BINS), np.empty(80)
    assert_close(bin_z(z), naive.bin_z(z))
    interpolate_bins(values, z, out)
    assert_close(out, np.interp(np.abs(z), naive.BINS, values))


@given(generators, st.floats(0, 5), st.sampled_from([0.0, 0.6]))
def test_one_solve_leaves_out_every_row(rng, search_df, feature_icc):
    observations, block, working, site_vars = naive.ridge_problem(
        rng, 30, 4, groups=np.arange(30) // 3, feature_icc=feature_icc
    )
    weights, posterior = observations.weights, naive.ridge(block, working, site_vars)
    design_effect = noise_of(observations, working, posterior).design_effect
    errors = naive.leave_one_out_errors(block, working, site_vars) * (1 - weights)
    fold_errors = np.r_[np.full(29, np.nan), 0.25]
    errors[-1] = 0.25
    errors /= np.maximum(1 - design_effect * search_df * weights, 0.5)
    held_out = leave_one_out(observations, working, posterior, search_df, fold_errors)
    assert_close(held_out.values, observations.y - errors, 1e-9)
    assert_close(held_out.weights, weights * posterior.one_minus_leverage)
    leverage = weights @ (1 - posterior.one_minus_leverage)
    square = 30 * np.sum((weights * errors) ** 2)
    assert held_out.error_var == pytest.approx(leverage * (1 - leverage) ** 4 * square)
