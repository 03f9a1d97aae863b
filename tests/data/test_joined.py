import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import zarr
from scipy import sparse

from fastsim import SparseSIM, join_columns
from tests.helpers import assert_close

X = np.random.default_rng(0).standard_normal((60, 12))


def test_any_kinds_are_joined_and_indexed():
    view = join_columns(
        pl.DataFrame(X[:, :2], ["a", "b"]),
        pa.table({"c": X[:, 2].copy(), "d": X[:, 3].copy()}),
        sparse.coo_array(X[:, 4:6]),
        da.from_array(X[:, 6:8], 25),
        pd.DataFrame(X[:, 8:10]),
        X[:, 10:].tolist(),
    )
    assert list(view.columns[3:6]) == ["d", "x0", "x1"] and view.sample_ids is None
    for key in np.s_[3:50:2, 1:], np.s_[[9, 2, 2], ::-1], np.s_[::-1, [11, 0, 5, 4]]:
        assert_close(np.asarray(view[key]), X[key])
    assert join_columns(X, X).columns is None


def test_frames_are_matched_to_the_first_and_models_by_name():
    frame = pd.DataFrame(X, np.arange(60) + 1000).add_prefix("v").rename_axis("eid")
    view = join_columns(frame.iloc[:, 6:], frame.iloc[::-1, :6])
    model = SparseSIM().fit(frame, X[:, 0] + X[:, 7])
    assert_close(model.predict(view), model.predict(frame))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: join_columns(X, X[1:]), "Table 2 has 59 rows"),
        (lambda: join_columns(X, X[:, 0]), "Expected a 2D array"),
        (lambda: join_columns(*[pd.Series(X[:, 0], name="age")] * 2), "column named 'age'"),
        (lambda: join_columns(X, zarr.array(X))[:9], "without loading"),
    ],
)
def test_what_cannot_be_joined(make, message):
    with pytest.raises(ValueError, match=message):
        make()
