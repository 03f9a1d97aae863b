"""The random studies, and the default fit beside LassoCV on a few of them."""

import re

import numpy as np
import pytest
from scipy import sparse

from fastsim._support.parallel import threads
from fastsim.studies import draw_study, figures
from fastsim.studies.ordinary import TRAITS, measure, ordinary_data
from fastsim.studies.ordinary.responses import NOISES, Signal

N_STUDIES = 60


def dense(X):
    return X.toarray() if sparse.issparse(X) else X


@pytest.fixture(scope="module")
def rows():
    with threads(1):
        return [measure(draw_study(number)) for number in range(N_STUDIES)]


@pytest.mark.parametrize("number", range(10))
def test_a_study_is_drawn_again_from_its_numbers(number):
    one, again, other = (draw_study(number, seed) for seed in (1, 1, 2))
    assert one.traits == again.traits
    assert repr(one.estimator) == repr(again.estimator)
    np.testing.assert_equal(one.fit_arguments, again.fit_arguments)
    for name in "X", "y", "X_new", "mean_new":
        np.testing.assert_array_equal(dense(getattr(one, name)), dense(getattr(again, name)))
    assert not np.array_equal(one.y, other.y)


def test_every_level_of_every_trait_is_drawn(rows):
    for trait, levels in TRAITS.items():
        assert {row[trait] for row in rows} == set(levels)


@pytest.mark.parametrize("noise", NOISES)
def test_the_truth_is_the_mean_of_y(noise):
    rng, n = np.random.default_rng(0), 50_000
    outcome = NOISES[noise](rng, Signal(rng.standard_normal(n), 0.5, n))
    mean = outcome.mean if outcome.rows is None else outcome.mean[outcome.rows]
    counts = outcome.arguments.get("freq_weight")
    (explained, shared), (_, total) = np.cov(mean, outcome.y, fweights=counts)
    assert np.average(outcome.y - mean, weights=counts) == pytest.approx(0, abs=0.02)
    assert shared == pytest.approx(explained, rel=0.05)
    assert total == pytest.approx(outcome.variance, rel=0.1)
    assert explained / total == pytest.approx(0.5, abs=0.08)


def test_the_worst_study_is_listed_and_can_be_drawn_again():
    trials = [{"number": k, **ordinary_data(np.random.default_rng(k), k)} for k in range(3)]
    _, lines = figures.ordinary_data(trials)
    number, seed = map(int, re.search(r"draw_study\((\d+), seed=(\d+)\)", "".join(lines)).groups())
    worst = max(trial["regret"] for trial in trials)
    assert measure(draw_study(number, seed))["regret"] == pytest.approx(worst)


def test_no_study_loses_much_to_the_lasso(rows):
    assert {number: row for number, row in enumerate(rows) if not row["regret"] <= 0.25} == {}


def test_the_mean_regret_is_negative(rows):
    assert np.mean([row["regret"] for row in rows]) < 0
