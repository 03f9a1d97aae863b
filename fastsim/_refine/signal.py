"""Whether y depends on X at all, at a level of about 5%."""

import math

import numpy as np
from scipy import special

from .sample import Sample
from .states import Run

_SPARSE_LEVEL = 0.025  # Half of the level. The next test has the other half.
_DENSE_DEVIANCE = 3.84  # Level 2.5%: under noise, ridge's is zero or χ² with one degree of freedom.
_HELD_OUT_DEVIANCE = 10.0  # Noise gained so much in under 1% of fits, on 50 to 1,000 rows.


def shows_signal(sample: Sample, runs: list[Run]) -> bool:
    """By the best column, by ridge regression's likelihood, or by a clear gain on held-out rows."""
    n = sample.n_effective
    freedom, square = max(n - 2, 1), min(float(np.abs(sample.moment).max()) ** 2, 1.0)
    chance = special.betainc(freedom / 2, 0.5, 1 - square)  # Of so high a correlation.
    if chance * sample.n_varying < _SPARSE_LEVEL:
        return True
    if not sample.rows.likeness and max(run.evidence for run in runs) > _DENSE_DEVIANCE:
        return True
    mean = n * math.log(sample.likelihood.loss_of_mean(sample.rows))
    best = min(state.deviance(sample) + 2 * state.price for run in runs for state in run.states)
    return mean - best > _HELD_OUT_DEVIANCE
