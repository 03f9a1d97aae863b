"""Passes one dense tile to the kernels of the block solver."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._support.types import Floats, Numbers, Reals
from ..kernels.blocks import BLOCK, DEPTH, TRIANGLE, tile_grams
from ..kernels.pairs import combine_lines, dot_lines
from .base import BlockGrams
from .block_sums import readable
from .entry_score import aligned_zeros


def _memory(tile: Numbers) -> tuple[Numbers, int, int]:
    """The memory under a tile, and its row and column strides in entries."""
    tile = readable(tile, False)
    down, across = (stride // tile.itemsize for stride in tile.strides)
    length = down * (tile.shape[0] - 1) + across * (tile.shape[1] - 1) + 1
    return as_strided(tile, (length,), (tile.itemsize,), writeable=False), down, across


def pair_times(pair: Floats, tile: Numbers) -> Reals:
    """``pair @ tile``. Bytes arrive faster than float64 can take them, and get float32."""
    memory, down, across = _memory(tile)
    dtype = np.float32 if memory.itemsize == 1 else np.float64
    pair = np.array(pair, dtype, order="C")
    out = np.zeros((2, tile.shape[1]), dtype)
    if across == 1:
        combine_lines(memory, down, pair, out)
    else:
        dot_lines(memory, across, pair, out)
    return out


def grams_of_tile(tile: Numbers, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
    """See `Data.block_grams`. Bytes are multiplied exactly, if all rows that count are alike."""
    memory, down, across = _memory(tile)
    heaviest = weights.max()
    roots = np.sqrt(weights / (heaviest or 1))
    is_exact = memory.itemsize == 1 and np.all((roots == 0) | (roots == 1))
    dtype = np.int16 if is_exact else np.float32
    grams = np.empty((-(-len(mean) // BLOCK), TRIANGLE), np.float32)
    row_squares = np.zeros(len(weights), np.float32)
    panel = aligned_zeros(BLOCK, DEPTH, dtype)
    steps = np.array([down, across], np.intp)
    tile_grams(memory, steps, mean, scale, roots.astype(dtype), panel, grams, row_squares)
    grams *= heaviest
    return BlockGrams(grams, heaviest * (roots > 0) * row_squares)
