"""Clustered rows: how much the groups inflate the variance of each column's score.

The solves treat the rows as independent, which keeps the fit right for the mean of a new row
whatever ties the rows together (Liang and Zeger, 1986; Pepe and Anderson, 1994). Only the evidence
is discounted, by Moulton's (1986) design effect 1 + ρ κ. ρ is a column's correlation within groups,
and κ is the errors' `Clusters.inflation`. So a column that varies freely within groups loses
nothing, and one that belongs to the group counts about one row for each.
"""

from typing import NamedTuple

import numpy as np

from .._data import EntryScore
from .._data.folds import Folds
from .._data.standardized import Standardized
from .._support.parallel import spans
from .._support.types import Floats, Ints

_MAX_MEASURED = 64  # Groups. A design effect is then known within a fifth.
_AT_ONCE = 16  # Groups in a pass, each of which takes a vector of n and one of p.
# A block of consecutive rows is so many times as long as their autocorrelation time. Its sum then
# misses about a tenth of the variance, for which the jackknife more than compensates.
_BLOCK_OVER_MEMORY = 4.0


class Clusters(NamedTuple):
    groups: Ints  # A number for each row.
    copies: Floats
    feature_icc: Floats  # ρ of each column.

    @classmethod
    def of(cls, Z: Standardized, groups: Ints, copies: Floats) -> "Clusters | None":
        """None if no two rows share a group."""
        (shared,) = (np.bincount(groups, copies) > 1).nonzero()
        if not len(shared):
            return None
        measured = shared[:: -(-len(shared) // _MAX_MEASURED)]
        return cls(groups, copies, _feature_icc(Z, groups, copies, measured))

    def inflation(self, terms: Floats) -> float:
        """κ: the share by which the terms' sum of squares grows, once added within groups."""
        alone = float(terms @ (terms / self.copies))
        together = float(np.sum(np.bincount(self.groups, terms) ** 2))
        return max(together / alone - 1, 0.0) if alone else 0.0

    def design_effects(self, inflation: float, features: Ints | slice = slice(None)) -> Floats:
        return 1 + self.feature_icc[features] * inflation

    def design_effect_of(self, index: Floats, weights: Floats, errors: Floats) -> float:
        """The design effect of any function of an index, as if it were one more column."""
        centred = index - weights @ index / weights.sum()
        icc = min(self.inflation(weights * centred) / (self.inflation(weights) or 1), 1.0)
        return 1 + icc * self.inflation(weights * errors)


def _feature_icc(Z: Standardized, groups: Ints, copies: Floats, measured: Ints) -> Floats:
    """Each column's inflation on the ``measured`` groups, over that of a constant."""
    together = np.zeros(Z.shape[1])
    alone = np.zeros(Z.shape[1])
    constant_together = constant_alone = 0.0
    for batch in spans(len(measured), _AT_ONCE):
        weights = Z.weights * (groups == measured[batch, None])
        squares = weights.sum(axis=0) ** 2 / copies
        sums = Z.data.sums(
            np.vstack([weights, squares]), EntryScore(loc=Z.mean, gain=Z.scale), True
        )
        together += np.sum(sums[: len(weights)] ** 2, axis=0)
        alone += sums[-1]
        constant_together += float(np.sum(weights.sum(axis=1) ** 2))
        constant_alone += float(squares.sum())
    inflation = together / np.where(alone > 0, alone, np.inf) - 1
    return np.clip(inflation / (constant_together / constant_alone - 1 or np.inf), 0, 1)


def blocks_in_order(folds: Folds, terms: Floats) -> Ints | None:
    """Groups for rows in a series, if each fold holds out one stretch of them.

    They are those stretches, cut into batches as far as the ``terms``' autocorrelation time allows,
    since a few groups would leave the tests no power. That time (``memory``) is the variance
    inflation of a sum: estimated from the stretches, or from a first-order autoregression if that
    is more.
    """
    n = len(terms)
    tested = folds.test > 0
    starts = tested.argmax(axis=1)
    stops = n - tested[:, ::-1].argmax(axis=1)
    if (tested.sum(axis=1) < stops - starts).any():
        return None
    edges = np.unique(np.concatenate(([0, n], starts, stops)))
    squares = float(terms @ terms) or 1.0
    lag = float(terms[1:] @ terms[:-1]) / squares
    by_stretches = float(np.sum(np.add.reduceat(terms, edges[:-1]) ** 2)) / squares
    memory = max(by_stretches, (1 + lag) / (1 - lag), 1.0)
    lengths = np.diff(edges)
    counts = np.maximum(lengths // (_BLOCK_OVER_MEMORY * memory), 1)
    is_first = [
        np.diff(np.arange(-1, size) * count // size) for size, count in zip(lengths, counts)
    ]
    return np.cumsum(np.concatenate(is_first) > 0) - 1
