"""Accurate marginal tests of a few columns against y."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints
from .._jit import kernel
from ..inference.forward import ALIASED
from ..inference.saddlepoint import MIN_Z
from ..inference.sandwich import CHANCE_CHI2, MIN_FREE, beyond_chance
from ..rounding import TINY
from .ranking import NONE
from .tails import histogram, resampled_z

BY_T, PERMUTED, PLAIN, N_SCORES = range(4)  # A column's scores: see `_close_z`.


class Rows(NamedTuple):
    """All that a test needs of the rows, but y."""

    weights: Floats  # They sum to one.
    copies: Floats
    basis: Floats  # Of the intercept and the kept columns. Its rows are orthonormal under weights.
    groups: Ints  # A number for each row, or empty if the rows are independent.
    n_groups: int


@kernel("reassoc", "contract", callee=True)
def _project_out(values: Floats, direction: Floats, weights: Floats) -> None:
    product = square = 0.0
    for i in range(len(values)):
        product += weights[i] * direction[i] * values[i]
        square += weights[i] * direction[i] * direction[i]
    slope = product / (square + TINY)
    for i in range(len(values)):
        values[i] -= slope * direction[i]


@kernel("contract", callee=True)
def _of_t(t_squared: float, df: float) -> float:
    """A normal score whose tail is a little longer than Student's (Wallace, 1959)."""
    return np.sqrt(max(df - 1 / 2, 0.0) * np.log1p(t_squared / max(df, 1 / 2)))


@kernel("reassoc", "contract", callee=True)
def _sandwich(rows: Rows, x: Floats, errors: Floats, square: float) -> tuple[float, float]:
    """The jackknife's variance of Σ w x e, and the rows or groups that it rests on, less one."""
    variance = total = fourths = 0.0
    if rows.n_groups:
        sums = np.zeros((3, rows.n_groups))
        for i in range(len(x)):
            influence = rows.weights[i] * x[i]
            sums[0, rows.groups[i]] += influence * errors[i]
            sums[1, rows.groups[i]] += influence * x[i] / square
            sums[2, rows.groups[i]] += influence * influence / rows.copies[i]
        for group in range(rows.n_groups):
            move = sums[0, group] / max(1 - sums[1, group], MIN_FREE)
            variance += move * move
            total += sums[2, group]
            fourths += sums[2, group] * sums[2, group]
    else:
        for i in range(len(x)):
            influence = rows.weights[i] * x[i] / rows.copies[i]
            move = influence * errors[i] / max(1 - influence * x[i] / square, MIN_FREE)
            variance += rows.copies[i] * move * move
            total += rows.copies[i] * influence * influence
            fourths += rows.copies[i] * influence * influence * influence * influence
    return variance, total * total / (fourths + TINY) - 1


@kernel("reassoc", "contract", callee=True)
def _inflation(rows: Rows, values: Floats) -> float:
    """The share by which the squares of w times the values grow, once added within groups."""
    sums = np.zeros((1, rows.n_groups))[0]
    alone = together = 0.0
    for i in range(len(values)):
        term = rows.weights[i] * values[i]
        sums[rows.groups[i]] += term
        alone += term * term / rows.copies[i]
    for total in sums:
        together += total * total
    return max(together / (alone + TINY) - 1, 0.0)


@kernel("reassoc", "contract", callee=True)
def _close_z(
    rows: Rows, x: Floats, y: Floats, y_histogram: Floats, scratch: Floats
) -> tuple[float, float, float]:
    """Three z-scores: two that are robust in different cases, and one for normal noise.

    Student's t with the jackknife's variance holds under unequal noise, and for groups. The law
    over permutations holds where a rare or skewed column meets a skewed y.
    """
    weights, copies = rows.weights, rows.copies
    n = score = square = 0.0
    for i in range(len(x)):
        n += copies[i]
        score += weights[i] * x[i] * y[i]
        square += weights[i] * x[i] * x[i]
    df = n - len(rows.basis) - 1
    if square < ALIASED or df < 1:
        return 0.0, 0.0, 0.0
    plain = under_null = 0.0
    for i in range(len(x)):
        scratch[i] = y[i] - score / square * x[i]
        plain += weights[i] * scratch[i] * weights[i] * scratch[i] / copies[i]
        under_null += weights[i] * y[i] * weights[i] * y[i] / copies[i]
    plain = plain * square * n / df + TINY
    by_plain_t = _of_t(score * score / plain, df)
    variance, own_df = _sandwich(rows, x, scratch, square)
    ratio = variance * n / (df + 1) / plain
    if rows.n_groups:
        ratio, df = max(ratio, 1.0), min(own_df, df)
    else:
        ratio = beyond_chance(ratio, own_df)
        # This share of it rests on those rows, or could without their showing it.
        estimated = min(max(1 - 1 / ratio, np.sqrt(2 * CHANCE_CHI2 / max(own_df, TINY))), 1.0)
        df = min(own_df / estimated / estimated, df)  # Satterthwaite, 1946.
    by_t = _of_t(score * score / (plain * ratio), df)
    z = score / np.sqrt(under_null * square * n / (n - len(rows.basis)) + TINY)
    if rows.n_groups:  # Moulton's (1986) design effect. The basis starts with a constant.
        within_groups = min(_inflation(rows, x) / (_inflation(rows, rows.basis[0]) + TINY), 1.0)
        z /= np.sqrt(1 + within_groups * _inflation(rows, scratch))
    if abs(z) < MIN_Z:
        return by_t, abs(z), by_plain_t

    for i in range(len(x)):  # A light row may be far out in x, and would set the law's shape.
        scratch[i] = x[i] * np.sqrt(min(n * weights[i] / copies[i], 1.0))
    x_histogram = histogram(scratch, copies)
    by_drawing_y = resampled_z(x_histogram, y_histogram, n, z)
    by_drawing_x = resampled_z(y_histogram, x_histogram, n, z)
    return by_t, max(by_drawing_y, by_drawing_x), by_plain_t


@kernel("contract", callee=True)
def _read(rows: Rows, column: Floats, by_size: bool, out: Floats, scratch: Floats) -> None:
    """Write a column's residual on the basis; or that of |x|, on the column as well."""
    for i in range(len(out)):
        out[i] = column[i]
    for kept in range(1, len(rows.basis)):
        _project_out(out, rows.basis[kept], rows.weights)
    if by_size:
        for i in range(len(out)):
            scratch[i] = out[i]
            out[i] = abs(out[i])
        for kept in range(len(rows.basis)):
            _project_out(out, rows.basis[kept], rows.weights)
        _project_out(out, scratch, rows.weights)


@kernel("contract")
def close_z(
    rows: Rows, Zt: Floats, cache_idx: Ints, Y: Floats, by_size: bool, enough: float, out: Floats
) -> None:
    """For each response, write the |z| of its ``Zt[cache_idx]``, until all of one's are ``enough``.

    Y has no part in the basis. ``by_size`` tests |x|, beyond what x itself explains.
    """
    room = np.empty((2, Y.shape[1]))
    x, scratch = room[0], room[1]
    for k in range(len(Y)):
        y = Y[k]
        for i in range(len(y)):
            scratch[i] = rows.weights[i] * y[i] / rows.copies[i]
        y_histogram = histogram(scratch, rows.copies)
        for place in range(cache_idx.shape[1]):
            if cache_idx[k, place] == NONE:
                continue
            _read(rows, Zt[cache_idx[k, place]], by_size, x, scratch)
            by_t, permuted, plain = _close_z(rows, x, y, y_histogram, scratch)
            out[k, place, BY_T] = by_t
            out[k, place, PERMUTED] = permuted
            out[k, place, PLAIN] = plain
            if min(by_t, permuted) >= enough:
                break
