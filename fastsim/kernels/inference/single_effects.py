"""The sum of single effects (SuSiE: Wang, Sarkar, Carbonetto and Stephens, 2020)."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from .._jit import kernel
from ..histogram import BIN_WIDTH
from ..prior import fast_exp
from ..rounding import TINY

MIN_SIGNAL = 4.0  # An effect's prior variance, in squared standard errors. Less is like none.
MIN_PURITY = 0.5  # The least correlation within a credible set, as in their paper.
MIN_PROBABILITY = 1e-4  # Of a member that is listed. No usual level could need a lesser one.
_NIL = 1e-30  # A lesser probability is zero. Its square could be subnormal, and those are slow.
_EMPTY = 2.0  # An effect with a smaller mean Bayes factor has found nothing.
_MAX_SWEEPS = 100  # Most take under ten.
_TOLERANCE = 0.01  # Of the length of the change in an effect's probabilities.
_NEGLIGIBLE = 0.01  # Standard errors. A smaller posterior mean is not taken off the scores.


class Scores(NamedTuple):
    """What the data say of the candidates, with the unpenalised columns projected out."""

    gram: Floats
    slopes: Floats  # Of the response on each alone.
    inverse_squares: Floats  # One over the Gram matrix's diagonal.
    precisions: Floats  # One over the variance of a slope. Zero rules the column out.
    positive: Mask  # Whether its effect cannot be negative.
    histogram: Floats  # Of the |z| of all other columns.
    n_columns: float  # In all.


class SingleEffects(NamedTuple):
    """Room for the effects: each field has a row for each."""

    probabilities: Floats  # That it lies on each candidate. The rest is elsewhere, or nowhere.
    means: Floats  # Of its size, if it lies there.
    elsewhere: Floats  # That it lies on one other column, in each bin of the histogram.


@kernel("reassoc", "contract", callee=True)
def _update_effect(
    data: Scores, slopes: Floats, taken: Floats, effects: SingleEffects, k: int
) -> float:
    """Fit effect k to the ``slopes`` that the others leave, and return its mean Bayes factor.

    Under the prior N(0, v), a column with the slope b and the precision q has the Bayes factor
    (1 + v q)^-½ exp(½ b² q · v q / (1 + v q)). Its weight is that times the prior odds, times the
    chance that no other effect has ``taken`` it. No column at all has the weight one. v is the
    likeliest, given where the effect lay before; or for a new one, given the best column.
    """
    probabilities, means, elsewhere = (
        effects.probabilities[k],
        effects.means[k],
        effects.elsewhere[k],
    )
    precisions = data.precisions
    m = len(slopes)
    mass = chi2 = precision = settled = 0.0
    for j in range(m):
        mass += probabilities[j]
        chi2 += probabilities[j] * slopes[j] * slopes[j] * precisions[j]
        precision += probabilities[j] * precisions[j]
        settled += taken[j] * taken[j]
    if not mass:
        mass = 1.0
        for j in range(m):
            if slopes[j] * slopes[j] * precisions[j] > chi2:
                chi2, precision = slopes[j] * slopes[j] * precisions[j], precisions[j]
    signal = max(chi2 / mass - 1, MIN_SIGNAL)
    prior_var = signal * mass / (precision + TINY)

    for j in range(m):
        means[j] = slopes[j]
        shrink = prior_var * precisions[j] / (1 + prior_var * precisions[j])
        is_wrong = data.positive[j] & (slopes[j] < 0)
        probabilities[j] = 0.0 if is_wrong else 0.5 * shrink * slopes[j] * slopes[j] * precisions[j]
    peak = total = 0.0
    for j in range(m):
        if probabilities[j] > peak:
            peak = probabilities[j]
    for j in range(m):
        prior = max(1 - taken[j], MIN_PROBABILITY) * (precisions[j] > 0)
        prior *= 2.0 * (slopes[j] > 0) if data.positive[j] else 1.0
        factor = fast_exp(probabilities[j] - peak) / np.sqrt(1 + prior_var * precisions[j])
        probabilities[j] = prior * factor
        total += probabilities[j]
    for b in range(len(elsewhere)):
        exponent = 0.5 * (BIN_WIDTH * b) * (BIN_WIDTH * b) * signal / (1 + signal) - peak
        elsewhere[b] = np.exp(exponent) / np.sqrt(1 + signal)
        total += data.histogram[b] * elsewhere[b]

    nowhere = np.exp(-peak) + TINY
    odds = (settled + 1) / max(data.n_columns - settled, 1.0)
    scale = odds / (nowhere + odds * total)
    for j in range(m):
        probabilities[j] = scale * probabilities[j] if scale * probabilities[j] > _NIL else 0.0
    for b in range(len(elsewhere)):
        elsewhere[b] *= scale
    return float(total / nowhere / data.n_columns)


@kernel("reassoc", "contract", callee=True)
def _shift(
    data: Scores, effects: SingleEffects, k: int, sign: float, slopes: Floats, taken: Floats
) -> None:
    """Count effect k among the others, or with a negative ``sign`` no longer."""
    m = len(slopes)
    for j in range(m):
        taken[j] += sign * effects.probabilities[k, j]
    for j in range(m):
        mean = sign * effects.probabilities[k, j] * effects.means[k, j]
        if mean * mean * data.precisions[j] > _NEGLIGIBLE * _NEGLIGIBLE:
            for other in range(m):
                slopes[other] -= mean * data.gram[j, other] * data.inverse_squares[other]


@kernel("reassoc", "contract")
def fit_single_effects(data: Scores, effects: SingleEffects, n_effects: int) -> int:
    """Update each effect in turn, from the first ``n_effects`` as they are. Return their number.

    We depart from SuSiE in four ways. Effects are added, while there is room, until one is empty.
    Each may lie nowhere. If the others have settled on s of the p columns, one more has the
    prior odds (s + 1) / (p - s), as under a uniform prior on their number (Scott and Berger, 2010).
    s is the sum of the squares of their probabilities. Last, sizes are not shrunk: a column with a
    wide error would otherwise leave part of its effect to one with a narrow error.

    Between two sweeps over all effects, only those that still move are updated.
    """
    room, m = effects.probabilities.shape
    slopes = np.empty(m)
    taken = np.empty(m)
    before = np.empty(m)
    for j in range(m):
        slopes[j] = data.slopes[j]
        taken[j] = 0.0
    for k in range(n_effects):
        _shift(data, effects, k, 1.0, slopes, taken)
    moves = np.zeros(room)
    sweeps_all = True
    for _ in range(_MAX_SWEEPS):
        change, factor = 0.0, np.inf
        for k in range(room):
            if k == n_effects:
                if factor <= _EMPTY or not sweeps_all:
                    break
                n_effects += 1
            if not sweeps_all and moves[k] < _TOLERANCE:
                continue
            _shift(data, effects, k, -1.0, slopes, taken)
            for j in range(m):
                before[j] = effects.probabilities[k, j]
            factor = _update_effect(data, slopes, taken, effects, k)
            _shift(data, effects, k, 1.0, slopes, taken)
            square = 0.0
            for j in range(m):
                gap = effects.probabilities[k, j] - before[j]
                square += gap * gap
            moves[k] = np.sqrt(square)
            change = max(change, moves[k])
        if sweeps_all and change < _TOLERANCE:
            break
        sweeps_all = change < _TOLERANCE
    return n_effects


@kernel()
def list_members(gram: Floats, probabilities: Floats, numbers: Ints, members: Ints) -> int:
    """List each effect's columns, the likeliest first, while all are correlated. Count them."""
    count = 0
    left = np.empty(len(gram))
    for k in range(len(probabilities)):
        first = count
        for j in range(len(gram)):
            left[j] = probabilities[k, j]
        while count < len(members):
            best, most = -1, MIN_PROBABILITY
            for j in range(len(gram)):
                if left[j] > most:
                    best, most = j, left[j]
            is_pure = best >= 0
            for other in members[first:count]:
                bar = MIN_PURITY * MIN_PURITY * gram[best, best] * gram[other, other]
                is_pure &= gram[best, other] * gram[best, other] >= bar
            if not is_pure:
                break
            numbers[count], members[count], left[best] = k, best, 0.0
            count += 1
    return count
