"""Design effects of rows in groups, against sums over the pairs of rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim._claims.clusters import Clusters
from fastsim._data import as_data
from fastsim._data.standardized import Standardized
from tests.helpers import generators
from tests.kernels import naive


def clusters_of(X, weights, groups, copies):
    Z, _ = Standardized.by_pass(as_data(X, 2), weights, weights[None])
    return Clusters.of(Z, groups, copies)


def inflation(terms, groups, copies):
    """The products of two rows of one group, over the squares. Each copy is a row."""
    rows, terms = naive.each_copy(copies, terms)
    pairs = np.equal.outer(groups[rows], groups[rows]) & ~np.eye(len(rows), dtype=bool)
    return max(terms @ pairs @ terms / (terms @ terms), 0)


@given(generators, st.integers(2, 40), st.sampled_from([1, 3]))
def test_design_effects_are_moultons(rng, n_groups, most_copies):
    groups = rng.permutation(np.repeat(np.arange(n_groups), rng.integers(2, 6, n_groups)))
    n = len(groups)
    copies = naive.random_copies(rng, n, most_copies)
    weights = copies * rng.uniform(0.5, 1, n)
    weights /= weights.sum()
    X = rng.standard_normal((n, 4)) + [0, 0.5, 1, 5] * rng.standard_normal((n_groups, 4))[groups]
    errors = rng.standard_normal(n) + rng.standard_normal(n_groups)[groups]
    clusters = clusters_of(3 * X + 5, weights, groups, copies)

    of_errors = inflation(weights * errors, groups, copies)
    of_columns = np.array([inflation(weights * x, groups, copies) for x in (X - weights @ X).T])
    want = 1 + np.minimum(of_columns / inflation(weights, groups, copies), 1) * of_errors
    assert clusters.inflation(weights * errors) == pytest.approx(of_errors)
    assert clusters.design_effects(of_errors) == pytest.approx(want)
    assert clusters.design_effects(of_errors, np.array([3, 1])) == pytest.approx(want[[3, 1]])
    assert [clusters.design_effect_of(x, weights, errors) for x in X.T] == pytest.approx(want)


@pytest.mark.parametrize("n_groups", [10, 500], ids=["all measured", "some measured"])
def test_a_column_of_the_group_counts_one_row_for_each_and_a_contrast_loses_nothing(n_groups):
    rng, groups = np.random.default_rng(0), np.arange(6 * n_groups) // 6
    of_group, errors = rng.standard_normal((2, n_groups))[:, groups]
    ones = np.ones(len(groups))
    X = np.c_[of_group, np.arange(len(groups)) % 2, ones]
    clusters = clusters_of(X, ones / len(ones), groups, ones)
    assert clusters.design_effects(clusters.inflation(errors)) == pytest.approx([6, 1, 1])
    assert clusters.inflation(0 * errors) == 0


def test_groups_of_one_row_are_no_groups_unless_it_has_copies():
    X, weights = np.random.default_rng(0).standard_normal((8, 2)), np.full(8, 1 / 8)
    assert clusters_of(X, weights, np.arange(8), np.ones(8)) is None
    clusters = clusters_of(X, weights, np.arange(8), np.full(8, 3.0))
    assert clusters.design_effects(clusters.inflation(X[:, 0])) == pytest.approx([3, 3])
