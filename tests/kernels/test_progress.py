"""The rule that ends a run."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim.kernels.ep.progress import GRACE, PENALTY_JITTER, PENALTY_SHARE, START, track_progress
from fastsim.kernels.records import MIN_LOSS, StoppingRule
from tests.helpers import generators
from tests.kernels import naive

RULE = StoppingRule(
    n_rows=500.0, min_gain=0.003, patience=2, max_iterations=80, has_all_columns=False
)
ALL_COLUMNS = RULE._replace(has_all_columns=True)


def after(deviances, rule=RULE, screened=True):
    progress = START
    for deviance in deviances:
        progress = track_progress(progress, rule, math.exp(deviance / rule.n_rows), 0.0, screened)
    return progress


@pytest.mark.parametrize(
    ("min_gain", "penalty", "asked"),
    [(0.003, 0.0, 1.5), (0.003, 200.0, PENALTY_JITTER * 200), (0.0, 0.0, 1.0)],
    ids=["a share of the loss", "the jitter of the penalty", "one unit"],
)
@given(st.floats(0.5, 1), st.integers(2, 20))
def test_the_gain_that_is_asked(min_gain, penalty, asked, loss, count):
    rule, deviance = ALL_COLUMNS._replace(min_gain=min_gain), 500 * math.log(loss)
    deviance += PENALTY_SHARE * penalty
    for margin, n_stalls in (0.99, 2), (1.01, 0):
        best = deviance + margin * asked * max(count / GRACE, 1)
        before = START._replace(n_iterates=count - 1, best_deviance=best, n_stalls=1)
        got = track_progress(before, rule, loss, penalty, False)
        assert got.best_deviance == pytest.approx(deviance)
        assert (got.n_iterates, got.n_stalls, got.stationary) == (count, n_stalls, False)


@pytest.mark.parametrize("patience", [1, 2, 3])
def test_a_run_converges_when_its_patience_is_out(patience):
    for n_stalls in range(patience + 2):
        got = after([-50] + [-40] * n_stalls, RULE._replace(patience=patience))
        assert got.n_stalls == n_stalls
        assert got.converged == got.ended == (n_stalls >= patience)


def test_a_gain_renews_the_patience():
    assert not after([-50, -40, -60, -40]).ended
    assert after([-50, -40, -60, -40, -40]).converged


def test_a_stalled_run_waits_for_the_other_columns_to_be_screened():
    got = after([-50, -40, -40, -40], screened=False)
    assert (got.n_stalls, got.converged, got.ended) == (3, False, False)


@pytest.mark.parametrize("count", [2, 3, 10])
@pytest.mark.parametrize("gap", [-1.1, -0.9, 0.9, 1.1])
def test_a_loss_that_stands_still_is_final_only_with_all_columns(gap, count):
    deviances = [-10 * k for k in range(count - 1)]
    deviances.append(deviances[-1] + gap)
    got = after(deviances, ALL_COLUMNS)
    assert got.stationary == got.converged == got.ended == (abs(gap) < 1 and count > 2)
    got = after(deviances, RULE)
    assert not (got.stationary or got.converged or got.ended)


def test_a_run_that_is_out_of_patience_is_not_stationary():
    got = after([-50, -50, -50], ALL_COLUMNS)
    assert (got.stationary, got.converged) == (False, True)


@pytest.mark.parametrize(("loss", "is_exact"), [(MIN_LOSS, True), (2 * MIN_LOSS, False)])
def test_an_exact_fit_ends_at_once(loss, is_exact):
    got = track_progress(START, RULE, loss, 0.0, False)
    assert got.converged == got.ended == is_exact


def test_the_last_iteration_ends_a_run_that_has_not_converged():
    rule = RULE._replace(max_iterations=3)
    assert not after([-10, -20], rule).ended
    got = after([-10, -20, -30], rule)
    assert (got.ended, got.converged) == (True, False)


@pytest.mark.parametrize(
    ("deviances", "best"),
    [([5], 0), ([-10, -30, -20], 1), ([-10, -10.1], 1), ([-10, -10], 0), ([math.inf], 0)],
    ids=["the first", "an earlier one", "too small a gain", "a tie", "an infinite loss"],
)
def test_the_best_iterate(deviances, best):
    got = after(deviances)
    assert (got.best, got.best_deviance) == (best, pytest.approx(deviances[best]))


@given(generators, st.integers(1, 3), st.integers(1, 15), st.booleans())
def test_any_history(rng, patience, max_iterations, has_all_columns):
    rule = StoppingRule(500.0, 0.003, patience, max_iterations, has_all_columns)
    losses = np.exp(rng.normal(-2, 3, 15).cumsum() / rule.n_rows)
    penalties = rng.choice([0, 60]) * rng.uniform(0.9, 1, 15)
    progress = START
    for k, screened in enumerate((rng.random(15) < 0.5).tolist()):
        progress = track_progress(progress, rule, losses[k], penalties[k], screened)
        want = naive.track_progress(rule, losses[: k + 1], penalties[: k + 1], screened)
        assert progress == want._replace(best_deviance=pytest.approx(want.best_deviance))
