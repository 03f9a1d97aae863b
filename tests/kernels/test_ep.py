"""The kernels of expectation propagation: cavities, the mixture, sites and leave-one-out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim.kernels.ep.cavity import N_BINS, bin_z, cavities, interpolate_bins
from fastsim.kernels.ep.leave_one_out import leave_one_out
from fastsim.kernels.ep.mixture import SURE_CHI2, MixtureConstraints, learn_mixture
from fastsim.kernels.ep.sites import match_moments, selection_cost, update_site_vars
from fastsim.kernels.records import MIN_DF_FACTOR, Cavity, Sites, Tilted
from tests.helpers import assert_close, generators
from tests.kernels import naive

VARIANCES = np.array([0, 0.02, 0.2, 2.0])
most_copies = st.sampled_from([1, 4])


def cavity_of(z, precision, multiplicity):
    arrays = (np.array(values, float) for values in (z, precision, multiplicity))
    return Cavity(*arrays, dispersion_ratio=1.0, z_per_sum=1.0)


def random_cavity(rng, count=60):
    precision = rng.uniform(20, 200, count)
    z = rng.standard_normal(count) * np.where(np.arange(count) % 4, 1, 8)
    return cavity_of(z, precision, rng.integers(1, 4, count))


def noise_of(observations, working, posterior):
    return naive.estimate_noise(
        working.weights, observations.copies, posterior.residual, posterior.one_minus_leverage
    )


@given(generators, st.integers(8, 40), st.integers(1, 12), most_copies)
def test_a_cavity_is_what_the_rows_say_with_that_columns_site_taken_out(rng, n, m, most):
    observations, block, working, site_vars = naive.ridge_problem(rng, n, m, most)
    posterior = naive.ridge(block, working, site_vars, observations.copies)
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
    _, weighted_residual = naive.each_copy(
        observations.copies, working.weights * posterior.residual
    )
    assert cavity.z_per_sum * np.linalg.norm(weighted_residual) == pytest.approx(1)


@given(generators, st.floats(0, 30), most_copies)
def test_the_search_takes_its_degrees_of_freedom_from_the_effective_rows(rng, search_df, most):
    observations, block, working, site_vars = naive.ridge_problem(rng, 30, 4, most)
    posterior = naive.ridge(block, working, site_vars, observations.copies)
    free, charged = (
        cavities(observations, working, posterior, Sites(site_vars, 0.0), np.zeros(0), df)
        for df in (0.0, search_df)
    )
    n_rows = naive.effective_rows(working.weights, observations.copies, posterior.residual)
    factor = max(1 - search_df / n_rows, MIN_DF_FACTOR)
    assert_close(charged.precision, factor**2 * free.precision)
    estimates = posterior.mean * (1 + (1 / posterior.gamma - 1) / factor)
    assert_close(charged.z / np.sqrt(charged.precision), estimates, 1e-9)


@given(generators, st.integers(0, 20))
def test_the_mixture(rng, n_em_steps):
    cavity, weights = random_cavity(rng), rng.dirichlet(np.full(4, 9))
    want_weights, want = naive.learn_mixture(cavity, VARIANCES, weights.copy(), n_em_steps)
    got = learn_mixture(cavity, VARIANCES, weights, n_em_steps, np.inf, None)
    assert_close(got.mean_ratio, want.mean_ratio, 1e-7)
    assert_close(got.prob_detectable, want.prob_detectable, 1e-7)
    assert_close(got.variance_ratio, want.variance_ratio, 1e-6)
    assert_close(weights, want_weights, 1e-7)


@given(generators, st.floats(0.01, 0.6))
def test_a_step_of_em_under_a_bound_is_the_best_within_it(rng, max_var):
    cavity, weights = random_cavity(rng), rng.dirichlet(np.full(4, 9))
    counts, _ = naive.learn_mixture(cavity, VARIANCES, weights.copy(), 1)
    learn_mixture(cavity, VARIANCES, weights, 1, max_var, None)
    assert weights.sum() == pytest.approx(1)
    variances = VARIANCES.clip(max=SURE_CHI2 / cavity.precision.max())
    assert weights @ variances == pytest.approx(min(max_var, counts @ variances), rel=1e-6)
    others = rng.dirichlet(weights * 300 + 0.1, 500)
    allowed = others[others @ variances <= max_var]
    assert np.all(np.log(allowed + 1e-300) @ counts <= np.log(weights) @ counts)


@given(generators)
def test_sites_with_means_give_the_tilted_mean_and_the_total_variance(rng):
    cavity = random_cavity(rng)
    _, tilted = naive.learn_mixture(cavity, VARIANCES, np.array([0.9, 0.05, 0.03, 0.02]), 0)
    sites = match_moments(cavity, tilted)
    estimates, signal = cavity.z / np.sqrt(cavity.precision), sites.variances * cavity.precision
    assert_close((sites.means + signal * estimates) / (1 + signal), tilted.mean_ratio * estimates)
    assert_close(signal / (1 + signal), naive.matched_shares(tilted.variance_ratio), 0.01)


@given(generators)
def test_a_sites_mean_has_no_part_in_its_own_cavity(rng):
    observations, block, working, site_vars = naive.ridge_problem(rng, 30, 6)
    means = rng.standard_normal(6)
    found = []
    for own in means[0], 0.0:
        shifted = np.append(own, means[1:])
        offset = working._replace(response=working.response - block[:, :6] @ shifted)
        posterior = naive.ridge(block, offset, site_vars)
        posterior = posterior._replace(mean=posterior.mean + shifted)
        sites = Sites(site_vars, 0.0, shifted)
        cavity = cavities(observations, working, posterior, sites, np.zeros(0), 0.0)
        found.append(cavity.z[0] / np.sqrt(cavity.precision[0]))
    assert found[0] == pytest.approx(found[1], rel=1e-6)


@given(generators, st.integers(1, 5))
def test_the_mixture_with_signs_and_groups(rng, size):
    cavity, weights = random_cavity(rng), rng.dirichlet(np.full(4, 9))
    positive, groups = rng.random(60) < 0.5, np.arange(60) // size
    _, want = naive.learn_mixture(cavity, VARIANCES, weights, 5, positive, groups)
    constraints = MixtureConstraints(positive, groups, group_size=1.0, first_pooled=60)
    got = learn_mixture(cavity, VARIANCES, weights, 5, np.inf, constraints)
    assert_close(got.mean_ratio, want.mean_ratio, 1e-3)
    assert_close(got.prob_detectable, want.prob_detectable, 1e-3)


def test_a_lone_large_z_revives_an_empty_component():
    cavity = cavity_of(z=[7, 1], precision=[100, 100], multiplicity=[1, 5000])
    all_at_zero = 1.0 * (VARIANCES == 0)
    lone, others = learn_mixture(cavity, VARIANCES, all_at_zero, 30, np.inf, None).prob_detectable
    assert lone > 0.99 > 0.001 > others


@given(generators, st.sampled_from([0.0, 0.001]))
def test_the_cost_of_selection_and_the_next_sites(rng, shared_var):
    cavity, tilted = random_cavity(rng), Tilted(rng.random(60) ** 3, *np.full((2, 60), np.nan))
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


@given(generators, st.floats(0, 15), most_copies)
def test_one_solve_leaves_out_every_row(rng, search_df, most):
    observations, block, working, site_vars = naive.ridge_problem(rng, 30, 4, most)
    weights, copies = observations.weights, observations.copies
    posterior, shares = naive.ridge(block, working, site_vars, copies), weights / copies
    errors = naive.leave_one_out_errors(block, working, site_vars, copies) * (1 - shares)
    fold_errors = np.r_[np.full(29, np.nan), 0.25]
    errors[-1] = 0.25
    df_factors = np.maximum(1 - search_df * shares, MIN_DF_FACTOR)
    errors /= df_factors
    held_out = leave_one_out(observations, working, posterior, search_df, fold_errors)
    assert_close(held_out.values, observations.y - errors, 1e-9)
    assert_close(held_out.weights, weights * posterior.one_minus_leverage)
    taken_up = 1 - posterior.one_minus_leverage * df_factors
    fading = (weights @ posterior.one_minus_leverage) ** 4
    assert_close(held_out.error_vars, fading * taken_up * errors**2, 1e-9)
    assert held_out.design_effect == 1
