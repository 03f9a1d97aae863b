"""The number of rows that weighted ones are worth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim.kernels.noise import effective_rows
from tests.helpers import generators
from tests.kernels import naive


@given(generators, st.integers(1, 40), st.sampled_from([1, 4]))
def test_the_effective_rows_are_those_of_all_copies(rng, n, most_copies):
    rows = rng.uniform(0.1, 1, n), naive.random_copies(rng, n, most_copies), rng.standard_normal(n)
    assert effective_rows(*rows) == pytest.approx(naive.effective_rows(*rows))


@given(generators)
def test_survey_weights_cost_rows_and_precisions_do_not(rng):
    weights, signs, ones = rng.lognormal(0, 2, 50), rng.choice([-1.0, 1.0], 50), np.ones(50)
    kish = weights.sum() ** 2 / (weights @ weights)
    assert effective_rows(weights, ones, signs) == pytest.approx(kish)
    assert effective_rows(weights, ones, 0 * signs) == pytest.approx(kish)
    assert effective_rows(weights, ones, signs / np.sqrt(weights)) == pytest.approx(50)
    assert effective_rows(weights, ones, signs / weights) == 50
