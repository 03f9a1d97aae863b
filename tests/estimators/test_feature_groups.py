"""Each way to write groups of columns means what it says, or is refused."""

import numpy as np
import pandas as pd
import pytest

from fastsim import SparseSIM
from fastsim.estimators.feature_groups import as_feature_groups
from tests.helpers import problem

NAMES = list("abcd")


@pytest.mark.parametrize(
    ("groups", "want"),
    [
        ({"b": 0, "d": 0}, [0, 1, 2, 1]),
        ({"a": 2, "b": 2}, [0, 0, 1, 2]),
        ({"a": "c", 1: "c", -1: None}, [0, 0, 1, 2]),
        ({}, [0, 1, 2, 3]),
        (pd.Series({"d": "g", "a": "g"}), [0, 1, 2, 0]),
        (pd.Series({3: "g", 1: "g"}), [0, 1, 2, 1]),
        ([[0, 1], [2, 3]], [0, 0, 1, 1]),
        ([["a", "c"], ["b", 3]], [0, 1, 0, 1]),
        ([[0, 1, 2, 3]], [0, 0, 0, 0]),
        ([[0, 3], [], [1], [2]], [0, 1, 2, 0]),
        (((0, 3), (), (1,), (2,)), [0, 1, 2, 0]),
        ([{0, 2}, range(3, 4)], [0, 1, 0, 2]),
        ([np.array([1, 2]), "a"], [0, 1, 1, 2]),
        (np.array([[0, 2], [1, 3]]), [0, 1, 0, 1]),
        (np.array([[1, 2]]), [0, 1, 1, 2]),
        ({"g": ["a", "d"], "h": ("b", "c")}, [0, 1, 1, 0]),
        ({"a": ["a", "b"], "b": [], "c": ["c"], "d": ["d"]}, [0, 0, 1, 2]),
        ({"g": ["a", "d"]}.values(), [0, 1, 2, 0]),
        (pd.Series({"g": ["a", "d"]}), [0, 1, 2, 0]),
        # A label for every column.
        ([5, 5, None, None], [0, 0, 1, 2]),
        (pd.Series(list("gghh"), index=[3, 1, 2, 0]), [0, 0, 1, 1]),
        (pd.Series(list("gghh"), index=list("dbca")), [0, 1, 0, 1]),
        ({"a": 1, "b": 1, "c": 2, "d": 3, "unused": 1}, [0, 0, 1, 2]),
        ([[7], [7], [1], [1]], [0, 0, 1, 1]),
        ([[0, 0, 1, 1]], [0, 0, 1, 1]),
        (np.array([[0, 1], [0, 1]]), [0, 1, 0, 1]),
        (pd.DataFrame({"label": list("gghh")}), [0, 0, 1, 1]),
        ([("g", 1), ("g", 1), ("h",), "i"], [0, 0, 1, 2]),
        (pd.Series([("g", 1), ("g", 1), ("g", 2), ("h", 1)], index=NAMES), [0, 0, 1, 2]),
        (pd.Series([("g", 1), ("g", 1), ("g", 2), ("h", 1)]), [0, 0, 1, 2]),
    ],
)
def test_every_form(groups, want):
    assert list(as_feature_groups(groups, NAMES, 4)) == want


def test_an_integer_is_a_name_before_it_is_a_position():
    assert list(as_feature_groups({0: "g", 1: "g"}, [7, 8, 9, 0], 4)) == [0, 1, 2, 1]
    assert list(as_feature_groups({0: "g", 1: "g"}, None, 4)) == [0, 0, 1, 2]


@pytest.mark.parametrize(
    ("groups", "names", "message"),
    [
        ({"a": 0, "e": 0}, NAMES, "'e', which is not a column"),
        (pd.Series({"a": 0, "e": 0}), NAMES, "'e', which is not a column"),
        ({"a": 0}, None, "'a'.*no column names"),
        ({4: 0}, None, "position 4"),
        ({"a": 0, 0: 1}, NAMES, "column 'a' in two"),
        (pd.Series(list("gghh")), [1, 2, 3, 4], "column 1 in two keys"),
        ([[0, 1], [1, 2]], None, "column 1 in two"),
        ([[0, 1], [2, 9]], None, "position 9"),
        ([(0, 1), (1, 2), (3,), (0,)], NAMES, "column 'b' in two"),
        ({"g": ["a", "b"], "h": [1]}, NAMES, "column 'b' in two"),
        ([[True, False, True, False], [False, True, False, True]], None, "names or integer"),
        ([0, 0, 1], None, "3 labels, but X has 4 columns"),
    ],
)
def test_a_mistake_is_named(groups, names, message):
    with pytest.raises(ValueError, match=message):
        as_feature_groups(groups, names, 4)


def test_the_forms_give_one_fit():
    X, y, _ = problem()
    frame = pd.DataFrame(X).add_prefix("x")
    want = SparseSIM(feature_groups=np.maximum(np.arange(301), 2)).fit(frame, y).coef_
    for groups in [range(3)], dict.fromkeys(["x0", "x1", "x2"], 7), {"g": ["x0", "x1", 2]}:
        assert (SparseSIM(feature_groups=groups).fit(frame, y).coef_ == want).all()
