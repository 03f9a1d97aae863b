"""The kernels that fit the link to a held-out index, and make the next working response."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from fastsim._engine.likelihoods.gaussian import SETTINGS
from fastsim._link.curve import blended_link
from fastsim.kernels.link.binomial import fit_logit_link, logit_working_response
from fastsim.kernels.link.gaussian import fit_link, huber_loss, working_response
from fastsim.kernels.records import HeldOut
from tests.helpers import assert_close, generators
from tests.kernels import naive

LOGIT_SETTINGS = SETTINGS._replace(max_logit=7.0)
BY_ROW = "line_errors", "spline_errors", "values", "slopes"
most_copies = st.sampled_from([1, 4])


def curved(rng, n, labels=False, most_copies=1):
    index = rng.uniform(-2, 2, n)
    if labels:
        y = 1.0 * (rng.random(n) < 0.15 + 0.7 * special.expit(12 * index))
    else:
        y = np.tanh(3 * index) + 0.1 * rng.standard_t(4, n)
    weights = rng.uniform(0.5, 1, n)
    observations = naive.observations_of(y, weights, naive.random_copies(rng, n, most_copies))
    return observations, HeldOut(index, observations.weights, np.zeros(n))


def assert_same(got, want, rtol=1e-9):
    for one, other in zip(got, want, strict=True):
        assert_close(np.float64(one), np.float64(other), rtol)


@given(generators, st.floats(0.5, 4))
def test_hubers_loss(rng, corner):
    errors, weights = rng.standard_t(2, 50), rng.dirichlet(np.ones(50))
    want = naive.huber_loss(errors, weights, corner)
    assert huber_loss(errors, weights, corner) == pytest.approx(want)


@given(
    generators,
    st.integers(20, 300),
    most_copies,
    st.sampled_from([0.0, 0.02, 0.5]),
    st.sampled_from([1.0, 1.3]),
)
def test_the_line_and_the_spline(rng, n, most, error_var, design_effect):
    observations, held_out = curved(rng, n, most_copies=most)
    y, copies = observations.y, observations.copies
    error_vars = error_var * rng.exponential(size=n)
    held_out = held_out._replace(error_vars=error_vars, design_effect=design_effect)
    link = fit_link(observations, SETTINGS, held_out)
    assert_close(link.knots, naive.place_knots(y, copies, held_out))
    want = naive.fit_link(y, copies, held_out, link.knots)
    for field in BY_ROW:
        assert_close(getattr(link, field), getattr(want, field), 1e-6)
    assert link.spline_lr == pytest.approx(want.spline_lr, abs=1e-4)
    for loss, errors in (link.line_loss, want.line_errors), (link.spline_loss, want.spline_errors):
        want_loss, _ = naive.huber_loss(errors, observations.weights, SETTINGS.loss_corner)
        assert loss == pytest.approx(want_loss)
    assert_close(blended_link(link, 1.0, False, {})(held_out.values), want.values, 1e-6)


def test_an_index_that_is_all_error_gets_no_bend():
    observations, held_out = curved(np.random.default_rng(0), 200)
    link = fit_link(observations, SETTINGS, held_out._replace(error_vars=np.full(200, 25.0)))
    assert link.spline_lr == 0
    assert not link.bends.any()
    assert_close(link.spline_errors, link.line_errors)


@pytest.mark.parametrize("slope", [0, -1])
def test_an_index_that_does_not_rise_with_y_gets_a_flat_line(slope):
    observations, held_out = curved(np.random.default_rng(0), 50)
    link = fit_link(observations, SETTINGS, held_out._replace(values=slope * held_out.values))
    assert link.line.slope == 0
    assert np.isfinite([getattr(link, field) for field in BY_ROW]).all()


@given(generators, st.booleans(), most_copies)
def test_the_working_response(rng, uses_spline, most):
    observations, held_out = curved(rng, 200, most_copies=most)
    index, one_minus_leverage = held_out.values, rng.uniform(0.5, 1, 200)
    link = fit_link(observations, SETTINGS, held_out)._replace(spline_lr=100.0 * uses_spline)
    before = naive.least_squares(observations)
    got, renewed = working_response(
        observations, SETTINGS, index, link, one_minus_leverage, before, 0.0
    )
    want = naive.working_response(observations, index, link, one_minus_leverage, uses_spline)
    assert renewed
    assert_same(got, want)


def test_old_weights_pull_as_the_new_ones_would():
    observations, held_out = curved(np.random.default_rng(0), 200)
    index, ones, before = held_out.values, np.ones(200), naive.least_squares(observations)
    link = fit_link(observations, SETTINGS, held_out)._replace(spline_lr=0.0)
    new = naive.working_response(observations, index, link, ones, False)
    old, renewed = working_response(observations, SETTINGS, index, link, ones, before, np.inf)
    line = naive.on_line(link.line, index)
    assert not renewed
    assert (old.weights == before.weights).all()
    assert np.ptp(old.response - line - new.weights / old.weights * (observations.y - line)) < 1e-12


@given(generators, most_copies, st.sampled_from([0.0, 0.002]))
def test_the_logistic_line_and_spline(rng, most, error_var):
    observations, held_out = curved(rng, 1000, labels=True, most_copies=most)
    held_out = held_out._replace(error_vars=error_var * rng.exponential(size=1000))
    y, weights, index = observations.y, observations.weights, held_out.values
    link = fit_logit_link(observations, LOGIT_SETTINGS, held_out)
    line = naive.logistic_line(observations, index)
    assert_close(naive.on_line(link.line, index), line, 1e-3)
    entropy = special.entr(np.bincount(y > 0, weights)).sum()
    loss = -weights @ special.log_expit(np.sign(y) * line) - entropy
    assert link.line_loss == pytest.approx(np.exp(2 * loss), 1e-4)
    # The knots follow the weights, and so move a little between the steps.
    assert_close(link.values, naive.logistic_spline(observations, held_out, link.knots), 0.05)
    assert_close(blended_link(link, 1.0, False, {})(index), link.values, 1e-9)


@pytest.mark.parametrize(
    "counts", [(1960, 20, 4, 16), (4900, 50, 1, 49), (985, 5, 5, 5), (20, 1960, 16, 4)]
)
def test_the_logistic_line_converges_on_a_rare_flag(counts):
    """A line through two points is free: it must give each the mean of its rows' targets."""
    flag, y = np.repeat([0, 0, 1, 1], counts), np.repeat([0.0, 1, 0, 1], counts)
    observations = naive.observations_of(y, np.ones(len(y)))
    want = special.logit(np.bincount(flag, naive.platt_targets(observations)) / np.bincount(flag))
    index = flag * (want[1] - want[0])
    held_out = HeldOut(index, observations.weights, np.zeros(len(y)))
    link = fit_logit_link(observations, LOGIT_SETTINGS, held_out)
    assert_close(naive.on_line(link.line, index), want[flag], 1e-3)


@given(generators, st.booleans(), most_copies)
def test_the_working_response_of_log_odds(rng, uses_spline, most):
    observations, held_out = curved(rng, 300, labels=True, most_copies=most)
    index, one_minus_leverage = held_out.values, rng.uniform(0.5, 1, 300)
    link = fit_logit_link(observations, LOGIT_SETTINGS, held_out)
    link = link._replace(spline_lr=100.0 * uses_spline)
    before = naive.least_squares(observations)
    got = logit_working_response(observations, index, link, one_minus_leverage, before)
    want = naive.logit_working_response(observations, index, link, one_minus_leverage, uses_spline)
    assert_same(got, want)
