"""What an iteration does to each row: hold it out, and weigh it for the next solve."""

import numpy as np

from .._support.types import Array
from ._jit import kernel
from .records import LEAST_KEPT, LEAST_NOISE, TINY, Regression, Review, Rows, Rules, Solution


@kernel("reassoc", "contract", callee=True)
def score_noise(rows: Rows, weights: Array, residual: Array, rest: Array) -> tuple:
    """The noise under which idle columns score as they should, whatever each row's variance.

    It is the variance of a column's weighted sum of residuals over the information that the sum
    carries. Also returns that information, and the factor by which groups raised the variance,
    which is Moulton's.
    """
    variance = information = clustered = 0.0
    for i in range(len(residual)):
        variance += (weights[i] * residual[i]) * (weights[i] * residual[i])
        information += weights[i] * rest[i]
    sums = np.zeros((1, len(rows.groups)))
    for i in range(len(rows.groups)):
        pull = weights[i] * residual[i]
        clustered += 2 * pull * sums[0, rows.groups[i]]
        sums[0, rows.groups[i]] += pull
    effect = 1 + rows.likeness * clustered / variance if clustered > 0 else 1.0
    return max(effect * variance / information, LEAST_NOISE), information, effect


@kernel("reassoc", "contract")
def hold_out(
    rows: Rows, regression: Regression, solution: Solution, freedom: float, on_folds: Array
) -> tuple:
    """Two rows: the index of each row in a fit without it, and its weight in the link; and a blur.

    The variances have seen the row. ``freedom`` is the degrees of freedom that they took, and each
    error grows by the row's share of those. The intercept stays as it is: refitted, it would fall
    as the row's own response rises, and a link could read the response from that. ``on_folds``
    holds errors to take instead of leave-one-out's, where they are not NaN. It may be empty.
    """
    response, weights, rest, n = regression.response, regression.weights, solution.rest, len(rows.y)
    freedom *= score_noise(rows, weights, solution.residual, rest)[2]
    out, leverage, square = np.empty((2, n)), 0.0, 0.0
    for i in range(n):
        share = weights[i] / n
        error = solution.residual[i] * (1 - share) / rest[i]
        if len(on_folds) and on_folds[i] == on_folds[i]:
            error = on_folds[i]
        error /= max(1 - freedom * share, LEAST_KEPT)
        out[0, i], out[1, i] = response[i] - error, regression.trusted[i] * rest[i]
        leverage += share * (1 - rest[i])
        square += (share * error) * (share * error) * n
    # Rows with one x have held-out indexes that fall as their own y rises. That pattern is √h
    # times as fine as the index is uncertain, so a link must not follow such detail. Where the fit
    # nearly interpolates, rows share no index, and blurring would only flatten the link.
    left = (1 - leverage) * (1 - leverage)
    return out, leverage * left * left * square


@kernel("reassoc", "contract")
def linearize(
    rows: Rows, seen: Review, rest: Array, before: Regression, most_drift: float, rules: Rules
) -> tuple:
    """The regression whose solution is one Gauss-Newton step, and whether its weights are new.

    The step is under Huber's weights, and under the spline once that has clearly beaten the line.
    The weights from ``before`` stay unless their χ² distance from the new ones exceeds
    ``most_drift``. Each row's step is then stretched to pull as the new weight would.
    """
    n, linked = len(rest), seen.evidence > (0.0 if before.linked else rules.link_evidence)
    out, errors, slopes = np.empty((4, n)), seen.rows[1 if linked else 0], seen.rows[3]
    response, weights, trusted, residual = out[0], out[1], out[2], out[3]
    # With two values there are no tails, and the rows that are hard to predict say the most.
    corner = rules.weight_corner * seen.scale if rows.high == np.inf else np.inf
    floor = total = drift = mean = spread = 0.0
    for i in range(n):
        size = abs(errors[i])
        trusted[i] = rows.weights[i] * (corner / size if size > corner else 1.0)
        floor += rules.slope_floor * rows.weights[i] * slopes[i] * slopes[i]
    for i in range(n):
        weights[i] = trusted[i] * (slopes[i] * slopes[i] + floor if linked else 1.0)
        total += weights[i] / n
    for i in range(n):
        new, old = weights[i] / total, before.weights[i]
        weights[i] = new
        drift += 2 * (new - old) * (new - old) / (new + old + TINY) / n
    renewed, (center, level, slope) = drift >= most_drift, seen.line
    for i in range(n):
        index, old = seen.index[i], before.weights[i]
        if linked:
            step = (rows.y[i] - seen.rows[2, i]) * slopes[i] / (slopes[i] * slopes[i] + floor)
        else:  # The response is then y itself, whatever scale the index had.
            index = level + slope * (index - center)
            step = rows.y[i] - index
        if not renewed:
            step *= min(weights[i] / (old + TINY), rules.most_stretch)
            weights[i] = old
        response[i], residual[i] = index + step, step * rest[i]
        mean += weights[i] * response[i] / n
    for i in range(n):
        response[i] -= mean
        spread += weights[i] * response[i] * response[i] / n
    noise = score_noise(rows, weights, residual, rest)[0]
    return Regression(response, weights, trusted, noise, max(spread, noise), linked), renewed
