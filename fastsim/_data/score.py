"""A design's score, bound to a shape of sample, and its weighted sums over X."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._support.types import ByColumn, Floats, Ints
from .base import Data, RowFunction
from .entry_score import EntryScore
from .shrinkage import shrink

_NOT_FINITE = "The score is not finite for some rows of X. Check the design, or rescale X or y."


@dataclass(frozen=True, eq=False)
class Score:
    """``factor * joint(entry(x))``, for x a flattened sample."""

    entry: EntryScore
    spread: Callable[[], ByColumn] | None  # The score's standard deviation by column, if known.
    joint: Callable[[Floats], Floats] | None = None  # Acts on whole rows.
    linear: bool = True  # Whether ``joint`` may be applied to sums of rows instead.
    factor: ByColumn = 1.0

    def __call__(self, block: Floats) -> Floats:
        """The scores of a block of rows: all NaN, if any entry has none."""
        with np.errstate(all="ignore"):
            scores = self.entry(block)
            if self.joint is not None and scores.size and np.isfinite(scores).all():
                scores = np.array(self.joint(scores))  # A user's function may keep its result.
            scores *= self.factor
            return scores if np.isfinite(scores.sum()) else np.full(block.shape, np.nan)

    def on_columns(self, columns: Ints) -> "Score":
        """For some columns, and less any ``joint`` part."""
        factor = (
            self.factor[columns]
            if isinstance(self.factor, np.ndarray) and self.factor.ndim
            else self.factor
        )
        return Score(self.entry.on_columns(columns), None, factor=factor)

    def at_unit_scale(self, data: Data, weights: Floats, by_column: bool) -> "Score":
        """Rescale the score to variance one, in each column or on average."""
        spread: ByColumn
        if self.spread is None:
            found = np.sqrt(self._sum_rows(data, partial(_sum_squares, self), weights))
            spread = np.where(found > 0, found, found.max() or 1.0)
        else:
            spread = self.spread()
        return replace(self, factor=1 / (spread if by_column else np.sqrt(np.mean(spread**2))))

    def entrywise(self, tau: float | None) -> EntryScore:
        """The whole of a score with no ``joint`` part, clipped to ±tau."""
        return replace(self.entry, gain=self.entry.gain * self.factor, tau=tau)

    def sums(self, data: Data, weights: Floats, tau: float | None = None) -> Floats:
        """``weights @ S(X)`` in one pass, with each entry of S clipped to ±tau."""
        if self.joint is None:
            return data.sums(weights, self.entrywise(tau))
        if self.linear and tau is None:
            return self.joint(data.sums(weights, self.entry)) * self.factor
        return self._sum_rows(data, partial(_sum_clipped, self, tau), weights)

    def shrunk_sums(self, data: Data, weights: Floats, factors: Floats, rtol: float) -> Floats:
        """``weights @ S(X)`` in one pass, with each matrix S replaced by ψ(factor S) / factor."""
        function = partial(_sum_shrunk, self, data.sample_shape, rtol)
        return self._sum_rows(data, function, weights, factors)

    def _sum_rows(self, data: Data, function: RowFunction, *by_row: Floats) -> Floats:
        sums = data.sum_rows(function, by_row)
        if not np.isfinite(sums).all():
            data.refuse(self.entry, _NOT_FINITE)
        return sums


def _sum_squares(score: Score, block: Floats, weights: Floats) -> Floats:
    return weights @ score(block) ** 2


def _sum_clipped(score: Score, tau: float | None, block: Floats, weights: Floats) -> Floats:
    scores = score(block)
    return weights @ (scores if tau is None else scores.clip(-tau, tau))


def _sum_shrunk(
    score: Score,
    shape: tuple[int, ...],
    rtol: float,
    block: Floats,
    weights: Floats,
    factors: Floats,
) -> Floats:
    scores = score(block)
    if scores.size and not np.isnan(scores[0, 0]):
        scores = shrink(scores.reshape(-1, *shape), factors, rtol).reshape(block.shape)
    return weights @ scores
