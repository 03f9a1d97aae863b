"""The rows of one fit: their response and weights at unit scale, and how they are held out."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._data import Data
from .._data.standardized import Standardized
from .._link.response import Response
from .._start.folds import Folds
from .._support.types import Array
from ..kernels.records import Regression, Review, Rows, Rules
from .columns import FIRST_LISTED, Held, most_held
from .hints import Hints
from .likelihood import Likelihood

FEW_COLUMNS = 24  # So few are solved for at once, however few the rows.
SMALL_WORK = 1e9  # Operations in a Gram matrix that is not worth avoiding: about 25 ms.
_SUREST = 10.0  # Odds for each row. A class that no row contradicts is that much surer than 1 : n.
_ROUNDING = 1e-9  # What is left of the clustering when every group has one row.
_NO_GROUPS = np.arange(0)


def is_small(shape: tuple[int, int]) -> bool:
    """Whether a solve on all columns costs no more than a search for the active ones would."""
    n, p = shape
    return p <= FEW_COLUMNS or (p <= n / 4 and (p <= FIRST_LISTED or n * p * p < SMALL_WORK))


def is_held(shape: tuple[int, int]) -> bool:
    """Whether all columns are gathered at the outset."""
    return is_small(shape) and shape[1] <= most_held(shape)


class Sample(NamedTuple):
    """y is less ``center`` and over ``scale``, which is zero if it is constant."""

    table: Standardized
    held: Held | None  # Every column, if X is small.
    moment: Array  # The covariance of each standardised column with y.
    rows: Rows
    center: float
    scale: float
    folds: Folds | None  # The splits that a user asked for. None leaves out one row at a time.
    n_effective: float  # Independent, equally weighted rows that would say as much of a column.
    n_varying: int  # Columns that are not constant.
    likelihood: Likelihood
    rules: Rules
    hints: Hints | None = None
    spreads: Any = 1.0  # The deviation of each column of ``table``, if they keep their own.

    @classmethod
    def of(
        cls, data: Data, probes: Array, held: Held | None, response: Response, weights: Array,
        folds: Folds | None, groups: Array, likelihood: Likelihood, hints: Hints | None,
    ) -> "Sample":  # fmt: skip
        """Measure X, which checks it, unless it is ``held``. ``probes`` are a few columns."""
        y, center, scale, bounds = response
        if held is None:
            table, (moment,) = Standardized.by_pass(data, weights, (weights * y)[None])
        else:
            table, moment = held.table, held.sums(weights * y)[:-1]
        judges = weights if folds is None else folds.test.sum(axis=0)
        n_effective = float(1 / (weights @ weights))
        if likeness := 0.0 if groups is None else _likeness(probes, weights, groups):
            n_effective /= 1 + likeness * max(_clustering(weights * y, groups), 0)
        surest = math.log(_SUREST * n_effective)
        rows = Rows(
            y, weights, judges, groups if likeness else _NO_GROUPS, likeness, *bounds, surest
        )
        n_varying = int(np.count_nonzero(table.scale))
        counts = n_effective, n_varying, likelihood, likelihood.rules(response), hints
        return cls(table, held, moment, rows, center, scale, folds, *counts)

    def with_own_scales(self) -> "Sample":
        """With one scale for all columns, so that the prior is on the effects in X's units."""
        if not self.n_varying:
            return self
        varying = self.table.scale > 0
        spreads = 1 / np.where(varying, self.table.scale, np.inf)
        common = math.sqrt(self.n_varying / (spreads @ spreads))
        table, spreads = (
            self.table.rescaled(common * varying),
            np.where(varying, common * spreads, 1),
        )
        held = self.held and Held(table, self.held.numbers, self.held.lines * spreads[:, None])
        return self._replace(table=table, held=held, spreads=spreads)

    def hints_on(self, numbers: Array) -> Hints | None:
        return self.hints and self.hints.on(numbers)

    @property
    def scores(self) -> Array:
        """Each column's normal score against y."""
        return self.moment * math.sqrt(self.n_effective)

    @property
    def y(self) -> Array:
        return self.rows.y

    @property
    def weights(self) -> Array:
        """They sum to one."""
        return self.rows.weights

    def least_squares(self, noise: float = 1.0) -> Regression:
        """The first regression: of y itself."""
        return Regression(self.y, self.table.counts, self.weights, noise, 1.0, False)

    def review(self, index: Array, weights: Array, blur: float) -> Review:
        return self.likelihood.review(self.rows, index, weights, blur, self.rules)

    def linearize(self, seen: Review, rest: Array, before: Regression, drift: float) -> Regression:
        return self.likelihood.linearize(self.rows, seen, rest, before, drift)


def _clustering(terms: Array, groups: Array) -> float:
    """By what share the sum of squares grows if the terms are first added within groups."""
    return float(np.sum(np.bincount(groups, terms) ** 2) / (terms @ terms or np.inf) - 1)


def _likeness(probes: Array, weights: Array, groups: Array) -> float:
    """The columns' mean correlation within groups, less three of its standard errors."""
    centred = (probes - weights @ probes)[:, np.ptp(probes, axis=0) > 0]
    within = [_clustering(weights * column, groups) for column in centred.T]
    if not within or (most := _clustering(weights, groups)) <= _ROUNDING:
        return 0.0
    error = math.sqrt(2 * (weights @ weights) / (most * len(within)))
    return float(np.clip(np.mean(within) / most - 3 * error, 0, 1))
