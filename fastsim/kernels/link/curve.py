"""A line and a spline of a response on an index, averaged by their evidence.

The steps are `fit_line`, `sum_powers`, `fit_bend` and `add_bend`. The second and the last take most
of the time, and work on any band of the rows.

The bend f minimises Σ wᵢ (responseᵢ - line(ηᵢ) - f(ηᵢ))² + λ ∫ f″², on a basis of a few B-splines
(O'Sullivan, 1986; Eilers and Marx, 1996). We depart from them in three ways. With u the index less
its mean, over its mean absolute deviation, the knots take even steps in asinh(u / core). Curvature
at u costs 1 + (u / core)² times as much as at the mean. And the bend does not resolve the index
more finely than its error: no piece is shorter than the root of its mean variance, and `assemble`
charges for the rest.
"""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..rounding import TINY
from ..settings import KNOT_CORE, MAX_PIECES
from ..step import effective_rows
from .spline import (
    CONSTANT,
    CUBIC,
    FACTOR_LEAD,
    FACTOR_WIDTH,
    LEVERAGE,
    LINEAR,
    QUADRATIC,
    RATE,
    ROUNDING,
    SYSTEM_WIDTH,
    assemble,
    describe_pieces,
    factorize_likeliest,
    solve_spline,
)

KNOT_LIMIT = 30.0  # Mean deviations. A row farther out must not draw the inner knots away.
_MIN_ONE_MINUS_LEVERAGE = 1e-9  # Rounding can take it to zero.

# The entries of a curve. It is level + slope (index - center), plus a sum of B-splines.
CENTER, LEVEL, SLOPE, LOG_ODDS = range(4)
# Between the steps: Σ w, 1 / Σ w (index - center)², the sum of squares that the line leaves, the
# effective number of rows, and the bend's share in the average.
_TOTAL, _PRECISION, _LEFT, _N_ROWS, _SHARE, KNOTS = range(4, 10)
_STIFFNESS = KNOTS + MAX_PIECES + 1  # At each knot.
BENDS = _STIFFNESS + MAX_PIECES + 1
CURVE_LENGTH = BENDS + MAX_PIECES + 3


@kernel("reassoc", "contract")
def fit_line(
    index: Floats,
    response: Floats,
    weights: Floats,
    error_vars: Floats,
    copies: Floats,
    design_effect: float,
    max_slope: float,
    may_turn: bool,
    curve: Floats,
    pieces: Floats,
    values: Floats,
    slopes: Floats,
    errors: Floats,
) -> int:
    """Write the line and its ``errors``, and describe the bend's ``pieces``. Count them.

    If there are none, it writes each row's value, slope and leave-one-out error.

    The line's slope is never negative: an index that falls with y has only seen y's own noise.
    Unless the curve ``may_turn``, it is then flat.
    """
    n = len(index)
    total = center = level = error_var = n_rows = 0.0
    for i in range(n):
        total += weights[i]
        center += weights[i] * index[i]
        level += weights[i] * response[i]
        error_var += weights[i] * error_vars[i]
        n_rows += copies[i]
    center /= total
    level /= total
    square = product = deviation = 0.0
    for i in range(n):
        gap = index[i] - center
        square += weights[i] * gap * gap
        product += weights[i] * gap * (response[i] - level)
        deviation += weights[i] * abs(gap) / total
    lowest = highest = index[0]
    for i in range(n):
        lowest = index[i] if index[i] < lowest else lowest
        highest = index[i] if index[i] > highest else highest
    varies = deviation > ROUNDING * max(abs(center), 1.0)
    precision = 1 / square if varies else 0.0
    slope = min(max(product * precision, 0.0), max_slope)
    curve[CENTER], curve[LEVEL], curve[SLOPE], curve[LOG_ODDS] = center, level, slope, -np.inf

    left = 0.0
    for i in range(n):
        errors[i] = response[i] - level - slope * (index[i] - center)
        left += weights[i] * errors[i] * errors[i]
    n_rows = min(effective_rows(weights, copies, errors), n_rows) / design_effect
    first = np.arcsinh(max((lowest - center) / deviation, -KNOT_LIMIT) / KNOT_CORE)
    last = np.arcsinh(min((highest - center) / deviation, KNOT_LIMIT) / KNOT_CORE)
    resolved = KNOT_CORE * deviation * (last - first) / np.sqrt(error_var / total + TINY)
    if not (varies and resolved >= 1 and (slope > 0 or may_turn)):
        for i in range(n):
            gap = index[i] - center
            leverage = weights[i] / copies[i] * design_effect * (1 / total + gap * gap * precision)
            values[i], slopes[i] = level + slope * gap, slope
            errors[i] /= max(1 - leverage, _MIN_ONE_MINUS_LEVERAGE)
        return 0

    n_pieces = max(int(min(min(2 * np.exp(np.log(n_rows) / 3), resolved), float(MAX_PIECES))), 1)
    knots = curve[KNOTS : KNOTS + n_pieces + 1]
    for k in range(n_pieces + 1):
        u = np.sinh(first + (last - first) * k / n_pieces)
        knots[k] = center + KNOT_CORE * deviation * u
        curve[_STIFFNESS + k] = 1 + u * u
    knots[0], knots[n_pieces] = lowest, highest
    describe_pieces(knots, pieces[:n_pieces])
    curve[_TOTAL], curve[_PRECISION], curve[_LEFT], curve[_N_ROWS] = total, precision, left, n_rows
    return n_pieces


@kernel()
def fit_bend(pieces: Floats, sums: Floats, averages: bool, curve: Floats, terms: Floats) -> None:
    """Fit the spline term. If it ``averages``, weight it by its posterior probability."""
    bends = curve[BENDS : BENDS + len(pieces) + 3]
    system = np.zeros((len(bends), SYSTEM_WIDTH))
    factor = np.zeros((FACTOR_LEAD + len(bends), FACTOR_WIDTH))
    balance = assemble(pieces, sums, curve[_STIFFNESS:], system)
    left, total, n_rows = curve[_LEFT], curve[_TOTAL], curve[_N_ROWS]
    log_odds = factorize_likeliest(system, balance, left, total, n_rows, averages, factor)
    solve_spline(factor, pieces, bends, terms)
    share = 1 / (1 + np.exp(-log_odds)) if averages else 1.0
    curve[LOG_ODDS], curve[_SHARE] = log_odds, share
    for k in range(len(bends)):
        bends[k] *= share


@kernel("reassoc", "contract")
def add_bend(
    index: Floats,
    weights: Floats,
    copies: Floats,
    design_effect: float,
    curve: Floats,
    pieces: Floats,
    terms: Floats,
    values: Floats,
    slopes: Floats,
    errors: Floats,
) -> None:
    """Write each row's value, slope and leave-one-out error, over what `sum_powers` left there."""
    center, level, slope = curve[CENTER], curve[LEVEL], curve[SLOPE]
    total, precision, share = curve[_TOTAL], curve[_PRECISION], curve[_SHARE]
    piece_of_row, t_of_row = values, slopes
    for i in range(len(index)):
        piece = np.uint32(piece_of_row[i])
        t = t_of_row[i]
        linear, quadratic = terms[piece, LINEAR], terms[piece, QUADRATIC]
        cubic = terms[piece, CUBIC]
        bend = share * (terms[piece, CONSTANT] + t * (linear + t * (quadratic + t * cubic)))
        gap = index[i] - center
        values[i] = level + slope * gap + bend
        slopes[i] = (
            slope + share * (linear + t * (2 * quadratic + 3 * t * cubic)) * pieces[piece, RATE]
        )
        of_spline = 0.0
        for power in range(6, -1, -1):
            of_spline = of_spline * t + terms[piece, LEVERAGE + power]
        of_line = 1 / total + gap * gap * precision
        leverage = of_line + share * max(of_spline - of_line, 0.0)
        leverage *= weights[i] / copies[i] * design_effect
        errors[i] = (errors[i] - bend) / max(1 - leverage, _MIN_ONE_MINUS_LEVERAGE)
