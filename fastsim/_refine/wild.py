"""Rows that are far from the rest, and that the fit with them in it does not explain."""

import numpy as np

from .._support.types import Array
from .blend import leader
from .sample import RARE, Sample
from .signal import shows_signal
from .states import Run

_GAP = 20.0  # A stray response is so many times as far out as the next. Log-normal ones seldom are.


def wild_rows(sample: Sample, y: Array, runs: list[Run]) -> Array:
    """Which rows to fit again without. ``y`` is as it was given, with all its digits."""
    straight, bent = leader(sample, runs).errors
    # Stray responses hold nearly all of y's variance. So one of them holds much of it, and a fit
    # that shows signal has found their cause.
    large = (sample.y * sample.y).max() > min(len(y), 1 / RARE) / 2
    if large and (stray := _stray_responses(y)) is not None:
        missed = straight[stray] @ straight[stray] > sample.y[stray] @ sample.y[stray] / 2
        if missed or not shows_signal(sample, runs):
            return stray
    if not sample.far.any():
        return sample.far
    errors = np.minimum(np.abs(straight), np.abs(bent))
    return sample.far & (errors > np.abs(sample.y) / 2 + np.ptp(sample.y[~sample.far]))


def _stray_responses(y: Array) -> Array | None:
    """The few beyond the outermost wide gap, if there is one."""
    n = len(y)
    count = max(int(RARE * n), int(n >= 10))
    parted = np.partition(y, (count, n - 1 - count))
    middle = parted[count] / 2 + parted[n - 1 - count] / 2
    reach = np.sort(np.abs(np.concatenate((parted[: count + 1], parted[n - 1 - count :])) - middle))
    # If the rest are all equal, the rare values are all there is to fit.
    gaps = ((reach[1:] / _GAP > reach[:-1]) & (reach[:-1] > 0)).nonzero()[0]
    return np.abs(y - middle) > reach[gaps[-1]] if len(gaps) else None
