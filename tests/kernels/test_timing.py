"""pytest-benchmark cases. They run once as tests; ``--benchmark-enable`` times them."""

import numpy as np
import pytest

import fastsim
from fastsim.kernels.box import box_losses
from fastsim.kernels.flow import take_implicit_steps
from tests import naive
from tests.helpers import assert_close


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_vector_moment(benchmark, order, dtype):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((500, 5000)).astype(dtype, order), rng.standard_normal(500)
    moment = benchmark(fastsim.vector_moment, X, y, fastsim.StudentT(5), tau=1.0)
    assert_close(moment, naive.vector_moment(X, y, lambda x: 6 * x / (5 + x * x), 1.0))


def test_robust_matrix_moment(benchmark):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((200, 25, 25)), rng.standard_normal(200)
    moment = benchmark(fastsim.matrix_moment, X, y, fastsim.Gaussian(), kappa=0.02)
    assert_close(moment, naive.matrix_moment(X, y, np.positive, 0.02), 1e-5)


@pytest.mark.parametrize("p", [5000, 500_000], ids=["steps", "table"])
def test_descent(benchmark, p):
    moment = np.random.default_rng(0).standard_normal(p) / 4
    beta = benchmark(fastsim.hadamard_descent, moment, 3000, init_scale=1e-5, step_size=0.005)
    assert_close(beta[:500], naive.hadamard_descent(moment[:500], 3000, 1e-5, 0.005), 1e-9)


def test_box_losses(benchmark):
    indexes = np.random.default_rng(0).standard_normal((50, 2000))
    train, test = np.resize([[1e-3, 0], [0, 1e-3]], (2000, 2)).T.copy()
    benchmark(box_losses, indexes, indexes[7], train, test, 0.2, 5.0, losses := np.empty(50))
    assert losses.argmin() == 7


def test_implicit_steps(benchmark):
    columns = np.random.default_rng(0).standard_normal((100, 200)) / 200**0.5
    system = columns, columns[3], np.zeros((0, 0)), columns @ columns.T
    settings = 1e-10, np.zeros(200), 1.12 ** np.arange(20), 1e-3
    paths = _, u, _ = np.empty((20, 200)), np.empty((20, 100)), np.empty(20)
    assert benchmark(take_implicit_steps, system, *settings, paths)
    assert_close(1e-10 * np.sinh(u[-1]), np.eye(100)[3], 1e-2)
