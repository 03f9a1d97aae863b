"""What a mask hides is never used, and a mask of columns follows their names."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

from fastsim import SparseSIM, SparseSIMClassifier, fit_many
from tests.helpers import assert_close, problem

X, Y, _ = problem()
HIDDEN = np.arange(len(X)) % 4 == 0


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "category", "bool[pyarrow]"])
def test_a_series_of_any_type_follows_the_names(dtype):
    frame = pd.DataFrame(X).add_prefix("v")
    mask = pd.Series(frame.columns == "v250", frame.columns)[::-1].astype(dtype)
    got, want = (SparseSIM(always_keep=kept).fit(frame, Y) for kept in (mask, [250]))
    assert_close(got.coef_, want.coef_)


def test_a_mask_of_columns_with_a_gap_is_refused():
    flags = np.arange(X.shape[1]) == 3
    for mask in pd.array([None, *flags[1:]], "boolean"), np.ma.masked_array(flags, ~flags):
        with pytest.raises(ValueError, match="always_keep has a missing value at 0"):
            SparseSIM(always_keep=mask).fit(X, Y)


@pytest.mark.parametrize(
    ("kind", "y"),
    [
        (SparseSIM, Y),
        (SparseSIM, (9 * Y).astype(int)),
        (SparseSIMClassifier, Y > 0),
        (SparseSIMClassifier, np.where(Y > 0, "up", "down")),
    ],
)
def test_a_masked_response_is_missing_in_a_batch_and_refused_alone(kind, y):
    masked = np.ma.masked_array(np.where(HIDDEN, y[0], y), HIDDEN)
    (model,) = fit_many(kind(), X, masked[:, None])
    assert_close(model.coef_, kind().fit(X[~HIDDEN], y[~HIDDEN]).coef_, 1e-7)
    with pytest.raises(ValueError, match="masked value|missing label"):
        kind().fit(X, masked)


def test_a_masked_group_is_a_missing_one():
    groups = np.arange(len(X)) // 5
    got = SparseSIM().fit(X, Y, groups=np.ma.masked_array(groups, HIDDEN))
    want = SparseSIM().fit(X, Y, groups=np.where(HIDDEN, np.nan, groups))
    assert_close(got.pvalues_, want.pvalues_)


class InFile:
    """As a variable of netCDF4's is."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


@pytest.mark.parametrize("missing", ["error", "mean"])
@pytest.mark.parametrize("form", [list, InFile, lambda X: da.from_array(X, 150, asarray=False)])
def test_a_masked_entry_of_x_is_refused_in_any_form(form, missing):
    masked = np.ma.masked_array(X.copy())
    masked[1, 2] = np.ma.masked
    model = SparseSIM(missing=missing).fit(X, Y)
    for call in model.predict, lambda X: model.fit(X, Y):
        with pytest.raises(ValueError, match=r"masked value at \[1, 2\]"):
            call(form(masked))
