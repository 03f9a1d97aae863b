"""The passes over the rows between two runs of propagation: holding out, and the next response."""

import math

import numpy as np

from .._support.types import Floats
from ._jit import kernel
from .rounding import MIN_LOSS, TINY
from .settings import MIN_FREE_SHARE, SLOPE_FLOOR

_STUDENT_DFS = 16.0, 8.0, 4.0, 2.0  # Halving them about doubles the weights' spread.
_N_SCALE_STEPS = 3  # Of EM for Student's scale, from the last one.


@kernel("reassoc", "contract")
def leave_one_out(
    response: Floats,
    weights: Floats,
    copies: Floats,
    fitted: Floats,
    one_minus_leverage: Floats,
    search_share: float,
    unit: float,
    index: Floats,
    error_vars: Floats,
) -> None:
    """Write each row's index in a fit without it: its response less e / b (Rad and Maleki, 2020).

    They have b = 1 - h. Here the sites have seen the row too, so b is also multiplied by one less
    the row's share of their degrees of freedom: ``search_share`` for each unit of weight. The
    intercept stays as it is: refitted, it would fall as the row's own response rises. The index is
    multiplied by ``unit``.

    Holding a row out moves its index against its own y, by the share 1 - b of its error. A link
    that resolved so small a shift would read y from it. So the index is given the error variance
    (1 - b) (e / b)², which is what the fit's own uncertainty comes to. Where the fit nearly
    interpolates, smoothing would only flatten the link, so that is multiplied by (1 - mean h)⁴.
    """
    total = free = 0.0
    for i in range(len(index)):
        total += weights[i]
        free += weights[i] * one_minus_leverage[i]
    fading = (free / total) * (free / total) * (free / total) * (free / total)
    for i in range(len(index)):
        left = one_minus_leverage[i] * max(
            1 - search_share * weights[i] / copies[i], MIN_FREE_SHARE
        )
        error = unit * (response[i] - fitted[i]) / left
        index[i] = unit * response[i] - error * (1 - weights[i] / copies[i] / total)
        error_vars[i] = (1 - left) * error * error * fading


@kernel("reassoc", "contract")
def effective_rows(weights: Floats, copies: Floats, errors: Floats) -> float:
    """How many equally weighted rows would give as precise a mean: Σ w · Σ w e² / Σ w² e².

    If the errors ignore the weights, as in a survey, this is Kish's (1965) (Σ w)² / Σ w². If the
    weights are their precisions, it is the number of rows. So their kind need not be known.
    """
    total = plain = sandwich = 0.0
    for i in range(len(errors)):
        square = errors[i] * errors[i] + TINY
        total += weights[i]
        plain += weights[i] * square
        sandwich += weights[i] * weights[i] * square / copies[i]
    return total * plain / sandwich


@kernel("reassoc", "contract")
def fit_student(errors: Floats, weights: Floats, out: Floats) -> float:
    """Write the maximum-likelihood ν and ν s² of a t law (Lange, Little and Taylor, 1989).

    Returns the deviance that it gains on the normal law, for each unit of weight.
    """
    total = variance = 0.0
    for i in range(len(errors)):
        total += weights[i]
        variance += weights[i] * errors[i] * errors[i]
    variance = square = max(variance / total, MIN_LOSS)
    best = 0.0
    for k in range(len(_STUDENT_DFS)):
        df = _STUDENT_DFS[k]
        for _ in range(_N_SCALE_STEPS):
            pulled = mass = 0.0
            for i in range(len(errors)):
                weight = weights[i] / (df * square + errors[i] * errors[i])
                pulled += weight * errors[i] * errors[i]
                mass += weight
            square = max(pulled / mass, MIN_LOSS)
        logs = 0.0
        for i in range(len(errors)):
            logs += weights[i] * np.log(1 + errors[i] * errors[i] / (df * square))
        constant = 2 * (math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) - np.log(df / 2)
        gain = constant + 1 + np.log(variance / square) - (df + 1) * logs / total
        if gain <= best:
            break
        best = gain
        out[0], out[1] = df, df * square
    return best


@kernel("reassoc", "contract")
def through_link(
    index: Floats, values: Floats, slopes: Floats, response: Floats, weights: Floats
) -> float:
    """Turn a regression for the link's ``values`` f into one for its index η, in place.

    It is a Gauss-Newton step with Levenberg's damping. With a the root mean square of f′,
    g = f′ / a and c = (1 - δ) g² + δ, the response becomes a η + (response - f) g / c, and the
    weight is multiplied by c. Under a line nothing changes. Returns a.
    """
    total = square = 0.0
    for i in range(len(index)):
        total += weights[i]
        square += weights[i] * slopes[i] * slopes[i]
    rate = np.sqrt(square / total) + TINY
    for i in range(len(index)):
        rise = slopes[i] / rate
        curvature = (1 - SLOPE_FLOOR) * rise * rise + SLOPE_FLOOR
        response[i] = rate * index[i] + (response[i] - values[i]) * rise / curvature
        weights[i] *= curvature
    return float(rate)


@kernel("reassoc", "contract")
def normalize(response: Floats, weights: Floats, n_rows: float) -> float:
    """In place: weights that sum to the rows, and a response of mean zero and variance one.

    Returns the deviation that the response had.
    """
    total = mean = variance = 0.0
    for i in range(len(response)):
        total += weights[i]
        mean += weights[i] * response[i]
    mean /= total
    for i in range(len(response)):
        variance += weights[i] * (response[i] - mean) * (response[i] - mean)
    deviation = np.sqrt(variance / total) + TINY
    for i in range(len(response)):
        response[i] = (response[i] - mean) * (1 / deviation)
        weights[i] *= n_rows / total
    return float(deviation)
