"""The held-out errors of a fit: intervals for new rows, and a band for the link."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .._link.curve import Curve, HeldOut, LinkFrame
from .._support.types import Floats
from .stats import RowStats

# Intervals are recomputed from a stored model's errors, so these constants must never change.
_MAX_SLOPE = 3.0
_LEAST_SPREAD = 0.2  # Of the mean. A curve through the errors' sizes can dip to zero at its ends.
_ROWS_BEYOND = 10  # Rows per bin beyond each bound. The share outside is then right within a third.
_DITHER = 2.0  # Standard errors of the mean index. The shifts fall as 1 / n, and this as its root.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples fill the unit interval most evenly.
_MAX_BINS = 10  # Finer changes along the index are left to the curve of the errors' sizes.


def _smooth(
    index: Floats, values: Floats, weights: Floats
) -> tuple[Callable[[Floats], Floats], Floats]:
    """The mean of some values along an index, and that mean at each row without the row itself."""
    center = float(weights @ index)
    spread = math.sqrt(weights @ (index - center) ** 2) or 1.0
    spread = math.copysign(spread, weights @ ((index - center) * values))  # The line must rise.
    held_out = HeldOut((index - center) / spread, weights, np.zeros(len(index)), may_turn=True)
    curve = Curve.fit(held_out, values, np.ones(len(values)), _MAX_SLOPE, averages=False)
    link = curve.as_link(False, LinkFrame(index_center=center, index_scale=spread))
    return link, values - curve.errors


def _upper_quantile(values: Floats, weights: Floats, tail: float) -> float:
    """The bound that a new value exceeds with probability ``tail``, by its rank among n + 1.

    Ranks say nothing beyond the largest value. There the tail is taken to fall exponentially, at
    the rate of the upper half's mean excess (Breiman, Stone and Kooperberg, 1990).
    """
    order = values.argsort()[::-1]
    values, weights = values[order], weights[order]
    one = weights @ weights
    tails = (np.cumsum(weights) - weights / 2 + one / 2) / (1 + one)
    excess = 2 * weights @ np.maximum(values - np.interp(1 / 2, tails, values), 0)
    return float(np.interp(tail, tails, values) + excess * max(math.log(tails[0] / tail), 0))


def _dithered(index: Floats, errors: Floats, weights: Floats) -> Floats:
    """The index with jitter. Holding a row out shifts its index by a small share of its own error.

    Where the index takes few values, a curve would read the error from that shift. So it is masked
    by wider jitter, which is spread evenly over the errors' ranks, whatever the order of the rows.
    """
    ranks = np.empty(len(index))
    ranks[np.lexsort((index, errors))] = np.arange(1, len(index) + 1)
    variance = (weights @ weights) * (weights @ (index - weights @ index) ** 2)
    return index + _DITHER * math.sqrt(variance) * special.ndtri(ranks * _GOLDEN % 1)


class Errors:
    """The held-out errors of a fit, and their size along the index."""

    def __init__(self, rows: RowStats) -> None:
        index, errors, weights = (field[rows.weights > 0] for field in rows)
        self.weights = weights / weights.sum()
        self.index = _dithered(index, errors, self.weights)
        self.unit = float(self.weights @ np.abs(errors)) or 1.0
        self._sizes, own = _smooth(self.index, np.abs(errors) / self.unit, self.weights)
        self.scaled = errors / self.unit / np.maximum(own, _LEAST_SPREAD)

    def spread(self, index: Floats) -> Floats:
        inside = np.clip(index, self.index.min(), self.index.max())
        return self.unit * np.maximum(self._sizes(inside), _LEAST_SPREAD)

    def bounds(self, index: Floats, level: float) -> Floats:
        """Bounds on a new row's error, with equal tail probabilities.

        They are quantiles of the scaled errors within bins of the index, as in Mondrian conformal
        prediction (Vovk and others, 2005), since the errors' shape may change as their size does.
        """
        tail = (1 - level) / 2
        count = int(np.clip(tail / (self.weights @ self.weights) / _ROWS_BEYOND, 1, _MAX_BINS))
        order = self.index.argsort(kind="stable")
        ranks = np.cumsum(self.weights[order]) - self.weights[order] / 2
        bins = (count * ranks).astype(np.intp)[self.index[order].searchsorted(self.index)]
        centers, lows, highs = [], [], []
        for rows in (bins == each for each in np.unique(bins)):
            weights = self.weights[rows] / self.weights[rows].sum()
            centers.append(weights @ self.index[rows])
            lows.append(-_upper_quantile(-self.scaled[rows], weights, tail))
            highs.append(_upper_quantile(self.scaled[rows], weights, tail))
        ends = [np.interp(index, centers, each) for each in (lows, highs)]
        return self.spread(index)[:, None] * np.column_stack(ends)

    def band(self, grid: Floats, level: float) -> Floats:
        """The half-width of a pointwise band for the link: that of a local mean of the errors."""
        weights, gaps = self.weights, self.index - self.weights @ self.index
        width = math.sqrt(weights @ gaps**2) * (weights @ weights) ** 0.2 or 1.0  # The usual rate.
        near = weights * special.softmax(-(((grid[:, None] - self.index) / width) ** 2), axis=1)
        deviation = self.spread(grid) * math.sqrt(weights @ self.scaled**2)
        share = np.linalg.norm(near, axis=1) / near.sum(axis=1)
        return special.ndtri((1 + level) / 2) * deviation * share


def count_bounds(
    held_out: Floats, counts: Floats, weights: Floats, expected: Floats, level: float
) -> Floats:
    """Bounds on new counts with ``expected`` means, from ``counts`` and their ``held_out`` means.

    The errors are those of the counts' roots, which Poisson's law gives one variance (Bartlett,
    1936), along the root of the expected count. Beyond the largest that was seen, the variance is
    taken to grow as its square, as it would if all of it came from the rates.
    """
    roots, new = np.sqrt(held_out), np.sqrt(expected)
    errors = Errors(RowStats(roots, np.sqrt(counts) - roots, weights))
    stretch = np.maximum(new / roots.max(), 1)
    return np.maximum(new[:, None] + stretch[:, None] * errors.bounds(new, level), 0) ** 2
