"""The kernels that hold rows out, fit the link to them, and weigh them for the next solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from fastsim._link.curve import blended_link
from fastsim._refine.rules import RULES
from fastsim.kernels.iteration import weigh_progress
from fastsim.kernels.odds import linearize_odds, review_odds
from fastsim.kernels.records import Regression
from fastsim.kernels.rows import hold_out, linearize
from fastsim.kernels.spline import huber_loss, review
from tests.helpers import assert_close, generators
from tests.kernels import naive


def curved(rng, n, labels=False):
    index = rng.uniform(-2, 2, n)
    if labels:
        y = 1.0 * (rng.random(n) < 0.15 + 0.7 * special.expit(12 * index))
    else:
        y = np.tanh(3 * index) + 0.1 * rng.standard_t(4, n)
    return naive.rows_of(y, rng.uniform(0.5, 1, n)), index


def before(rows):
    return Regression(rows.y, len(rows.y) * rows.weights, rows.weights, 1.0, 1.0, False)


def assert_same(got, want, rtol=1e-9):
    for one, other in zip(got, want, strict=True):
        assert_close(np.float64(one), np.float64(other), rtol)


@given(generators, st.floats(0, 5), st.sampled_from([0.0, 0.6]))
def test_one_solve_leaves_out_every_row(rng, freedom, likeness):
    rows, *problem = naive.ridge_problem(rng, 30, 4, groups=np.arange(30) // 3, likeness=likeness)
    regression, solution = problem[1], naive.ridge(*problem)
    effect = naive.score_noise(rows, regression.weights, solution.residual, solution.rest)[1]
    errors = naive.left_out_errors(*problem) * (1 - rows.weights)
    on_folds = np.r_[np.full(29, np.nan), 0.25]
    errors[-1] = 0.25
    errors /= np.maximum(1 - effect * freedom * rows.weights, 0.5)
    (index, weights), blur = hold_out(rows, regression, solution, freedom, on_folds)
    assert_close(index, rows.y - errors, 1e-9)
    assert_close(weights, rows.weights * solution.rest)
    leverage = rows.weights @ (1 - solution.rest)
    square = 30 * np.sum((rows.weights * errors) ** 2)
    assert blur == pytest.approx(leverage * (1 - leverage) ** 4 * square)


@given(generators, st.floats(0.5, 4))
def test_hubers_loss(rng, corner):
    arguments = rng.standard_t(2, 50), rng.dirichlet(np.ones(50)), corner
    assert huber_loss(*arguments) == pytest.approx(naive.huber_loss(*arguments))


@given(generators, st.integers(20, 300), st.sampled_from([0.0, 0.02]))
def test_the_line_and_the_spline(rng, n, blur):
    rows, index = curved(rng, n)
    seen = review(rows, index, rows.weights, blur, RULES)
    want, evidence = naive.spline_fit(rows.y, index, rows.weights, blur, seen.spline[0, :-2])
    assert_close(seen.rows, want, 1e-6)
    assert seen.evidence == pytest.approx(evidence, abs=1e-4)
    losses = [naive.huber_loss(errors, rows.weights, RULES.loss_corner)[0] for errors in want[:2]]
    assert seen.losses == pytest.approx(losses)
    assert_close(blended_link(seen, 1.0, False)(index), want[2], 1e-6)


@pytest.mark.parametrize("slope", [0, -1])
def test_an_index_that_does_not_rise_with_y_gets_a_flat_line(slope):
    rows, index = curved(np.random.default_rng(0), 50)
    seen = review(rows, slope * index, rows.weights, 0.0, RULES)
    assert seen.line[2] == 0
    assert np.isfinite(seen.rows).all()


@given(generators, st.booleans())
def test_the_next_regression(rng, linked):
    (rows, index), rest = curved(rng, 200), rng.uniform(0.5, 1, 200)
    seen = review(rows, index, rows.weights, 0.0, RULES)._replace(evidence=100.0 * linked)
    regression, renewed = linearize(rows, seen, rest, before(rows), 0.0, RULES)
    assert renewed
    assert_same(regression, naive.linearize(rows, seen, rest, linked))


def test_old_weights_pull_as_the_new_ones_would():
    rows, index = curved(np.random.default_rng(0), 200)
    seen = review(rows, index, rows.weights, 0.0, RULES)._replace(evidence=0.0)
    new, (old, renewed) = (
        naive.linearize(rows, seen, np.ones(200), False),
        linearize(rows, seen, np.ones(200), before(rows), np.inf, RULES),
    )
    line = seen.line[1] + seen.line[2] * (index - seen.line[0])
    assert not renewed
    assert (old.weights == before(rows).weights).all()
    assert np.ptp(old.response - line - new.weights / old.weights * (rows.y - line)) < 1e-12


@given(generators)
def test_the_logistic_line_and_spline(rng):
    rows, index = curved(rng, 1000, labels=True)
    seen = review_odds(rows, index, rows.weights, 0.0, RULES)
    line, (center, level, slope) = naive.logistic_line(rows, index), seen.line
    assert_close(level + slope * (index - center), line, 1e-3)
    shares = np.bincount(rows.y > 0, rows.weights)
    loss = -rows.weights @ special.log_expit(np.sign(rows.y) * line) - special.entr(shares).sum()
    assert seen.losses[0] == pytest.approx(np.exp(2 * loss), 1e-4)
    # The knots follow the weights, and so move a little between the steps.
    assert_close(seen.rows[2], naive.logistic_spline(rows, index, seen.spline[0, :-2]), 0.05)
    assert_close(blended_link(seen, 1.0, False)(index), seen.rows[2], 1e-9)


@given(generators, st.booleans())
def test_the_next_regression_of_log_odds(rng, linked):
    (rows, index), rest = curved(rng, 300, labels=True), rng.uniform(0.5, 1, 300)
    seen = review_odds(rows, index, rows.weights, 0.0, RULES)._replace(evidence=100.0 * linked)
    got = linearize_odds(rows, seen, rest, before(rows), RULES)
    assert_same(got, naive.linearize_odds(rows, seen, rest, linked))


@given(st.floats(0.5, 1), st.floats(0, 200), st.integers(1, 20))
def test_progress(loss, price, count):
    deviance = 500 * np.log(loss) + RULES.price_share * price
    asked = max(500 * RULES.least_gain, RULES.price_noise * price) * max(count / RULES.grace, 1)
    for margin, gained in (0.9, False), (1.1, True):
        got = weigh_progress(loss, price, deviance + margin * asked, count, 500.0, RULES)
        assert got == (pytest.approx(deviance), gained, False)
    for gap in -1.1, -0.9, 0.9, 1.1:
        still = weigh_progress(loss, price, deviance + gap, count, 500.0, RULES)[2]
        assert still == (abs(gap) < 1 and count > 2)
