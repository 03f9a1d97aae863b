import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim import hadamard_descent, spectral_descent
from tests import naive
from tests.helpers import assert_close

SETTINGS = {"init_scale": 1e-3, "step_size": 0.05}


@given(st.integers(0, 99), st.integers(1, 99), st.integers(1, 300), st.sampled_from([0, 0.3]))
def test_iterates_are_the_papers_and_odd_in_the_moment(seed, p, n_steps, decay):
    moment = np.random.default_rng(seed).standard_normal(p)
    beta = hadamard_descent(moment, n_steps, step_decay=decay, **SETTINGS)
    assert_close(beta, naive.hadamard_descent(moment, n_steps, 1e-3, 0.05, decay), 1e-9)
    assert (hadamard_descent(-moment, n_steps, step_decay=decay, **SETTINGS) == -beta).all()


@pytest.mark.parametrize(("n_steps", "decay"), [(300, 0), (40_000, 0), (3000, 0.2)])
def test_the_table_matches_exact_steps_on_a_heavy_tailed_moment(n_steps, decay):
    moment = np.random.default_rng(0).standard_t(1.5, 60_000).clip(-900, 900) / 100
    some = np.r_[np.arange(300), np.argsort(np.abs(moment))[-100:]]
    beta = hadamard_descent(moment, n_steps, step_decay=decay, **SETTINGS)
    assert_close(beta[some], naive.hadamard_descent(moment[some], n_steps, 1e-3, 0.05, decay), 1e-9)


def test_stops_come_back_in_the_order_given():
    moment, stops = np.array([1.0, -0.3, 0]), [200, 0, 50, 200]
    want = np.array([naive.hadamard_descent(moment, stop, 1e-3, 0.05) for stop in stops])
    assert_close(hadamard_descent(moment, stops, **SETTINGS), want)


def test_a_diverging_step_is_refused_with_one_that_works():
    with pytest.raises(ValueError, match="diverge") as caught:
        hadamard_descent([50.0, 1.0], 100, **SETTINGS)
    step = float(re.search(r"moment is ([\d.]+);", str(caught.value))[1])
    assert_close(
        hadamard_descent([50.0, 1.0], 9000, init_scale=1e-3, step_size=step), [50, 1], 1e-6
    )


@pytest.mark.parametrize(
    "moment",
    [np.random.default_rng(0).standard_normal((6, 6)), np.diag([1.0, 1, -1, 0]), np.ones((1, 1))],
    ids=["random", "repeated eigenvalues", "1 x 1"],
)
@pytest.mark.parametrize("decay", [0, 0.2])
def test_spectral_descent_is_the_matrix_iteration(moment, decay):
    got = spectral_descent(moment, 120, step_decay=decay, **SETTINGS)
    assert_close(got, naive.spectral_descent(moment, 120, 1e-3, 0.05, decay), 1e-10)


def test_a_rectangle_descends_as_its_symmetric_dilation():
    moment = np.random.default_rng(0).standard_normal((3, 5))
    dilation = np.block([[np.zeros((3, 3)), moment], [moment.T, np.zeros((5, 5))]])
    want = np.array([naive.spectral_descent(dilation, t, 1e-3, 0.05)[:3, 3:] for t in (60, 90)])
    assert_close(spectral_descent(moment, [60, 90], symmetric=False, **SETTINGS), want, 1e-10)


@pytest.mark.parametrize(
    ("descend", "moment", "n_steps", "settings", "message"),
    [
        (hadamard_descent, [1, np.nan], 5, {}, "moment contains NaN"),
        (hadamard_descent, [[1.0]], 5, {}, "spectral_descent matrices"),
        (hadamard_descent, [1.0], -1, {}, "n_steps must be"),
        (hadamard_descent, [1.0], 2.5, {}, "n_steps must be"),
        (hadamard_descent, [1.0], 5, {"init_scale": 0}, "init_scale must be"),
        (hadamard_descent, [1.0], 5, {"step_decay": 1}, "step_decay must be"),
        (hadamard_descent, np.zeros(10**6), np.arange(10**6), {}, "GB of memory"),
        (spectral_descent, np.ones((2, 3)), 5, {}, "Pass symmetric=False"),
    ],
)
def test_bad_input_names_its_cause(descend, moment, n_steps, settings, message):
    with pytest.raises(ValueError, match=message):
        descend(moment, n_steps, **SETTINGS | settings)
