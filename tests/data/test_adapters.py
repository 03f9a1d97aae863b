"""Every storage answers a solver's questions as a plain array would."""

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

import fastsim
from benchmarks.suite.common import allocated_bytes
from fastsim import Gamma, Gaussian, Laplace, LowRankSIM, SparseSIM, StudentT
from fastsim._data import EntryScore, as_data
from fastsim.kernels import sums
from fastsim.studies import simulate_sparse
from tests import naive
from tests.helpers import assert_close, every_mode, problem


def wide_indices(X):
    matrix = sparse.csc_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype("i8"), matrix.indptr.astype("i8")
    return matrix


def split_entries(X):
    half = sparse.csr_array(X / 2)
    parts = half.data.repeat(2), half.indices.repeat(2), 2 * half.indptr
    return sparse.csr_array(parts, shape=X.shape)


def uneven_chunks(X):
    cuts = [(size // 5, 0, size - size // 5) for size in X.shape]
    return da.from_array(X, chunks=cuts)


FORMS = {
    "array": np.asarray,
    "Fortran": np.asfortranarray,
    "columns": lambda X: pd.DataFrame(X).astype({0: "Float64"}),
    "CSR": sparse.csr_matrix,
    "CSC, 64-bit": wide_indices,
    "COO": sparse.coo_array,
    "duplicates": split_entries,
    "sparse frame": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "Zarr": lambda X: zarr.array(X, chunks=(90, 100)),
    "Dask rows": lambda X: da.from_array(X, chunks=(90, -1)),
    "Dask uneven": uneven_chunks,
    "joined": lambda X: fastsim.join_columns(
        X[:, :5], sparse.csc_array(X[:, 5:200]), da.from_array(X[:, 200:])
    ),
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def mostly_zero():
    X, _, beta = problem()
    X[np.abs(X) < 1] = 0
    X[:, 0], X[:, 1] = 0, X[:, 1] + 3
    return X, np.tanh(X @ beta) + 0.1 * np.random.default_rng(0).standard_normal(len(X))


@every_form
def test_the_interface(form):
    rng, X = np.random.default_rng(0), mostly_zero()[0]
    data, columns = as_data(form(X), 2), np.array([1, 7, 60, 300])
    loc, scale, coefs = rng.standard_normal(301), rng.uniform(1, 2, 301), rng.normal(size=(2, 301))
    scores = (scale * naive.entry_scores(X, sums.STUDENT, loc, 2.0)).clip(-0.4, 0.4)
    for count in (3, 20):
        weights = rng.standard_normal((count, 203))
        got = data.sums(weights, EntryScore(sums.STUDENT, loc, 2.0, scale, 0.4), squares=True)
        assert_close(got, np.vstack([weights @ scores, weights[-1] @ scores**2]))
    assert_close(data.band(slice(36, 96)), X[36:96])
    assert_close(data.gather(columns), X[:, columns])
    assert_close(data.product(coefs), coefs @ X.T)
    assert_close(data.product(coefs[:, columns], columns), coefs[:, columns] @ X[:, columns].T)
    total = data.sum_rows(lambda block, own: own @ block, (weights,), columns, 64)
    assert_close(total, weights @ X[:, columns])
    assert_close(data.stack_rows(lambda block: block[:, :2] * 1), X[:, :2])
    Z = (X - loc) * scale
    assert_close(data.row_gram(loc, scale), Z @ Z.T)
    some = np.arange(len(Z)) % 3 == 1
    assert_close(data.row_gram(loc, scale, np.float64, some), Z[some] @ Z[some].T)
    own, weights = np.c_[Z[:, columns], np.ones(203)], rng.random(203)
    gram = data.column_gram(columns, loc[columns], scale[columns], weights, np.float64)
    assert_close(gram, own.T * weights @ own)
    assert_close(data.pair_sums(X.T[5:7]), X.T[5:7] @ X)
    assert_close(data.pair_product(coefs), coefs @ X.T)
    weights[::9] = 0
    grams, row_squares = data.block_grams(loc, scale, weights)
    assert_close(grams, naive.block_grams(Z, weights), 1e-5)
    assert_close(row_squares, weights * np.sum(Z**2, axis=1), 1e-5)


@every_form
def test_a_bad_entry_is_placed_in_the_whole_array(form):
    X, y = mostly_zero()
    with pytest.raises(ValueError, match="row 0, column 0, outside"):
        fastsim.vector_moment(form(np.abs(X)), y, Gamma(3, 1))
    X[150, 222] = X[180, 3] = np.nan
    with pytest.raises(ValueError, match="NaN.* row 150, column 222"):
        SparseSIM().fit(form(X), y)


@every_mode
@pytest.mark.parametrize("name", ["CSR", "CSC, 64-bit", "Dask uneven"])
def test_fits_agree_with_the_dense_one(mode, name):
    X, y = mostly_zero()
    mode = mode | {"design": StudentT(5, 0.1)} if "design" in mode else mode
    model, want = SparseSIM(**mode).fit(FORMS[name](X), y), SparseSIM(**mode).fit(X, y)
    assert_close(model.coef_, want.coef_, 1e-8)
    assert_close(model.predict(FORMS[name](X)), want.predict(X), 1e-8)


@every_mode
def test_matrices_in_chunks_agree_with_the_dense_fit(mode):
    X, y, _ = problem(LowRankSIM)
    mode = mode | {"kappa": 0.05} if "design" in mode else mode
    chunked = da.from_array(X, chunks=(250, 4, 5))
    model, want = LowRankSIM(**mode).fit(chunked, y), LowRankSIM(**mode).fit(X, y)
    assert_close(model.predict(chunked), want.predict(X), 1e-6)


@pytest.mark.parametrize("design", [None, Laplace(0.001)])
def test_a_sparse_matrix_is_neither_densified_nor_changed(design):
    rng, (n, p) = np.random.default_rng(0), (4000, 50_000)
    entries = rng.uniform(1, 2, 200_000), rng.integers(0, [[n], [p]], (2, 200_000))
    X = sparse.hstack([rng.standard_normal((n, 2)).clip(0), sparse.coo_array(entries)], "csr")
    y, before = X[:, [0, 1]] @ np.array([1, -1]), X.copy()
    model = SparseSIM(design).fit(X, y)
    assert list(model.support_) == [0, 1]
    assert allocated_bytes(lambda: model.fit(X, y)) < 8 * n * p / 20
    assert (before != X).nnz == 0


@every_mode
@pytest.mark.parametrize(("order", "dtype"), [("C", "f4"), ("F", "i1")])
def test_memory_maps(mode, order, dtype, tmp_path):
    X, y, _ = problem()
    X = X.round().astype(dtype, order)
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    want = SparseSIM(**mode).fit(X.astype(float), y).predict(X)
    assert_close(SparseSIM(**mode).fit(mapped, y).predict(mapped), want, 1e-8)


@pytest.mark.parametrize("library", ["h5py", "zarr"])
def test_an_array_in_a_file_is_read_by_blocks(library, tmp_path):
    X, y, _ = simulate_sparse(600, 20_000, 3, random_state=0)
    with h5py.File(tmp_path / "X.h5", "w") as file:
        on_disk = file.create_dataset("X", data=X) if library == "h5py" else zarr.array(X)
        model = SparseSIM(n_threads=1)
        assert allocated_bytes(lambda: model.fit(on_disk, y)) < X.nbytes / 2
        assert_close(model.predict(on_disk), SparseSIM().fit(X, y).predict(X), 1e-8)


def test_a_band_of_rows_does_not_decode_all_its_chunks_at_once():
    X = np.random.default_rng(0).standard_normal((400, 20_000))
    data = as_data(zarr.array(X, chunks=(400, 1000)), 2)
    assert (data.band(slice(3, 8)) == X[3:8]).all()
    assert allocated_bytes(lambda: data.band(slice(3, 8))) < X.nbytes / 4


@every_mode
def test_a_lazy_simulation_is_the_stored_one(mode):
    X, y, _ = simulate_sparse(200, 1000, 3, lazy=True, random_state=0)
    stored, same_y, _ = simulate_sparse(200, 1000, 3, random_state=0)
    assert (np.asarray(X) == stored).all()
    assert_close(y, same_y)
    assert_close(SparseSIM(**mode).fit(X, y).coef_, SparseSIM(**mode).fit(stored, y).coef_, 1e-9)


def test_unknown_chunk_sizes_say_what_to_do():
    X = da.ones((10, 3), chunks=5)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        fastsim.vector_moment(X[X[:, 0] > 0], np.ones(10), Gaussian())
