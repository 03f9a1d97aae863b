"""Events at the rate h exp(η), with the baseline h at its likeliest in each risk set.

That leaves Cox's (1972) partial likelihood, and Breslow's (1974) hazard. Counts are the case of
one risk set, which holds every row: h is then the intercept of a Poisson regression.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from .._jit import kernel

MAX_LOG_RATE = 50.0  # On either side of zero. Squares and ratios of such rates stay finite.


class RiskSets(NamedTuple):
    """One for each time in each stratum, in order. A row is in its stratum's sets up to its own."""

    counts: Floats  # Of each row's events.
    last: Ints  # The number of each row's own set,
    shares: Floats  # and the share of that set's time for which the row is at risk.
    is_first: Mask  # For each set: whether it opens a stratum.


@kernel("contract", inline=True)
def _bounded(log_rate: float) -> float:
    return min(max(log_rate, -MAX_LOG_RATE), MAX_LOG_RATE)


@kernel("reassoc", "contract")
def expected_counts(
    sets: RiskSets, weights: Floats, log_rates: Floats, out: Floats, hazards: Floats
) -> float:
    """Write each row's expected count, and each set's hazard D / S. Return the log likelihood.

    D = Σ w count over the set's own rows, and S = Σ w share exp(η) over all that are at risk.
    The log likelihood is Σ w count η + Σ D log(D / S).
    """
    sums = np.zeros((3, len(hazards)))
    events, leaving, at_risk = sums[0], sums[1], sums[2]
    likelihood = 0.0
    for i in range(len(out)):
        log_rate = _bounded(log_rates[i])
        out[i] = np.exp(log_rate)
        own = np.uint32(sets.last[i])
        events[own] += weights[i] * sets.counts[i]
        leaving[own] += weights[i] * out[i]
        at_risk[own] += weights[i] * out[i] * sets.shares[i]
        likelihood += weights[i] * sets.counts[i] * log_rate
    later = 0.0
    for k in range(len(hazards) - 1, -1, -1):
        hazards[k] = 0.0
        if events[k] > 0:
            hazards[k] = events[k] / (at_risk[k] + later)
            likelihood += events[k] * np.log(hazards[k])
        later = 0.0 if sets.is_first[k] else later + leaving[k]
    earlier = events  # It takes the place of an array that is used up.
    for k in range(len(hazards)):
        earlier[k] = 0.0 if sets.is_first[k] else earlier[k - 1] + hazards[k - 1]
    for i in range(len(out)):
        own = np.uint32(sets.last[i])
        out[i] *= earlier[own] + sets.shares[i] * hazards[own]
    return likelihood


@kernel()
def add_before(values: Floats, is_first: Mask, out: Floats) -> None:
    """Write the sum of the earlier rows in each row's run.

    A difference of running sums would lose a stratum of small hazards beside one of large.
    """
    for k in range(len(values)):
        for j in range(values.shape[1]):
            out[k, j] = 0.0 if is_first[k] else out[k - 1, j] + values[k - 1, j]
