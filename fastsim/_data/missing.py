"""X with each NaN read as its column's mean."""

import numpy as np

from .._support.types import Floats, Mask, Numbers
from .base import Data


def _fill(entries: Numbers, values: Floats) -> Numbers:
    return np.where(np.isnan(entries), values, entries)


def _mark(entries: Numbers, _: Floats) -> Numbers:
    return np.isnan(entries).view(np.uint8)


def filled(data: Data, values: Floats) -> Data:
    return data.mapped(_fill, values)


def column_means(data: Data, weights: Floats) -> tuple[Floats, Mask, bool]:
    """The mean of each column's known entries; which have none; and whether X has any NaN."""
    zeros, kept = np.zeros(data.shape[1]), weights > 0
    gaps = data.mapped(_mark, zeros).sums(np.array([weights, kept, np.ones(len(kept))]))
    empty, has_gaps = gaps[1] == np.count_nonzero(kept), bool(gaps[2].any())
    sums = (filled(data, zeros) if has_gaps else data).sums(weights[None])[0]
    return sums / np.where(empty, np.inf, weights.sum() - gaps[0]), empty, has_gaps
