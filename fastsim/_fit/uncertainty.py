"""Intervals, p-values and selections, from the `Evidence` that a model keeps."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .._link.curve import blended_link
from .._refine.rules import RULES
from .._support.types import Array
from ..kernels.records import Rows
from ..kernels.spline import review

_LEAST_SPREAD = 0.2  # Of the mean. A curve through the errors' sizes can dip to zero at its ends.


def p_values(columns: Array) -> Array:
    return special.erfc(np.abs(columns[0]) / math.sqrt(2))


def select(inclusion: Array, rate: float) -> Array:
    """The most probable columns, as many as keep the expected share of false ones within a rate."""
    order = np.argsort(-inclusion, kind="stable")
    false = np.cumsum(1 - inclusion[order]) / np.arange(1, len(order) + 1)
    return np.sort(order[: np.count_nonzero(false <= rate)])


def intervals(columns: Array, level: float) -> Array:
    """For the entries of the unit direction, by the delta method.

    The length of the effects is their posterior one. An estimate times its posterior mean has the
    effect's square as its expectation, where either one's own square would be too large or small.
    """
    scores, errors, shrink, inclusion = columns
    out = np.tile([-1.0, 1.0], (len(scores), 1))
    errors = errors / (errors.max() or 1)  # So that no square overflows.
    squares = shrink * (scores * errors) ** 2
    if not (total := squares.sum()):
        return out
    estimates, variances, shares = (
        scores * errors / math.sqrt(total),
        errors**2 / total,
        squares / total,
    )
    # Each column's part in the length's variance: by its error, and by the doubt that it is in.
    parts = shares * np.minimum(shrink * variances, shares) + shares**2 * (1 - inclusion) / 2
    variances = (1 - shares) ** 2 * variances + estimates**2 * (parts.sum() - parts)
    reach = special.ndtri((1 + level) / 2) * np.sqrt(np.maximum(variances, 0))
    known = errors > 0
    out[known] = np.column_stack([estimates - reach, estimates + reach])[known].clip(-1, 1)
    return out


def _smooth(index: Array, values: Array, weights: Array) -> Callable[[Array], Array]:
    """The mean of some values along an index. `review` takes one whose trend rises gently."""
    center = weights @ index
    spread = math.sqrt(weights @ (index - center) ** 2) or 1.0
    spread = math.copysign(spread, weights @ ((index - center) * values))
    rows = Rows(values, weights, weights, np.arange(0), 0.0, -np.inf, np.inf, np.inf)
    seen = review(rows, (index - center) / spread, weights, 0.0, RULES)
    return blended_link(seen, 1.0, False, index_center=center, index_scale=spread)


class Errors:
    """The held-out errors of a link, and their size along the index."""

    def __init__(self, rows: Array, link: Callable[[Array], Array]) -> None:
        self.index, y, weights = rows.compress(rows[2] > 0, axis=1)
        self.weights, self.errors = weights / weights.sum(), y - link(self.index)
        self.mean_size = float(self.weights @ np.abs(self.errors)) or 1.0
        self._sizes = _smooth(self.index, np.abs(self.errors) / self.mean_size, self.weights)

    def spread(self, index: Array) -> Array:
        inside = np.clip(index, self.index.min(), self.index.max())
        return self.mean_size * np.maximum(self._sizes(inside), _LEAST_SPREAD)

    def bounds(self, index: Array, level: float) -> Array:
        """Of a new row's error, with equal chances on either side. Ranks are those among n + 1."""
        scaled = self.errors / self.spread(self.index)
        order, last = scaled.argsort(), self.weights @ self.weights
        ranks = (np.cumsum(self.weights[order]) - self.weights[order] / 2 + last / 2) / (1 + last)
        ends = np.interp([(1 - level) / 2, (1 + level) / 2], ranks, scaled[order])
        return np.outer(self.spread(index), ends)

    def band(self, grid: Array, level: float) -> Array:
        """The half-width of a pointwise band for the link: that of a local mean of the errors."""
        width = (
            math.sqrt(np.cov(self.index, aweights=self.weights))
            * (self.weights @ self.weights) ** 0.2
        )
        near = self.weights * special.softmax(
            -(((grid[:, None] - self.index) / (width or 1)) ** 2), axis=1
        )
        near /= near.sum(axis=1, keepdims=True)
        deviation = self.spread(grid) * math.sqrt(
            self.weights @ (self.errors / self.spread(self.index)) ** 2
        )
        return special.ndtri((1 + level) / 2) * deviation * np.linalg.norm(near, axis=1)
