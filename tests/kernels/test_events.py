"""The kernels of counts and survival times, against sums over every row of every risk set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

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
        outcomes = np.c_[rng.random(n) < 0.7, times, rng.integers(3, size=n)]
    response = kind.scale_response(outcomes, weights, None)
    likelihood = kind(response, Observations.of(response.values, weights, np.ones(n)), outcomes)
    sets = likelihood._sets
    numbers, strata = np.arange(len(sets.is_first)), sets.is_first.cumsum()
    at_risk = (numbers < sets.last[:, None]) & (strata == strata[sets.last, None])
    return likelihood, index, at_risk + (numbers == sets.last[:, None]) * sets.shares[:, None]


def expected(likelihood, at_risk, log_rates):
    sets, weights = likelihood._sets, likelihood.rows.weights
    events = np.bincount(sets.last, weights * sets.counts)
    hazards = events / (weights * np.exp(log_rates) @ at_risk)
    fit = weights @ (sets.counts * log_rates) + special.xlogy(events, hazards).sum()
    return Expected(np.exp(log_rates) * (at_risk @ hazards), hazards, fit)


def fitted(likelihood, index):
    return likelihood.fit_link(
        HeldOut(index, likelihood.rows.weights, np.zeros(len(index)), may_turn=True)
    )


@given(kinds, generators)
def test_expected_counts(kind, rng):
    likelihood, index, at_risk = drawn(kind, rng, 60)
    got = Expected.at(likelihood._sets, likelihood.rows.weights, index)
    for one, other in zip(got, expected(likelihood, at_risk, index)):
        assert_close(one, other)


@given(kinds, generators)
def test_a_step_has_the_likelihoods_gradient(kind, rng):
    likelihood, index, at_risk = drawn(kind, rng, 150)
    response, curvatures = likelihood.score(index)
    gradient = likelihood._targets - expected(likelihood, at_risk, index).counts
    assert_close(curvatures * (response - index), gradient, 1e-9)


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
