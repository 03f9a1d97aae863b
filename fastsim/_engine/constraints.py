"""What a user knows about the columns."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Ints, Mask
from ..kernels.ep.cavity import BIN_WIDTH, N_BINS, bin_z

UNPENALIZED_VAR = 1e3  # Of such a column's effect, over y's. It shrinks by under 1 / (1000 n).


class PooledGroups(NamedTuple):
    """A histogram of whole groups, each as if it had the same number of columns."""

    z: Floats  # The root mean square in each bin.
    multiplicity: Floats  # The columns in it.
    group_size: float


class Constraints(NamedTuple):
    """Each array has an entry for every column of X, or of a working set."""

    unpenalized: Mask  # Whether it is neither shrunk nor dropped.
    positive: Mask  # Whether its effect cannot be negative.
    groups: Ints  # A number. Columns with the same one enter together.
    group_sizes: Ints
    signs_are_true: bool = True  # Whether claims may assume them, and not only the fit.

    @classmethod
    def of(
        cls, p: int, unpenalized: Mask, positive: Mask, groups: Ints | None
    ) -> "Constraints | None":
        """None if they say nothing."""
        if groups is None:
            groups = np.arange(p)
        # An unpenalised column is in, so it is no evidence for its group.
        groups = np.where(unpenalized, p + np.arange(p), groups)
        sizes = np.bincount(groups)[groups]
        if unpenalized.any() or positive.any() or sizes.max() > 1:
            return cls(unpenalized, positive, groups, sizes)
        return None

    def on(self, features: Ints) -> "Constraints":
        return Constraints(
            self.unpenalized[features],
            self.positive[features],
            self.groups[features],
            self.group_sizes[features],
        )

    def group_maxima(self, values: Floats | Mask) -> Floats:
        """The largest value in each column's group."""
        _, groups = np.unique(self.groups, return_inverse=True)
        maxima = np.zeros(len(values))
        np.maximum.at(maxima, groups, values)
        return maxima[groups]

    def priorities(self, z: Floats) -> Floats:
        """How strongly each column's group asks to be in, on the scale of |z|."""
        allowed = np.where(self.positive, np.maximum(z, 0), z)
        if self.group_sizes.max() == 1:
            return np.abs(allowed)
        # The root of a χ² has nearly the same spread, whatever its degrees of freedom.
        roots = np.sqrt(np.bincount(self.groups, allowed**2))[self.groups]
        return np.logaddexp(0, roots - np.sqrt(self.group_sizes - 1)) * (roots > 0)

    def pool(self, z: Floats, working_set: Ints) -> PooledGroups | None:
        """The groups outside the working set, or None if no columns are grouped."""
        outside = z != 0
        outside[working_set] = False
        if self.group_sizes.max() == 1 or not outside.any():
            return None
        groups = self.groups[outside]
        sizes = np.bincount(groups)[groups]
        chi2 = np.bincount(groups, z[outside] ** 2)[groups]
        group_size = float(len(groups) / np.sum(1 / sizes))
        # Each root of χ² is binned by its distance from what noise gives, about the middle bin.
        middle = BIN_WIDTH * (N_BINS // 2)
        histogram = bin_z(np.maximum(np.sqrt(chi2) - np.sqrt(sizes - 0.5) + middle, 0))
        roots = np.maximum(BIN_WIDTH * np.arange(N_BINS) - middle + np.sqrt(group_size - 0.5), 0)
        return PooledGroups(roots / np.sqrt(group_size), histogram, group_size)

    def whole_groups(self, features: Ints) -> Mask:
        """Which columns share a group with any of these."""
        chosen = np.zeros(self.groups.max() + 1, bool)
        chosen[self.groups[features]] = True
        return chosen[self.groups]
