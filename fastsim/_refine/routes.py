"""One ridge regression with a variance for each column, solved in the columns or in the rows.

Both routes factorise I + BᵀB or I + BBᵀ, for B = (W / σ²)^½ Z D^½. No variance is ever inverted,
so one may be zero.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import check_memory
from .._support.types import Array
from ..kernels.records import LEAST_REST, Regression, Solution
from ..kernels.ridge import (
    MOST_INFLATION,
    NOISE_STEP,
    quadratic_forms,
    share_leverage,
    solve_lines,
    solve_system,
)
from .columns import Held, Streamed, hold, select

CHEAP_WORK = 4e6  # Operations in a solve of half a millisecond, which no trick is worth shortening.
_SINGLE_NOISE = 1e-5  # Of y's variance. With less noise, float32's rounding could show.
_LEAST_WEIGHT = 1e-24  # A row must have some, for its residual to be read from the solve.
_EXACT_WORK = 5e8  # Exact leverages cost as much as a Gram matrix. Beyond this, all rows are alike.
_MOST_ROWS_EACH = 100  # And so they are with more rows than this for each column.
_STALE_FREEDOM = 2.0  # Leverages are taken again when their sum has changed by this factor.


class Variances(NamedTuple):
    """Of each listed column's effect, and of every other's."""

    listed: Array
    shared: float = 0.0


RidgeFit = Callable[[float], tuple[float, float]]
"""From a penalty σ² / d on every column to log det M and the penalised sum of squares."""


class Route(ABC):
    columns: Streamed
    in_one_call: tuple[Array, ...] = ()  # The lines and places, if one kernel makes a whole solve.

    def __init__(self, size: int, work: float) -> None:
        """``size`` is the Gram matrix's side, and ``work`` the operations in a solve."""
        check_memory(3 * size**2, f"A Gram matrix of side {size:,}", "Use a machine with more.")
        self.work = work
        self.dtype: Any = np.float32 if work > CHEAP_WORK else np.float64

    @abstractmethod
    def on(self, numbers: Array) -> "Route":
        """The same route with other columns listed."""

    @abstractmethod
    def ridge_fit(self, regression: Regression) -> RidgeFit: ...

    @abstractmethod
    def _try(self, regression: Regression, variances: Variances, whole: bool) -> Any:
        """The `Solution`, or its residual alone. None if the precision at hand is not enough."""

    def solve(self, regression: Regression, variances: Variances) -> Solution:
        return self._recover(regression, variances, True)

    def residual(self, regression: Regression, variances: Variances) -> Array:
        """For other weights, and with no trace on the matrices that are kept."""
        return copy(self)._recover(regression, variances, False)

    def _recover(self, regression: Regression, variances: Variances, whole: bool) -> Any:
        """Solve in the cheapest precision that is safe. Beyond float64's, assume more noise."""
        if regression.noise < _SINGLE_NOISE:
            self.dtype = np.float64
        while (result := self._try(regression, variances, whole)) is None:
            if not math.isfinite(regression.noise):
                raise ValueError("Products of the columns of X overflow float64. Rescale X.")
            if self.dtype == np.float64:
                regression = regression._replace(noise=NOISE_STEP * regression.noise)
            self.dtype = np.float64
        return result

    def _system(
        self, gram: Array, scale: Array, vector: Array, invert: bool, extra: Array = None
    ) -> Any:
        """`solve_system`'s matrix and results, with the last as whether they can be trusted."""
        out = np.empty(gram.shape, self.dtype)
        rows, log_det, square, inflation = solve_system(
            gram, scale, out[:0] if extra is None else extra, vector, invert, out
        )
        return out, rows, log_det, square, inflation <= MOST_INFLATION[self.dtype]


class InColumns(Route):
    """Through the Gram matrix of the listed columns. The others have no effect."""

    def __init__(self, columns: Streamed) -> None:
        size = len(columns.numbers) + 1
        super().__init__(size, columns.work + size**3)
        self.columns, self._kept, self._weights = columns, np.zeros((0, 0)), None
        self._summed: tuple[Any, Array] = None, None  # The last regression, and its sums.
        self._doubt: Array = None  # Each leverage's odds over its weight, when last exact.
        self._freedom = math.inf  # Their sum then.
        if isinstance(columns, Held) and self.work <= CHEAP_WORK:
            self.in_one_call = columns.lines, columns.places

    def on(self, numbers: Array) -> Route:
        return InColumns(select(self.columns.table, numbers, self.columns))

    def _gram(self, weights: Array) -> Array:
        """It is made again only for new weights."""
        if self._weights is not weights or self._kept.dtype != self.dtype:
            self._kept = self.columns.gram(weights, self.dtype).astype(self.dtype, copy=False)
            self._weights = weights
        return self._kept

    def correlations(self, places: Array) -> Array:
        """Of some listed columns with them all, from the Gram matrix that was made last."""
        gram = self._kept
        sums, total = gram[-1, :-1].astype(np.float64), float(gram[-1, -1])
        squares = gram.diagonal()[:-1] - sums**2 / total
        scale = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
        return (gram[places, :-1] - np.outer(sums[places] / total, sums)) * np.outer(
            scale[places], scale
        )

    def _try(self, regression: Regression, variances: Variances, whole: bool) -> Any:
        if whole and self.in_one_call:
            return solve_lines(*self.in_one_call, regression, variances.listed)
        response, weights, _, noise, spread, _ = regression
        scale = np.sqrt(np.concatenate((variances.listed, (spread,))) / noise)
        if regression is not self._summed[0]:
            self._summed = regression, self.columns.sums(weights * response)
        vector = scale * self._summed[1]
        inverse, rows, _, _, safe = self._system(self._gram(weights), scale, vector, whole)
        if not safe:
            return None
        coefs, unseen = scale * rows[0], rows[1]
        residual = response - self.columns.product(coefs)
        if not whole:
            return residual
        seen = 1 - unseen
        rest = self._rest(weights, scale, inverse, max(float(seen.sum()), LEAST_REST))
        return Solution(np.array((coefs, seen, unseen)), residual, rest, noise, 0.0)

    def _rest(self, weights: Array, scale: Array, inverse: Array, freedom: float) -> Array:
        """One less the leverages: exact, or in the proportions that they had when last exact."""
        columns, n = self.columns, len(weights)
        affordable = columns.work <= _EXACT_WORK and n <= _MOST_ROWS_EACH * len(scale)
        if not (affordable and isinstance(columns, Held)):
            return share_leverage(np.ones(n), weights, freedom)
        if max(freedom / self._freedom, self._freedom / freedom) > _STALE_FREEDOM:
            rest = np.maximum(1 - columns.leverages(weights, scale, inverse), LEAST_REST)
            self._doubt = (1 / rest - 1) / np.maximum(weights, _LEAST_WEIGHT)
            self._freedom = freedom
            return rest
        rest = share_leverage(self._doubt, weights, freedom)
        # A row that nearly fits itself would be thrown far out by a leverage that is stale.
        if len(rows := (rest < 0.5).nonzero()[0]):
            forms = columns.on_rows(rows).leverages(weights[rows], scale, inverse)
            rest[rows] = np.maximum(1 - forms, LEAST_REST)
        return rest

    def ridge_fit(self, regression: Regression) -> RidgeFit:
        pull = regression.weights * regression.response
        vector, square = self.columns.sums(pull), pull @ regression.response
        gram, ones = self._gram(regression.weights), np.ones(len(vector))
        ones[-1] = 0  # The columns are centred, so the intercept is zero.

        def at(penalty: float) -> tuple[float, float]:
            scale = ones * penalty**-0.5
            log_det, explained = self._system(gram, scale, scale * vector, False)[2:4]
            return log_det, square - explained

        return at


class InRows(Route):
    """Through Z Zᵀ, which is made once. The columns that are not listed share one variance."""

    columns: Held

    def __init__(self, columns: Held) -> None:
        n = columns.table.shape[0]
        super().__init__(n, n**3)
        self.columns, self._kept = columns, np.zeros((0, 0))
        self._n_varying = int(np.count_nonzero(columns.table.scale))

    def on(self, numbers: Array) -> Route:
        other = copy(self)
        other.columns = hold(self.columns.table, numbers, self.columns)
        return other

    def _gram(self) -> Array:
        if not len(self._kept) or self._kept.dtype != self.dtype:
            gram = self.columns.table.row_gram(self.dtype)
            self._kept = np.ascontiguousarray(gram, self.dtype)
        return self._kept

    def _try(self, regression: Regression, variances: Variances, whole: bool) -> Any:
        response, weights, _, noise, spread, _ = regression
        weights = np.maximum(weights, _LEAST_WEIGHT) / noise
        roots, own = np.sqrt(weights), np.concatenate((variances.listed, (spread,)))
        beyond = np.sqrt(np.concatenate((variances.listed - variances.shared, (spread,))))
        extra = self.columns.scaled(weights, beyond, self.dtype)
        scale = roots * math.sqrt(variances.shared)
        inverse, rows, _, _, safe = self._system(
            self._gram(), scale, roots * response, whole, extra
        )
        if not safe:
            return None
        residual, rest = rows[0] / roots, np.maximum(rows[1], LEAST_REST)
        if not whole:
            return residual
        coefs = own * self.columns.sums(roots * rows[0])
        seen = quadratic_forms(inverse, self.columns.scaled(weights, own**0.5, self.dtype), False)
        # The leverages add up to the shares seen of all the effects, which gives the others' mean.
        others = max(float(len(rest) - rest.sum() - seen.sum()), LEAST_REST)
        mean = others / max(self._n_varying - len(variances.listed), 1) / (variances.shared or 1)
        unseen = np.maximum(1 - seen, LEAST_REST)
        return Solution(np.array((coefs, seen, unseen)), residual, rest, noise, float(mean))

    def ridge_fit(self, regression: Regression) -> RidgeFit:
        roots = np.sqrt(regression.weights)
        vector = roots * regression.response
        return lambda penalty: self._system(self._gram(), roots * penalty**-0.5, vector, False)[2:4]
