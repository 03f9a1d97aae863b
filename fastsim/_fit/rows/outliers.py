"""Rows that are far from the rest, and that a fit with them in it does not explain."""

import math

import numpy as np

from ..._link.response import RARE, count_rare
from ..._support.types import Floats, Mask
from ..inputs import HeldOutErrors, ProvisionalFit, ScreenedInputs

_GAP = 20.0  # An outlier in y is so many times as far out as the next. Log-normal ones seldom are.
_ENTRY_GAP = 10.0  # An outlying entry then triples its column's deviation, on 200 rows.
_MUCH = 0.25  # Of y's variance. Rows that hold so much are outliers in y too, and may be explained.
_HIDDEN_SHARE = 0.02  # Of y's variance. No row is dropped to reveal a smaller effect.


def find_outliers(
    screened: ScreenedInputs, fit: ProvisionalFit, n_dropped: int, may_clip_y: bool
) -> Mask | None:
    """The rows to drop before a refit, or None. ``n_dropped`` have been dropped already."""
    if fit.errors is None:
        return None
    splits = screened.inputs.splits
    room = 2 * (RARE * len(screened.inputs.y) + 1) - n_dropped
    in_x = _in_most_columns, _in_one_column
    for find in (_in_y, *in_x) if may_clip_y else in_x:
        rows = find(screened, fit, fit.errors)
        if rows is None or not 0 < np.count_nonzero(rows) <= room:
            continue
        if splits is None or splits.leave_any(~rows):
            return rows
    return None


def _in_y(screened: ScreenedInputs, fit: ProvisionalFit, errors: HeldOutErrors) -> Mask | None:
    """Outliers in y: a few rows that hold nearly all of its variance.

    They are kept if the fit shows a signal and explains them.
    """
    y = screened.response.values
    if (y * y).max() <= min(len(y), 1 / RARE) / 2:
        return None
    rows = _beyond_gap(screened.inputs.y, _GAP)
    if rows is None:
        return None
    missed = errors.line[rows] @ errors.line[rows] > y[rows] @ y[rows] / 2
    return rows if missed or not fit.has_signal else None


def _in_most_columns(
    screened: ScreenedInputs, fit: ProvisionalFit, errors: HeldOutErrors
) -> Mask | None:
    y = screened.response.values
    far = screened.high_leverage
    if not np.count_nonzero(far):
        return None
    smaller_error = np.minimum(np.abs(errors.line), np.abs(errors.link))
    return far & (smaller_error > np.abs(y) / 2 + np.ptp(y[~far]))


def _in_one_column(
    screened: ScreenedInputs, fit: ProvisionalFit, errors: HeldOutErrors
) -> Mask | None:
    """Rows with outlying entries in one column, if removing them reveals an effect of it.

    For a ``fragile`` fit, it is enough that they hold little of y's variance.
    """
    if not len(fit.outlier_dominated):
        return None
    data, weights = screened.inputs.data, screened.inputs.weights
    bar = math.sqrt(2 * math.log(data.shape[1])) + 2  # Noise seldom passes this in any column.
    for column in data.gather(fit.outlier_dominated).T:
        rows = _beyond_gap(column, _ENTRY_GAP)
        if rows is None:
            continue
        if fit.fragile and weights[rows] @ screened.response.values[rows] ** 2 < _MUCH:
            return rows
        others = weights[~rows] / weights[~rows].sum()
        x = column[~rows] - others @ column[~rows]
        left = errors.link[~rows] - others @ errors.link[~rows]
        terms = others * left * x / math.sqrt(others @ x**2)
        if abs(terms.sum()) > max(bar * math.sqrt(terms @ terms), math.sqrt(_HIDDEN_SHARE)):
            return rows
    return None


def _beyond_gap(values: Floats, gap: float) -> Mask | None:
    """The few values beyond the outermost wide gap, or None."""
    low = count_rare(len(values))
    high = len(values) - 1 - low
    parted = np.partition(values, (low, high))
    middle = parted[low] / 2 + parted[high] / 2
    distances = np.sort(np.abs(np.concatenate((parted[: low + 1], parted[high:])) - middle))
    # If the rest are all equal, the rare values are all there is to fit.
    (gaps,) = ((distances[1:] / gap > distances[:-1]) & (distances[:-1] > 0)).nonzero()
    return np.abs(values - middle) > distances[gaps[-1]] if len(gaps) else None
