"""The kernels of counts and survival times, against sums over every row of every risk set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from fastsim._engine.likelihoods.baseline import sums_before
from fastsim._engine.likelihoods.cox import Cox
from fastsim._engine.likelihoods.log_linear import Expected
from fastsim._engine.likelihoods.poisson import Poisson
from fastsim._engine.problem import observe
from fastsim._link.curve import blended_link
from fastsim.kernels.concordance import count_pairs
from fastsim.kernels.link.gaussian import SLOPE_FLOOR
from fastsim.kernels.link.poisson import MIN_EXPECTED
from fastsim.kernels.link.scoring import MAX_STEP
from fastsim.kernels.records import HeldOut
from tests.helpers import assert_close, generators
from tests.kernels import naive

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
    likelihood = kind(response, observe(response, weights, None, None), outcomes)
    sets = likelihood.events.sets
    numbers, strata = np.arange(len(sets.is_first)), sets.is_first.cumsum()
    at_risk = (numbers < sets.last[:, None]) & (strata == strata[sets.last, None])
    return likelihood, index, at_risk + (numbers == sets.last[:, None]) * sets.shares[:, None]


def expected(likelihood, at_risk, log_rates):
    sets, weights = likelihood.events.sets, likelihood.observations.weights
    events = np.bincount(sets.last, weights * sets.counts)
    hazards = events / (weights * np.exp(log_rates) @ at_risk)
    fit = weights @ (sets.counts * log_rates) + special.xlogy(events, hazards).sum()
    return Expected(np.exp(log_rates) * (at_risk @ hazards), hazards, fit)


def fitted(likelihood, index):
    return likelihood.fit_link(
        HeldOut(index, likelihood.observations.weights, np.zeros(len(index)))
    )


@given(kinds, generators)
def test_expected_counts(kind, rng):
    likelihood, index, at_risk = drawn(kind, rng, 60)
    got = Expected.at(likelihood.events.sets, likelihood.observations.weights, index)
    for one, other in zip(got, expected(likelihood, at_risk, index)):
        assert_close(one, other)


@given(kinds, generators)
def test_the_line_solves_its_score_and_the_loss_is_its_deviance(kind, rng):
    likelihood, index, at_risk = drawn(kind, rng, 150)
    events, weights = likelihood.events, likelihood.observations.weights
    link = fitted(likelihood, index)
    centred = index - weights @ index

    def score(slope):
        counts = expected(likelihood, at_risk, slope * centred).counts
        return weights * centred @ (events.targets - counts)

    assert link.line.slope == pytest.approx(optimize.brentq(score, 0, 5), 1e-4)
    null, line = (expected(likelihood, at_risk, each * index) for each in (0, link.line.slope))
    share = (events.saturated - line.log_likelihood) / (events.saturated - null.log_likelihood)
    assert link.line_loss == pytest.approx(share ** (events.null_deviance / events.dispersion))
    assert_close(link.line_errors, (events.sets.counts - line.counts) / events.scale, 1e-9)
    assert_close(likelihood.observations.y, (events.sets.counts - null.counts) / events.scale, 1e-9)


@pytest.mark.parametrize(
    ("kind", "link"), [(Poisson, np.square), (Poisson, np.tanh), (Cox, lambda z: np.tanh(3 * z))]
)
def test_the_spline_finds_the_log_rate(kind, link):
    likelihood, index, _ = drawn(kind, np.random.default_rng(0), 6000, link)
    found = fitted(likelihood, index)
    assert np.std(found.values - link(index)) < 0.15 * link(index).std()
    assert found.spline_loss < found.line_loss
    assert_close(blended_link(found, 1.0, False, {})(index), found.values, 1e-9)


@given(kinds, generators, st.booleans())
def test_the_working_response(kind, rng, uses_spline):
    likelihood, index, at_risk = drawn(kind, rng, 150)
    events, rows = likelihood.events, likelihood.observations
    link = fitted(likelihood, index)._replace(spline_lr=100.0 * uses_spline)
    got = likelihood.working_response(index, link, np.ones(150), naive.least_squares(rows))
    log_rates = link.values if uses_spline else naive.on_line(link.line, index)
    start, slopes, damping = events.unit * log_rates, 1 / events.unit, 0
    if uses_spline:
        start, damping = index, SLOPE_FLOOR * rows.weights @ link.slopes**2
        slopes = link.slopes.clip(0) if kind is Cox else link.slopes
    counts = expected(likelihood, at_risk, log_rates).counts
    errors = events.targets - counts
    curvatures = np.maximum(counts, errors / MAX_STEP).clip(MIN_EXPECTED) * (slopes**2 + damping)
    weights = rows.weights * curvatures * (150 / (rows.weights @ curvatures))
    steps = errors * slopes / curvatures
    assert_close(got.weights, weights, 1e-9)
    assert_close(got.response, start + steps - weights @ (start + steps) / 150, 1e-9)
    assert got.noise_var == pytest.approx(np.mean((weights * steps) ** 2))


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
    want = np.sum(pairs * (1 + np.sign(ranks[:, None] - ranks)) / 2), pairs.sum()
    order = np.lexsort((events, -times, strata))
    got = count_pairs(*(each[order] for each in (strata, 1.0 * times, events, ranks, weights)))
    assert got == pytest.approx(want)
