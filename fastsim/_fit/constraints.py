"""Constraints on the columns: unpenalised ones, non-negative effects, and groups."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Ints, Mask


class Constraints(NamedTuple):
    """Each array has an entry for every column of X."""

    unpenalized: Mask  # Whether it is neither shrunk nor dropped.
    positive: Mask  # Whether its effect cannot be negative.
    groups: Ints  # A number. Columns with the same one enter together.
    group_sizes: Ints
    signs_are_true: bool = True  # Whether inference may assume the signs, and not only the fit.

    @classmethod
    def of(
        cls, p: int, unpenalized: Mask, positive: Mask, groups: Ints | None
    ) -> "Constraints | None":
        """The constraints, or None if they constrain nothing."""
        if groups is None:
            groups = np.arange(p)
        # An unpenalised column is always in the model, so it is no evidence for its group.
        groups = np.where(unpenalized, p + np.arange(p), groups)
        sizes = np.bincount(groups)[groups]
        if unpenalized.any() or positive.any() or sizes.max() > 1:
            return cls(unpenalized, positive, groups, sizes)
        return None

    @property
    def has_hints(self) -> bool:
        """Whether there are signs or groups, which change the prior."""
        return bool(self.positive.any() or self.group_sizes.max() > 1)

    def on(self, columns: Ints) -> "Constraints | None":
        _, groups = np.unique(self.groups[columns], return_inverse=True)
        return self.of(len(columns), self.unpenalized[columns], self.positive[columns], groups)

    def priorities(self, z: Floats) -> Floats:
        """The evidence for including each column's group, on the scale of |z|."""
        allowed = np.where(self.positive, np.maximum(z, 0), z)
        if self.group_sizes.max() == 1:
            return np.abs(allowed)
        # The root of a χ² has nearly the same spread, whatever its degrees of freedom.
        roots = np.sqrt(np.bincount(self.groups, allowed**2))[self.groups]
        return np.logaddexp(0, roots - np.sqrt(self.group_sizes - 1)) * (roots > 0)

    def whole_groups(self, features: Ints) -> Mask:
        """Which columns share a group with any of these."""
        chosen = np.zeros(self.groups.max() + 1, bool)
        chosen[self.groups[features]] = True
        return chosen[self.groups]
