"""Rows that are far from the rest, and that a fit with them in it does not explain."""

import math

import numpy as np

from .._link.response import RARE, count_rare
from .._support.types import Array
from .plan import Case, Draft

_GAP = 20.0  # A stray response is so many times as far out as the next. Log-normal ones seldom are.
_ENTRY_GAP = 10.0  # A stray entry then triples its column's deviation, on 200 rows.
_MUCH = 0.25  # Of y's variance. Rows that hold so much are stray in y too, and may be explained.
_HIDDEN_SHARE = 0.02  # Of y's variance. A column that would explain less is not worth any row.


def wild_rows(case: Case, draft: Draft, n_dropped: int) -> Array:
    """Which rows to fit again without, or None. ``n_dropped`` have gone already."""
    if draft.errors is None:
        return None
    splits, n = case.given.splits, len(case.far)
    for find in _in_y, _in_most_columns, _in_one_column:
        rows = find(case, draft)
        if rows is None or not 0 < np.count_nonzero(rows) <= 2 * (RARE * n + 1) - n_dropped:
            continue
        if splits is None or splits.leave_any(~rows):
            return rows
    return None


def _in_y(case: Case, draft: Draft) -> Array:
    """Stray responses hold nearly all of y's variance.

    So one of them holds much of it, and a fit that shows signal has found their cause.
    """
    y, errors = case.response.values, draft.errors[0]
    if (y * y).max() <= min(len(y), 1 / RARE) / 2 or (stray := _stray(case.given.y, _GAP)) is None:
        return None
    missed = errors[stray] @ errors[stray] > y[stray] @ y[stray] / 2
    return stray if missed or not draft.has_signal else None


def _in_most_columns(case: Case, draft: Draft) -> Array:
    y, far = case.response.values, case.far
    if not np.count_nonzero(far):
        return None
    return far & (np.abs(draft.errors).min(axis=0) > np.abs(y) / 2 + np.ptp(y[~far]))


def _in_one_column(case: Case, draft: Draft) -> Array:
    """Stray entries that decide their column's effect, against the word of all the other rows."""
    if not len(draft.lopsided):
        return None
    data, weights = case.given.data, case.given.weights
    bar = math.sqrt(2 * math.log(data.shape[1])) + 2  # Noise seldom passes this in any column.
    for column in data.gather(draft.lopsided).T:
        if (stray := _stray(column, _ENTRY_GAP)) is None:
            continue
        if draft.fragile and weights[stray] @ case.response.values[stray] ** 2 < _MUCH:
            return stray
        own = weights[~stray] / weights[~stray].sum()
        x, errors = (each[~stray] - own @ each[~stray] for each in (column, draft.errors[1]))
        terms = own * errors * x / math.sqrt(own @ x**2)
        if abs(terms.sum()) > max(bar * np.linalg.norm(terms), math.sqrt(_HIDDEN_SHARE)):
            return stray
    return None


def _stray(values: Array, gap: float) -> Array:
    """The few beyond the outermost wide gap, or None."""
    n, count = len(values), count_rare(len(values))
    parted = np.partition(values, (count, n - 1 - count))
    middle = parted[count] / 2 + parted[n - 1 - count] / 2
    reach = np.sort(np.abs(np.concatenate((parted[: count + 1], parted[n - 1 - count :])) - middle))
    # If the rest are all equal, the rare values are all there is to fit.
    gaps = ((reach[1:] / gap > reach[:-1]) & (reach[:-1] > 0)).nonzero()[0]
    return np.abs(values - middle) > reach[gaps[-1]] if len(gaps) else None
