import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim._data import as_data
from fastsim._data.entry_score import EntryScore
from fastsim._data.reach import reach_bounds
from fastsim._support.ranking import largest
from fastsim.kernels import sums
from tests.helpers import generators


def bounds_and_reach(rng, X, score, size=1.0):
    n = len(X)
    weights = size * rng.standard_normal((3, 1, n)) * (rng.integers(0, 4, (3, 1, n)) == np.c_[:4])
    mixes = rng.random((3, 5, 4))
    found = reach_bounds(as_data(X, 2), weights, score, mixes)
    reach = np.abs(mixes @ weights @ score(X)).max(axis=1)
    return np.array([unit * bounds.astype(float) for bounds, unit in found]), reach


@given(generators, st.sampled_from([(9, 70), (203, 1301), (2500, 531)]), st.sampled_from("CF"))
def test_bounds_hold_and_are_close(rng, shape, order):
    X = np.asarray(rng.standard_normal(shape) + 50, order=order)
    score = EntryScore(sums.LINEAR, loc=50.0, gain=rng.uniform(0.5, 2, shape[1]), tau=2.0)
    bounds, reach = bounds_and_reach(rng, X, score)
    assert (reach <= bounds).all()
    assert (bounds - reach).max() < 0.01 * reach.max()


@pytest.mark.parametrize("scale", [1e-60, 1e-42, 1e-20, 1e30, 1e60])
@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
def test_no_scale_gives_a_bound_that_fails(scale, size):
    rng = np.random.default_rng(0)
    X = scale * (rng.standard_normal((200, 90)) + np.geomspace(1e-3, 1e9, 90))
    for gain in 1.0, 1 / scale, 1e-25:
        bounds, reach = bounds_and_reach(rng, X, EntryScore(gain=gain), size)
        assert not (bounds < reach).any()


def test_a_bad_entry_shows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 90))
    X[7, 11] = np.nan
    assert np.isnan(bounds_and_reach(rng, X, EntryScore())[0][:, 11]).all()


@given(generators, st.sampled_from([5, 900, 20_011]), st.integers(0, 600), st.integers(0, 9))
def test_the_largest_scores(rng, size, count, digits):
    scores = rng.standard_t(2, size).round(digits)
    scores[-3:] += 5  # Beyond the last whole row of groups.
    places = largest(scores, count)
    assert (np.diff(places) > 0).all()
    assert (np.sort(-scores[places]) == np.sort(-scores)[:count]).all()
