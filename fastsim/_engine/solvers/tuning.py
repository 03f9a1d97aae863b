"""The penalty of ridge regression, by its marginal likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...kernels.records import MIN_NOISE

_RATIO = 4.0  # Between the penalties that are tried. A parabola finds the best from three.
_MAX_TRIES = 12  # In either direction. That spans R² from 1e-7 to within 1e-7 of one.


class RidgeTerms(NamedTuple):
    """What the marginal likelihood of ridge regression depends on."""

    log_det: float  # Of M.
    penalized_squares: float


RidgePath = Callable[[float], RidgeTerms]
"""From the penalty σ² / d, which is the same on every column."""


class TunedRidge(NamedTuple):
    noise_var: float
    effect_var: float


def tune_ridge(path: RidgePath, n: int, p: int) -> TunedRidge:
    """Minimise (n - 1) log(penalised squares / n) + log det M over the penalty (MacKay, 1992).

    The penalty p 4ᵏ gives R² the odds 4⁻ᵏ. With few rows the likelihood is nearly flat out to no
    noise at all, so unlike him we give R² a uniform prior.
    """
    deviances: dict[int, float] = {}
    squares: dict[int, float] = {}

    def cost(k: int) -> float:
        if k not in deviances:
            log_det, squares[k] = path(p * _RATIO**k)
            usable = squares[k] > 0  # Rounding can leave it negative, or NaN.
            deviances[k] = (n - 1) * math.log(squares[k] / n) + log_det if usable else math.inf
        return deviances[k] + 4 * math.log(math.cosh(k * math.log(_RATIO) / 2))

    step = -1 if cost(-1) < cost(0) else 1
    k = min(step, 0)
    while abs(k) < _MAX_TRIES and (cost(k + step) < cost(k) or cost(k) == math.inf):
        k += step
    below, at, above = cost(k - 1), cost(k), cost(k + 1)
    shift = 0.0
    square = squares[k]
    if at <= min(below, above) and 2 * at < below + above < math.inf:
        shift = (below - above) / (2 * (below + above - 2 * at))
        neighbour = k + 1 if shift > 0 else k - 1
        square *= (squares[neighbour] / square) ** abs(shift)
    noise_var = max(MIN_NOISE, square / (n - 1))
    return TunedRidge(noise_var, noise_var / (p * _RATIO ** (k + shift)))
