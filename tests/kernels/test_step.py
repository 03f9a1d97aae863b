"""The kernels of the outer step: holding rows out, and the next working response."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from fastsim.kernels import step
from fastsim.kernels.link import scoring
from fastsim.kernels.settings import MIN_FREE_SHARE, SLOPE_FLOOR
from tests.helpers import assert_close, generators
from tests.kernels import naive

most_copies = st.sampled_from([1, 4])


@given(generators, st.floats(0, 0.8), most_copies)
def test_one_solve_leaves_out_every_row(rng, search_share, most):
    block, y = np.c_[rng.standard_normal((30, 4)), np.ones(30)], rng.standard_normal(30)
    copies, ratios = naive.random_copies(rng, 30, most), rng.random(5)
    weights = copies * rng.uniform(0.5, 1.5, 30)
    solved = naive.ridge(block, y, np.diag(weights), ratios)
    free, (index, error_vars) = 1 - (1 - solved.one_minus_leverage) / copies, np.empty((2, 30))
    step.leave_one_out(
        y, weights, copies, solved.fitted, free, search_share, 2.0, index, error_vars
    )
    factors = np.maximum(1 - search_share * weights / copies, MIN_FREE_SHARE)
    errors = 2 * naive.leave_one_out_errors(block, y, weights, ratios, copies) / factors
    assert_close(index, 2 * y - errors * (1 - weights / copies / weights.sum()), 1e-9)
    fading = np.average(free, weights=weights) ** 4
    assert_close(error_vars, fading * (1 - free * factors) * errors**2, 1e-9)


@given(generators, st.integers(1, 40), most_copies)
def test_the_effective_rows_are_those_of_all_copies(rng, n, most):
    rows = rng.uniform(0.1, 1, n), naive.random_copies(rng, n, most), rng.standard_normal(n)
    assert step.effective_rows(*rows) == pytest.approx(naive.effective_rows(*rows))


@given(generators)
def test_survey_weights_cost_rows_and_precisions_do_not(rng):
    weights, signs, ones = rng.lognormal(0, 2, 50), rng.choice([-1.0, 1.0], 50), np.ones(50)
    kish = weights.sum() ** 2 / (weights @ weights)
    assert step.effective_rows(weights, ones, signs) == pytest.approx(kish)
    assert step.effective_rows(weights, ones, 0 * signs) == pytest.approx(kish)
    assert step.effective_rows(weights, ones, signs / np.sqrt(weights)) == pytest.approx(50)


@given(generators, st.sampled_from([2.0, 4.0]))
def test_students_law(rng, df):
    errors, weights, law = 3 * rng.standard_t(df, 4000), rng.uniform(0.5, 1, 4000), np.empty(2)
    gain = step.fit_student(errors, weights, law)
    found, width = law
    assert found == df
    assert gain == pytest.approx(naive.student_gain(errors, weights, df, np.sqrt(width / df)))
    assert gain > naive.student_gain(errors, weights, df, 3) - 0.005


def test_short_tails_gain_nothing_from_it():
    assert step.fit_student(np.linspace(-1, 1, 99), np.ones(99), np.empty(2)) == 0


@given(generators)
def test_a_step_through_the_link_has_its_gradient_and_a_damped_curvature(rng):
    index, values, slopes, y = rng.standard_normal((4, 50))
    before = rng.uniform(0.5, 1, 50)
    response, weights = y.copy(), before.copy()
    rate = step.through_link(index, values, slopes, response, weights)
    assert rate**2 == pytest.approx(np.average(slopes**2, weights=before))
    assert_close(weights * (response - rate * index), before * (y - values) * slopes / rate)
    assert_close(weights / before, (1 - SLOPE_FLOOR) * (slopes / rate) ** 2 + SLOPE_FLOOR)


@given(generators)
def test_unit_scale(rng):
    y, before = rng.normal(5, 3, 50), rng.random(50)
    response, weights = y.copy(), before.copy()
    deviation = step.normalize(response, weights, 70.0)
    assert_close(deviation * response, y - np.average(y, weights=before))
    assert_close(weights, 70 * before / before.sum())
    assert np.average(response**2, weights=weights) == pytest.approx(1)


@given(generators)
def test_scoring_of_log_odds(rng):
    logits, targets = rng.normal(0, 5, 50), rng.choice([0.01, 0.99], 50)
    response, curvatures = np.empty((2, 50))
    scoring.score_logits(logits, targets, response, curvatures)
    chances = special.expit(logits)
    least = np.maximum(np.abs(targets - chances) / scoring.MAX_STEP, scoring.MIN_VARIANCE)
    assert_close(curvatures, np.maximum(chances * (1 - chances), least))
    assert_close(response, logits + (targets - chances) / curvatures)


@given(generators)
def test_scoring_of_log_rates_is_newtons_for_few_events_and_exact_for_many(rng):
    logs, gaps = rng.normal(0, 1, (2, 50)).clip(-2, 2)
    for few, steps in (np.inf, np.expm1(gaps)), (0.0, gaps):
        response, curvatures = np.empty(50), np.exp(logs)
        scoring.score_rates(logs, np.exp(logs + gaps), few, response, curvatures)
        assert_close(response, logs + steps, 1e-6)
        assert_close(curvatures * (response - logs), np.exp(logs + gaps) - np.exp(logs))


@given(generators)
def test_a_damped_move(rng):
    (goals, errors, before), weights = rng.standard_normal((3, 50)), rng.random(50)
    values, gaps = before.copy(), goals - before
    moved = scoring.move_towards(goals, errors, weights, values)
    assert moved == pytest.approx(weights @ gaps**2 / (weights @ errors**2))
    assert_close(values, before + np.sign(gaps) * np.log1p(np.abs(gaps)))
