"""The binomial likelihood: a logistic line of an index, a spline of it, and the step under them.

y is two-valued, as `Rows` has it. Fits aim at Platt's targets, which lie one row's worth inside
zero and one, so that separable classes leave every log odds finite.
"""

import numpy as np

from .._support.types import Array
from ._jit import kernel
from .records import Regression, Review, Rows, Rules
from .rows import score_noise
from .spline import review

_LONGEST_STEP = 8.0  # In log odds. A row that is surely wrong would otherwise ask for any length.
_LEAST_WEIGHT = 1e-4  # Of a row that is surely right, whose weight could underflow.
_MOST_NEWTON = 40  # Steps for the line. It needs about six, and more only for separable classes.
_SPLINE_STEPS = 3  # From the line. They leave a few hundredths of a unit of deviance.
_FLAT = 1e-24  # An index with less variance is constant, but for rounding.
_CONVERGED = 1e-7  # Mean deviance that a step would still gain. Its square is left after it.


@kernel(callee=True)
def _targets(rows: Rows) -> tuple:
    """Of each row; the share of the upper class; and its entropy."""
    share, doubled = -rows.low / (rows.high - rows.low), 0.0
    for i in range(len(rows.y)):
        doubled += rows.weights[i] * rows.weights[i]
    low, high = 1 / ((1 - share) / doubled + 2), 1 - 1 / (share / doubled + 2)
    targets = np.empty((1, len(rows.y)))[0]
    for i in range(len(targets)):
        targets[i] = high if rows.y[i] > 0 else low
    return targets, share, -share * np.log(share) - (1 - share) * np.log(1 - share)


@kernel("contract", inline=True)
def _gap_and_weight(odds: float, target: float) -> tuple:
    """The gradient and the curvature of one row's likelihood. The second bounds their ratio."""
    chance = 1 / (1 + np.exp(-odds))
    gap = target - chance
    return gap, max(max(chance * (1 - chance), _LEAST_WEIGHT), abs(gap) / _LONGEST_STEP)


@kernel("reassoc", "contract", callee=True)
def _fit_logistic(
    index: Array, targets: Array, weights: Array, share: float, steepest: float
) -> tuple:
    """The mean index, the log odds there, and the slope, which is never negative."""
    total = center = 0.0
    for i in range(len(index)):
        total += weights[i]
        center += weights[i] * index[i]
    center, flat = center / total, np.log(share / (1 - share))
    level, slope = flat, 0.0
    for _ in range(_MOST_NEWTON):
        pull = turn = mass = lever = inertia = 0.0
        for i in range(len(index)):
            gap = index[i] - center
            error, weight = _gap_and_weight(level + slope * gap, targets[i])
            pull += weights[i] * error
            turn += weights[i] * error * gap
            mass += weights[i] * weight
            lever += weights[i] * weight * gap
            inertia += weights[i] * weight * gap * gap
        inertia -= lever * lever / mass
        step = (turn - lever * pull / mass) / inertia if inertia > _FLAT * mass else 0.0
        step = min(step, steepest - slope)
        level, slope = level + (pull - lever * step) / mass, slope + step
        if step * step * inertia + pull * pull / mass < _CONVERGED * total:
            break
    return (center, level, slope) if slope > 0 else (center, flat, 0.0)


@kernel("reassoc", "contract", callee=True)
def _judge(rows: Rows, odds: Array, entropy: float) -> float:
    """Turn log odds into errors. Return exp(mean deviance, less that of the classes' shares)."""
    loss = 0.0
    for i in range(len(odds)):
        own = min(max(odds[i], -rows.surest), rows.surest)
        chance = 1 / (1 + np.exp(-own))
        loss -= rows.judges[i] * np.log(chance if rows.y[i] > 0 else 1 - chance)
        odds[i] = rows.y[i] - rows.low - chance * (rows.high - rows.low)
    return np.exp(2 * (loss - entropy))


@kernel("reassoc", "contract")
def review_odds(rows: Rows, index: Array, weights: Array, blur: float, rules: Rules) -> Review:
    """As `spline.review`, with the line and the spline in log odds, by reweighted least squares."""
    n, (targets, share, entropy) = len(index), _targets(rows)
    center, level, slope = _fit_logistic(index, targets, weights, share, rules.steepest)
    work = np.empty((3, n))
    odds, response, own = work[0], work[1], work[2]
    for i in range(n):
        odds[i] = level + slope * (index[i] - center)
    steps = Rows(response, rows.weights, rows.judges, rows.groups, 0.0, -np.inf, np.inf, np.inf)
    for _ in range(_SPLINE_STEPS):
        for i in range(n):
            gap, weight = _gap_and_weight(odds[i], targets[i])
            response[i], own[i] = odds[i] + gap / weight, weights[i] * weight
        seen = review(steps, index, own, blur, rules)
        if seen.evidence < 1 or not slope:
            break
        for i in range(n):
            odds[i] = seen.rows[2, i]
    out, spline, bends = seen.rows, seen.spline, seen.evidence >= 1 and slope > 0
    for i in range(n):
        out[0, i] = level + slope * (index[i] - center)
        out[1, i] = response[i] - out[1, i] if bends else out[0, i]
    last = spline.shape[1] - 3
    for k in range(last + 3):  # The bends are to be added to the logistic line, not to the step's.
        site = 0.0
        for near in range(k - 2, k + 1):
            site += spline[0, min(max(near, 0), last)] / 3
        spline[1, k] += seen.line[1] + seen.line[2] * (site - seen.line[0])
        spline[1, k] -= level + slope * (site - center)
    losses = _judge(rows, out[0], entropy), _judge(rows, out[1], entropy)
    line, evidence = (center, level, slope), seen.evidence if bends else 0.0
    return Review(index, blur, out, spline, line, evidence, losses, 1.0)


@kernel("reassoc", "contract")
def linearize_odds(
    rows: Rows, seen: Review, rest: Array, before: Regression, rules: Rules
) -> Regression:
    """As `rows.linearize`. Log odds are scaled so that with no signal the response is y itself."""
    n, (targets, share, _), (center, level, slope) = len(rest), _targets(rows), seen.line
    linked = seen.evidence > (0.0 if before.linked else rules.link_evidence)
    unit, out = np.sqrt(share * (1 - share)), np.empty((3, n))
    response, weights, residual = out[0], out[1], out[2]
    total = mean = spread = 0.0
    for i in range(n):
        line = level + slope * (seen.index[i] - center)
        gap, weight = _gap_and_weight(seen.rows[2, i] if linked else line, targets[i])
        rise = max(seen.rows[3, i] / slope, 0.0) if linked else 1.0
        weight *= rise * rise + rules.slope_floor * linked
        step = unit * gap * rise / weight
        response[i], weights[i] = unit * line + step, rows.weights[i] * weight
        residual[i] = step * rest[i]
        total += weights[i]
        mean += weights[i] * response[i]
    for i in range(n):
        weights[i] *= n / total
        response[i] -= mean / total
        spread += weights[i] * response[i] * response[i] / n
    noise = score_noise(rows, weights, residual, rest)[0]
    return Regression(response, weights, rows.weights, noise, max(spread, noise), linked)
