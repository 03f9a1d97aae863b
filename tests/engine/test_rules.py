"""When each strategy of the search runs, and that a fit says why."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.suite.common import shaped
from fastsim import LowRankSIM, NoSignalWarning, SparseSIM
from fastsim._engine.search import evidence, rules
from fastsim._engine.search.rules import Facts, WorkingSetFacts
from fastsim._engine.signal.assess import Signal
from tests.helpers import problem

SMALL = "the table is small"
MANY_MATTER = "half the columns have |z| over one, where chance gives a third"
WEAK = "much of the signal lies in weak columns"
CHEAP = "it is cheap, and sheds idle columns at once"
TRIFLING = "it costs next to nothing"
CORRELATED = "the columns repeat each other"
DIFFUSE = "the working set leaves a diffuse signal"
FOUND = "the run in the rows brought out a few columns"
CHALLENGES = (rules.ridge_challenge,)


def after(n, p, excess=0.0, loss=0.5, diffuse=False, signs=False, evident=False):
    """The facts once a working set has run."""
    found = WorkingSetFacts(loss, diffuse, evident)
    route = rules.dense_route(n, p, n)
    return Facts(n, p, signs, route, excess_marginal_r2=excess, working_set=found)


@pytest.mark.parametrize(
    ("n", "p", "want"),
    [
        (2, 24, True),  # Few columns, on any rows.
        (2, 25, False),
        (260, 65, True),  # Four rows for each column.
        (259, 65, False),
        (24, 25, False),
        (40, 40, True),
        (64, 65, False),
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
    [
        (100, 25, True),
        (24, 25, False),
        (40, 40, True),
        (64, 65, False),
        (2**17, 16, True),
        (2**17 + 1, 16, False),
    ],
)
def test_caches_all(n, p, want):
    assert rules.caches_all(n, p) is want


@pytest.mark.parametrize(
    ("n", "p", "n_distinct", "want"),
    [
        (100, 150, 100, "columns"),  # Slightly wide, and cheap.
        (100, 151, 100, "rows"),
        (900, 1054, 900, "columns"),  # The cost of the columns' Gram matrix.
        (900, 1055, 900, "rows"),
        (1000, 1000, 1000, "columns"),  # A small side is always exact.
        (1001, 1001, 1001, "blocks"),
        (1200, 17_999, 1200, "blocks"),  # So is one whose factors cost little beside a pass.
        (1200, 18_000, 1200, "rows"),
        (18_000, 1200, 18_000, "columns"),
        (2001, 10**7, 2001, "blocks"),
        (10**7, 2001, 10**7, "blocks"),
        (10**6, 2000, 500, "columns"),  # Copies of a few rows.
        (10**6, 2001, 500, "rows"),
    ],
)
def test_dense_route(n, p, n_distinct, want):
    assert rules.dense_route(n, p, n_distinct) == want


@pytest.mark.parametrize(
    ("facts", "all_columns", "working_set"),
    [
        (Facts(100, 25), SMALL, None),
        (Facts(24, 25), None, CHEAP),
        (Facts(100, 25, median_chi2=2), SMALL, None),
        (Facts(500, 500, median_chi2=1.01), MANY_MATTER, None),
        (Facts(500, 500, median_chi2=1), None, CHEAP),
        (Facts(500, 501, median_chi2=2), None, CHEAP),
        (Facts(9000, 9000, dense_route="blocks", median_chi2=2), MANY_MATTER, None),
        (Facts(2000, 9000, dense_route="blocks", weak_r2=0.051), WEAK, None),
        (Facts(2000, 9000, dense_route="blocks", weak_r2=0.05), None, CHEAP),
        (Facts(2000, 9000, dense_route="blocks", weak_r2=0.3, excess_marginal_r2=5), WEAK, None),
        (Facts(2000, 9000, dense_route="blocks", weak_r2=0.2, excess_marginal_r2=5), None, CHEAP),
        (Facts(2000, 9000, dense_route="blocks", weak_r2=9, excess_marginal_r2=6.1), None, CHEAP),
        (Facts(900, 9000, dense_route="rows", weak_r2=1), None, CHEAP),
    ],
)
def test_all_columns_and_working_set(facts, all_columns, working_set):
    assert rules.all_columns(facts) == all_columns
    assert rules.working_set(facts) == working_set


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
        (after(5000, 9000, signs=True, diffuse=True), DIFFUSE),  # Blocks can keep the signs.
        (after(100, 100, signs=True), TRIFLING),
        (after(100, 101, signs=True), None),
    ],
)
def test_ridge_challenge(facts, want):
    assert rules.ridge_challenge(facts) == want


@pytest.mark.parametrize(("n_found", "want"), [(0, None), (1, FOUND), (25, FOUND), (26, None)])
def test_second_working_set(n_found, want):
    assert rules.second_working_set(Facts(100, 1000, n_found_in_rows=n_found)) == want


sizes = st.integers(1, 300) | st.integers(1, 10**6)
first_facts = st.builds(
    Facts,
    n=sizes,
    p=sizes,
    has_signs=st.booleans(),
    dense_route=st.sampled_from(["columns", "rows", "blocks"]),
    weak_r2=st.floats(0, 0.1),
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


def test_noise_has_no_run():
    rng = np.random.default_rng(1)
    with pytest.warns(NoSignalWarning, match='link="even"'):
        model = SparseSIM().fit(rng.standard_normal((300, 500)), rng.standard_normal(300))
    assert (model.path_.strategies, model.path_.runs, model.path_.route) == ({}, [], "none")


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


@pytest.mark.parametrize(
    ("signal", "shape", "want"),
    [
        (Signal(0.049), (1000, 9000), True),
        (Signal(0.05), (1000, 9000), False),
        (Signal(1, if_equal_noise=0.049), (1000, 9000), True),
        (Signal(1, rough=0.049), (1000, 9000), True),
        (Signal(1, has_few_units=True), (1000, 9000), True),
        (Signal(0.24), (256, 256), True),  # A hint is enough on a short, wide table.
        (Signal(0.25), (256, 256), False),
        (Signal(0.24), (257, 9000), False),
        (Signal(0.24), (256, 255), False),
    ],
)
def test_pays_for_first_moment(signal, shape, want):
    assert evidence.pays_for_first_moment(signal, shape) is want


@pytest.mark.parametrize(
    ("by_ranks", "shape", "want"),
    [
        (1, (1000, 500), True),
        (1, (1024, 512), False),
        (0.010, (1000, 50_000), True),
        (0.011, (1000, 50_000), False),
    ],
)
def test_pays_for_second_moment(by_ranks, shape, want):
    assert evidence.pays_for_second_moment(Signal(1, by_ranks=by_ranks), shape) is want
