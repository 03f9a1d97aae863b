"""Squared error: a line and a spline of y on an index, and the working response under them."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..noise import effective_rows, estimate_noise
from ..records import (
    MIN_LOSS,
    TINY,
    HeldOut,
    Line,
    LinkFit,
    Observations,
    Settings,
    WorkingResponse,
)
from .spline import (
    CONSTANT,
    CUBIC,
    FACTOR_LEAD,
    FACTOR_WIDTH,
    KNOT_CORE,
    KNOT_LIMIT,
    LEVERAGE,
    LINEAR,
    MAX_PIECES,
    PIECE_WIDTH,
    QUADRATIC,
    RATE,
    ROUNDING,
    SYSTEM_WIDTH,
    TERMS_WIDTH,
    assemble,
    describe_pieces,
    factorize_likeliest,
    solve_spline,
    sum_powers,
)

MIN_SPLINE_LR = 20.0  # The deviance that a spline must gain before steps are taken under it. Tuned.
SLOPE_FLOOR = 0.05  # Of the mean squared slope. It damps the step where the link is flat. Tuned.
_MAX_STRETCH = 1.5  # Of a row's step under an old weight. From two on, the steps would diverge.
_MIN_ONE_MINUS_LEVERAGE = 1e-9  # Rounding can take it to zero.
_SD_PER_MEAN_ERROR = 1.2533141373155001  # √(π/2), under normal noise.
_SCALE_CLIP = 3.0  # Scales. Normal errors keep 99.9% of their mean size.


class HuberLoss(NamedTuple):
    loss: float
    scale: float


@kernel("reassoc", "contract")
def huber_loss(errors: Floats, weights: Floats, corner: float) -> HuberLoss:
    """The mean of a loss that is e² up to ``corner`` scales, and linear beyond (Huber, 1964).

    The scale is a mean absolute error, clipped twice at three times its last value. Unlike a
    median, it does not vanish when most errors do.
    """
    bound = np.inf
    scale = 0.0
    for _ in range(3):
        scale = 0.0
        for i in range(len(errors)):
            size = abs(errors[i])
            scale += weights[i] * (size if size < bound else bound)
        scale *= _SD_PER_MEAN_ERROR
        bound = _SCALE_CLIP * scale
    scale = max(scale, np.sqrt(MIN_LOSS))
    bound = corner * scale
    loss = 0.0
    for i in range(len(errors)):
        size = abs(errors[i])
        inner = size if size < bound else bound
        loss += weights[i] * inner * (2 * size - inner)
    return HuberLoss(max(loss, MIN_LOSS), scale)


class _LineFit(NamedTuple):
    line: Line
    precision: float  # One over the index's weighted sum of squares, or zero if it is constant.
    deviation: float  # The index's mean absolute one.
    lowest: float
    highest: float


@kernel("reassoc", "contract", callee=True)
def _fit_line(index: Floats, y: Floats, weights: Floats, max_slope: float) -> _LineFit:
    """The slope is never negative: an index that falls with y has only seen y's own noise."""
    total = center = level = 0.0
    for i in range(len(y)):
        total += weights[i]
        center += weights[i] * index[i]
        level += weights[i] * y[i]
    center /= total
    level /= total
    square = product = deviation = 0.0
    lowest = highest = index[0]
    for i in range(len(y)):
        gap = index[i] - center
        square += weights[i] * gap * gap
        product += weights[i] * gap * (y[i] - level)
        deviation += weights[i] * abs(gap)
        lowest = min(lowest, index[i])
        highest = max(highest, index[i])
    if not deviation > ROUNDING * total * max(abs(center), 1.0):
        return _LineFit(Line(center, level, 0.0), 0.0, 1.0, lowest, highest)
    slope = min(max(product / square, 0.0), max_slope)
    return _LineFit(Line(center, level, slope), 1 / square, deviation / total, lowest, highest)


@kernel("reassoc", "contract")
def fit_link(observations: Observations, settings: Settings, held_out: HeldOut) -> LinkFit:
    """Fit a line to a held-out index, and a spline to what it leaves. Judge both by leave-one-out.

    The bend f minimises Σ wᵢ (yᵢ - line(ηᵢ) - f(ηᵢ))² + λ ∫ f″², on a basis of a few B-splines
    (O'Sullivan, 1986; Eilers and Marx, 1996).

    We depart from them in three ways. With u the index less its mean, over its mean absolute
    deviation, the knots take even steps in asinh(u / core). Curvature at u costs 1 + (u / core)²
    times as much as at the mean. And the bend does not resolve the index more finely than its
    ``error_vars``: no piece is shorter than their root mean, and `assemble` charges for the rest.
    """
    y = observations.y
    index = held_out.values
    weights = held_out.weights
    n = len(index)
    fit = _fit_line(index, y, weights, settings.max_slope)
    line = fit.line
    residual = np.empty(n)
    total = square = error_var = 0.0
    for i in range(n):
        residual[i] = y[i] - line.level - line.slope * (index[i] - line.center)
        total += weights[i]
        square += weights[i] * residual[i] * residual[i]
        error_var += weights[i] * held_out.error_vars[i]
    n_rows = effective_rows(weights, observations.copies, residual) / held_out.design_effect

    first, last = -1.0, 1.0
    if fit.precision:
        first = np.arcsinh(max((fit.lowest - line.center) / fit.deviation, -KNOT_LIMIT) / KNOT_CORE)
        last = np.arcsinh(min((fit.highest - line.center) / fit.deviation, KNOT_LIMIT) / KNOT_CORE)
    resolved = KNOT_CORE * fit.deviation * (last - first) / np.sqrt(error_var / total + TINY)
    n_pieces = max(int(min(min(2 * np.exp(np.log(n_rows) / 3), resolved), float(MAX_PIECES))), 1)
    knots = np.empty(n_pieces + 1)
    stiffness = np.empty(n_pieces + 1)
    for k in range(n_pieces + 1):
        u = np.sinh(first + (last - first) * k / n_pieces)
        knots[k] = line.center + KNOT_CORE * fit.deviation * u
        stiffness[k] = 1 + u * u
    if fit.precision:
        knots[0], knots[n_pieces] = fit.lowest, fit.highest

    pieces = np.zeros((n_pieces, PIECE_WIDTH))
    piece_of_row = np.empty(n)
    t_of_row = np.empty(n)
    describe_pieces(knots, pieces)
    sums = sum_powers(index, residual, weights, held_out.error_vars, pieces, piece_of_row, t_of_row)
    bends = np.empty(n_pieces + 3)
    for k in range(len(bends)):
        bends[k] = 0.0
    terms = np.zeros((n_pieces, TERMS_WIDTH))
    spline_lr = 0.0
    if fit.precision and resolved >= 1:
        system = np.zeros((len(bends), SYSTEM_WIDTH))
        factor = np.zeros((FACTOR_LEAD + len(bends), FACTOR_WIDTH))
        balance = assemble(pieces, sums, stiffness, system)
        spline_lr = factorize_likeliest(system, balance, square, total, n_rows, factor)
        solve_spline(factor, pieces, bends, terms)

    # Each takes the place of an array that it has used up, as fresh memory is slow on many rows.
    values, slopes = piece_of_row, t_of_row
    unit_leverage = np.empty(n)
    for i in range(n):
        piece = np.uint32(piece_of_row[i])
        t = t_of_row[i]
        linear, quadratic, cubic = (
            terms[piece, LINEAR],
            terms[piece, QUADRATIC],
            terms[piece, CUBIC],
        )
        bend = terms[piece, CONSTANT] + t * (linear + t * (quadratic + t * cubic))
        values[i] = line.level + line.slope * (index[i] - line.center) + bend
        bend_slope = (linear + t * (2 * quadratic + 3 * t * cubic)) * pieces[piece, RATE]
        slopes[i] = line.slope + bend_slope
        polynomial = 0.0
        for power in range(6, -1, -1):
            polynomial = polynomial * t + terms[piece, LEVERAGE + power]
        unit_leverage[i] = polynomial
    line_errors, spline_errors = residual, unit_leverage
    for i in range(n):
        gap = index[i] - line.center
        weight = weights[i] / observations.copies[i] * held_out.design_effect
        line_leverage = weight * (1 / total + gap * gap * fit.precision)
        spline_leverage = max(weight * unit_leverage[i], line_leverage)
        line_error = residual[i] / max(1 - line_leverage, _MIN_ONE_MINUS_LEVERAGE)
        spline_error = (y[i] - values[i]) / max(1 - spline_leverage, _MIN_ONE_MINUS_LEVERAGE)
        least, most = y[i] - observations.high, y[i] - observations.low
        line_errors[i] = min(max(line_error, least), most)
        spline_errors[i] = min(max(spline_error, least), most)

    straight = huber_loss(line_errors, observations.validation_weights, settings.loss_corner)
    bent = huber_loss(spline_errors, observations.validation_weights, settings.loss_corner)
    return LinkFit(
        line=line,
        knots=knots,
        bends=bends,
        values=values,
        slopes=slopes,
        line_errors=line_errors,
        spline_errors=spline_errors,
        line_loss=straight.loss,
        spline_loss=bent.loss,
        spline_lr=spline_lr,
        error_scale=bent.scale if bent.loss < straight.loss else straight.scale,
    )


@kernel("reassoc", "contract")
def working_response(
    observations: Observations,
    settings: Settings,
    index: Floats,
    link: LinkFit,
    one_minus_leverage: Floats,
    before: WorkingResponse,
    max_drift: float,
) -> tuple[WorkingResponse, bool]:
    """The regression whose solution is one Gauss-Newton step, and whether its weights are new.

    Under the spline f, the response is η + (y - f) f′ / (f′² + c) and the weight is f′² + c, as in
    reweighted least squares (McCullagh and Nelder, 1989) with Levenberg's damping c. Until the
    spline has clearly beaten the line, the response is y. Either way a row's weight is also
    multiplied by Huber's, min(1, corner / |error|).

    New weights need a new Gram matrix. So those from ``before`` stay, unless their χ² distance from
    the new ones exceeds ``max_drift``. Each row's step is then stretched to pull as the new would.
    """
    n = len(index)
    n_rows = observations.n_rows
    y = observations.y
    slopes = link.slopes
    uses_spline = link.spline_lr > (0.0 if before.uses_spline else MIN_SPLINE_LR)
    errors = link.spline_errors if uses_spline else link.line_errors
    corner = settings.huber_corner * link.error_scale
    robust_weights = np.empty(n)
    damping = 0.0
    for i in range(n):
        size = abs(errors[i])
        robust_weights[i] = observations.weights[i] * (corner / size if size > corner else 1.0)
        damping += SLOPE_FLOOR * observations.weights[i] * slopes[i] * slopes[i]

    weights = np.empty(n)
    mean_weight = drift = 0.0
    for i in range(n):
        weights[i] = robust_weights[i] * (slopes[i] * slopes[i] + damping if uses_spline else 1.0)
        mean_weight += weights[i] / n_rows
    for i in range(n):
        new = weights[i] / mean_weight
        old = before.weights[i]
        weights[i] = new
        drift += 2 * (new - old) * (new - old) / (new + old + TINY) / n_rows
    renewed = drift >= max_drift

    response = np.empty(n)
    residual = np.empty(n)
    mean = variance = 0.0
    for i in range(n):
        if uses_spline:
            start = index[i]
            step = (y[i] - link.values[i]) * slopes[i] / (slopes[i] * slopes[i] + damping)
        else:
            start = link.line.level + link.line.slope * (index[i] - link.line.center)
            step = y[i] - start
        if not renewed:
            step *= min(weights[i] / (before.weights[i] + TINY), _MAX_STRETCH)
            weights[i] = before.weights[i]
        response[i] = start + step
        residual[i] = step * one_minus_leverage[i]
        mean += weights[i] * response[i] / n_rows
    for i in range(n):
        response[i] -= mean
        variance += weights[i] * response[i] * response[i] / n_rows
    noise_var = estimate_noise(weights, observations.copies, residual, one_minus_leverage).variance
    working = WorkingResponse(
        response, weights, robust_weights, noise_var, max(variance, noise_var), uses_spline
    )
    return working, renewed
