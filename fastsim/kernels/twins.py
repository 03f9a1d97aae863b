"""Columns that may be near copies of others, found without a pass over X."""

import numpy as np

from .._support.types import Array
from ._jit import kernel

SLACK = 3.5  # Standard errors, by which a true pair may differ more than its correlation implies.


@kernel(inline=True)
def _count_bits(bits: np.uint64) -> np.uint64:
    bits -= (bits >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    bits = (bits & pairs) + ((bits >> np.uint64(2)) & pairs)
    bits = (bits + (bits >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (bits * np.uint64(0x0101010101010101)) >> np.uint64(56)


@kernel()
def find_twins(
    above: Array, scores: Array, numbers: Array, least: Array, reach: Array, out: Array
) -> int:
    """For each of some columns, write the others that may have a correlation of ``least`` with it.

    ``above`` says where up to 64 rows lie above each column's mean, and ``scores`` are the columns'
    normal scores against y. A twin agrees in both, the second within ``reach``, or is opposite in
    both. A row of ``out`` gets the nearest ones, and then -1. Returns their number.
    """
    (height, p), found = above.shape, 0
    signs, distances = np.zeros((1, p), np.uint64)[0], np.empty((1, out.shape[1]))[0]
    for i in range(height):
        for k in range(p):
            signs[k] |= np.uint64(above[i, k]) << np.uint64(i)
    for place in range(len(numbers)):
        j, chance = numbers[place], np.arccos(least[place]) / np.pi  # Of opposite signs in a row.
        most = height * chance + SLACK * np.sqrt(height * chance * (1 - chance)) + 1
        for slot in range(len(distances)):
            out[place, slot], distances[slot] = -1, np.inf
        for k in range(p):
            flips = float(_count_bits(signs[j] ^ signs[k]))
            if most < flips < height - most or k == j or not scores[k]:
                continue
            gap = abs(scores[j] - scores[k] if 2 * flips < height else scores[j] + scores[k])
            distance, worst = min(flips, height - flips) + gap, 0
            for slot in range(len(distances)):
                worst = slot if distances[slot] > distances[worst] else worst
            if gap <= reach[place] and distance < distances[worst]:
                found += out[place, worst] < 0
                out[place, worst], distances[worst] = k, distance
    return found
