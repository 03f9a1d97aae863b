"""A line of y on an index, and a penalised cubic spline of what the line leaves.

With K + 1 knots there are K pieces and K + 3 B-splines. On its piece, a row's place is
t = (index - origin) * rate. Four B-splines cover a piece, so the spline's matrices have three
bands below the diagonal.
"""

import numpy as np

from .._support.types import Array
from ._jit import kernel
from ._simd import WIDTH, if_greater, load, splat, store
from .records import LEAST_LOSS, Review, Rows, Rules

_LEAST_REST = 1e-9  # Of one less a leverage, which rounding can take to zero.
_ROUNDING, _LEAST_PIVOT = 1e-13, 1e-14  # What rounding leaves of a sum, and of a diagonal.
# Penalties, in units that balance the two matrices' traces: from 1e7 down to 1e-5. Each step frees
# about a fifth more of the curve.
_STIFFEST, _PENALTY_RATIO, _N_PENALTIES = 1e7, 2.2, 36


@kernel("reassoc", "contract", callee=True)
def _fit_line(index: Array, y: Array, weights: Array) -> tuple:
    """The means of the index and y, the slope, and the index's precision, mean deviation and range.

    The slope is never negative: an index that falls with y has only seen y's own noise.
    """
    total = center = mean = square = product = deviation = 0.0
    low = high = index[0]
    for i in range(len(y)):
        total += weights[i]
        center += weights[i] * index[i]
        mean += weights[i] * y[i]
    center, mean = center / total, mean / total
    for i in range(len(y)):
        gap = index[i] - center
        square += weights[i] * gap * gap
        product += weights[i] * gap * (y[i] - mean)
        deviation += weights[i] * abs(gap)
        low, high = min(low, index[i]), max(high, index[i])
    precision = 1 / square if deviation > _ROUNDING * total * max(abs(center), 1.0) else 0.0
    return center, mean, max(product * precision, 0.0), precision, deviation / total, low, high


@kernel(callee=True)
def _describe_pieces(knots: Array, pieces: Array) -> None:
    """Give each piece 16 coefficients, its origin and its rate.

    At 4 a + power is that of t^power in the a-th B-spline that covers the piece.
    """
    last = len(pieces)
    for k in range(last):
        own, length = pieces[k], knots[k + 1] - knots[k]
        own[12], own[16], own[17] = 1.0, knots[k], 1 / length
        for degree in range(1, 4):  # Cox and de Boor's recurrence, on polynomials.
            for a in range(4 - degree, 4):
                left, right = knots[max(k + a - 3, 0)], knots[min(k + a - 3 + degree, last)]
                lower = 0.0
                for at in range(4 * a, 4 * a + degree + 1):
                    rising = ((knots[k] - left) * own[at] + length * lower) / (right - left)
                    lower = own[at]
                    own[at - 4] += lower - rising
                    own[at] = rising


@kernel("contract", callee=True)
def _sum_powers(index: Array, weights: Array, knots: Array, pieces: Array, rows: Array) -> Array:
    """On each piece, Σ w tᵏ for k < 7 and then Σ w r tᵏ for k < 4.

    ``rows`` brings r and the index in rows 0 and 3, and takes the pieces and places in 2 and 3.
    """
    sums, n = np.zeros((len(pieces), 11)), len(index)
    # Counting the knots below eight rows at once beats a search, which the CPU mispredicts.
    for i in range(0, n - WIDTH + 1, WIDTH):
        eight, below = load(rows, 3 * n + i), splat(float(len(pieces) - 1))
        for k in range(1, len(pieces)):
            below = below - if_greater(knots[k], eight, 1.0, 0.0)
        store(rows, 2 * n + i, below)
    for i in range(n - n % WIDTH, n):
        rows[2, i] = 0.0
        for k in range(1, len(pieces)):
            rows[2, i] += index[i] >= knots[k]
    for i in range(n):
        at = np.uint32(rows[2, i])
        t, term, residual = (index[i] - pieces[at, 16]) * pieces[at, 17], weights[i], rows[0, i]
        rows[3, i] = t
        for power in range(7):
            sums[at, power] += term
            if power < 4:
                sums[at, 7 + power] += term * residual
            term *= t
    return sums


@kernel(callee=True)
def _assemble(pieces: Array, sums: Array, stiffness: Array, blur: float, system: Array) -> None:
    """Add to each B-spline's row its bands of BᵀWB + blur B′ᵀWB′ and of ∫ stiffness f″², and BᵀWr.

    The integral is by the trapezoid rule, and up to a constant factor.
    """
    for k in range(len(pieces)):
        own = pieces[k]
        rate = own[17]
        for a in range(4):
            for other in range(4):
                system[k + a, 8] += own[4 * a + other] * sums[k, 7 + other]
                both = 0.0
                for power in range(4):
                    slopes = power * other * sums[k, max(power + other - 2, 0)]
                    terms = sums[k, power + other] + blur * rate * rate * slopes
                    both += own[4 * a + power] * terms
                for b in range(a + 1):
                    system[k + a, a - b] += both * own[4 * b + other]
            for b in range(a + 1):
                start = stiffness[k] * own[4 * a + 2] * own[4 * b + 2]
                end = (own[4 * a + 2] + 3 * own[4 * a + 3]) * (own[4 * b + 2] + 3 * own[4 * b + 3])
                system[k + a, 4 + a - b] += (start + stiffness[k + 1] * end) * rate * rate * rate


@kernel("contract", callee=True)
def _factorize(system: Array, penalty: float, factor: Array) -> tuple:
    """L D Lᵀ of the penalised system: its log determinant, and the sum of squares that it explains.

    A row of ``factor`` takes 1 / D, three bands of L, and L⁻¹ BᵀWr. Three rows of zeros lead.
    """
    log_det = explained = 0.0
    for a in range(len(system)):
        row, one, two, three = system[a], factor[a + 2], factor[a + 1], factor[a]
        far = row[3] + penalty * row[7]
        middle = row[2] + penalty * row[6] - far * two[1]
        near = row[1] + penalty * row[5] - far * one[2] - middle * one[1]
        first, second, third = near * one[0], middle * two[0], far * three[0]
        diagonal = row[0] + penalty * row[4]
        pivot = max(
            diagonal - near * first - middle * second - far * third, _LEAST_PIVOT * diagonal
        )
        solved = row[8] - first * one[4] - second * two[4] - third * three[4]
        own = factor[a + 3]
        own[0], own[1], own[2], own[3], own[4] = 1 / pivot, first, second, third, solved
        log_det += np.log(pivot)
        explained += solved * solved / pivot
    return log_det, explained


@kernel(callee=True)
def _solve(factor: Array, pieces: Array, coefs: Array) -> Array:
    """Find the coefficients. Return each piece's polynomials: the curve, then leverage over weight.

    The leverage needs only the bands of the inverse, which Takahashi's recurrence gives.
    """
    size = len(coefs)
    inverse, terms = np.zeros((size, size)), np.zeros((len(pieces), 11))
    for a in range(size - 1, -1, -1):
        end = min(a + 4, size)
        coefs[a], inverse[a, a] = factor[a + 3, 4] * factor[a + 3, 0], factor[a + 3, 0]
        for b in range(end - 1, a - 1, -1):
            for k in range(a + 1, end):
                inverse[a, b] -= factor[k + 3, k - a] * inverse[k, b]
            inverse[b, a] = inverse[a, b]
            coefs[a] -= factor[b + 3, b - a] * coefs[b] if b > a else 0.0
    for k in range(len(pieces)):
        own = pieces[k]
        for at in range(16):
            a, power, both = at >> 2, at & 3, 0.0
            terms[k, power] += coefs[k + a] * own[at]
            for b in range(4):
                both += inverse[k + a, k + b] * own[4 * b + power]
            for other in range(4):
                terms[k, 4 + power + other] += both * own[4 * a + other]
    return terms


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
    scale = max(scale, np.sqrt(LEAST_LOSS))
    bound = corner * scale
    for i in range(len(errors)):
        size = abs(errors[i])
        inner = size if size < bound else bound
        loss += weights[i] * inner * (2 * size - inner)
    return max(loss, LEAST_LOSS), scale


@kernel("reassoc", "contract")
def review(given: Rows, index: Array, weights: Array, blur: float, rules: Rules) -> Review:
    """Fit a line to a held-out index, and a spline under its likeliest penalty. Judge both.

    With z the index less its mean, over its mean absolute deviation, the inner knots take even
    steps in asinh(z / core). Curvature at z costs 1 + (z / core)² times as much as at the mean.
    Each row also counts, ``blur`` times, as an observation that the curve has the line's slope.
    """
    y, core, reach, n = given.y, rules.knot_core, rules.knot_reach, len(index)
    center, mean, slope, precision, deviation, least, greatest = _fit_line(index, y, weights)
    slope = min(slope, rules.steepest)
    rows, total, doubled, square = np.empty((4, n)), 0.0, 0.0, 0.0
    for i in range(n):
        rows[0, i] = residual = y[i] - mean - slope * (index[i] - center)
        rows[3, i] = index[i]  # Contiguous, whatever the index is.
        total += weights[i]
        doubled += weights[i] * weights[i]
        square += weights[i] * residual * residual
    n_rows = total * total / doubled
    count = min(max(int(2 * np.exp(np.log(n_rows) / 3)), 3), int(rules.most_pieces))
    spline = np.zeros((3, count + 3))
    knots, coefs, stiffness = spline[0, : count + 1], spline[1], spline[2]
    deviation = deviation if precision else 1.0
    first = np.arcsinh(max((least - center) / deviation, -reach) / core) if precision else -1.0
    last = np.arcsinh(min((greatest - center) / deviation, reach) / core) if precision else 1.0
    for k in range(count + 1):
        z = np.sinh(first + (last - first) * k / count)
        knots[k], stiffness[k] = center + core * deviation * z, 1 + z * z
    if precision:
        knots[0], knots[count] = least, greatest
    pieces, system = np.zeros((count, 18)), np.zeros((count + 3, 9))
    factor, terms, gain = np.zeros((count + 6, 5)), np.zeros((count, 11)), 0.0
    _describe_pieces(knots, pieces)
    sums = _sum_powers(index, weights, knots, pieces, rows)
    if precision:
        _assemble(pieces, sums, stiffness, blur, system)
        seen = rough = 0.0
        for a in range(len(system)):
            seen, rough = seen + system[a, 0], rough + system[a, 4]
        # Restricted maximum likelihood, from a straight line down to every piece free.
        penalty = best = _STIFFEST * seen / rough
        straight = np.nan
        for step in range(_N_PENALTIES):
            log_det, explained = _factorize(system, penalty, factor)
            left = max(square - explained, _ROUNDING * square) + LEAST_LOSS**2 * total
            deviance = max(n_rows - 2, 0.0) * np.log(left) + log_det - (count + 1) * np.log(penalty)
            straight = straight if step else deviance
            if straight - deviance > gain:
                best, gain = penalty, straight - deviance
            penalty /= _PENALTY_RATIO
        _factorize(system, best, factor)
        terms = _solve(factor, pieces, coefs)
    for i in range(n):
        at, t, gap = np.uint32(rows[2, i]), rows[3, i], index[i] - center
        linear, quadratic, cubic = terms[at, 1], terms[at, 2], terms[at, 3]
        bend, leverage = terms[at, 0] + t * (linear + t * (quadratic + t * cubic)), 0.0
        for power in range(10, 3, -1):
            leverage = leverage * t + terms[at, power]
        straight = 1 / total + gap * gap * precision
        rows[1, i], rows[2, i] = max(leverage, straight), mean + slope * gap + bend
        rows[3, i] = slope + (linear + t * (2 * quadratic + 3 * t * cubic)) * pieces[at, 17]
    for i in range(n):
        gap = index[i] - center
        line = rows[0, i] / max(1 - weights[i] * (1 / total + gap * gap * precision), _LEAST_REST)
        curve = (y[i] - rows[2, i]) / max(1 - weights[i] * rows[1, i], _LEAST_REST)
        rows[0, i] = min(max(line, y[i] - given.high), y[i] - given.low)
        rows[1, i] = min(max(curve, y[i] - given.high), y[i] - given.low)
    plain, scale = huber_loss(rows[0], given.judges, rules.loss_corner)
    bent, other = huber_loss(rows[1], given.judges, rules.loss_corner)
    scale = other if bent < plain else scale
    return Review(index, blur, rows, spline, (center, mean, slope), gain, (plain, bent), scale)
