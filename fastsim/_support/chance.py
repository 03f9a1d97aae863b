"""Chance levels for the scores of null columns, and the gain from exceeding them."""

import math

_SURE_EXCESS = 2.5  # Standard errors. Noise passes that once in 160 fits.


def chance_score(p: int) -> float:
    """A z-score that the largest of p null columns seldom exceeds."""
    return math.sqrt(2 * math.log(p)) + 0.5


def ridge_gain(excess: float, p: int, n_rows: float) -> float:
    """The share of the loss that ridge regression removes, by p independent columns whose squared
    scores exceed noise's by that share.
    """
    return p / n_rows * excess**2 / (1 + abs(excess))


def chance_excess(p: float) -> float:
    """A share by which the squared scores of p independent null columns seldom exceed one."""
    return _SURE_EXCESS * math.sqrt(2 / p)
