"""Credible sets, from a sampler's draws."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from .._jit import kernel
from .sampler import EMPTY

MIN_PROBABILITY = 1e-4  # The least for a listed member. No usual level needs a smaller one.


class Listing(NamedTuple):
    """Room for the members of all sets: by set, and in the order in which they joined it."""

    effects: Ints
    columns: Ints
    n_draws: Ints  # The draws that hold it, and no earlier member.


@kernel("contract", callee=True)
def _most_probable(inclusion: Floats, counts: Floats, n_open: Floats, is_eligible: Mask) -> int:
    """The column of largest probability times share of open draws, which is 1 if undrawn."""
    best, most = EMPTY, MIN_PROBABILITY
    for j in range(len(inclusion)):
        probability = inclusion[j] * (n_open[j] / counts[j] if counts[j] else 1.0)
        if is_eligible[j] and probability > most:
            best, most = j, probability
    return best


@kernel("contract")
def list_members(
    drawn: Ints, inclusion: Floats, is_linked: Mask, n_effects: int, out: Listing
) -> int:
    """Gather the ``drawn`` columns into effects, and count the members. ``drawn`` is overwritten.

    An effect starts at the most probable column that is left, and grows by those that are linked to
    all its members. It takes one column from each draw, and no later effect can take that one. The
    order follows ``inclusion``: a set that followed the draws would cover them, and not the cause.
    """
    n_draws, n_slots = drawn.shape
    m = len(inclusion)
    counts, n_left, n_open = np.zeros(m), np.zeros(m), np.zeros(m)
    for t in range(n_draws):
        for slot in range(n_slots):
            if drawn[t, slot] != EMPTY:
                counts[drawn[t, slot]] += 1
                n_left[drawn[t, slot]] += 1
    is_eligible, is_open = np.zeros(m, np.bool_), np.zeros(n_draws, np.bool_)
    count = 0
    for effect in range(n_effects):
        for j in range(m):
            n_open[j] = n_left[j]
            is_eligible[j] = n_left[j] > 0
        for t in range(n_draws):
            is_open[t] = True
        first, n_covered = count, 0
        while count < len(out.columns) and n_covered < n_draws:
            column = _most_probable(inclusion, counts, n_open, is_eligible)
            if column == EMPTY:
                break
            for j in range(m):
                is_eligible[j] = is_linked[column, j] and (is_eligible[j] or count == first)
            is_eligible[column] = False
            n_taken = int(n_open[column])
            for t in range(n_draws if n_taken else 0):
                place = EMPTY
                for slot in range(n_slots if is_open[t] else 0):
                    if drawn[t, slot] == column:
                        place = slot
                if place != EMPTY:
                    for slot in range(n_slots):
                        if drawn[t, slot] != EMPTY:
                            n_open[drawn[t, slot]] -= 1
                    drawn[t, place] = EMPTY
                    is_open[t] = False
            n_left[column] -= n_taken
            n_covered += n_taken
            out.effects[count], out.columns[count], out.n_draws[count] = effect, column, n_taken
            count += 1
    return count
