"""The few largest scores of each response, and its ranks."""

import numpy as np

from ..._support.types import Floats, Ints
from .._jit import kernel

NONE = -1


@kernel()
def rank_largest(scores: Floats, factors: Floats, out: Ints) -> None:
    """For each row, write the positions of the largest |scores| times ``factors``, in order.

    Zeros are left out, and `NONE` fills their places. Of scores that are equal in float32 the first
    goes first, so that rounding does not decide between the ties of discrete data.
    """
    count = out.shape[1]
    sizes = np.empty(count)
    for k in range(len(scores)):
        best = out[k]
        for place in range(count):
            best[place] = NONE
            sizes[place] = 0.0
        for j in range(scores.shape[1]):
            size = np.float32(abs(scores[k, j]) * factors[j])
            if not size > sizes[count - 1]:
                continue
            place = count - 1
            while place and sizes[place - 1] < size:
                best[place] = best[place - 1]
                sizes[place] = sizes[place - 1]
                place -= 1
            best[place] = j
            sizes[place] = size


@kernel()
def mid_ranks(values: Floats, order: Ints, copies: Floats, out: Floats) -> None:
    """Write mid-ranks as shares of the rows, given the ``order`` that sorts the values."""
    total = below = 0.0
    for count in copies:
        total += count
    first = 0
    while first < len(order):
        last = first + 1
        tied = copies[order[first]]
        while last < len(order) and values[order[last]] == values[order[first]]:
            tied += copies[order[last]]
            last += 1
        for k in range(first, last):
            out[order[k]] = (below + (tied + 1) / 2) / total
        below += tied
        first = last
