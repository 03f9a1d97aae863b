"""Far tails by the saddlepoint approximation (Barndorff-Nielsen, 1990), as normal scores.

For a sum S with the cumulant function K, let K′(t) = s, w² = 2 (t s - K(t)) and v² = t² K″(t).
Then P(S ≥ s) is the normal tail beyond w + log(v / w) / w.
"""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel

_N_BINS = 16  # Of a variable's range. Counts and flags then have a bin for each value.
_OFFSET = 0.618  # Of a bin. No evenly spaced values then lie on an edge, for rounding to decide.
_COUNT, _MEAN = 0, 1  # The rows of a histogram.
_MAX_STEPS = 60  # Newton's method needs about five. Doubling and halving take more, near the edge.
_TOLERANCE = 1e-6  # Of K′(t). The tail errs by its square.
_NEAR_MEAN = 1e-3  # Of w. The formula is 0 / 0 there.


@kernel("contract", callee=True)
def _normal_score(t: float, s: float, cumulant: float, curvature: float) -> float:
    """At the edge of S's range v vanishes, so it counts as at least w or one, whichever is less.

    The tail is then about Chernoff's bound, which is exact there.
    """
    w = np.sqrt(2 * max(t * s - cumulant, 0.0))
    if w < _NEAR_MEAN:
        return 0.0
    v = max(t * np.sqrt(curvature), min(w, 1.0))
    return float(w + np.log(v / w) / w)


@kernel("reassoc", "contract", callee=True)
def histogram(values: Floats, copies: Floats) -> Floats:
    """The share of the rows in each bin, and their mean, at mean zero and variance one overall."""
    low = high = values[0]
    count = mean = square = 0.0
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
        count += copies[i]
        mean += copies[i] * values[i]
    mean /= count
    out = np.zeros((2, _N_BINS))
    per_unit = (_N_BINS - 1) / (high - low) if high > low else 0.0
    for i in range(len(values)):
        place = int((values[i] - low) * per_unit + _OFFSET)
        out[_COUNT, place] += copies[i]
        out[_MEAN, place] += copies[i] * (values[i] - mean)
        square += copies[i] * (values[i] - mean) * (values[i] - mean)
    for place in range(_N_BINS):
        if out[_COUNT, place] and square:
            out[_MEAN, place] /= out[_COUNT, place] * np.sqrt(square / count)
        out[_COUNT, place] /= count
    return out


@kernel("contract", callee=True)
def _resampled_cumulants(fixed: Floats, drawn: Floats, t: float) -> tuple[float, float, float]:
    """K, K′ and K″ of one row's product, with the variance within the bins as a normal term."""
    cumulant = slope = curvature = 0.0
    of_fixed = of_drawn = 0.0
    for a in range(_N_BINS):
        share, x = fixed[_COUNT, a], fixed[_MEAN, a]
        of_fixed += share * x * x
        of_drawn += drawn[_COUNT, a] * drawn[_MEAN, a] * drawn[_MEAN, a]
        if not share:
            continue
        peak = max(t * x * drawn[_MEAN, 0], t * x * drawn[_MEAN, -1])
        total = first = second = 0.0
        for b in range(_N_BINS):
            if drawn[_COUNT, b]:
                term = x * drawn[_MEAN, b]
                tilted = drawn[_COUNT, b] * np.exp(t * term - peak)
                total += tilted
                first += tilted * term
                second += tilted * term * term
        cumulant += share * (peak + np.log(total))
        slope += share * first / total
        curvature += share * max(second / total - (first / total) * (first / total), 0.0)
    within = max(1 - of_fixed * of_drawn, 0.0)
    return cumulant + within * t * t / 2, slope + within * t, curvature + within


@kernel("contract", callee=True)
def resampled_z(fixed: Floats, drawn: Floats, n: float, z: float) -> float:
    """For S = Σ xᵢ Uᵢ at z deviations: x is ``fixed``, and each U is ``drawn`` with replacement.

    Both are a `histogram` of n rows. Permutations draw without replacement, which can only shorten
    the tails (Hoeffding, 1963).
    """
    s = abs(z) / np.sqrt(n)
    sign = 1.0 if z > 0 else -1.0
    low, high = 0.0, np.inf
    t = s
    cumulant = curvature = 0.0
    for step in range(_MAX_STEPS):
        cumulant, slope, curvature = _resampled_cumulants(fixed, drawn, sign * t)
        gap = sign * slope - s
        if abs(gap) <= _TOLERANCE * s or step == _MAX_STEPS - 1:
            break
        low, high = (low, t) if gap > 0 else (t, high)
        t = min(t - gap / (curvature + _TOLERANCE), 2 * t)
        if not low < t < high:
            t = (low + high) / 2
    return _normal_score(t, n * s, n * cumulant, n * curvature)


@kernel("contract")
def quadratic_z(eigenvalues: Floats, s: float) -> float:
    """For S = Σ λₖ χ²ₖ, with rising λ that sum to zero, at a positive s (Kuonen, 1999)."""
    low, high = 0.0, 1 / (2 * eigenvalues[-1])
    t = high / 2
    cumulant = curvature = 0.0
    for step in range(_MAX_STEPS):
        gap = -s
        cumulant = curvature = 0.0
        for value in eigenvalues:
            room = 1 - 2 * t * value
            cumulant -= np.log(room) / 2
            gap += value / room
            curvature += 2 * (value / room) * (value / room)
        if abs(gap) <= _TOLERANCE * s or step == _MAX_STEPS - 1:
            break
        low, high = (low, t) if gap > 0 else (t, high)
        t -= gap / curvature
        if not low < t < high:
            t = (low + high) / 2
    return _normal_score(t, s, cumulant, curvature)
