"""The law of the effects: a point mass at zero and centred normals, with shares learnt by EM."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.prior import learn_mixture
from .tune import T

# Close enough to mimic any smooth law, over all that float64 resolves beside a y of variance one.
_VARIANCES = np.append(0, 3.0 ** np.arange(-32, 30))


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
        return cls((_VARIANCES == 0) * 1.0, sweeps)

    @classmethod
    def around(cls, variance: float, sweeps: int) -> "Prior":
        """Half at zero and half near a variance, with tails that make it about the mean."""
        ratios = _VARIANCES[1:] / variance
        shares = np.minimum(ratios, 1 / ratios) ** T.dec
        return cls(np.concatenate(((0.5,), shares * (0.5 / shares.sum()))), sweeps)

    def learn(self, scores: Array) -> tuple["Prior", Beliefs]:
        """The next prior, and the posterior under it. See `kernels.prior` for the table."""
        shares = self.shares.copy()
        beliefs = learn_mixture(scores, _VARIANCES, shares, self.sweeps, T.seed)
        return Prior(shares, self.sweeps), Beliefs(beliefs[0], beliefs[1])
