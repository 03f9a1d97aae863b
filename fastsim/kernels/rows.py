"""What an iteration does to each row: hold it out, judge it, and weigh it for the next solve.

Working weights have mean one, and a sample's own weights sum to one. ``rest`` is one less a
row's leverage.
"""

import numpy as np

from .._types import Array
from ._jit import kernel

LEAST_KEPT = 0.5  # A first-order correction for freedom is not trusted beyond a factor of two.


@kernel("reassoc", "contract")
def residual_sums(response: Array, weights: Array, residual: Array, rest: Array) -> tuple:
    """Σ (w e)², Σ w rest, Σ w e z and Σ w², for the response z and the residual e."""
    variance = information = misfit = doubled = 0.0
    for i in range(len(residual)):
        pull = weights[i] * residual[i]
        variance += pull * pull
        information += weights[i] * rest[i]
        misfit += pull * response[i]
        doubled += weights[i] * weights[i]
    return variance, information, misfit, doubled


@kernel("reassoc", "contract")
def leave_one_out(
    response: Array, weights: Array, residual: Array, rest: Array, freedom: float, trusted: Array
) -> tuple:
    """The index of each row in a fit without it, and its weight in the link: ``trusted * rest``.

    ``freedom`` more degrees of freedom are shared among the rows by weight. The intercept stays as
    it is: refitted, it would fall as the row's own response rises, and a link could read the
    response from that. Also returns the mean leverage, and the mean squared error.
    """
    n = len(response)
    out, leverage, square = np.empty((2, n)), 0.0, 0.0
    for i in range(n):
        share = weights[i] / n
        error = residual[i] * (1 - share) / (rest[i] * max(1 - freedom * share, LEAST_KEPT))
        out[0, i], out[1, i] = response[i] - error, trusted[i] * rest[i]
        leverage += share * (1 - rest[i])
        square += (share * error) * (share * error) * n
    return out, leverage, square


@kernel("reassoc", "contract")
def huber_loss(errors: Array, weights: Array, corner: float) -> tuple:
    """The mean of a loss that is the square up to ``corner`` scales and linear beyond; the scale.

    The scale is a mean absolute error, clipped twice at three times its last value. Unlike a
    median, it does not vanish when most errors do.
    """
    bound, loss, scale = np.inf, 0.0, 0.0
    for _ in range(3):
        scale = 0.0
        for i in range(len(errors)):
            size = abs(errors[i])
            scale += weights[i] * (size if size < bound else bound)
        scale *= 1.2533141373155001  # √(π/2) makes it a standard deviation, under normal noise.
        bound = 3 * scale
    bound = corner * scale
    for i in range(len(errors)):
        size = abs(errors[i])
        inner = size if size < bound else bound
        loss += weights[i] * inner * (2 * size - inner)
    return loss, scale


@kernel("reassoc", "contract")
def weigh_rows(
    errors: Array, slopes: Array, weights: Array, corner: float, floor: float, before: Array
) -> tuple:
    """Three rows for a Gauss-Newton step: weights times Huber's, working weights, and leads.

    A row's working response is its index plus its lead times its error. ``floor``, a share of the
    mean squared slope, damps the step where the link is flat. Also returns the χ² distance of the
    working weights from those ``before``.
    """
    n = len(errors)
    out, level, total, drift = np.empty((3, n)), 0.0, 0.0, 0.0
    for i in range(n):
        size = abs(errors[i])
        out[0, i] = weights[i] * (corner / size if size > corner else 1.0)
        level += weights[i] * slopes[i] * slopes[i]
    for i in range(n):
        information = slopes[i] * slopes[i] + floor * level
        out[1, i], out[2, i] = out[0, i] * information, slopes[i] / information
        total += out[1, i]
    for i in range(n):
        out[1, i] = weight = out[1, i] * (n / total)
        drift += 2 * (weight - before[i]) * (weight - before[i]) / (weight + before[i] + 1e-300)
    return out, drift / n


@kernel("reassoc", "contract")
def working_response(
    y: Array, fitted: Array, index: Array, leads: Array, weights: Array, rest: Array
) -> tuple:
    """Two rows: index + leads (y - fitted) less its mean, and the residual that it should leave.

    Also returns the first one's variance.
    """
    n = len(y)
    out, mean, variance = np.empty((2, n)), 0.0, 0.0
    for i in range(n):
        step = leads[i] * (y[i] - fitted[i])
        out[0, i], out[1, i] = index[i] + step, step * rest[i]
        mean += weights[i] * out[0, i] / n
    for i in range(n):
        out[0, i] -= mean
        variance += weights[i] * out[0, i] * out[0, i] / n
    return out, variance


@kernel("reassoc", "contract")
def count_far(columns: Array, weights: Array, fence: float) -> Array:
    """For each row, the share of the varying columns in which it is over ``fence`` deviations out."""
    n = len(weights)
    shares, varying = np.zeros((1, n)), 0.0
    for j in range(len(columns)):
        origin, mean, square = columns[j, 0], 0.0, 0.0
        for i in range(n):
            mean += weights[i] * (columns[j, i] - origin)
        for i in range(n):
            gap = columns[j, i] - origin - mean
            square += weights[i] * gap * gap
        if square > 0:
            varying += 1
            for i in range(n):
                gap = columns[j, i] - origin - mean
                shares[0, i] += 1.0 if gap * gap > fence * fence * square else 0.0
    for i in range(n):
        shares[0, i] /= max(varying, 1.0)
    return shares[0]
