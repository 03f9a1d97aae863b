import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim._refine.rules import RULES
from fastsim.kernels import prior
from tests.helpers import assert_close, generators
from tests.kernels import naive

VARIANCES = np.array([0, 0.02, 0.2, 2.0])


def table_of(rng, count=60):
    precisions = rng.uniform(20, 200, count)
    scores = rng.standard_normal(count) * np.where(np.arange(count) % 4, 1, 8)
    return np.array([scores**2, precisions, rng.integers(1, 4, count), scores])


@given(generators, st.integers(8, 40), st.integers(1, 12))
def test_a_score_is_what_the_rows_say_with_that_columns_prior_taken_out(rng, n, m):
    rows, *problem = naive.ridge_problem(rng, n, m)
    (_, regression, variances), solution = problem, naive.ridge(*problem)
    cells = naive.tally(rng.standard_normal(50))
    known = variances, 0.0, cells, 0.0, RULES
    table, unit, misfit = prior.read_scores(rows, regression, solution, *known)
    noise = naive.score_noise(rows, regression.weights, solution.residual, solution.rest)[0]
    estimates, precisions = naive.cavities(*problem)
    assert misfit == pytest.approx(noise / regression.noise)
    scores = np.r_[estimates * np.sqrt(precisions / misfit), naive.GRID]
    others = np.full(len(cells), regression.weights @ solution.rest / noise)
    want = scores**2, np.r_[precisions / misfit, others], np.r_[np.ones(m), cells], scores
    for row, wanted in zip(table, want):
        assert_close(row, wanted, 1e-9)
    pull = regression.weights * solution.residual
    assert unit * np.linalg.norm(pull) == pytest.approx(1)


@given(generators, st.integers(0, 20))
def test_the_mixture(rng, sweeps):
    table, shares = table_of(rng), rng.dirichlet(np.full(4, 9))
    want_shares, want = naive.learn_mixture(table, VARIANCES, shares, sweeps)
    assert_close(prior.learn_mixture(table, VARIANCES, shares, sweeps, None, RULES), want, 1e-7)
    assert_close(shares, want_shares, 1e-7)


@given(generators, st.integers(1, 5))
def test_the_mixture_with_signs_and_groups(rng, size):
    table, shares = table_of(rng), rng.dirichlet(np.full(4, 9))
    positive, groups = rng.random(60) < 0.5, np.arange(60) // size
    want = naive.learn_mixture(table, VARIANCES, shares, 5, positive, groups)[1]
    got = prior.learn_mixture(table, VARIANCES, shares, 5, (positive, groups, 1.0, 60), RULES)
    assert_close(got, want, 1e-3)


def test_a_lone_large_score_revives_an_empty_component():
    table = np.array([[49.0, 1], [100, 100], [1, 5000], [7, 1]])
    active = prior.learn_mixture(table, VARIANCES, np.eye(4)[0], 30, None, RULES)[1]
    assert active[0] > 0.99 > 0.001 > active[1]


@given(generators, st.sampled_from([0.0, 0.001]))
def test_freedom_and_matched_variances(rng, shared):
    table, shrink, variances = table_of(rng), rng.random(60) ** 3, rng.lognormal(-4, 2, 60)
    arguments = table, shrink, variances, shared
    assert prior.count_freedom(*arguments) == pytest.approx(naive.count_freedom(*arguments))
    want = naive.match_variances(variances, shrink, table[1])
    np.testing.assert_allclose(prior.match_variances(variances, shrink, table[1], RULES), want)


@given(generators)
def test_cells(rng):
    scores, values, out = 4 * rng.standard_normal(80), rng.random(prior.N_CELLS), np.empty(80)
    assert_close(prior.tally(scores), naive.tally(scores))
    prior.read_cells(values, scores, out)
    assert_close(out, np.interp(np.abs(scores), naive.GRID, values))
