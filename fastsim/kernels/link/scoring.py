"""Fisher scoring for log odds and log rates (McCullagh and Nelder, 1989)."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel

MAX_STEP = 8.0  # In log odds or log rate. A badly misfitted row's step would be unbounded.
MIN_VARIANCE = 1e-4  # Of a label that is surely right, whose weight could underflow.
MIN_EXPECTED = 1e-9  # Events. A row that was never at risk has none, and a solver needs a weight.
_SMALL_RISE = 1e-3  # Under it the secant is the tangent, to three digits.


@kernel("contract")
def score_logits(logits: Floats, targets: Floats, response: Floats, curvatures: Floats) -> None:
    """Write θ + (t - p) / c, and c = p (1 - p), which is raised so as to bound the step."""
    for i in range(len(logits)):
        chance = 1 / (1 + np.exp(-logits[i]))
        gradient = targets[i] - chance
        curvatures[i] = max(max(chance * (1 - chance), MIN_VARIANCE), abs(gradient) / MAX_STEP)
        response[i] = logits[i] + gradient / curvatures[i]


@kernel("contract")
def score_rates(
    log_rates: Floats, targets: Floats, few: float, response: Floats, curvatures: Floats
) -> None:
    """As `score_logits` for log rates, given the expected counts μ in ``curvatures``.

    Newton's c = μ would crawl towards a count that is far below μ, and overshoot one far above. So
    beyond a ``few`` events c is the secant's, whose step is log(t / μ). The gradient is unchanged.
    """
    for i in range(len(log_rates)):
        gradient = targets[i] - curvatures[i]
        rise = gradient / (curvatures[i] + few)
        secant = rise / np.log1p(rise) if abs(rise) > _SMALL_RISE else 1.0
        curvatures[i] = max(max(secant * curvatures[i], MIN_EXPECTED), gradient / MAX_STEP)
        response[i] = log_rates[i] + gradient / curvatures[i]


@kernel("reassoc", "contract")
def move_towards(goals: Floats, errors: Floats, weights: Floats, values: Floats) -> float:
    """Move each value by log(1 + δ) of its gap δ. Return Σ w δ² over Σ w errors².

    A step δ asks for 1 + δ times the odds or the rate, and exp δ would overshoot (Bach, 2010).
    """
    moved = noise = 0.0
    for i in range(len(values)):
        gap = goals[i] - values[i]
        moved += weights[i] * gap * gap
        noise += weights[i] * errors[i] * errors[i]
        values[i] += np.copysign(np.log1p(abs(gap)), gap)
    return moved / noise
