"""Steps on sparse matrix samples, whose coordinates in the tangent space are never formed."""

import numpy as np
import pytest
from scipy import sparse

from fastsim import LowRankSIM
from fastsim._data import as_data
from fastsim._data.standardized import Standardized
from fastsim._fit.matrices import gauss_newton
from fastsim._fit.matrices.tangent import Tangent, TangentColumns
from fastsim.studies import distance
from tests.helpers import assert_close


@pytest.mark.parametrize("symmetric", [False, True])
def test_products_through_the_matrix_are_those_of_the_coordinates(symmetric):
    rng, n, d = np.random.default_rng(0), 50, 6
    X = rng.standard_normal((n, d * d)) * (rng.random((n, d * d)) < 0.2)
    Z, _ = Standardized.by_pass(as_data(sparse.csr_array(X), 2), np.full(n, 1 / n), X[:, :0].T)
    left, right = np.linalg.qr(rng.standard_normal((2, d, 2)))[0]
    tangent, others = Tangent(left, left if symmetric else right, symmetric), rng.random((3, n))
    own = tangent.coordinates(np.ones(d), np.ones(d), (X - Z.mean) * Z.scale)
    formed, columns = np.c_[own, others.T, np.ones(n)], TangentColumns(Z, tangent, others)
    weights, coefs = rng.random(n), rng.random(formed.shape[1])
    assert_close(columns.sums(weights), weights @ formed)
    assert_close(columns.product(coefs), formed @ coefs)


@pytest.mark.skipif(not hasattr(sparse.coo_array, "tensordot"), reason="It needs SciPy 1.15.")
def test_comparisons_of_two_entries_are_fitted_with_no_dense_sample(monkeypatch):
    rng, n, d = np.random.default_rng(0), 2000, 20
    beta = rng.standard_normal((d, 2)) @ rng.standard_normal((2, d))
    X, (rows, first, second) = np.zeros((n, d, d)), rng.integers(d, size=(3, n))
    X[np.arange(n), rows, first] += 1
    X[np.arange(n), rows, second] -= 1
    y = np.tensordot(X, beta) + 0.3 * rng.standard_normal(n)
    want = LowRankSIM().fit(X, y)
    monkeypatch.setattr(gauss_newton, "_MAX_FORMED", 0)
    monkeypatch.delattr(Tangent, "features")
    model = LowRankSIM().fit(sparse.coo_array(X), y)
    assert model.rank_ == want.rank_ == 2
    assert distance(model.coef_, want.coef_) < 0.05
