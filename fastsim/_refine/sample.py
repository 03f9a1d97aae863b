"""The rows of one fit: their response and weights at unit scale, and how they are held out."""

import math
from dataclasses import dataclass

import numpy as np

from .._data import Data
from .._data.standardized import Standardized
from .._lazy import lazy
from .._types import Array
from ..folds import Folds
from ..kernels.rows import count_far
from .columns import Held, hold, most_held

_PROBES = 9  # So many columns, evenly spaced, stand for all in judging the rows.
_FENCE = 4.0  # Standard deviations. A normal row is so far out in most columns once in 10¹⁹.
RARE = 0.02  # The largest share of the rows that can be stray ones. More are a tail of the law.
_LEAST_NOISE = 1e-14  # Of y's variance: about what float64 leaves of an exact fit.
_FEW_COLUMNS = 24  # So few are solved for at once, however few the rows.
_SMALL_WORK = 1e9  # Operations in a Gram matrix that is not worth avoiding: about 25 ms.
UNBOUNDED = -math.inf, math.inf


def is_small(shape: tuple[int, int]) -> bool:
    """Whether a solve on all columns costs no more than a search for the active ones would."""
    n, p = shape
    return p <= _FEW_COLUMNS or (p <= n / 4 and (p <= 64 or n * p * p < _SMALL_WORK))


@dataclass(frozen=True)
class Sample:
    """y is less ``center`` and over ``scale``, which is zero if it is constant."""

    table: Standardized
    held: Held | None  # Every column, if X is small.
    moment: Array  # The covariance of each standardised column with y.
    y: Array
    center: float
    scale: float
    bounds: tuple[float, float]  # For predictions: the two values of a two-valued y.
    far: Array  # Which rows are far out in most columns.
    folds: Folds | None  # The splits that a user asked for. None leaves out one row at a time.
    groups: Array | None  # A number for each row.
    likeness: float  # The correlation of a column between two rows of one group.

    @classmethod
    def of(
        cls, data: Data, y: Array, weights: Array, folds: Folds | None, groups: Array | None
    ) -> "Sample":
        """Read X once, which checks it. The weights are positive."""
        p = data.shape[1]
        probes = np.ascontiguousarray(data.gather(np.arange(0, p, -(-p // _PROBES))).T).T
        weights, far = _temper_far_rows(probes, weights / weights.sum())
        y, center, scale = _standardize(y, weights)
        low, high = float(y.min()), float(y.max())
        bounds = (low, high) if ((y == low) | (y == high)).all() else UNBOUNDED
        table, held = Standardized(data, weights), None
        if is_small(data.shape) and p <= most_held(data.shape):
            moment = (held := hold(table, np.arange(p))).sums(weights * y)[:-1]
        else:
            moment = table.sums((weights * y)[None])[0]
        likeness = 0.0 if groups is None else _likeness(probes, weights, groups)
        return cls(table, held, moment, y, center, scale, bounds, far, folds, groups, likeness)

    @property
    def weights(self) -> Array:
        """They sum to one."""
        return self.table.weights

    @lazy
    def ones(self) -> Array:
        return np.ones(len(self.y))

    @lazy
    def judges(self) -> Array:
        """Each row's weight in the held-out loss."""
        if self.folds is None:
            return self.weights
        judges = self.folds.test.sum(axis=0) / self.folds.weights * self.weights
        return judges / judges.sum()

    @lazy
    def n_effective(self) -> float:
        """The number of independent, equally weighted rows that would say as much of a column."""
        return float(1 / (self.weights @ self.weights)) / self.design_effect(self.weights, self.y)

    @lazy
    def n_varying(self) -> int:
        """The number of columns that are not constant."""
        return int(np.count_nonzero(self.table.scale))

    @staticmethod
    def noise(variance: float, information: float) -> float:
        """The noise under which idle columns score as they should, whatever each row's variance."""
        return max(variance / information, _LEAST_NOISE)

    def design_effect(self, weights: Array, residual: Array) -> float:
        """By what factor groups raise the variance of a column's weighted sum (Moulton's)."""
        if not self.likeness:
            return 1.0
        return 1 + self.likeness * max(_clustering(weights * residual, self.groups), 0)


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
    while (found := (count_far(probes.T, others, _FENCE) > 0.5) & ~far).any():
        if np.count_nonzero(far | found) > RARE * len(far) + 1:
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


def _standardize(y: Array, weights: Array) -> tuple[Array, float, float]:
    """y at mean zero and variance one, its mean, and its deviation, which is zero if none shows."""
    low, high = float(y.min()), float(y.max())
    if high - low <= 4e-16 * abs(low):
        return np.zeros(len(y)), low, 0.0
    y = (y - low) / (high - low)  # So that no square overflows.
    y -= (mean := float(weights @ y))
    y /= (spread := math.sqrt(weights @ y**2))
    return y, low + (high - low) * mean, (high - low) * spread
