"""Events at the rate h exp(η), with the baseline h at its likeliest in each risk set.

That leaves Cox's (1972) partial likelihood, and Breslow's (1974) hazard. Counts are the case of
one risk set, which holds every row: h is then the intercept of a Poisson regression.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from .._jit import kernel

MAX_LOG_RATE = 50.0  # On either side of zero. Squares and ratios of such rates stay finite.
_SMALL_HAZARD = 0.05  # Under it, two terms of a series give a share to six digits.
_MAX_STEPS, _TOLERANCE = 40, 1e-7  # For a tied set's log hazard. Most take under five.


class RiskSets(NamedTuple):
    """A risk set for each time in each stratum, in order. A row is in ``first`` to ``last``."""

    counts: Floats  # The number of each row's events.
    first: Ints
    last: Ints
    ties: Floats  # 1 - 1 / d for one of d tied events, and zero for any other row.
    offsets: Floats  # Of the log rates.
    is_first: Mask  # For each set: whether it opens a stratum.


@kernel("contract", inline=True)
def _bounded(log_rate: float) -> float:
    return min(max(log_rate, -MAX_LOG_RATE), MAX_LOG_RATE)


@kernel("contract", inline=True)
def _mean_time(hazard: float) -> float:
    """1 / h - 1 / (exp h - 1): the share of a period that passes before its event, on average."""
    if hazard < _SMALL_HAZARD:
        return 1 / 2 - hazard / 12
    return 1 / hazard - 1 / np.expm1(hazard)


@kernel("reassoc", "contract", callee=True)
def _settle_ties(
    sets: RiskSets, weights: Floats, rates: Floats, events: Floats, others: Floats, hazards: Floats
) -> None:
    """Newton's steps on each log hazard, until its set expects as many events as it had.

    ``others`` is the sum of w exp(η) over those at risk, but for the tied events.
    """
    sums = np.empty((2, len(hazards)))
    expected, slopes = sums[0], sums[1]
    for _ in range(_MAX_STEPS):
        for k in range(len(hazards)):
            expected[k] = slopes[k] = hazards[k] * others[k]
        for i in range(len(rates)):
            if sets.ties[i] > 0:
                own, ties = np.uint32(sets.last[i]), sets.ties[i]
                hazard = hazards[own] * rates[i]
                lived = hazard * _mean_time(hazard)
                expected[own] += weights[i] * (hazard * (1 - ties) + lived * ties)
                slope = hazard * (1 - ties) + (hazard - lived) * (1 - lived) * ties
                slopes[own] += weights[i] * slope
        longest = 0.0
        for k in range(len(hazards)):
            if events[k] > 0:
                step = min(max((events[k] - expected[k]) / slopes[k], -0.5), 4.0)
                hazards[k] *= 1 + step
                longest = max(longest, abs(step))
        if longest * longest < _TOLERANCE * _TOLERANCE:
            break


@kernel("reassoc", "contract")
def expected_counts(
    sets: RiskSets, weights: Floats, log_rates: Floats, out: Floats, hazards: Floats, excess: Floats
) -> float:
    """Write each row's expected count, and each set's hazard λ. Return the log likelihood.

    In a set, a row has the hazard h = λ exp(η). One with no event there adds -h, and a lone event
    adds log h - h. One of d tied events adds 1 / d of that, and 1 - 1 / d of log(1 - exp(-h)),
    the likelihood of times in periods (Prentice and Gloeckler, 1978). For small h this is
    Efron's (1977) share (d + 1) / 2d of the time. Each event also adds one.

    The curvature in η is the expected count less its ``excess``, which only a tied event has.
    """
    sums = np.zeros((4, len(hazards)))
    events, moving, at_risk, tied = sums[0], sums[1], sums[2], sums[3]
    likelihood = 0.0
    has_ties = False
    for i in range(len(out)):
        log_rate = _bounded(log_rates[i] + sets.offsets[i])
        out[i] = np.exp(log_rate)
        own, first, risk = np.uint32(sets.last[i]), np.uint32(sets.first[i]), weights[i] * out[i]
        events[own] += weights[i] * sets.counts[i]
        moving[own] += risk
        if not sets.is_first[first]:
            moving[first] -= risk
        if sets.ties[i] > 0:
            has_ties = True
            tied[own] += risk * (1 - sets.ties[i] / 2)
        else:
            at_risk[own] += risk
        likelihood += weights[i] * sets.counts[i] * log_rate
    later = 0.0
    for k in range(len(hazards) - 1, -1, -1):
        at_risk[k] += max(later, 0.0)
        hazards[k] = events[k] / (at_risk[k] + tied[k]) if events[k] > 0 else 0.0
        later = 0.0 if sets.is_first[k] else later + moving[k]
    if has_ties:
        _settle_ties(sets, weights, out, events, at_risk, hazards)
    earlier = moving  # It takes the place of an array that is used up.
    for k in range(len(hazards)):
        earlier[k] = 0.0 if sets.is_first[k] else earlier[k - 1] + hazards[k - 1]
        if events[k] > 0:
            likelihood += events[k] * np.log(hazards[k])
    for i in range(len(out)):
        own, ties = np.uint32(sets.last[i]), sets.ties[i]
        hazard = out[i] * hazards[own]
        out[i] *= earlier[own] - earlier[np.uint32(sets.first[i])]
        excess[i] = 0.0
        if ties > 0 and hazard > 0:
            lived = hazard * _mean_time(hazard)
            excess[i] = ties * (lived - (hazard - lived) * (1 - lived))
            likelihood += weights[i] * ties * (lived + np.log(-np.expm1(-hazard) / hazard))
            hazard += ties * (lived - hazard)
        out[i] += hazard
    return likelihood


@kernel()
def add_before(values: Floats, is_first: Mask, out: Floats) -> None:
    """Write the sum of the earlier rows in each row's run.

    A difference of running sums would lose a stratum of small hazards beside one of large.
    """
    for k in range(len(values)):
        for j in range(values.shape[1]):
            out[k, j] = 0.0 if is_first[k] else out[k - 1, j] + values[k - 1, j]
