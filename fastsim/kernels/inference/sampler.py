"""A Gibbs sampler over sets of columns, with their effects integrated out.

The model is the spike and slab of George and McCulloch (1997). Each of some *slots* holds a column
or none, and a step draws one slot anew among all columns. So near copies do not slow it.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from .._jit import kernel
from ..prior import fast_exp

EMPTY = -1  # In a slot.
N_UNIFORMS = 2  # For a step: one draws the column, and one the slab.
_SLAB_EVERY = 8  # Sweeps. A new slab costs as much as a new column, and changes far less.
_EXACT = 1e-12  # Of the response's sum of squares: what rounding leaves of an exact fit.


class Target(NamedTuple):
    """The posterior to draw from."""

    products: Floats  # The Gram matrix of the columns, with the response last.
    slabs: Floats  # The variances that an effect may have, over the noise's. All are as likely.
    odds: Floats  # That a slot holds a given column, by how many other slots hold one.
    is_allowed: Mask
    positive: Mask  # Whether its effect cannot be negative.


class Slots(NamedTuple):
    """The state of a chain."""

    columns: Ints
    slabs: Floats


class Draws(NamedTuple):
    """A row for each sweep, and an entry for each slot."""

    columns: Ints
    sizes: Floats  # The posterior mean of its effect, given the other slots,
    variances: Floats  # and the variance.


class _Given(NamedTuple):
    """With M = G + diag(1 / slab) on the held columns, as the sweep operator leaves them."""

    solved: Floats  # For each slot, its row of M⁻¹ [products | I].
    squares: Floats  # Of each column and the response, less what the held columns explain,
    scores: Floats  # and their products with the response.
    is_free: Floats  # Whether a column is allowed, and not held.


@kernel("reassoc", "contract", callee=True)
def _hold(target: Target, slots: Slots, given: _Given, slot: int) -> None:
    """Add a slot's column. The rows of the slots that are not held yet must be zero."""
    column, solved = slots.columns[slot], given.solved
    size = len(given.squares)
    row = solved[slot]
    for j in range(size):
        row[j] = target.products[column, j]
    row[size + slot] = 1.0
    for other in range(len(solved)):
        if other != slot and slots.columns[other] != EMPTY:
            weight, other_row = target.products[column, slots.columns[other]], solved[other]
            for j in range(len(row)):
                row[j] -= weight * other_row[j]
    inverse = 1 / (max(row[column], 0.0) + 1 / slots.slabs[slot])
    mean = row[size - 1] * inverse
    for j in range(size):
        given.squares[j] -= row[j] * row[j] * inverse
        given.scores[j] -= row[j] * mean
    for j in range(len(row)):
        row[j] *= inverse
    for other in range(len(solved)):
        if other != slot and slots.columns[other] != EMPTY:
            weight, other_row = solved[other, column], solved[other]
            for j in range(len(row)):
                other_row[j] -= weight * row[j]
    given.is_free[column] = 0.0


@kernel("reassoc", "contract", callee=True)
def _release(slots: Slots, given: _Given, slot: int) -> None:
    """Undo `_hold`."""
    solved, size = given.solved, len(given.squares)
    row = solved[slot]
    precision = 1 / row[size + slot]
    for j in range(size):
        given.squares[j] += row[j] * row[j] * precision
        given.scores[j] += row[j] * row[size - 1] * precision
    for other in range(len(solved)):
        if other != slot and slots.columns[other] != EMPTY:
            weight, other_row = solved[other, size + slot] * precision, solved[other]
            for j in range(len(row)):
                other_row[j] -= weight * row[j]
    for j in range(len(row)):
        row[j] = 0.0
    given.is_free[slots.columns[slot]] = 1.0


@kernel("reassoc", "contract", callee=True)
def _weigh_columns(
    target: Target, given: _Given, slot: int, slab: float, noise_var: float, weights: Floats
) -> float:
    """Write each column's Bayes factor in this slot, over a common scale. Return that of none.

    For the squares S and the score Q that the other slots leave, and the slab v, the factor is
    (1 + v S)^-½ exp(½ v Q² / (σ² (1 + v S))). If the effect is positive it is twice that, or zero.
    """
    row, m = given.solved[slot], len(weights[0])
    precision = 1 / row[m + 1 + slot] if row[m + 1 + slot] else 0.0
    factors, exponents = weights[0], weights[1]
    for j in range(m):
        square = max(given.squares[j] + row[j] * row[j] * precision, 0.0)
        score = given.scores[j] + row[j] * row[m] * precision
        root = 1 / np.sqrt(1 + slab * square)
        prior = given.is_free[j] * (2.0 * (score > 0) if target.positive[j] else 1.0)
        factors[j] = prior * root
        exponents[j] = (prior > 0) * (score * root) * (score * root) * (slab / 2 / noise_var)
    peak = 0.0
    for j in range(m):
        if exponents[j] > peak:
            peak = exponents[j]
    for j in range(m):
        factors[j] *= fast_exp(exponents[j] - peak)
    return fast_exp(-peak)


@kernel("reassoc", "contract", callee=True)
def _pick(weights: Floats, mark: float) -> int:
    """The first entry at which the running sum exceeds the mark, or else the last with a weight."""
    last = EMPTY
    for j in range(len(weights)):
        if weights[j] > 0:
            last = j
            mark -= weights[j]
            if mark < 0:
                break
    return last


@kernel("contract", callee=True)
def _draw_slab(slabs: Floats, square: float, chi2: float, uniform: float, room: Floats) -> float:
    """Draw a slab variance, given a column's S and Q² / σ²."""
    peak = -np.inf
    for k in range(len(slabs)):
        room[k] = (slabs[k] * chi2 / (1 + slabs[k] * square) - np.log1p(slabs[k] * square)) / 2
        peak = max(peak, room[k])
    total = 0.0
    for k in range(len(slabs)):
        room[k] = np.exp(room[k] - peak)
        total += room[k]
    return float(slabs[_pick(room, uniform * total)])


@kernel("reassoc", "contract")
def run_sweeps(
    target: Target, slots: Slots, uniforms: Floats, chi2: Floats, draws: Draws, inclusion: Floats
) -> None:
    """Each sweep draws the noise, as the sum of squares left over its ``chi2``, and then each slot.

    Every step adds its probabilities to ``inclusion``, which is far less noisy than a count of the
    draws (Gelfand and Smith, 1990). Rounding builds up within a call, so it should be short.
    """
    m, n_slots = len(inclusion), len(slots.columns)
    given = _Given(
        np.zeros((n_slots, m + 1 + n_slots)), np.empty(m + 1), np.empty(m + 1), np.empty(m + 1)
    )
    for j in range(m + 1):
        given.squares[j] = target.products[j, j]
        given.scores[j] = target.products[m, j]
        given.is_free[j] = j < m and target.is_allowed[j]
    n_held = 0
    for slot in range(n_slots):
        if slots.columns[slot] != EMPTY:
            _hold(target, slots, given, slot)
            n_held += 1
    weights, room = np.empty((2, m)), np.empty(len(target.slabs))
    factors = weights[0]

    for sweep in range(len(chi2)):
        noise_var = max(given.squares[m], _EXACT * target.products[m, m]) / chi2[sweep]
        draws_slabs = sweep % _SLAB_EVERY == 0
        for slot in range(n_slots):
            for_column, for_slab = uniforms[sweep, slot, 0], uniforms[sweep, slot, 1]
            before = slots.columns[slot]
            if before == EMPTY:
                scaled = for_slab * len(room)
                slots.slabs[slot] = target.slabs[int(scaled)]
                for_slab = scaled - int(scaled)  # It is uniform again.
            else:
                given.is_free[before] = 1.0
                n_held -= 1
            of_none = _weigh_columns(target, given, slot, slots.slabs[slot], noise_var, weights)
            of_none /= target.odds[n_held]
            total = of_none
            for j in range(m):
                total += factors[j]
            share = 1 / total
            for j in range(m):
                inclusion[j] += factors[j] * share
            mark = for_column * total - of_none
            column = EMPTY if mark < 0 else _pick(factors, mark)

            if column != before or draws_slabs:
                if before != EMPTY:
                    _release(slots, given, slot)
                slots.columns[slot] = column
                if column != EMPTY and draws_slabs:
                    square, score = max(given.squares[column], 0.0), given.scores[column]
                    own_chi2 = score * score / noise_var
                    slots.slabs[slot] = _draw_slab(target.slabs, square, own_chi2, for_slab, room)
                if column != EMPTY:
                    _hold(target, slots, given, slot)
            if column != EMPTY:
                given.is_free[column] = 0.0
                n_held += 1
        for slot in range(n_slots):
            draws.columns[sweep, slot] = slots.columns[slot]
            draws.sizes[sweep, slot] = given.solved[slot, m]
            draws.variances[sweep, slot] = given.solved[slot, m + 1 + slot] * noise_var
