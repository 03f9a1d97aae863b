"""A column that is not numeric is named."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fastsim import SparseSIM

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
