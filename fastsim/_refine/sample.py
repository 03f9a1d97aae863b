"""The rows of one fit: their response and weights at unit scale, and how they are held out."""

import math
from typing import NamedTuple

import numpy as np

from .._data import Data
from .._data.standardized import Standardized
from .._start.folds import Folds
from .._support.types import Array
from ..kernels.records import Regression, Review, Rows
from ..kernels.scale import count_far
from ..kernels.spline import review
from .columns import Held, hold, most_held
from .rules import RULES

_PROBES = 9  # So many columns, evenly spaced, stand for all in judging the rows.
_FENCE = 4.0  # Standard deviations. A normal row is so far out in most columns once in 10¹⁹.
RARE = 0.02  # The largest share of the rows that can be stray ones. More are a tail of the law.
FEW_COLUMNS = 24  # So few are solved for at once, however few the rows.
FIRST_LISTED = 64  # In a working set. A solve on so many costs about as much as a small pass.
SMALL_WORK = 1e9  # Operations in a Gram matrix that is not worth avoiding: about 25 ms.
_UNBOUNDED = -math.inf, math.inf
_NO_GROUPS = np.arange(0)


def is_small(shape: tuple[int, int]) -> bool:
    """Whether a solve on all columns costs no more than a search for the active ones would."""
    n, p = shape
    return p <= FEW_COLUMNS or (p <= n / 4 and (p <= FIRST_LISTED or n * p * p < SMALL_WORK))


class Sample(NamedTuple):
    """y is less ``center`` and over ``scale``, which is zero if it is constant."""

    table: Standardized
    held: Held | None  # Every column, if X is small.
    moment: Array  # The covariance of each standardised column with y.
    rows: Rows
    center: float
    scale: float
    far: Array  # Which rows are far out in most columns.
    folds: Folds | None  # The splits that a user asked for. None leaves out one row at a time.
    n_effective: float  # Independent, equally weighted rows that would say as much of a column.
    n_varying: int  # Columns that are not constant.

    @classmethod
    def of(
        cls, data: Data, y: Array, weights: Array, folds: Folds | None, groups: Array | None
    ) -> "Sample":
        """Read X once, which checks it. The weights are positive."""
        p = data.shape[1]
        probes = np.ascontiguousarray(data.gather(np.arange(0, p, -(-p // _PROBES))).T).T
        weights, far = _temper_far_rows(probes, weights / weights.sum())
        y, center, scale, bounds = _standardize(y, weights)
        table, held = Standardized(data, weights), None
        if is_small(data.shape) and p <= most_held(data.shape):
            moment = (held := hold(table, np.arange(p))).sums(weights * y)[:-1]
        else:
            moment = table.sums((weights * y)[None])[0]
        judges, n_effective = weights, float(1 / (weights @ weights))
        if folds is not None:
            judges = folds.test.sum(axis=0) / folds.weights * weights
            judges /= judges.sum()
        if likeness := 0.0 if groups is None else _likeness(probes, weights, groups):
            n_effective /= 1 + likeness * max(_clustering(weights * y, groups), 0)
        rows = Rows(y, weights, judges, groups if likeness else _NO_GROUPS, likeness, *bounds)
        n_varying = int(np.count_nonzero(table.scale))
        return cls(table, held, moment, rows, center, scale, far, folds, n_effective, n_varying)

    @property
    def y(self) -> Array:
        return self.rows.y

    @property
    def weights(self) -> Array:
        """They sum to one."""
        return self.rows.weights

    def least_squares(self, noise: float = 1.0) -> Regression:
        """The first regression: of y itself."""
        return Regression(self.y, len(self.y) * self.weights, self.weights, noise, 1.0, False)

    def review(self, index: Array, weights: Array, blur: float) -> Review:
        return review(self.rows, index, weights, blur, RULES)


def _clustering(terms: Array, groups: Array) -> float:
    """By what share the sum of squares grows if the terms are first added within groups."""
    return float(np.sum(np.bincount(groups, terms) ** 2) / (terms @ terms or np.inf) - 1)


def _likeness(probes: Array, weights: Array, groups: Array) -> float:
    """The columns' mean correlation within groups, less three of its standard errors."""
    centred = (probes - weights @ probes)[:, np.ptp(probes, axis=0) > 0]
    within = [_clustering(weights * column, groups) for column in centred.T]
    if not within or (most := _clustering(weights, groups)) <= 1e-9:
        return 0.0
    error = math.sqrt(2 * (weights @ weights) / (most * len(within)))
    return float(np.clip(np.mean(within) / most - 3 * error, 0, 1))


def _temper_far_rows(probes: Array, weights: Array) -> tuple[Array, Array]:
    """Weigh a row that is far out in most columns as if it lay at the fence.

    It would set every column's scale otherwise. Weights that depend on X alone bias nothing.
    """
    far, others = np.zeros(len(weights), bool), weights
    while np.count_nonzero(found := count_far(probes.T, others, _FENCE) > 0):
        if not np.count_nonzero(far) < np.count_nonzero(far | found) <= RARE * len(far) + 1:
            break
        far |= found  # A far row can hide a nearer one.
        others = weights * ~far
        others /= others.sum()
    if others is weights or not (varying := np.ptp(probes[~far], axis=0) > 0).any():
        return weights, far
    with np.errstate(all="ignore"):  # A bad entry is refused later, by its place.
        gaps = (probes - others @ probes)[:, varying]
        sizes = np.median(np.abs(gaps[far]) / np.sqrt(others[~far] @ gaps[~far] ** 2), axis=1)
    weights = weights.copy()
    weights[far] *= np.fmax(_FENCE / np.maximum(sizes, _FENCE), 1e-150) ** 2
    return weights / weights.sum(), far


def _standardize(y: Array, weights: Array) -> tuple[Array, float, float, tuple[float, float]]:
    """y at mean zero and variance one; its mean; its deviation, or zero; and `Rows`' bounds."""
    low, high = float(y.min()), float(y.max())
    if high - low <= 4e-16 * abs(low):
        return np.zeros(len(y)), low, 0.0, _UNBOUNDED
    y = (y - low) / (high - low)  # So that no square overflows.
    two_valued = np.count_nonzero(y) == np.count_nonzero(y == 1)
    y -= (mean := float(weights @ y))
    y /= (spread := math.sqrt(weights @ (y * y)))
    bounds = (-mean / spread, (1 - mean) / spread) if two_valued else _UNBOUNDED
    return y, low + (high - low) * mean, (high - low) * spread, bounds
