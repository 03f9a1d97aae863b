"""The same data gives the same fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import DataConversionWarning

from benchmarks.suite.common import allocated_bytes
from fastsim import Gaussian, LowRankSIM, SparseSIM
from fastsim.studies import simulate_low_rank, simulate_sparse
from tests.helpers import assert_close, both_kinds, every_mode, problem


def read_only(X):
    return np.broadcast_to(X, X.shape)


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), X.dtype, offset=1).reshape(X.shape)


ARRAYS = {
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=-1)[..., ::2],
    "reversed": lambda X: np.flip(np.flip(X).copy()),
    "unaligned": unaligned,
    "list": np.ndarray.tolist,
    **{name: lambda X, name=name: X.astype(name) for name in (">f8", "f4", "f2", "i1", "i8", "O")},
}
FRAMES = {
    "pandas": pd.DataFrame,
    "mixed pandas": lambda X: pd.DataFrame(X).astype({0: "i2", 1: "f4", 2: "Int64", 3: "Float64"}),
    "polars": pl.DataFrame,
}


@both_kinds
@every_mode
def test_every_form_of_x(kind, mode):
    X, y, _ = problem(kind)
    X = X.round()
    want = kind(**mode).fit(X, y)
    for name, form in (ARRAYS | (FRAMES if kind is SparseSIM else {})).items():
        model = kind(**mode).fit(given := form(X), y)
        np.testing.assert_allclose(model.coef_, want.coef_, atol=1e-9, err_msg=name)
        assert_close(model.predict(given), want.predict(X), 1e-8)
        assert (np.asarray(given, float) == X).all()


def test_boolean_x_and_every_form_of_y():
    X, y, _ = problem()
    want = SparseSIM().fit((X > 0) * 1.0, y).coef_
    for form in (list(y), pd.Series(y, dtype="Float64"), pl.Series(y), y.astype(">f8")):
        assert_close(SparseSIM().fit(X > 0, form).coef_, want, 1e-9)
    with pytest.warns(DataConversionWarning):
        assert_close(SparseSIM().fit(X > 0, y[:, None]).coef_, want, 1e-9)


@both_kinds
@every_mode
@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1, 1e9), (-1e200, 0)])
def test_the_units_of_y(kind, mode, factor, offset):
    X, y, _ = problem(kind)
    want, model = kind(**mode).fit(X, y), kind(**mode).fit(X, factor * y + offset)
    assert_close(np.sign(factor) * model.coef_, want.coef_, 1e-6)
    assert_close((model.predict(X) - offset) / factor, want.predict(X), 1e-6)


@both_kinds
@every_mode
def test_rows_sorted_by_y(kind, mode):
    X, y, _ = problem(kind)
    order = np.argsort(y)
    assert_close(kind(**mode).fit(X[order], y[order]).coef_, kind(**mode).fit(X, y).coef_, 1e-9)


@both_kinds
@every_mode
def test_weights_are_relative_and_zero_drops_a_row(kind, mode):
    X, y, _ = problem(kind)
    weights = np.random.default_rng(0).integers(0, 4, len(y))
    kept = weights > 0
    want = kind(**mode).fit(X[kept], y[kept], weights[kept])
    y[~kept] = 1e9
    model = kind(**mode).fit(X, y, 1e-9 * weights)
    assert_close(model.coef_, want.coef_, 1e-8)
    assert_close(model.predict(X), want.predict(X), 1e-7)


@every_mode
def test_heavy_rows_decide_the_fit(mode):
    X = np.random.default_rng(0).standard_normal((400, 20))
    first = np.arange(400) < 200
    model = SparseSIM(**mode).fit(X, np.where(first, X[:, 0], X[:, 1]), np.where(first, 1, 1e-4))
    assert model.coef_[0] > 0.98


@every_mode
def test_a_fold_with_no_weight_does_no_harm(mode):
    X, y, _ = problem()
    fold = np.arange(203) % 4
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(4)]
    want = SparseSIM(cv=splits[1:], **mode).fit(X, y, fold > 0)
    assert_close(SparseSIM(cv=splits, **mode).fit(X, y, fold > 0).coef_, want.coef_)


@every_mode
@pytest.mark.parametrize(
    ("kind", "simulate", "size"),
    [(SparseSIM, simulate_sparse, (400, 9000, 4)), (LowRankSIM, simulate_low_rank, (900, 24, 1))],
)
def test_any_number_of_threads_gives_the_same_bits(mode, kind, simulate, size):
    X, y, _ = simulate(*size, random_state=0)
    one, three = (kind(n_threads=count, **mode).fit(X, y) for count in (1, 3))
    assert (one.coef_ == three.coef_).all()
    assert (one.predict(X) == three.predict(X)).all()


@pytest.mark.parametrize("design", [None, Gaussian(1, 2 / 3)])
def test_genotypes_are_never_widened(design):
    X = np.random.default_rng(0).integers(0, 3, (1000, 30_000), dtype=np.int8)
    y, model = np.tanh(X[:, 5] - X[:, 9], dtype=float), SparseSIM(design, n_threads=2)
    assert list(model.fit(X, y).support_) == [5, 9]
    assert allocated_bytes(lambda: model.fit(X, y)) < X.nbytes
