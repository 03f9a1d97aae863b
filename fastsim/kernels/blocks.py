"""Gram matrices of blocks of neighbouring columns, and their inverses.

A matrix is kept as its lower triangle, row after row, in float32. For their inverses `BATCH` of
them are interleaved, so that each has one lane of a cache line and all take the same steps.
"""

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Ints, Numbers, Reals
from ._jit import kernel
from ._simd import PANEL_BYTES, add_products, load_line, no_products, store, total

BLOCK = 64  # Columns. On linked markers, 100 predicted no better, and 48 a little worse.
TRIANGLE = BLOCK * (BLOCK + 1) // 2
BATCH = 16  # float32 lanes in a cache line.
DEPTH = 1024  # Rows of a panel. Products of so many bytes add up exactly in 32 bits.
_RUN = 64  # Rows of a C-order X transposed at a time, so that they stay in cache.

Panel = Numbers
"""A block's columns, one to a row, on up to `DEPTH` rows of X, in int16 or float32."""


@kernel(inline=True)
def _row_start(j: int) -> int:
    return j * (j + 1) // 2


@kernel("contract", callee=True)
def _fill_panel(
    X: Numbers, steps: Ints, mean: Floats, scale: Floats, roots: Panel, panel: Panel
) -> None:
    """Fill a panel from X, which begins at its first entry. Only float panels are standardised."""
    down, across = np.uint64(steps[0]), np.uint64(steps[1])
    height = np.uint64(len(roots))
    is_exact = panel.itemsize == 2
    run = height if down == 1 else np.uint64(_RUN)
    for top in range(np.uint64(0), height, run):
        bottom = min(np.uint64(top) + run, height)
        for j in range(len(mean)):
            column = X[np.uint64(j) * across :]
            out = panel[j]
            center, factor = mean[j], scale[j]
            if down == 1:  # Apart, so that it is vectorised.
                for i in range(height):
                    out[i] = roots[i] * (column[i] if is_exact else (column[i] - center) * factor)
            else:
                for i in range(np.uint64(top), bottom):
                    x = column[np.uint64(i) * down]
                    out[i] = roots[i] * (x if is_exact else (x - center) * factor)
    panel[: len(mean), height:] = 0
    panel[len(mean) :] = 0


@kernel(callee=True)
def _add_panel_products(panel: Panel, height: int, out: Floats) -> None:
    """Add the panel's Gram matrix to the square ``out``, in 4 × 2 tiles that fit in registers."""
    step = PANEL_BYTES // panel.itemsize
    for j in range(0, BLOCK, 4):
        a, b, c, d = j * DEPTH, (j + 1) * DEPTH, (j + 2) * DEPTH, (j + 3) * DEPTH
        for k in range(0, j + 4, 2):
            x, y = k * DEPTH, (k + 1) * DEPTH
            ax = ay = bx = by = cx = cy = dx = dy = no_products(panel)
            for i in range(0, height, step):
                ax = add_products(ax, panel, a + i, x + i)
                ay = add_products(ay, panel, a + i, y + i)
                bx = add_products(bx, panel, b + i, x + i)
                by = add_products(by, panel, b + i, y + i)
                cx = add_products(cx, panel, c + i, x + i)
                cy = add_products(cy, panel, c + i, y + i)
                dx = add_products(dx, panel, d + i, x + i)
                dy = add_products(dy, panel, d + i, y + i)
            for at, sums in enumerate((ax, ay, bx, by, cx, cy, dx, dy)):
                out[j + at // 2, k + at % 2] += total(sums)


@kernel("reassoc", "contract", callee=True)
def _add_squares(
    panel: Panel, mean: Floats, scale: Floats, sums: Floats, row_squares: NDArray[np.float32]
) -> None:
    """Add up the panel's columns, and the squares along each row once it is standardised."""
    is_exact = panel.itemsize == 2
    for j in range(len(mean)):
        center = np.float32(mean[j] if is_exact else 0)
        factor = np.float32(scale[j] if is_exact else 1)
        column = panel[j]
        column_sum = np.float32(0)  # Exact for bytes.
        for i in range(len(row_squares)):
            entry = np.float32(column[i])
            column_sum += entry
            z = (entry - center) * factor
            row_squares[i] += z * z
        sums[j] += column_sum


@kernel("contract")
def tile_grams(
    X: Numbers,
    steps: Ints,
    mean: Floats,
    scale: Floats,
    roots: Panel,
    panel: Panel,
    grams: NDArray[np.float32],
    row_squares: NDArray[np.float32],
) -> None:
    """Write the Gram matrix of each block of a tile's standardised columns, times the ``roots``.

    The tile's entry (i, j) is ``X[i * steps[0] + j * steps[1]]``. Each row's sum of squares is
    added to ``row_squares``. With a ``panel`` and ``roots`` of int16, X holds bytes and the roots
    are zero or one. The products are then exact, and are standardised at the end.
    """
    is_exact = panel.itemsize == 2
    n_rows = 0.0
    for i in range(len(roots)):
        n_rows += roots[i]
    products = np.empty((BLOCK, BLOCK))
    sums = np.empty(BLOCK)
    for block in range(len(grams)):
        left = block * BLOCK
        own_mean = mean[left : left + BLOCK]
        own_scale = scale[left : left + BLOCK]
        products[:] = 0
        sums[:] = 0
        for top in range(0, len(roots), DEPTH):
            own_roots = roots[top : top + DEPTH]
            corner = top * steps[0] + left * steps[1]
            _fill_panel(X[corner:], steps, own_mean, own_scale, own_roots, panel)
            _add_panel_products(panel, len(own_roots), products)
            _add_squares(panel, own_mean, own_scale, sums, row_squares[top : top + DEPTH])
        grams[block] = 0
        for j in range(len(own_mean)):
            for k in range(j + 1):
                product = products[j, k]
                if is_exact:
                    product -= own_mean[j] * sums[k] + own_mean[k] * sums[j]
                    product += n_rows * own_mean[j] * own_mean[k]
                    product *= own_scale[j] * own_scale[k]
                grams[block, _row_start(j) + k] = product


@kernel("contract")
def add_sparse_products(
    bounds: Ints, columns: Ints, values: Floats, weights: Floats, out: Floats
) -> None:
    """Add each block's weighted products, for a CSR matrix whose columns rise along each row."""
    for i in range(len(weights)):
        first = bounds[i]  # The row's first entry in the current block.
        for entry in range(bounds[i], bounds[i + 1]):
            block, j = divmod(columns[entry], BLOCK)
            if columns[first] // BLOCK != block:
                first = entry
            weighted = weights[i] * values[entry]
            for other in range(first, entry + 1):
                out[block, _row_start(j) + columns[other] % BLOCK] += weighted * values[other]


@kernel()
def invert_blocks(grams: Reals, scale: Reals, out: Reals) -> None:
    """Write -(I + S G S)⁻¹ for each block, by the sweep operator (Goodnight, 1979).

    ``grams`` and ``out`` are batches × `TRIANGLE` × `BATCH`. ``scale`` has the diagonals of S, as
    batches × `BLOCK` × `BATCH`.
    """
    column = np.empty((BLOCK, BATCH), np.float32)
    for batch in range(len(grams)):
        G, S, A = grams[batch], scale[batch], out[batch]
        for i in range(BLOCK):
            row = _row_start(i) * BATCH
            factor = load_line(S, i * BATCH)
            for j in range(0, (i + 1) * BATCH, BATCH):
                store(A, row + j, factor * load_line(G, row + j) * load_line(S, j))
            store(A, row + i * BATCH, load_line(A, row + i * BATCH) + 1.0)
        for k in range(BLOCK):
            for i in range(BLOCK):
                at = _row_start(max(i, k)) + min(i, k)
                store(column, i * BATCH, load_line(A, at * BATCH))
            reciprocal = 1.0 / load_line(column, k * BATCH)
            for i in range(BLOCK):
                row = _row_start(i) * BATCH
                factor = reciprocal * load_line(column, i * BATCH)
                for j in range(0, (i + 1) * BATCH, BATCH):
                    store(A, row + j, load_line(A, row + j) - factor * load_line(column, j))
            for i in range(BLOCK):
                at = _row_start(max(i, k)) + min(i, k)
                store(A, at * BATCH, reciprocal * load_line(column, i * BATCH))
            store(A, (_row_start(k) + k) * BATCH, 0.0 - reciprocal)


@kernel()
def multiply_blocks(matrices: Reals, vectors: Reals, out: Reals) -> None:
    """Write each block's symmetric matrix times its part of each vector.

    ``vectors`` and ``out`` are batches × vectors × `BLOCK` × `BATCH`.
    """
    for batch in range(len(matrices)):
        A = matrices[batch]
        for number in range(vectors.shape[1]):
            x, y = vectors[batch, number], out[batch, number]
            for i in range(BLOCK):
                row = _row_start(i) * BATCH
                own = load_line(x, i * BATCH)
                sums = own * load_line(A, row + i * BATCH)
                for j in range(0, i * BATCH, BATCH):
                    entry = load_line(A, row + j)
                    sums = sums + entry * load_line(x, j)
                    store(y, j, load_line(y, j) + entry * own)
                store(y, i * BATCH, sums)
