"""Columns that may be near copies of others, found without a pass over X."""

import numpy as np

from .._support.types import Floats, Ints, Mask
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
    above: Mask, z: Floats, features: Ints, min_corr: Floats, z_tol: Floats, out: Ints
) -> int:
    """For each of some columns, write the others that may be correlated with it at ``min_corr``.

    ``above`` says where up to 64 rows lie above each column's mean, and ``z`` are the columns'
    normal scores against y. A twin agrees in both, the second within ``z_tol``, or is opposite in
    both. A row of ``out`` gets the nearest ones, and then -1. Returns their number.
    """
    (height, p), found = above.shape, 0
    signs, distances = np.zeros(p, np.uint64), np.empty(out.shape[1])
    for i in range(height):
        for k in range(p):
            signs[k] |= np.uint64(above[i, k]) << np.uint64(i)
    for row in range(len(features)):
        j, chance = features[row], np.arccos(min_corr[row]) / np.pi  # Of opposite signs in a row.
        most = height * chance + SLACK * np.sqrt(height * chance * (1 - chance)) + 1
        for slot in range(len(distances)):
            out[row, slot], distances[slot] = -1, np.inf
        for k in range(p):
            flips = float(_count_bits(signs[j] ^ signs[k]))
            if most < flips < height - most or k == j or not z[k]:
                continue
            gap = abs(z[j] - z[k] if 2 * flips < height else z[j] + z[k])
            distance, worst = min(flips, height - flips) + gap, 0
            for slot in range(len(distances)):
                worst = slot if distances[slot] > distances[worst] else worst
            if gap <= z_tol[row] and distance < distances[worst]:
                found += out[row, worst] < 0
                out[row, worst], distances[worst] = k, distance
    return found
