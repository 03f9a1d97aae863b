"""The default fit of a matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

from fastsim import LowRankSIM, SparseSIM
from fastsim._fit.matrices import gauss_newton
from fastsim._fit.matrices.tangent import Tangent
from fastsim.studies import distance, simulate_low_rank
from tests.helpers import assert_close, generators, problem


@given(generators, st.integers(1, 3), st.booleans())
def test_tangent_coordinates_are_those_of_the_projection(rng, count, symmetric):
    shape = (5, 5) if symmetric else (4, 6)
    left, right = (np.linalg.qr(rng.standard_normal((side, count)))[0] for side in shape)
    right, (down, across) = left if symmetric else right, map(rng.random, shape)
    tangent, sample = Tangent(left, right, symmetric), rng.standard_normal(shape)
    scaled = sample * np.outer(down, across)
    scaled = (scaled + scaled.T) / 2 if symmetric else scaled
    outside = (np.eye(shape[0]) - left @ left.T) @ scaled @ (np.eye(shape[1]) - right @ right.T)
    (coordinates,) = tangent.coordinates(down, across, sample.reshape(1, -1))
    assert_close(tangent.matrix(coordinates), scaled - outside)
    assert np.linalg.norm(coordinates) == pytest.approx(np.linalg.norm(scaled - outside))


def test_conjugate_gradients_stand_in_for_a_large_gram_matrix(monkeypatch):
    X, y, beta = simulate_low_rank(1500, (15, 20), 2, link="f6", random_state=0)
    want = LowRankSIM().fit(X, y)
    monkeypatch.setattr(gauss_newton, "_MAX_GRAM_SIDE", 0)
    model = LowRankSIM().fit(X, y)
    assert model.rank_ == want.rank_ == 2
    assert distance(model.coef_, want.coef_) < distance(want.coef_, beta) / 3


def test_a_component_too_small_for_the_moment_is_added():
    rng, beta = np.random.default_rng(0), np.diag([1, 0.08] + [0] * 10)
    X = rng.standard_normal((800, 12, 12))
    y = np.tanh(np.tensordot(X, beta)) + 0.02 * rng.standard_normal(800)
    model = LowRankSIM().fit(X, y)
    assert model.rank_ == 2
    assert distance(model.coef_, beta) < 0.02


def test_smooth_images_with_one_pixel_that_matters_get_the_vectors_fit():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 8, 8)).cumsum(axis=1).cumsum(axis=2)
    y = np.trace(X[:, :4, :4], axis1=1, axis2=2) + 0.3 * rng.standard_normal(600)
    flat = (
        SparseSIM().fit(X[:200].reshape(200, -1), y[:200]).score(X[200:].reshape(400, -1), y[200:])
    )
    assert LowRankSIM().fit(X[:200], y[:200]).score(X[200:], y[200:]) > flat - 0.01


def test_steps_that_do_not_settle_say_so(monkeypatch):
    monkeypatch.setattr(gauss_newton, "_MAX_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        assert not LowRankSIM(refine=True).fit(*problem(LowRankSIM)[:2]).path_.converged
