"""The kernel that fits the link to a held-out index."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim._link.curve import Curve, HeldOut
from fastsim._support.parallel import threads
from tests.helpers import assert_close, generators
from tests.kernels import naive


def curved(rng, n, most_copies=1):
    index, copies = rng.uniform(-2, 2, n), naive.random_copies(rng, n, most_copies)
    y, weights = np.tanh(3 * index) + 0.1 * rng.standard_t(4, n), copies * rng.uniform(0.5, 1, n)
    return y, copies, HeldOut(index, weights / weights.sum(), np.zeros(n))


@given(
    generators,
    st.integers(20, 300),
    st.sampled_from([1, 4]),
    st.sampled_from([0.0, 0.02, 0.5]),
    st.sampled_from([1.0, 1.3]),
)
def test_the_line_and_the_spline(rng, n, most_copies, error_var, design_effect):
    y, copies, index = curved(rng, n, most_copies)
    error_vars = error_var * rng.exponential(size=n)
    index = index._replace(error_vars=error_vars, design_effect=design_effect)
    curve = Curve.fit(index, y, copies, 1.0)
    assert_close(curve.knots, naive.place_knots(y, copies, index))
    want = naive.fit_curve(y, copies, index, curve.knots)
    for field in "values", "slopes", "errors":
        assert_close(getattr(curve, field), getattr(want, field), 1e-4)
    assert curve.log_odds == pytest.approx(want.log_odds, abs=1e-4)
    assert_close(curve.as_link(False, {})(index.values), want.values, 1e-4)


def test_a_link_in_bands_is_the_whole_one_on_any_threads(monkeypatch):
    y, copies, index = curved(np.random.default_rng(0), 120_000)
    found = []
    for count in 1, 2:
        with threads(count):
            found.append(Curve.fit(index, y, copies, 1.0))
    monkeypatch.setattr("fastsim._link.curve._ROW_WORK", 0)
    for one, two, whole in zip(*found, Curve.fit(index, y, copies, 1.0)):
        assert np.array_equal(one, two)
        assert_close(one, whole, 1e-7)


def test_an_index_that_is_all_error_gets_no_bend():
    y, copies, index = curved(np.random.default_rng(0), 200)
    curve = Curve.fit(index._replace(error_vars=np.full(200, 25.0)), y, copies, 1.0)
    assert (curve.log_odds, len(curve.bends)) == (-np.inf, 0)
    assert_close(curve.values, curve.line(index.values))


@pytest.mark.parametrize("slope", [0, -1])
def test_an_index_that_does_not_rise_with_y_gets_a_flat_line(slope):
    y, copies, index = curved(np.random.default_rng(0), 50)
    curve = Curve.fit(index._replace(values=slope * index.values), y, copies, 1.0)
    assert not curve.slopes.any()
    assert_close(curve.values, np.full(50, index.weights @ y))
    assert np.isfinite(curve.errors).all()
