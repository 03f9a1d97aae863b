"""The tail of a weighted sum of 0/1 outcomes, where the normal approximation is far too small."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel

MIN_Z = 2.0  # Nearer the mean the normal law serves (Dey and others, 2017).
_MAX_STEPS = 60  # Newton's method needs about six. Doubling and halving take more, near the edge.
_TOLERANCE = 1e-9  # Of the saddlepoint.


@kernel("reassoc", "contract")
def saddlepoint_z(terms: Floats, chances: Floats, copies: Floats, score: float) -> float:
    """The normal score with the upper tail of S = Σ aᵢ (yᵢ - pᵢ), at a positive ``score``.

    With S's cumulant function K, let K′(t) = score, w² = 2 (t score - K(t)) and v² = t² K″(t). The
    result is w + log(v / w) / w (Barndorff-Nielsen, 1990; for rare variants, Dey and others, 2017).
    The sums are over all copies of a row. At the edge of S's range v vanishes, so it counts as at
    least one: the tail is then about Chernoff's bound, which is exact there. Beyond, z is infinite.
    """
    largest = variance = 0.0
    for i in range(len(terms)):
        term, chance = terms[i], chances[i]
        largest += copies[i] * (max(term, 0.0) - term * chance)
        variance += copies[i] * term * term * chance * (1 - chance)
    if score > largest * (1 + _TOLERANCE):
        return np.inf
    low, high = 0.0, np.inf
    t = score / variance
    curvature = variance
    for _ in range(_MAX_STEPS):
        gap = -score
        curvature = 0.0
        for i in range(len(terms)):
            term, chance = terms[i], chances[i]
            tilted = chance / (chance + (1 - chance) * np.exp(-t * term))
            gap += copies[i] * term * (tilted - chance)
            curvature += copies[i] * term * term * tilted * (1 - tilted)
        if abs(gap) < _TOLERANCE * score:
            break
        low, high = (low, t) if gap > 0 else (t, high)
        t -= gap / curvature
        if not low < t < high:
            t = (low + high) / 2 if high < np.inf else 2 * low
    cumulant = 0.0
    for i in range(len(terms)):
        x, chance = t * terms[i], chances[i]
        peak = max(x, 0.0)
        mixed = chance * np.exp(x - peak) + (1 - chance) * np.exp(-peak)
        cumulant += copies[i] * (peak + np.log(mixed) - x * chance)
    w = np.sqrt(2 * max(t * score - cumulant, _TOLERANCE))
    v = max(t * np.sqrt(curvature), 1.0)
    return float(w + np.log(v / w) / w)
