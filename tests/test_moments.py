import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.suite.common import allocated_bytes
from fastsim import Gamma, Gaussian, Laplace, StudentT, matrix_moment, vector_moment
from tests import naive
from tests.helpers import assert_close

seeds = st.integers(0, 2**32 - 1)


def t5(x):
    return 6 * x / (5 + x * x)


@given(seeds, st.integers(1, 70), st.integers(1, 70), st.sampled_from("CF"), st.booleans())
def test_vector_moment_of_any_shape(seed, n, p, order, clip):
    rng, tau = np.random.default_rng(seed), 0.8 if clip else None
    X, y = np.asarray(rng.standard_t(3, (n, p)), order=order), rng.standard_normal(n)
    got = vector_moment(X, y, StudentT(5), tau=tau)
    np.testing.assert_allclose(got, naive.vector_moment(X, y, t5, tau), rtol=0, atol=1e-14)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(9001, 301), (131, 20_003)])
def test_many_tiles_are_summed_accurately_and_with_no_copy(order, shape):
    rng = np.random.default_rng(0)
    X, y = (1000 + rng.standard_normal(shape)).astype("f4", order), rng.uniform(size=shape[0])
    assert_close(vector_moment(X, y, Gaussian()), naive.vector_moment(X, y, np.positive))
    assert allocated_bytes(lambda: vector_moment(X, y, Gaussian())) < X.nbytes / 4


def test_huge_entries_have_tiny_student_scores():
    X = np.ones((16, 8))
    X[:2, 0], X[3, 1] = 1e120, -1e150
    y = np.arange(16.0)
    assert_close(vector_moment(X, y, StudentT(5)), naive.vector_moment(X, y, t5))


@pytest.mark.parametrize("design", [Gaussian(), StudentT(5), Laplace(), Gaussian(cov=np.eye(20))])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("bad", "name"), [(np.nan, "NaN"), (-np.inf, "-inf")])
def test_a_bad_entry_is_named_though_clipping_would_hide_it(design, order, bad, name):
    X, y = np.ones((30, 20), order=order), np.zeros(30)
    X[17, 3] = X[21, 1] = bad
    with pytest.raises(ValueError, match=f"{name}.* row 17, column 3"):
        vector_moment(X, y, design, tau=1.0)
    with pytest.raises(ValueError, match=rf"{name}.* sample 17, entry \(0, 3\)"):
        matrix_moment(X.reshape(30, 4, 5), y, design, kappa=1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: vector_moment(X, y, Gamma(3, 1)), "row 0, column 1, outside the design's"),
        (lambda X, y: vector_moment(X, y[:3], Gaussian()), "X has 4 rows, y has 3"),
        (lambda X, y: vector_moment(X, y * np.nan, Gaussian()), "y contains NaN.* row 0"),
        (lambda X, y: vector_moment(X, y, Gaussian(), tau=0), "tau must be"),
        (lambda X, y: vector_moment(X[None], y, Gaussian()), "LowRankSIM or matrix_moment"),
        (lambda X, y: vector_moment(X * 1e300, y * 1e300, Gaussian()), "overflow"),
        (lambda X, y: matrix_moment(X, y, Gaussian()), r"X.reshape\(n, rows, columns\)"),
        (lambda X, y: matrix_moment(X[:, None], y, Gaussian(), kappa=-1), "kappa must be"),
        (lambda X, y: matrix_moment(X[:, None], y, Gaussian(), rtol=2), "rtol must be"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.eye(4), np.ones(4))


@given(
    seeds,
    st.integers(1, 9),
    st.integers(1, 9),
    st.floats(-5, 3),
    st.sampled_from([0, 1e-9, 1e-5, 1e-2]),
)
def test_each_shrunk_sample_meets_rtol_however_heavy_its_tail(seed, rows, columns, power, rtol):
    X, kappa = np.random.default_rng(seed).standard_cauchy((1, rows, columns)), 10**power
    got = matrix_moment(X, [-1.5], Gaussian(), kappa=kappa, rtol=rtol)
    want = naive.shrink(-1.5 * X[0], kappa)
    assert np.linalg.norm(got - want) <= max(rtol, 1e-11) * np.linalg.norm(want)


@pytest.mark.parametrize(("kappa", "rtol"), [(None, 1e-5), (0.1, 1e-5), (0.1, 0)])
def test_matrix_moment_with_awkward_samples(kappa, rtol):
    rng = np.random.default_rng(0)
    X, y = rng.standard_t(3, (60, 6, 6)), rng.standard_normal(60)
    X[0], X[1], y[2], X[3, 2, 2] = 0, np.eye(6), 0, 1e60
    X[3] = np.diag(X[3].diagonal())  # The reference is exact for this outlier.
    got = matrix_moment(X, y, Gaussian(), kappa=kappa, rtol=rtol)
    assert_close(got, naive.matrix_moment(X, y, np.positive, kappa), max(rtol, 1e-11))


def test_samples_in_any_layout_give_one_moment():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((30, 4, 5)), rng.standard_normal(30)
    for form in (np.asfortranarray(X), X.transpose(0, 2, 1).copy().transpose(0, 2, 1), X.tolist()):
        for kappa in (None, 0.3):
            got = matrix_moment(form, y, StudentT(5), kappa=kappa, rtol=0)
            assert_close(got, naive.matrix_moment(X, y, t5, kappa), 1e-11)
