"""The kernels of counts and survival times, against sums over every row of every risk set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from fastsim._claims.baseline import sums_before
from fastsim._fit.likelihoods.base import Observations
from fastsim._fit.likelihoods.cox import Cox
from fastsim._fit.likelihoods.log_linear import Expected
from fastsim._fit.likelihoods.poisson import Poisson
from fastsim._link.curve import HeldOut
from fastsim.kernels.concordance import concordance
from tests.helpers import assert_close, generators

kinds = st.sampled_from([Poisson, Cox])


def drawn(kind, rng, n, link=np.positive):
    """A likelihood with ties, strata and weights; its index; and who is at risk in each set."""
    index, weights = rng.uniform(-2, 2, n), rng.dirichlet(np.full(n, 20))
    rates = np.exp(link(index))
    if kind is Poisson:
        outcomes = np.c_[rng.poisson(rates), np.ones(n)]
    else:
        times = np.ceil(8 * rng.exponential(1 / rates))
        entries, offsets = np.floor(times * rng.uniform(-1, 1, n)), rng.normal(0, 0.1, n)
        entries *= link is np.positive  # They depend on the times, which would bias a link.
        outcomes = np.c_[rng.random(n) < 0.7, times, rng.integers(3, size=n), entries, offsets]
    response = kind.scale_response(outcomes, weights, None)
    likelihood = kind(response, Observations.of(response.values, weights, np.ones(n)), outcomes)
    if kind is Poisson:
        return likelihood, index, np.ones((n, 1), bool)
    _, times, strata, entries, _ = outcomes.T[:, :, None]
    is_due = (entries <= likelihood._times) & (likelihood._times <= times)
    return likelihood, index, is_due & (strata == likelihood._strata)


def expected(likelihood, at_risk, log_rates):
    """Each set's log likelihood by itself, at the hazard where its slope is zero."""
    sets, weights = likelihood._sets, likelihood.rows.weights
    rates, hazards = np.exp(log_rates + sets.offsets), np.zeros(at_risk.shape[1])
    (counts, curvatures), fit = np.zeros((2, len(rates))), weights @ sets.counts
    for k in np.unique(sets.last[sets.counts > 0]):
        own, ties = (values * (sets.last == k) for values in (sets.counts, sets.ties))

        def slopes(log_hazard, k=k, own=own, ties=ties):
            h = np.exp(log_hazard) * rates
            return at_risk[:, k] * ((own - ties) - (1 - ties) * h + ties / special.exprel(h))

        log_hazard = optimize.brentq(lambda t: weights @ slopes(t), -30, 9, xtol=1e-14)
        hazards[k], h = np.exp(log_hazard), np.exp(log_hazard) * rates
        counts += own - slopes(log_hazard)
        curvatures += (slopes(log_hazard - 1e-5) - slopes(log_hazard + 1e-5)) / 2e-5
        terms = (own - ties) * np.log(h) - (1 - ties) * h + ties * np.log(-np.expm1(-h))
        fit += weights @ (at_risk[:, k] * terms)
    return Expected(counts, hazards, fit, counts - curvatures)


def fitted(likelihood, index):
    return likelihood.fit_link(
        HeldOut(index, likelihood.rows.weights, np.zeros(len(index)), may_turn=True)
    )


@given(kinds, generators)
def test_expected_counts(kind, rng):
    likelihood, index, at_risk = drawn(kind, rng, 60)
    got = Expected.at(likelihood._sets, likelihood.rows.weights, index)
    for one, other in zip(got, expected(likelihood, at_risk, index)):
        np.testing.assert_allclose(one, other, 1e-5, 1e-6)


@given(kinds, generators)
def test_a_step_has_the_likelihoods_gradient(kind, rng):
    likelihood, index, at_risk = drawn(kind, rng, 150)
    response, curvatures = likelihood.score(index)
    gradient = likelihood._targets - expected(likelihood, at_risk, index).counts
    assert_close(curvatures * (response - index), gradient, 1e-6)


@given(kinds, generators)
def test_no_signal_leaves_y_as_its_error_and_a_loss_of_one(kind, rng):
    likelihood, index, _ = drawn(kind, rng, 150)
    errors, loss = likelihood.judge(0 * index)
    assert_close(errors, likelihood.rows.y, 1e-9)
    assert loss == pytest.approx(1)


@pytest.mark.parametrize(
    ("kind", "link"), [(Poisson, np.square), (Poisson, np.tanh), (Cox, lambda z: np.tanh(3 * z))]
)
def test_the_spline_finds_the_log_rate(kind, link):
    likelihood, index, _ = drawn(kind, np.random.default_rng(0), 6000, link)
    found = fitted(likelihood, index)
    assert np.std(found.curve.values - link(index)) < 0.15 * link(index).std()
    assert found.curve.is_bent


@given(generators)
def test_sums_within_runs(rng):
    values, is_first = rng.standard_normal((20, 3)), np.append(True, rng.random(19) < 0.3)
    runs = is_first.cumsum()
    want = np.tril(runs == runs[:, None], -1) @ values
    assert_close(sums_before(values, is_first), want)


@given(generators)
def test_the_pairs_of_the_concordance(rng):
    strata, times, ranks = rng.integers([[3], [6], [8]], size=(3, 40))
    events, weights = rng.random(40) < 0.6, rng.random(40)
    outlives = (times > times[:, None]) | ((times == times[:, None]) & ~events)
    pairs = np.outer(weights * events, weights) * outlives * (strata == strata[:, None])
    want = np.sum(pairs * (1 + np.sign(ranks[:, None] - ranks)) / 2) / pairs.sum()
    order = np.lexsort((events, -times, strata))
    got = concordance(*(each[order] for each in (strata, 1.0 * times, events, ranks, weights)))
    assert got == pytest.approx(want)
