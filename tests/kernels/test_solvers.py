import ctypes

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim._data.shrinkage import _polynomials
from fastsim._link.links import box_size, fit_box
from fastsim.kernels import _lapack
from fastsim.kernels.box import HALF_BOX, box_losses, box_predictions
from fastsim.kernels.descent import TILE, read_table, take_steps
from fastsim.kernels.flow import take_implicit_steps
from fastsim.kernels.shrink import shrink_samples
from tests import naive
from tests.helpers import assert_close

seeds = st.integers(0, 2**32 - 1)


def test_steps_match_numpy():
    moment = np.random.default_rng(0).standard_normal(3 * TILE)
    w, v = np.full((2, len(moment)), 1e-3)
    take_steps(moment, w, v, np.full(200, 0.05), np.array([70, 200]), out := np.empty((2, len(w))))
    assert_close(out, np.array([naive.hadamard_descent(moment, t, 1e-3, 0.05) for t in (70, 200)]))
    assert_close(w * w - v * v, naive.hadamard_descent(moment, 200, 1e-3, 0.05))


def test_table_matches_numpy():
    rng = np.random.default_rng(0)
    moment, table, out = np.r_[rng.uniform(-2, 2, 98), 0, 2], rng.normal(size=(8, 5)), np.empty(100)
    read_table(moment, 0.0, 4.0, table, out)
    assert_close(out, naive.read_table(moment, 0.0, 4.0, table))


@given(seeds, st.integers(10, 80), st.booleans())
def test_box_losses_and_the_box_link_match_numpy(seed, n, ties):
    rng = np.random.default_rng(seed)
    indexes, y, held = rng.standard_t(2, (3, n)), rng.standard_normal(n), np.arange(n) % 3 == 0
    indexes = indexes.round(1) if ties else indexes
    train, test = rng.uniform(0.5, 1, (2, n)) * [~held, held]
    train /= train.sum()
    size = box_size(1 / (train @ train))
    predicted = np.array([naive.box_predictions(row, y, train, *size, HALF_BOX) for row in indexes])
    box_losses(indexes, y, train, test, *size, losses := np.empty(3))
    assert_close(losses, (y - predicted) ** 2 @ test, 1e-10)
    link = fit_box(indexes[0, ~held], y[~held], train[~held], literal=True)
    assert_close(link(indexes[0]), naive.box_predictions(indexes[0], y, train, *size), 1e-10)


@given(seeds, st.integers(10, 80), st.sampled_from([0, 0.5, 1e-9]), st.booleans())
def test_box_predictions_are_those_of_the_link(seed, n, grain, literal):
    rng = np.random.default_rng(seed)
    index, y, held = rng.standard_t(1, n), rng.standard_normal(n), np.arange(n) % 3 == 0
    index = grain * np.round(index / (grain or 1))
    train = rng.uniform(0.5, 1, n) * ~held
    train /= train.sum()
    got, size = np.empty(n), box_size(1 / (train @ train))
    box_predictions(index, index.argsort(), y, train, *size, literal, got)
    assert_close(got, fit_box(index[~held], y[~held], train[~held], literal)(index), 1e-10)


@pytest.mark.parametrize("shape", [(7, 4), (40, 40)])
@pytest.mark.parametrize("decay", [1.0, 0.01])
@pytest.mark.parametrize(("rtol", "dtype"), [(5e-6, np.float32), (1e-9, np.float64)])
def test_shrinkage_matches_numpy_or_leaves_the_sample(rtol, dtype, decay, shape):
    samples = np.random.default_rng(0).standard_normal((80, *shape))
    samples[:, :, 1:] *= decay  # One large singular value is the hardest case for float32.
    factors, shrunk, left = np.geomspace(1e-7, 1e2, 80), samples.copy(), np.zeros(80, bool)
    shrink_samples(shrunk, factors, _polynomials(dtype), 0.6 * rtol, left)
    assert 0 < left.sum() < 50
    for sample, factor, result, is_left in zip(samples, factors, shrunk, left):
        want = sample if is_left else naive.shrink(sample, factor)
        assert np.linalg.norm(result - want) <= rtol * np.linalg.norm(want)


@pytest.mark.parametrize(("width", "c", "n_linear"), [(5, 1e-3, 0), (30, 1e-3, 0), (5, 0.1, 20)])
def test_implicit_steps_match_a_general_root_finder(width, c, n_linear):
    rng = np.random.default_rng(0)
    Z, L = np.hsplit(rng.standard_normal((12, width + n_linear)) / 12**0.5, [width])
    y, steps = Z[:, 0] + 0.1 * rng.standard_normal(12), 0.3 * 1.2 ** np.arange(20)
    gram = Z @ Z.T + L @ L.T if n_linear else np.zeros((0, 0))
    paths = a, u, losses = np.empty((20, 12)), np.empty((20, width)), np.empty(20)
    converged = take_implicit_steps(
        (Z.T.copy(), y, gram, Z.T @ Z), c, np.zeros(12), steps, 1e-7, paths
    )
    want = naive.implicit_steps(Z, y, c, steps, L)
    residuals = y - c * np.sinh(want @ Z) @ Z.T - c * want @ L @ L.T
    assert converged
    assert_close(a, want, 1e-5)
    assert_close(u, want @ Z, 1e-5)
    assert_close(losses, np.sum(residuals**2, axis=1), 1e-5)


@pytest.mark.parametrize("whole", [ctypes.c_int32, ctypes.c_int64])
def test_lapack_may_have_integers_of_either_width(whole, monkeypatch):
    """A stand-in for ``potrf`` reads its sizes and writes its ``info``, from a compiled kernel."""
    seen = []

    @ctypes.CFUNCTYPE(None, *2 * [ctypes.c_void_p, ctypes.POINTER(whole)], ctypes.POINTER(whole))
    def stand_in(_, size, __, step, info):
        seen.extend((size[0], step[0]))
        info[0] = -4

    monkeypatch.setattr(
        _lapack, "_address", lambda *_: ctypes.cast(stand_in, ctypes.c_void_p).value
    )
    routine, upper = _lapack._routine("lapack", f"stand_in_{ctypes.sizeof(whole)}"), _lapack.UPPER
    assert numba.njit(lambda matrix: routine((upper, 3, matrix, 5, 0)))(np.eye(5)) == -4
    assert seen == [3, 5]
