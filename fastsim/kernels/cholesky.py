"""`invert_factor`, one tile at a time, so that threads can share a large matrix.

The matrices are cut into square tiles, and BLAS works on them in place. Step k needs only the
results of earlier steps. It writes column k of L below the diagonal, and row k of L⁻¹:

    Lᵢₖ = (Mᵢₖ - Σⱼ Lᵢⱼ Lₖⱼᵀ) Lₖₖ⁻ᵀ for i > k,    (L⁻¹)ₖᵢ = -Lₖₖ⁻¹ Σⱼ Lₖⱼ (L⁻¹)ⱼᵢ for i < k.

So every step has a task for each other tile of the diagonal.
"""

import numpy as np

from .._support.types import Floats, Reals
from ._jit import kernel
from ._lapack import LEFT, PLAIN, RIGHT, TRANSPOSED, UPPER, gemm, potrf, trmm, trtri

TILE = 128  # Rows. From 96 to 192 are about as fast on two threads.


@kernel("contract", callee=True)
def _reduce(gram: Reals, scale: Floats, factor: Reals, out: Reals, top: int, left: int) -> None:
    """Write the tile of M at that place, less the products of L's columns before it."""
    size = len(gram)
    height, width = min(TILE, size - top), min(TILE, size - left)
    column_scale = scale[left : left + width]
    for i in range(top, top + height):
        source, target = gram[i, left : left + width], out[i, left : left + width]
        for j in range(width):
            target[j] = scale[i] * source[j] * column_scale[j]
        if top == left:
            out[i, i] += 1
    first, second, tile = factor[left], factor[top], out[top, left:]
    gemm((TRANSPOSED, PLAIN, width, height, left, -1.0, first, size, second, size, 1.0, tile, size))


@kernel("reassoc", "contract", callee=True)
def _add_squares(inverse: Reals, top: int, left: int, diagonal: Floats) -> None:
    sums = diagonal[left : left + TILE]
    for i in range(top, min(top + TILE, len(inverse))):
        row = inverse[i, left : left + TILE]
        for j in range(len(row)):
            sums[j] += np.float64(row[j]) * np.float64(row[j])


@kernel("contract")
def take_step(
    gram: Reals, scale: Floats, factor: Reals, inverse: Reals, diagonal: Floats, k: int, i: int
) -> bool:
    """Task i of step k. Returns whether M still has a factor.

    Task k + 1 also inverts its own tile of the diagonal, so the first step is k = -1, with task 0
    alone. The ``inverse`` and the ``diagonal`` of M⁻¹ start at zero.
    """
    size, pivot, own = len(gram), k * TILE, i * TILE
    height, side = min(TILE, size - pivot), min(TILE, size - own)
    if i < k:
        tile, corner = inverse[pivot, own:], inverse[pivot, pivot:]
        above, before, depth = inverse[own, own:], factor[pivot, own:], pivot - own
        gemm((PLAIN, PLAIN, side, height, depth, 1.0, above, size, before, size, 0.0, tile, size))
        trmm((RIGHT, UPPER, PLAIN, PLAIN, side, height, -1.0, corner, size, tile, size))
        _add_squares(inverse, pivot, own, diagonal)
    elif k >= 0:
        tile, corner = factor[own, pivot:], inverse[pivot, pivot:]
        _reduce(gram, scale, factor, factor, own, pivot)
        trmm((LEFT, UPPER, TRANSPOSED, PLAIN, height, side, 1.0, corner, size, tile, size))
    if i != k + 1:
        return True
    corner = inverse[own, own:]
    _reduce(gram, scale, factor, inverse, own, own)
    for row in range(own, own + side):
        for column in range(row + 1, own + side):
            inverse[row, column] = 0.0
    if potrf((UPPER, side, corner, size, 0)):
        return False
    trtri((UPPER, PLAIN, side, corner, size, 0))
    _add_squares(inverse, own, own, diagonal)
    return True
