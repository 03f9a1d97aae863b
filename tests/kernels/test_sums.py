import numpy as np
import pytest

from fastsim._data.block_sums import NO_LISTS, as_lists, room_for_lists
from fastsim.kernels import sums
from tests import naive
from tests.helpers import assert_close

LAWS = ["LINEAR", "STUDENT", "PAIRED_STUDENT", "GAMMA", "LOGISTIC", "LAPLACE", "SQUARE"]
HEIGHT, WIDTH = 520, 32  # Taller than the run of scores that the column kernel keeps.


def tile(law, clip):
    rng = np.random.default_rng(0)
    X = rng.gamma(2, 1, (HEIGHT, WIDTH)) + (1 if law == sums.GAMMA else -2)
    table = rng.uniform(0.2, 0.9, (3, WIDTH))
    return X, table, naive.entry_scores(X, law, *table[: 3 if clip else 2])


def read_only(array):
    array.flags.writeable = False
    return array


def run(kernel, X, weights, law, table, clip, squares=False, lists=NO_LISTS):
    out = np.zeros((len(weights) + squares, WIDTH))
    lines = X if kernel is sums.sum_by_rows else X.T
    starts = np.arange(len(lines)) * lines.shape[1]
    lists = lists if kernel is sums.sum_by_rows else ()
    kernel(read_only(lines.flatten()), starts, weights, law, table, clip, out, *lists)
    return out


@pytest.mark.parametrize("kernel", [sums.sum_by_rows, sums.sum_by_columns])
@pytest.mark.parametrize(
    ("name", "clip"), [*((name, True) for name in LAWS), ("LINEAR", None), ("PAIRED_STUDENT", None)]
)
def test_fused_sums_match_numpy(kernel, name, clip):
    law = getattr(sums, name)
    X, table, scores = tile(law, clip)
    weights = np.random.default_rng(1).standard_normal((3, HEIGHT))
    weights[0, :100] = weights[2, 50:200] = weights[:, 304:312] = 0
    want = np.vstack([weights @ scores, weights[-1] @ scores**2])
    assert_close(run(kernel, X, weights, law, table, clip, squares=True), want)
    assert_close(run(kernel, X, weights[:1], law, table, clip), want[:1])
    for bad in (np.nan, np.inf, -np.inf):  # In a row with no weight, and despite the clipping.
        X[307, 5] = bad
        finite = np.isfinite(run(kernel, X, weights, law, table, clip)).all(axis=0)
        assert not finite[5]
        assert not np.isfinite(run(kernel, X, weights[:1], law, table, clip)[0, 5])


@pytest.mark.parametrize("name", [name for name in LAWS if name != "PAIRED_STUDENT"])
def test_score_in_place_matches_numpy(name):
    X, table, scores = tile(getattr(sums, name), clip=None)
    sums.score_in_place(X, getattr(sums, name), table, None)
    assert_close(X, scores, 1e-14)


def test_tanh_is_accurate_from_tiny_to_huge():
    x = np.geomspace(1e-200, 1e200, 4000) * np.resize([1, -1], 4000)
    x = np.r_[x, np.linspace(-25, 25, 4000)].reshape(-1, 8)
    scores = x.copy()
    sums.score_in_place(scores, sums.LOGISTIC, np.repeat([[0.0], [1.0], [0.0]], 8, axis=1), None)
    np.testing.assert_allclose(scores, np.tanh(x), rtol=1e-14)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_listed_sums_match_numpy(dtype, rtol):
    X, table, scores = tile(sums.STUDENT, clip=True)
    weights = np.random.default_rng(0).standard_normal((20, HEIGHT)).clip(0)
    weights[7] = weights[:, 100:240] = 0
    lists = as_lists(weights, dtype), *room_for_lists(20, WIDTH, dtype)
    plain = run(sums.sum_by_rows, X, weights[:1], sums.STUDENT, table, True, lists=lists)
    assert_close(plain, weights[:1] @ scores)
    assert_close(lists[-1][:, :WIDTH], weights @ scores, rtol)
