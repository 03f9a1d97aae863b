"""When each strategy of the search runs, and that a fit says why."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.suite.common import shaped
from fastsim import LowRankSIM, NoSignalWarning, SparseSIM
from fastsim._engine.search import rules
from fastsim._engine.search.rules import Facts, WorkingSetFacts
from tests.helpers import problem

SMALL = "the table is small"
MANY_MATTER = "half the columns have |z| over one, where chance gives a third"
CHEAP = "it is cheap, and sheds idle columns at once"
TRIFLING = "it costs next to nothing"
CORRELATED = "the columns repeat each other"
DIFFUSE = "the working set leaves a diffuse signal"
FOUND = "the run in the rows brought out a few columns"
CHALLENGES = rules.passes, rules.ridge_test, rules.ridge_challenge


def after(n, p, excess=0.0, loss=0.5, diffuse=False, signs=False, evident=False):
    """The facts once a working set has run."""
    found = WorkingSetFacts(loss, diffuse, evident)
    return Facts(n, p, has_signs=signs, excess_marginal_r2=excess, working_set=found)


@pytest.mark.parametrize(
    ("n", "p", "want"),
    [
        (2, 24, True),  # Few columns, on any rows.
        (2, 25, False),
        (100, 25, True),  # Four rows for each column.
        (99, 25, False),
        (10**7, 64, True),  # No more than a first working set, at any cost.
        (10**7, 65, False),
        (99_999, 100, True),  # The cost of the Gram matrix.
        (100_000, 100, False),
    ],
)
def test_is_small(n, p, want):
    assert rules.is_small(n, p) is want


@pytest.mark.parametrize(
    ("n", "p", "want"),
    [(100, 25, True), (99, 25, False), (2**17, 16, True), (2**17 + 1, 16, False)],
)
def test_caches_all(n, p, want):
    assert rules.caches_all(n, p) is want


@pytest.mark.parametrize(
    ("n", "p", "want"),
    [
        (100, 150, False),  # Slightly wide, and cheap.
        (100, 151, True),
        (900, 1054, False),  # The cost of the columns' Gram matrix.
        (900, 1055, True),
        (2000, 2000, False),  # Never unless it is wide.
        (2000, 2001, True),
    ],
)
def test_solves_in_rows(n, p, want):
    assert rules.solves_in_rows(n, p) is want


@pytest.mark.parametrize(
    ("facts", "all_columns", "working_set"),
    [
        (Facts(100, 25), SMALL, None),
        (Facts(99, 25), None, CHEAP),
        (Facts(100, 25, median_chi2=2), SMALL, None),
        (Facts(500, 500, median_chi2=1.01), MANY_MATTER, None),
        (Facts(500, 500, median_chi2=1), None, CHEAP),
        (Facts(500, 501, median_chi2=2), None, CHEAP),
        (Facts(9000, 5000, median_chi2=2), MANY_MATTER, None),
        (Facts(9000, 5001, median_chi2=2), None, CHEAP),
    ],
)
def test_all_columns_and_working_set(facts, all_columns, working_set):
    assert rules.all_columns(facts) == all_columns
    assert rules.working_set(facts) == working_set


@pytest.mark.parametrize(
    ("facts", "want"),
    [
        (Facts(6000, 6000, excess_marginal_r2=99), None),
        (after(5001, 5001), None),
        (after(5001, 5001, diffuse=True), DIFFUSE),
        (after(5000, 5001, diffuse=True), None),
        (after(5001, 5000, diffuse=True), None),
        (after(5001, 5001, diffuse=True, signs=True), None),
        (after(5001, 5001, excess=15), None),
        (after(5001, 5001, excess=15.01), CORRELATED),
        (after(5001, 5001, excess=15.01, evident=True), None),
    ],
)
def test_passes(facts, want):
    assert rules.passes(facts) == want


@pytest.mark.parametrize(
    ("facts", "want"),
    [
        (Facts(100, 101, has_signs=True), None),
        (after(100, 101, signs=True), TRIFLING),
        (after(100, 100, signs=True), None),
        (after(100, 101), None),
        (after(100, 1999, signs=True), TRIFLING),
        (after(100, 2000, signs=True), None),
        (after(100, 2000, signs=True, excess=2.01), CORRELATED),
        (after(5000, 9000, signs=True, diffuse=True), DIFFUSE),
        (after(5001, 9000, signs=True, diffuse=True), None),
    ],
)
def test_ridge_test(facts, want):
    assert rules.ridge_test(facts) == want


@pytest.mark.parametrize(
    ("facts", "want"),
    [
        (Facts(100, 101), None),
        (after(100, 1999), TRIFLING),
        (after(100, 2000), None),
        (after(1999, 100), TRIFLING),
        (after(2000, 100), None),
        (after(100, 2000, excess=2), None),  # Four times the working set's R².
        (after(100, 2000, excess=2.01), CORRELATED),
        (after(100, 2000, excess=1, loss=0.75), None),
        (after(100, 2000, excess=1.01, loss=0.75), CORRELATED),
        (after(1000, 9999, excess=3), CORRELATED),  # Only at a modest cost,
        (after(1000, 10_000, excess=3), None),
        (after(1000, 10_000, excess=15), None),  # unless they are strongly correlated.
        (after(1000, 10_000, excess=15.01), CORRELATED),
        (after(100, 1999, excess=99, diffuse=True), TRIFLING),  # The first reason is given.
        (after(100, 2000, excess=99, diffuse=True), CORRELATED),
        (after(100, 2000, excess=2.01, evident=True), None),  # Evident columns hide nothing,
        (after(1000, 10_000, excess=99, evident=True), None),
        (after(100, 1999, excess=99, evident=True), TRIFLING),  # but the other reasons stand.
        (after(100, 2000, excess=99, diffuse=True, evident=True), DIFFUSE),
        (after(5000, 9000, diffuse=True), DIFFUSE),
        (after(5001, 9000, diffuse=True), None),
        (after(100, 100, signs=True), TRIFLING),
        (after(100, 101, signs=True), None),
    ],
)
def test_ridge_challenge(facts, want):
    assert rules.ridge_challenge(facts) == want


@pytest.mark.parametrize(("n_found", "want"), [(0, None), (1, FOUND), (25, FOUND), (26, None)])
def test_second_working_set(n_found, want):
    assert rules.second_working_set(Facts(100, 1000, n_found_in_rows=n_found)) == want


sizes = st.integers(1, 300) | st.integers(4990, 5010) | st.integers(1, 10**6)
first_facts = st.builds(
    Facts,
    n=sizes,
    p=sizes,
    has_signs=st.booleans(),
    median_chi2=st.floats(0, 3),
    excess_marginal_r2=st.floats(-5, 30),
    working_set=st.none(),
    n_found_in_rows=st.just(0),
)


@settings(max_examples=300)
@given(first_facts)
def test_exactly_one_strategy_applies_at_first(facts):
    assert bool(rules.all_columns(facts)) != bool(rules.working_set(facts))
    assert not any(rule(facts) for rule in (*CHALLENGES, rules.second_working_set))


@settings(max_examples=300)
@given(first_facts, st.builds(WorkingSetFacts, st.floats(0, 1.2), st.booleans(), st.booleans()))
def test_at_most_one_strategy_challenges_a_working_set(facts, found):
    assert sum(bool(rule(facts._replace(working_set=found))) for rule in CHALLENGES) <= 1


@pytest.mark.parametrize(
    ("shape", "want"),
    [
        ((300, 20, 5), [("all columns", SMALL)]),
        ((400, 4000, 8), [("working set", CHEAP)]),
        ((100, 500, 2), [("working set", CHEAP), ("ridge challenge", TRIFLING)]),
    ],
    ids=["small", "wide", "wide and cheap"],
)
def test_a_fit_says_why_each_strategy_ran(shape, want):
    X, y, _ = shaped(*shape)
    assert list(SparseSIM().fit(X, y).path_.strategies.items()) == want


def test_noise_is_searched_from_the_second_moment_too():
    rng = np.random.default_rng(1)
    with pytest.warns(NoSignalWarning):
        model = SparseSIM().fit(rng.standard_normal((100, 500)), rng.standard_normal(100))
    assert list(model.path_.strategies.items()) == [
        ("working set", CHEAP),
        ("ridge challenge", TRIFLING),
        ("second moment", "a line explains next to nothing"),
    ]


def test_a_matrix_is_fitted_as_a_vector_too_only_if_its_entries_are_correlated():
    X, y, _ = problem(LowRankSIM)
    rank = "rank", "the samples are matrices"
    assert list(LowRankSIM().fit(X, y).path_.strategies.items()) == [rank]
    X = X.cumsum(axis=1).cumsum(axis=2)
    assert list(LowRankSIM().fit(X, y + X[:, 3, 3]).path_.strategies.items()) == [
        rank,
        ("vector", "the entries are not isotropic"),
        ("all columns", SMALL),
    ]
