"""What the links of Fisher scoring share (McCullagh and Nelder, 1989)."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..noise import estimate_noise
from ..records import Line, LinkFit, Observations, WorkingResponse

FLAT = 1e-24  # An index with less variance is constant, but for rounding.
MAX_STEP = 8.0  # In log odds or log rate. A row that is surely wrong would ask for any length.
MIN_BEND = 1.0  # A deviance: half the cost of one parameter. A spline with less is the line.


@kernel(callee=True)
def observing(observations: Observations, response: Floats) -> Observations:
    """The same rows, with a working response for y."""
    return Observations(
        y=response,
        weights=observations.weights,
        validation_weights=observations.validation_weights,
        copies=observations.copies,
        n_rows=observations.n_rows,
        n_effective=observations.n_effective,
        low=-np.inf,
        high=np.inf,
    )


@kernel("contract", callee=True)
def bends_from(line: Line, step: LinkFit) -> Floats:
    """The spline of a step, less the likelihood's line and not the step's own."""
    bends = step.bends
    last_knot = len(step.knots) - 1
    for k in range(len(bends)):
        abscissa = 0.0
        for near in range(k - 2, k + 1):
            abscissa += step.knots[min(max(near, 0), last_knot)] / 3
        bends[k] += step.line.level + step.line.slope * (abscissa - step.line.center)
        bends[k] -= line.level + line.slope * (abscissa - line.center)
    return bends


@kernel("reassoc", "contract", callee=True)
def as_working(
    observations: Observations,
    response: Floats,
    weights: Floats,
    residual: Floats,
    one_minus_leverage: Floats,
    uses_spline: bool,
) -> WorkingResponse:
    """The ``response`` is centred and the ``weights`` are scaled, both in place."""
    total = mean = variance = 0.0
    for i in range(len(response)):
        total += weights[i]
        mean += weights[i] * response[i]
    for i in range(len(response)):
        weights[i] *= observations.n_rows / total
        response[i] -= mean / total
        variance += weights[i] * response[i] * response[i] / observations.n_rows
    noise_var = estimate_noise(weights, observations.copies, residual, one_minus_leverage).variance
    return WorkingResponse(
        response, weights, observations.weights, noise_var, max(variance, noise_var), uses_spline
    )
