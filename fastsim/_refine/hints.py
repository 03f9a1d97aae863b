"""What a user knows about the columns."""

from typing import NamedTuple

import numpy as np

from .._support.types import Array
from ..kernels.prior import CELL, N_CELLS, tally

WIDE = 1e3  # The variance of a kept column's effect, over y's. It shrinks by under 1 / (1000 n).


class Pooled(NamedTuple):
    """Groups in cells, each as if it had the same number of columns."""

    sizes: Array  # The root mean square score in each cell.
    counts: Array  # Of the columns in it.
    together: float


class Hints(NamedTuple):
    """Each array has an entry for every column of X."""

    kept: Array  # Whether it is neither shrunk nor dropped.
    positive: Array  # Whether its effect cannot be negative.
    groups: Array  # A number. Columns with the same one enter together.
    sizes: Array  # Of its group.

    @classmethod
    def of(cls, p: int, kept: Array, positive: Array, groups: Array) -> "Hints | None":
        """Any of them may be None. If none says anything, there are no hints."""
        kept, positive = (np.zeros(p, bool) if each is None else each for each in (kept, positive))
        groups = np.arange(p) if groups is None else groups
        groups = np.where(kept, p + np.arange(p), groups)  # It is in, so it is no evidence.
        sizes = np.bincount(groups)[groups]
        informs = kept.any() or positive.any() or sizes.max() > 1
        return cls(kept, positive, groups, sizes) if informs else None

    def on(self, numbers: Array) -> "Hints":
        return Hints(*(each[numbers] for each in self))

    def group_maxima(self, values: Array) -> Array:
        """The largest value in each column's group."""
        groups = np.unique(self.groups, return_inverse=True)[1]
        largest = np.zeros(len(values))
        np.maximum.at(largest, groups, values)
        return largest[groups]

    def ranks(self, scores: Array) -> Array:
        """How strongly each column's group asks to be in, as the size of a normal score."""
        allowed: Array = np.where(self.positive, np.maximum(scores, 0), scores)
        if self.sizes.max() == 1:
            return np.abs(allowed)
        # The root of a χ² has nearly the same spread, whatever its degrees of freedom.
        roots = np.sqrt(np.bincount(self.groups, allowed**2))[self.groups]
        return np.logaddexp(0, roots - np.sqrt(self.sizes - 1)) * (roots > 0)

    def pool(self, scores: Array, listed: Array) -> Pooled | None:
        """The groups of the columns that are not listed, or None if no columns are grouped."""
        others = scores != 0
        others[listed] = False
        if self.sizes.max() == 1 or not others.any():
            return None
        groups = self.groups[others]
        sizes, squares = (np.bincount(groups, each)[groups] for each in (None, scores[others] ** 2))
        together, middle = len(groups) / np.sum(1 / sizes), CELL * (N_CELLS // 2)
        counts = tally(np.maximum(np.sqrt(squares) - np.sqrt(sizes - 0.5) + middle, 0))
        roots = np.maximum(CELL * np.arange(N_CELLS) - middle + np.sqrt(together - 0.5), 0)
        return Pooled(roots / np.sqrt(together), counts, float(together))

    def whole_groups(self, numbers: Array) -> Array:
        """Which columns share a group with any of these."""
        chosen = np.zeros(self.groups.max() + 1, bool)
        chosen[self.groups[numbers]] = True
        return chosen[self.groups]
