"""A penalised cubic spline of an index, under its likeliest penalty.

With K + 1 knots there are K pieces and K + 3 B-splines. Within its piece, a row lies at
t = (index - origin) * rate. Four B-splines cover a piece, so the spline's matrices have three
bands below the diagonal. They are small, and packed into a few arrays whose columns are named here.
"""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from .._simd import WIDTH, if_greater, load, splat, store
from ..rounding import MIN_LOSS, TINY

ROUNDING = 1e-13  # What rounding leaves of a sum,
_MIN_PIVOT = 1e-14  # and of a diagonal.
# Penalties, in units that balance the two matrices' traces: from 1e7 down to 1e-5. Each step frees
# about a fifth more of the curve.
_STIFFEST = 1e7
_PENALTY_RATIO = 2.2
_N_PENALTIES = 36
_PIVOTS_PER_LOG = 4  # Their product cannot overflow.
_LEAST_FREEDOM = 0.25  # About the degrees of freedom beyond a line, that make a spline a bend.

# A row of `pieces`. At 4 a + k is the coefficient of tᵏ in the a-th B-spline that covers the piece.
_LAST_SPLINE, _ORIGIN, RATE, PIECE_WIDTH = 12, 16, 17, 18
# A row of `sums`, for one piece: Σ w tᵏ for k < 7, Σ w r tᵏ for k < 4, and Σ w v.
_POWERS, _RESIDUAL_POWERS, _ERROR_VAR, SUMS_WIDTH = 0, 7, 11, 12
# A row of `system`, for one B-spline: four bands of BᵀWB, four of the roughness, and BᵀWr.
_GRAM, _ROUGHNESS, _RIGHT_SIDE, SYSTEM_WIDTH = 0, 4, 8, 9
# A row of `factor`, which is L D Lᵀ: 1 / D, three bands of L, and L⁻¹ BᵀWr. Zeros lead the rows.
_INVERSE_PIVOT, _NEAR, _MIDDLE, _FAR, _SOLVED, FACTOR_WIDTH = 0, 1, 2, 3, 4, 5
FACTOR_LEAD = 3
# A row of `terms`, for one piece: polynomials in t, for the curve and for leverage over weight.
CONSTANT, LINEAR, QUADRATIC, CUBIC, LEVERAGE, TERMS_WIDTH = 0, 1, 2, 3, 4, 11


@kernel(callee=True)
def describe_pieces(knots: Floats, pieces: Floats) -> None:
    """Write each piece's B-splines as polynomials, by Cox and de Boor's recurrence."""
    last = len(pieces)
    for k in range(last):
        piece = pieces[k]
        length = knots[k + 1] - knots[k]
        piece[_LAST_SPLINE] = 1.0
        piece[_ORIGIN] = knots[k]
        piece[RATE] = 1 / length
        for degree in range(1, 4):
            for a in range(4 - degree, 4):
                left = knots[max(k + a - 3, 0)]
                right = knots[min(k + a - 3 + degree, last)]
                lower = 0.0
                for at in range(4 * a, 4 * a + degree + 1):
                    rising = ((knots[k] - left) * piece[at] + length * lower) / (right - left)
                    lower = piece[at]
                    piece[at - 4] += lower - rising
                    piece[at] = rising


@kernel("contract")
def sum_powers(
    index: Floats,
    residual: Floats,
    weights: Floats,
    error_vars: Floats,
    pieces: Floats,
    piece_of_row: Floats,
    t_of_row: Floats,
    sums: Floats,
) -> None:
    """Add to the ``sums`` of each piece. Write each row's piece, and where in it the row lies."""
    n = len(index)
    for i in range(n):
        t_of_row[i] = index[i]  # Contiguous, whatever the index is.
    # Counting the knots below eight rows at once beats a search, which the CPU mispredicts.
    for i in range(0, n - WIDTH + 1, WIDTH):
        eight = load(t_of_row, i)
        below = splat(float(len(pieces) - 1))
        for k in range(1, len(pieces)):
            below = below - if_greater(pieces[k, _ORIGIN], eight, 1.0, 0.0)
        store(piece_of_row, i, below)
    for i in range(n - n % WIDTH, n):
        piece_of_row[i] = 0.0
        for k in range(1, len(pieces)):
            piece_of_row[i] += index[i] >= pieces[k, _ORIGIN]
    for i in range(n):
        piece = np.uint32(piece_of_row[i])
        t = (index[i] - pieces[piece, _ORIGIN]) * pieces[piece, RATE]
        t_of_row[i] = t
        term = weights[i]
        row_residual = residual[i]
        sums[piece, _ERROR_VAR] += term * error_vars[i]
        for power in range(7):
            sums[piece, _POWERS + power] += term
            if power < 4:
                sums[piece, _RESIDUAL_POWERS + power] += term * row_residual
            term *= t


@kernel(callee=True)
def assemble(pieces: Floats, sums: Floats, stiffness: Floats, system: Floats) -> float:
    """Write the `system`, and return the penalty that gives its two matrices equal traces.

    The first is BᵀWB, plus the variance that a normal error of variance v in the index would give
    the curve: Σ w (v f′² + v² f″² / 2 + v³ f‴² / 6), with each piece's mean v. The second is
    ∫ stiffness f″², by the trapezoid rule and up to a constant factor.
    """
    for k in range(len(pieces)):
        piece = pieces[k]
        rate = piece[RATE]
        t_var = sums[k, _ERROR_VAR] / (sums[k, _POWERS] + TINY) * rate * rate
        for a in range(4):
            for other in range(4):
                system[k + a, _RIGHT_SIDE] += (
                    piece[4 * a + other] * sums[k, _RESIDUAL_POWERS + other]
                )
                both = 0.0
                for power in range(4):
                    factor = piece[4 * a + power]
                    for order in range(min(power, other) + 1):  # Of the derivative.
                        both += factor * sums[k, _POWERS + power + other - 2 * order]
                        factor *= (power - order) * (other - order) * t_var / (order + 1)
                for b in range(a + 1):
                    system[k + a, _GRAM + a - b] += both * piece[4 * b + other]
            start_a = piece[4 * a + QUADRATIC]
            end_a = start_a + 3 * piece[4 * a + CUBIC]
            for b in range(a + 1):
                start_b = piece[4 * b + QUADRATIC]
                end_b = start_b + 3 * piece[4 * b + CUBIC]
                curvature = stiffness[k] * start_a * start_b + stiffness[k + 1] * (end_a * end_b)
                system[k + a, _ROUGHNESS + a - b] += curvature * rate * rate * rate
    gram_trace = roughness_trace = 0.0
    for a in range(len(system)):
        gram_trace += system[a, _GRAM]
        roughness_trace += system[a, _ROUGHNESS]
    return gram_trace / roughness_trace


@kernel("contract", callee=True)
def factorize_likeliest(
    system: Floats,
    balance: float,
    square: float,
    total: float,
    n_rows: float,
    averages: bool,
    factor: Floats,
) -> float:
    """Write the `factor` under the likeliest penalty λ. Return a bend's log Bayes factor.

    The restricted likelihood (Wahba, 1985; Wood, 2011) has the deviance
    (n - 2) log(penalised squares) + log det(BᵀWB + λ S) - rank(S) log λ. ``square`` is the weighted
    sum of squares that the line leaves, and ``total`` the sum of the weights. All the penalties
    that let the curve bend are equally likely, and the stiffest stands for the line. Unless it
    ``averages``, the stiffest may win too, and the result is the winner's log likelihood ratio.
    """
    penalty = best_penalty = _STIFFEST * balance
    line_fit = line_cost = np.nan
    best = -np.inf
    count = evidence = 0.0  # The second is over exp(best).
    for step in range(_N_PENALTIES + 1):
        if step == _N_PENALTIES:  # Once more, to leave its factor behind.
            penalty = best_penalty
        log_det = explained = 0.0
        pivots = 1.0  # A product of a few, as a logarithm costs more than all the rest of a row.
        for a in range(len(system)):
            row = system[a]
            one_up, two_up, three_up = factor[a + 2], factor[a + 1], factor[a]
            far = row[_GRAM + _FAR] + penalty * row[_ROUGHNESS + _FAR]
            middle = (
                row[_GRAM + _MIDDLE] + penalty * row[_ROUGHNESS + _MIDDLE] - far * two_up[_NEAR]
            )
            near = row[_GRAM + _NEAR] + penalty * row[_ROUGHNESS + _NEAR]
            near = near - far * one_up[_MIDDLE] - middle * one_up[_NEAR]
            l_near = near * one_up[_INVERSE_PIVOT]
            l_middle = middle * two_up[_INVERSE_PIVOT]
            l_far = far * three_up[_INVERSE_PIVOT]
            diagonal = row[_GRAM] + penalty * row[_ROUGHNESS]
            pivot = diagonal - near * l_near - middle * l_middle - far * l_far
            pivot = max(pivot, _MIN_PIVOT * diagonal)
            solved = row[_RIGHT_SIDE] - l_near * one_up[_SOLVED] - l_middle * two_up[_SOLVED]
            solved -= l_far * three_up[_SOLVED]
            out = factor[a + FACTOR_LEAD]
            out[_INVERSE_PIVOT] = 1 / pivot
            out[_NEAR], out[_MIDDLE], out[_FAR] = l_near, l_middle, l_far
            out[_SOLVED] = solved
            pivots *= pivot
            if a % _PIVOTS_PER_LOG == 0 or a == len(system) - 1:
                log_det += np.log(pivots)
                pivots = 1.0
            explained += solved * solved / pivot
        left = max(square - explained, ROUNDING * square) + MIN_LOSS * MIN_LOSS * total
        fit = max(n_rows - 2, 0.0) * np.log(left)
        cost = log_det - (len(system) - 2) * np.log(penalty)
        if step == 0:
            line_fit, line_cost = fit, cost
        if step < _N_PENALTIES and (cost - line_cost > _LEAST_FREEDOM or not averages):
            log_ratio = (line_fit + line_cost - fit - cost) / 2
            if log_ratio > best:
                evidence *= np.exp(best - log_ratio)
                best, best_penalty = log_ratio, penalty
            evidence += np.exp(log_ratio - best)
            count += 1
        penalty /= _PENALTY_RATIO
    if not averages:
        return best
    return best + np.log(evidence / count) if count else -np.inf


@kernel(callee=True)
def solve_spline(factor: Floats, pieces: Floats, coefs: Floats, terms: Floats) -> None:
    """Write the coefficients, and each piece's `terms`.

    The leverage needs only the bands of the inverse, which Takahashi's recurrence gives.
    """
    size = len(coefs)
    inverse = np.zeros((size, size))
    for a in range(size - 1, -1, -1):
        end = min(a + 4, size)
        inverse[a, a] = factor[a + FACTOR_LEAD, _INVERSE_PIVOT]
        coefs[a] = factor[a + FACTOR_LEAD, _SOLVED] * inverse[a, a]
        for b in range(end - 1, a - 1, -1):
            for k in range(a + 1, end):
                inverse[a, b] -= factor[k + FACTOR_LEAD, k - a] * inverse[k, b]
            inverse[b, a] = inverse[a, b]
            if b > a:
                coefs[a] -= factor[b + FACTOR_LEAD, b - a] * coefs[b]
    for k in range(len(pieces)):
        piece = pieces[k]
        for at in range(16):
            a = at >> 2
            power = at & 3
            terms[k, CONSTANT + power] += coefs[k + a] * piece[at]
            both = 0.0
            for b in range(4):
                both += inverse[k + a, k + b] * piece[4 * b + power]
            for other in range(4):
                terms[k, LEVERAGE + power + other] += both * piece[4 * a + other]
