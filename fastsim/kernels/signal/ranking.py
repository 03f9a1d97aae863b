"""The few largest scores of each response, and its ranks."""

from ..._support.types import Floats, Ints
from .._jit import kernel

NONE = -1


@kernel()
def rank_largest(scores: Floats, factors: Floats, out: Ints) -> None:
    """For each row, where |scores| times the ``factors`` is largest, in falling order.

    Zeros are left out, and `NONE` fills their places. Of equal scores, the first goes first.
    """
    count = out.shape[1]
    for k in range(len(scores)):
        own, best = scores[k], out[k]
        for place in range(count):
            best[place] = NONE
        bar = 0.0
        for j in range(len(own)):
            size = abs(own[j]) * factors[j]
            if not size > bar:
                continue
            place = count - 1
            while place and (
                best[place - 1] == NONE
                or abs(own[best[place - 1]]) * factors[best[place - 1]] < size
            ):
                best[place] = best[place - 1]
                place -= 1
            best[place] = j
            if best[-1] != NONE:
                bar = abs(own[best[-1]]) * factors[best[-1]]


@kernel()
def mid_ranks(values: Floats, order: Ints, copies: Floats, out: Floats) -> None:
    """As shares of the rows, given the ``order`` that sorts the values. Ties have their mean."""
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
