"""The binomial likelihood: a logistic line of an index, a spline of it, and the step under them.

y takes its two bounds as values. Fits aim at Platt's (1999) targets, which lie one row's worth
inside zero and one, so that separable classes leave every log odds finite.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..records import TINY, HeldOut, Line, LinkFit, Observations, Settings, WorkingResponse
from .gaussian import MIN_SPLINE_LR, SLOPE_FLOOR, fit_link
from .scoring import FLAT, MAX_STEP, MIN_BEND, as_working, bends_from, observing

_MIN_WEIGHT = 1e-4  # Of a row that is surely right, whose weight could underflow.
_MAX_NEWTON_STEPS = 40  # For the line. It needs about six, and more only for separable classes.
_SPLINE_STEPS = 3  # From the line. They leave a few hundredths of a unit of deviance.
_CONVERGED = 1e-7  # Mean deviance that a step would still gain. Its square is left after it.


class _Classes(NamedTuple):
    targets: Floats
    share: float  # Of the upper class.
    entropy: float


@kernel(callee=True)
def _describe_classes(observations: Observations) -> _Classes:
    y = observations.y
    share = -observations.low / (observations.high - observations.low)
    lower = 1 / ((1 - share) * observations.n_effective + 2)
    upper = 1 - 1 / (share * observations.n_effective + 2)
    targets = np.empty(len(y))
    for i in range(len(y)):
        targets[i] = upper if y[i] > 0 else lower
    return _Classes(targets, share, -share * np.log(share) - (1 - share) * np.log(1 - share))


@kernel("contract", inline=True)
def _gradient_and_curvature(logit: float, target: float) -> tuple[float, float]:
    """Of one row's log likelihood. The second is raised so as to bound their ratio."""
    chance = 1 / (1 + np.exp(-logit))
    gradient = target - chance
    return gradient, max(max(chance * (1 - chance), _MIN_WEIGHT), abs(gradient) / MAX_STEP)


@kernel("reassoc", "contract", callee=True)
def _fit_logistic(index: Floats, classes: _Classes, weights: Floats, max_slope: float) -> Line:
    """By Newton's method. The slope is never negative.

    A step that would move some row's log odds by δ is cut by log(1 + δ) / δ. It then always gains
    (Bach, 2010), where a full one can overshoot for ever on a rare flag.
    """
    total = center = 0.0
    for i in range(len(index)):
        total += weights[i]
        center += weights[i] * index[i]
    center /= total
    max_gap = 0.0
    for i in range(len(index)):
        max_gap = max(max_gap, abs(index[i] - center))
    level = null_level = np.log(classes.share / (1 - classes.share))
    slope = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        level_gradient = slope_gradient = level_curvature = cross = slope_curvature = 0.0
        for i in range(len(index)):
            gap = index[i] - center
            gradient, curvature = _gradient_and_curvature(level + slope * gap, classes.targets[i])
            level_gradient += weights[i] * gradient
            slope_gradient += weights[i] * gradient * gap
            level_curvature += weights[i] * curvature
            cross += weights[i] * curvature * gap
            slope_curvature += weights[i] * curvature * gap * gap
        slope_curvature -= cross * cross / level_curvature
        step = 0.0
        if slope_curvature > FLAT * level_curvature:
            step = (slope_gradient - cross * level_gradient / level_curvature) / slope_curvature
        step = min(step, max_slope - slope)
        level_step = (level_gradient - cross * step) / level_curvature
        move = abs(level_step) + abs(step) * max_gap + TINY
        level += level_step * np.log1p(move) / move
        slope += step * np.log1p(move) / move
        gain = step * step * slope_curvature + level_gradient * level_gradient / level_curvature
        if gain < _CONVERGED * total:
            break
    return Line(center, level, slope) if slope > 0 else Line(center, null_level, 0.0)


@kernel("reassoc", "contract", callee=True)
def _logits_to_errors(
    observations: Observations, max_logit: float, entropy: float, values: Floats
) -> float:
    """Turn the ``values`` in place. Return exp(mean deviance, less that of the classes' shares)."""
    y = observations.y
    loss = 0.0
    for i in range(len(values)):
        chance = 1 / (1 + np.exp(-min(max(values[i], -max_logit), max_logit)))
        loss -= observations.validation_weights[i] * np.log(chance if y[i] > 0 else 1 - chance)
        values[i] = y[i] - observations.low - chance * (observations.high - observations.low)
    return float(np.exp(2 * (loss - entropy)))


@kernel("reassoc", "contract")
def fit_logit_link(observations: Observations, settings: Settings, held_out: HeldOut) -> LinkFit:
    """As `gaussian.fit_link`, with the line and the spline in log odds.

    The spline is fitted to the working response of each step of reweighted least squares, with its
    penalty chosen anew (penalised quasi-likelihood: Breslow and Clayton, 1993).
    """
    index = held_out.values
    n = len(index)
    classes = _describe_classes(observations)
    line = _fit_logistic(index, classes, held_out.weights, settings.max_slope)
    logits = np.empty(n)
    for i in range(n):
        logits[i] = line.level + line.slope * (index[i] - line.center)

    response = np.empty(n)
    weights = np.empty(n)
    working = observing(observations, response)
    reweighted = HeldOut(index, weights, held_out.error_vars, held_out.design_effect)
    for _ in range(_SPLINE_STEPS):
        for i in range(n):
            gradient, curvature = _gradient_and_curvature(logits[i], classes.targets[i])
            response[i] = logits[i] + gradient / curvature
            weights[i] = held_out.weights[i] * curvature
        step = fit_link(working, settings, reweighted)
        is_bent = step.spline_lr >= MIN_BEND and line.slope > 0
        if not is_bent:
            break
        logits = step.values

    line_errors, spline_errors = step.line_errors, step.spline_errors
    for i in range(n):
        line_errors[i] = line.level + line.slope * (index[i] - line.center)
        spline_errors[i] = response[i] - spline_errors[i] if is_bent else line_errors[i]
    line_loss = _logits_to_errors(observations, settings.max_logit, classes.entropy, line_errors)
    spline_loss = _logits_to_errors(
        observations, settings.max_logit, classes.entropy, spline_errors
    )
    return LinkFit(
        line=line,
        knots=step.knots,
        bends=bends_from(line, step),
        values=step.values,
        slopes=step.slopes,
        line_errors=line_errors,
        spline_errors=spline_errors,
        line_loss=line_loss,
        spline_loss=spline_loss,
        spline_lr=step.spline_lr if is_bent else 0.0,
        error_scale=1.0,
    )


@kernel("reassoc", "contract")
def logit_working_response(
    observations: Observations,
    index: Floats,
    link: LinkFit,
    one_minus_leverage: Floats,
    before: WorkingResponse,
) -> WorkingResponse:
    """As `gaussian.working_response`, by Fisher scoring (McCullagh and Nelder, 1989).

    With the chance p and Platt's target t, the weight is p (1 - p) and the step is t - p over that.
    Under the spline, whose slope is g ≥ 0 times the line's, the first is multiplied by g² + c, and
    t - p by g. Log odds are scaled so that with no signal the response is y.
    """
    n = len(index)
    line = link.line
    classes = _describe_classes(observations)
    uses_spline = link.spline_lr > (0.0 if before.uses_spline else MIN_SPLINE_LR)
    unit = np.sqrt(classes.share * (1 - classes.share))
    response = np.empty(n)
    weights = np.empty(n)
    residual = np.empty(n)
    for i in range(n):
        on_line = line.level + line.slope * (index[i] - line.center)
        logit = link.values[i] if uses_spline else on_line
        gradient, curvature = _gradient_and_curvature(logit, classes.targets[i])
        if uses_spline:
            rise = max(link.slopes[i] / line.slope, 0.0)
            gradient *= rise
            curvature *= rise * rise + SLOPE_FLOOR
        step = unit * gradient / curvature
        response[i] = unit * on_line + step
        weights[i] = observations.weights[i] * curvature
        residual[i] = step * one_minus_leverage[i]
    return as_working(observations, response, weights, residual, one_minus_leverage, uses_spline)
