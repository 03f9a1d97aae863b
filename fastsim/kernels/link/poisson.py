"""Counts and survival times: a line and a spline for the log rate, and the step under them."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..records import (
    MIN_LOSS,
    HeldOut,
    Line,
    LinkFit,
    Observations,
    Settings,
    WorkingResponse,
)
from .gaussian import MIN_SPLINE_LR, SLOPE_FLOOR, fit_link
from .risk_sets import RiskSets, expected_counts, score_and_information
from .scoring import FLAT, MAX_STEP, MIN_BEND, as_working, bends_from, observing

MIN_EXPECTED = 1e-6  # Events. A row that was never at risk has none, and a solver needs a weight.
_MAX_NEWTON_STEPS = 60  # For the line. It needs about three, and more where it must bisect.
_CONVERGED = 1e-6  # Mean deviance that a step would still gain. Its square is left after it.
_MAX_SPLINE_STEPS = 6  # From the line. A slight bend needs two, and an even link about five.


class Events(NamedTuple):
    """What is fixed about the outcome."""

    sets: RiskSets
    targets: Floats  # What fits aim at in place of the counts, so that no rate falls for ever.
    unit: float  # The change in y at unit scale for one of the log rate, where there is no signal.
    scale: float  # The deviation of the counts about what no signal would give.
    saturated: float  # The log likelihood of an exact fit, under the validation weights.
    null_deviance: float  # Per row.
    dispersion: float  # The unit of that deviance.
    rises: bool  # Whether the link must.


@kernel("reassoc", "contract", callee=True)
def _fit_line(events: Events, index: Floats, weights: Floats, max_slope: float) -> Line:
    """By Newton's method, from the slope that the index is meant to have. It is never negative."""
    total = center = variance = 0.0
    for i in range(len(index)):
        total += weights[i]
        center += weights[i] * index[i]
    center /= total
    for i in range(len(index)):
        variance += weights[i] * (index[i] - center) * (index[i] - center) / total
    if not variance > FLAT:
        return Line(center, 0.0, 0.0)
    low, high = -np.inf, np.inf
    slope = 1 / events.unit
    for _ in range(_MAX_NEWTON_STEPS):
        score, information = score_and_information(
            events.sets, events.targets, weights, index, center, slope
        )
        low, high = (slope, high) if score > 0 else (low, slope)
        goal = min(max(slope + score / information, 0.0), max_slope)
        gain = score * (goal - slope)
        if gain < _CONVERGED * total * events.dispersion:
            return Line(center, 0.0, goal)
        slope = goal if low < goal < high else (low + high) / 2
    return Line(center, 0.0, slope)


@kernel("contract", inline=True)
def _curvature(count: float, expected: float) -> float:
    """Of one row's log likelihood. It is raised so as to bound the step."""
    return max(max(expected, MIN_EXPECTED), (count - expected) / MAX_STEP)


@kernel("reassoc", "contract", callee=True)
def _to_errors(observations: Observations, events: Events, values: Floats) -> float:
    """Turn log rates into errors, in place. Return the loss (deviance / null deviance)ᵏ.

    k is the null deviance over the dispersion. So n log(loss) starts as the change in the scaled
    deviance, and falls without end as the fit becomes exact, as it does under squared error.
    """
    hazards = np.empty(len(events.sets.is_first))
    weights = observations.validation_weights
    likelihood = expected_counts(events.sets, weights, values, values, hazards)
    for i in range(len(values)):
        values[i] = (events.sets.counts[i] - values[i]) / events.scale
    share = max(2 * (events.saturated - likelihood) / events.null_deviance, MIN_LOSS)
    return max(float(np.exp(np.log(share) * events.null_deviance / events.dispersion)), MIN_LOSS)


@kernel("reassoc", "contract")
def fit_log_link(
    observations: Observations, settings: Settings, events: Events, held_out: HeldOut
) -> LinkFit:
    """As `binomial.fit_logit_link`, for log rates. The baseline is fitted again at every step.

    A step δ asks for 1 + δ times a rate, and exp(δ) would overshoot. So the next one starts from
    log(1 + δ). They end once a step gains less than a bend must.
    """
    index = held_out.values
    n = len(index)
    counts = events.targets
    line = _fit_line(events, index, held_out.weights, settings.max_slope)
    log_rates = np.empty(n)
    for i in range(n):
        log_rates[i] = line.slope * (index[i] - line.center)

    response = np.empty(n)
    weights = np.empty(n)
    hazards = np.empty(len(events.sets.is_first))
    working = observing(observations, response)
    reweighted = HeldOut(index, weights, held_out.error_vars, held_out.design_effect)
    for _ in range(_MAX_SPLINE_STEPS):
        expected_counts(events.sets, held_out.weights, log_rates, weights, hazards)
        for i in range(n):
            curvature = _curvature(counts[i], weights[i])
            response[i] = log_rates[i] + (counts[i] - weights[i]) / curvature
            weights[i] = held_out.weights[i] * curvature
        step = fit_link(working, settings, reweighted)
        is_bent = step.spline_lr >= MIN_BEND and (line.slope > 0 or not events.rises)
        if not is_bent:
            break
        gain = noise = 0.0
        for i in range(n):
            move = step.values[i] - log_rates[i]
            gain += weights[i] * move * move
            noise += weights[i] * step.spline_errors[i] * step.spline_errors[i]
            log_rates[i] += np.log1p(move) if move > 0 else move
        if gain * observations.n_effective < MIN_BEND * noise:
            break

    line_errors, spline_errors = step.line_errors, step.spline_errors
    for i in range(n):
        line_errors[i] = line.slope * (index[i] - line.center)
        spline_errors[i] = response[i] - spline_errors[i] if is_bent else line_errors[i]
    return LinkFit(
        line=line,
        knots=step.knots,
        bends=bends_from(line, step),
        values=step.values,
        slopes=step.slopes,
        line_errors=line_errors,
        spline_errors=spline_errors,
        line_loss=_to_errors(observations, events, line_errors),
        spline_loss=_to_errors(observations, events, spline_errors),
        spline_lr=step.spline_lr if is_bent else 0.0,
        error_scale=1.0,
    )


@kernel("reassoc", "contract")
def log_working_response(
    observations: Observations,
    events: Events,
    index: Floats,
    link: LinkFit,
    one_minus_leverage: Floats,
    before: WorkingResponse,
) -> WorkingResponse:
    """As `gaussian.working_response`, by Fisher scoring at a fixed baseline.

    With the expected count μ and the link's slope f′, the weight is μ (f′² + c), and the step is
    (count - μ) f′ over that. The line is scaled so that with no signal the response is y.
    """
    n = len(index)
    line = link.line
    uses_spline = link.spline_lr > (0.0 if before.uses_spline else MIN_SPLINE_LR)
    response = np.empty(n)
    weights = np.empty(n)
    residual = np.empty(n)
    damping = 0.0
    for i in range(n):
        response[i] = link.values[i] if uses_spline else line.slope * (index[i] - line.center)
        if uses_spline:
            damping += SLOPE_FLOOR * observations.weights[i] * link.slopes[i] * link.slopes[i]
    hazards = np.empty(len(events.sets.is_first))
    expected_counts(events.sets, observations.weights, response, weights, hazards)
    for i in range(n):
        start, slope = events.unit * response[i], 1 / events.unit
        if uses_spline:
            start, slope = index[i], max(link.slopes[i], 0.0) if events.rises else link.slopes[i]
        count, expected = events.targets[i], weights[i]
        curvature = _curvature(count, expected) * (slope * slope + damping)
        step = (count - expected) * slope / curvature
        response[i] = start + step
        weights[i] = observations.weights[i] * curvature
        residual[i] = step * one_minus_leverage[i]
    return as_working(observations, response, weights, residual, one_minus_leverage, uses_spline)
