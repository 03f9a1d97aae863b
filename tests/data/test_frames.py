"""Data frames in every form, and what is refused of them."""

import datetime

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from fastsim import SparseSIM, fit_many
from fastsim._data import as_data, frames
from fastsim._data.chunked import DaskData
from fastsim._data.sparse import SparseData
from tests.helpers import assert_close

X = np.random.default_rng(0).standard_normal((20, 3))
DAY = datetime.date(2020, 1, 1)
MOMENT = datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc)
VALUES = [DAY, MOMENT, datetime.time(9), DAY - DAY, "text", b"bytes", [1, 2], {"a": 1, "b": 2}]


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_in_both_libraries(library, value):
    frame = library.DataFrame({"v": X[:, 0], "day": [value] * 20})
    with pytest.raises(ValueError, match="Column 'day'"):
        SparseSIM().fit(frame, X[:, 0])


@pytest.mark.parametrize(
    "column",
    [
        pd.period_range("2020", periods=20),
        pd.cut(X[:, 1], 3),
        pd.Categorical(["a", "b"] * 10),
        pd.array(["a", None] * 10, "string"),
        pd.Series([np.datetime64("2020-01-01")] * 20, dtype=object),
        [1.0, pd.NA, DAY, None] * 5,
    ],
)
def test_in_the_types_of_pandas(column):
    with pytest.raises(ValueError, match="Column 'day'"):
        SparseSIM().fit(pd.DataFrame(X).add_prefix("v").assign(day=column), X[:, 0])


def chunked_polars(X, names):
    whole = pl.from_numpy(X, names)
    return pl.concat([whole[:70], whole[70:]], rechunk=False)


def chunked_arrow(X, names):
    return pa.table({name: pa.chunked_array([x[:70], x[70:]]) for name, x in zip(names, X.T)})


def mostly_sparse(X, names):
    frame = pd.DataFrame(X, columns=names)
    return frame.astype(dict.fromkeys(names[1:], pd.SparseDtype(float, 0)))


FORMS = {
    "polars in chunks": chunked_polars,
    "polars, booleans": lambda X, names: pl.from_numpy(X, names).cast(pl.Boolean),
    "arrow": lambda X, names: pa.table(dict(zip(names, X.T.copy()))),
    "arrow in chunks": chunked_arrow,
    "arrow batch": lambda X, names: pa.record_batch(dict(zip(names, X.T.copy()))),
    "nullable": lambda X, names: pd.DataFrame(X, columns=names).astype("Int8"),
    "sparse beside dense": mostly_sparse,
    "sparse with another fill": lambda X, names: pd.DataFrame(X, columns=names).astype(
        pd.SparseDtype(float, 1)
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_large_frame_of_any_form_gives_the_arrays_fit(form, monkeypatch):
    monkeypatch.setattr(frames, "_SMALL_FRAME", 0)
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((150, 80)) < 0.2)
    y = X[:, 0] - X[:, 3] + rng.standard_normal(150) / 5
    frame = form(X, [f"v{j}" for j in range(80)])
    model = SparseSIM(always_keep=["v9"]).fit(frame, y)
    assert_close(model.predict(frame), SparseSIM(always_keep=[9]).fit(X, y).predict(X), 1e-7)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_and_none_of_its_columns_is_copied(form):
    X = 1.0 * (np.random.default_rng(0).random((40_000, 30)) < 0.01)
    frame = form(X, [f"v{j}" for j in range(30)])
    first, again = as_data(frame, 2), as_data(frame, 2)
    if isinstance(first, SparseData):
        assert first.matrix.nnz < X.size / 20
    else:
        held = [
            pair for pair in zip(first.columns, again.columns) if isinstance(pair[0], np.ndarray)
        ]
        assert all(np.may_share_memory(*pair) for pair in held)


def test_a_gap_in_a_later_chunk_is_named(monkeypatch):
    monkeypatch.setattr(frames, "_SMALL_FRAME", 0)
    column = pa.chunked_array([X[:10, 1], [*X[10:19, 1], None]])
    with pytest.raises(ValueError, match="NaN .* at row 19, column 1"):
        SparseSIM().fit(pa.table({"a": X[:, 0], "b": column}), X[:, 0])


@pytest.mark.parametrize(
    ("names", "message"),
    [(["a", "b", "a"], "several columns named 'a'"), (["a", 1, "b"], "'a' and 1")],
)
def test_bad_names_are_refused_before_x_is_read(names, message):
    frame = pd.DataFrame(X * np.nan, columns=names)
    with pytest.raises(ValueError, match=message):
        SparseSIM().fit(frame, X[:, 0])
    with pytest.raises(ValueError, match=message):
        fit_many(SparseSIM(), frame, X)


def test_an_xarray_over_dask_stays_lazy():
    data = as_data(xr.DataArray(da.from_array(X, (10, 2))), 2)
    assert isinstance(data, DaskData)
    assert_close(as_data(xr.DataArray(X), 2).gather(np.arange(3)), data.gather(np.arange(3)))
