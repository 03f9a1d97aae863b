"""The law of the effects: a point mass at zero and centred normals, with shares learnt by EM."""

import math
from typing import NamedTuple

import numpy as np

from .._support.types import Array
from ..kernels.prior import learn_mixture
from .hints import Hints, Pooled
from .rules import RULES

# Close enough to mimic any smooth law, over all that float64 resolves beside a y of variance one.
COMPONENTS = np.append(0, 3.0 ** np.arange(-32, 30))
_LOGS = np.append(-np.inf, np.log(COMPONENTS[1:]))
_DECAY = 1.5  # The power by which a first prior's shares fall away from its mean.


class Beliefs(NamedTuple):
    """The posterior of each effect."""

    shrink: Array  # The mean, as a share of the estimate.
    active: Array  # The probability of an effect that stands out from the noise.


class Prior(NamedTuple):
    shares: Array  # Of the effects, in each component.
    sweeps: int  # Of EM, in each iteration.
    pooled: Pooled | None = None

    @classmethod
    def sparse(cls, sweeps: int) -> "Prior":
        """No effect at all, until `learn` finds some."""
        return cls((COMPONENTS == 0) * 1.0, sweeps)

    @classmethod
    def around(cls, variance: float, sweeps: int) -> "Prior":
        """Half at zero and half near a variance, with tails that make it about the mean."""
        shares = np.exp(-_DECAY * np.abs(_LOGS - math.log(variance)))
        shares[0] = total = shares.sum()
        return cls(shares / (2 * total), sweeps)

    def learn(self, scores: Array, hints: Hints | None) -> tuple["Prior", Beliefs]:
        """The next prior, and the posterior under it. The ``hints`` are for the listed columns."""
        shares = self.shares.copy()
        if hints is None:
            beliefs = learn_mixture(scores, COMPONENTS, shares, self.sweeps, None, RULES)
        else:
            beliefs = self._learn_with_hints(scores, shares, hints)
        return Prior(shares, self.sweeps, self.pooled), Beliefs(beliefs[0], beliefs[1])

    def _learn_with_hints(self, scores: Array, shares: Array, hints: Hints) -> Array:
        size, width, table = len(hints.kept), scores.shape[1], scores.copy()
        table[2, :size] *= ~hints.kept | hints.kept.all()  # They say nothing of the others.
        groups = np.unique(hints.groups, return_inverse=True)[1]
        together = max(size / (groups.max(initial=0) + 1), 1.0)
        if self.pooled is not None:  # Whole groups are far better evidence than their columns.
            sizes, counts, together = self.pooled
            table[2, size:] = 0
            table = np.hstack([table, [sizes**2, table[1, -1] + 0 * sizes, counts, sizes]])
        told = hints.positive, groups, together, width
        beliefs = learn_mixture(table, COMPONENTS, shares, self.sweeps, told, RULES)[:, :width]
        beliefs[:, :size][:, hints.kept] = 1
        beliefs[0, :size][hints.positive & (scores[3, :size] <= 0)] = 0
        return beliefs

    def having_seen(self, hints: Hints | None, scores: Array, listed: Array) -> "Prior":
        """With a pass's ``scores`` for the groups that are not listed. The hints are for all."""
        return self if hints is None else self._replace(pooled=hints.pool(scores, listed))
