"""Intervals, p-values and selections, from the statistics that a model keeps."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..._link.curve import LinkFrame, blended_link
from ..._support.types import Floats, Ints
from ...kernels.link.gaussian import fit_link
from ...kernels.records import HeldOut, Observations
from ..likelihoods.gaussian import SETTINGS
from .stats import ColumnStats, RowStats

_LEAST_SPREAD = 0.2  # Of the mean. A curve through the errors' sizes can dip to zero at its ends.


def p_values(columns: ColumnStats) -> Floats:
    return special.erfc(np.abs(columns.z) / math.sqrt(2))


def select(inclusion: Floats, rate: float) -> Ints:
    """The most probable columns, as many as keep the expected share of false ones within a rate.

    Many sure columns leave room in the rate, which columns that are likely idle must not fill.
    """
    order = np.argsort(-inclusion, kind="stable")
    false = np.cumsum(1 - inclusion[order]) / np.arange(1, len(order) + 1)
    chosen = order[: np.count_nonzero(false <= rate)]
    return np.sort(chosen[inclusion[chosen] > 1 / 2 - rate])


def intervals(columns: ColumnStats, level: float) -> Floats:
    """For the entries of the unit direction, by the delta method.

    The length of the effects is their posterior one. An estimate times its posterior mean has the
    effect's square as its expectation, where either one's own square would be too large or small.
    """
    z, errors, mean_ratio, inclusion = columns
    out = np.tile([-1.0, 1.0], (len(z), 1))
    errors = errors / (errors.max() or 1)  # So that no square overflows.
    follows, mean_ratio = mean_ratio > 0, np.abs(mean_ratio)
    squares = mean_ratio * (z * errors) ** 2
    if not (total := squares.sum()):
        return out
    estimates, variances, shares = (
        z * errors / math.sqrt(total),
        errors**2 / total,
        squares / total,
    )
    # Each column's part in the length's variance: by its error, and by the doubt that it is in.
    parts = (
        shares * np.minimum(follows * mean_ratio * variances, shares)
        + shares**2 * (1 - inclusion) / 2
    )
    variances = (1 - follows * shares) ** 2 * variances + estimates**2 * (parts.sum() - parts)
    half_width = special.ndtri((1 + level) / 2) * np.sqrt(np.maximum(variances, 0))
    known = errors > 0
    out[known] = np.column_stack([estimates - half_width, estimates + half_width])[known].clip(
        -1, 1
    )
    return out


def _smooth(
    index: Floats, values: Floats, weights: Floats
) -> tuple[Callable[[Floats], Floats], Floats]:
    """The mean of some values along an index, and that mean at each row without the row itself."""
    center = float(weights @ index)
    spread = math.sqrt(weights @ (index - center) ** 2) or 1.0
    spread = math.copysign(spread, weights @ ((index - center) * values))  # The line must rise.
    observations = Observations(
        y=values,
        weights=weights,
        validation_weights=weights,
        copies=np.ones(len(values)),
        n_rows=float(len(values)),
        n_effective=float(1 / (weights @ weights)),
        low=-np.inf,
        high=np.inf,
    )
    fit = fit_link(
        observations, SETTINGS, HeldOut((index - center) / spread, weights, np.zeros(len(index)))
    )
    curve = blended_link(fit, 1.0, False, LinkFrame(index_center=center, index_scale=spread))
    return curve, values - fit.spline_errors


class Errors:
    """The held-out errors of a fit, and their size along the index."""

    def __init__(self, rows: RowStats) -> None:
        self.index, errors, weights = (field[rows.weights > 0] for field in rows)
        self.weights = weights / weights.sum()
        self.unit = float(self.weights @ np.abs(errors)) or 1.0
        self._sizes, own = _smooth(self.index, np.abs(errors) / self.unit, self.weights)
        self.scaled = errors / self.unit / np.maximum(own, _LEAST_SPREAD)

    def spread(self, index: Floats) -> Floats:
        inside = np.clip(index, self.index.min(), self.index.max())
        return self.unit * np.maximum(self._sizes(inside), _LEAST_SPREAD)

    def bounds(self, index: Floats, level: float) -> Floats:
        """Of a new row's error, with equal chances on either side. Ranks are those among n + 1."""
        order, one = self.scaled.argsort(), self.weights @ self.weights
        ranks = (np.cumsum(self.weights[order]) - self.weights[order] / 2 + one / 2) / (1 + one)
        ends = np.interp([(1 - level) / 2, (1 + level) / 2], ranks, self.scaled[order])
        return np.outer(self.spread(index), ends)

    def band(self, grid: Floats, level: float) -> Floats:
        """The half-width of a pointwise band for the link: that of a local mean of the errors."""
        weights, gaps = self.weights, self.index - self.weights @ self.index
        width = math.sqrt(weights @ gaps**2) * (weights @ weights) ** 0.2 or 1.0  # The usual rate.
        near = weights * special.softmax(-(((grid[:, None] - self.index) / width) ** 2), axis=1)
        deviation = self.spread(grid) * math.sqrt(weights @ self.scaled**2)
        share = np.linalg.norm(near, axis=1) / near.sum(axis=1)
        return special.ndtri((1 + level) / 2) * deviation * share
