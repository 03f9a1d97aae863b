"""Gram matrices that are added up from blocks, in memory that does not grow with the threads."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from .._support.parallel import add_up, run, spans, within_memory
from .._support.types import Precision, Reals

BLOCK_ENTRIES = 2**17  # A float64 block of this size stays in the second-level cache.
OPERATIONS_PER_ENTRY = 16  # BLAS does so many in the time that a pass takes to read an entry.
_DEPTH = 768  # BLAS is near its peak on products so deep,
_TILE = 256  # and on tiles so wide.
_MIN_TILES = 4  # Along a side. With fewer, each thread has a whole matrix of its own.
_N_HELD = 3  # Blocks held at once, so that their products outweigh starting the threads.
BYTES_EACH = 20  # For an entry of a block or a product: in float32, in float64 and as it was read.


def gram_entries(width: int) -> int:
    """The size of a block of rows whose Gram matrix costs far more to make than to add up."""
    return max(BLOCK_ENTRIES, _DEPTH * width)


def gram_of(
    block_of: Callable[[slice], Reals], size: int, length: int, dtype: Precision = np.float64
) -> Reals:
    """B Bᵀ in ``dtype``, for a B of that size and length whose columns ``block_of`` gives.

    Products are taken in the blocks' own type. A large matrix is shared out by tiles, whose sums do
    not depend on the number of threads.
    """
    depth = gram_entries(size) // size
    if size < _MIN_TILES * _TILE:
        work = size**2 * length / OPERATIONS_PER_ENTRY
        work = within_memory(work, BYTES_EACH * size * depth, size * length)
        return add_up(partial(_square, block_of, dtype), spans(length, depth), work)
    gram = np.zeros((size, size), dtype)
    count = size // _TILE
    tiles = list(combinations_with_replacement(spans(size, -(-size // count)), 2))
    cuts = spans(length, depth)
    for some in spans(len(cuts), _N_HELD):
        blocks = run(block_of, cuts[some], np.inf)
        run(partial(_add_tile, gram, blocks), tiles, np.inf)
        del blocks  # Before the next are made.
    for rows, columns in tiles:
        gram[columns, rows] = gram[rows, columns].T
    return gram


def _square(block_of: Callable[[slice], Reals], dtype: Precision, span: slice) -> Reals:
    block = block_of(span)
    return (block @ block.T).astype(dtype, copy=False)


def _add_tile(gram: Reals, blocks: list[Reals], tile: tuple[slice, slice]) -> None:
    rows, columns = tile
    for block in blocks:
        gram[rows, columns] += block[rows] @ block[columns].T
