"""The law of the effects: a point mass at zero and centred normals, with shares learnt by EM."""

import math
from typing import NamedTuple

import numpy as np

from .._support.types import Array
from ..kernels.prior import learn_mixture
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

    def learn(self, scores: Array) -> tuple["Prior", Beliefs]:
        """The next prior, and the posterior under it. See `kernels.prior` for the table."""
        shares = self.shares.copy()
        beliefs = learn_mixture(scores, COMPONENTS, shares, self.sweeps, RULES)
        return Prior(shares, self.sweeps), Beliefs(beliefs[0], beliefs[1])
