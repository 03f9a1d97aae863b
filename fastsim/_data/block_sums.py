"""Hands one dense block to the kernel that suits its layout."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.sparse import csr_array

from .._parallel import spans
from .._types import Array
from ..kernels import sums
from .score import EntryScore, aligned_zeros, round_up

MANY_SUMS = 16  # Beyond this, scoring a copy of the block once beats the fused kernels.

_KERNEL_TYPES = frozenset(map(np.dtype, ("f8", "f4", "i1", "u1", "i2", "i4", "i8")))


def readable_in_place(block: Array) -> bool:
    """Whether a kernel can walk the block's own memory."""
    steps_by_one = block.itemsize in block.strides and min(block.strides) > 0
    return steps_by_one and block.flags.aligned and (block.dtype in _KERNEL_TYPES)


def _pad(array: Array, height: int, width: int, mode: str) -> Array:
    """A C-order copy, grown with zeros or by repeating its edges. `np.pad` is slow when small."""
    padded = np.zeros((height, width), array.dtype)
    rows, columns = array.shape
    padded[:rows, :columns] = array
    if mode == "edge":
        padded[:rows, columns:] = array[:, -1:]
    return padded


def _flatten(lines: Array) -> tuple[Array, int]:
    """The memory under a stack of contiguous lines, and the step from one line to the next.

    Every layout and writeable flag thus has one Numba type, and so one compilation.
    """
    if lines.shape[1] % 8:
        lines = _pad(lines, len(lines), round_up(lines.shape[1]), "edge")
    step = lines.strides[0] // lines.itemsize
    length = step * (len(lines) - 1) + lines.shape[1]
    return as_strided(lines, (length,), (lines.itemsize,), writeable=False), step


class BlockSums:
    """Weighted sums of scored blocks that all cover the rows that ``weights`` is for."""

    def __init__(self, weights: Array, squares: bool) -> None:
        n_sums, height = weights.shape
        self.squares = squares
        self.weights = _pad(weights, n_sums, round_up(height), "zero")
        if n_sums > MANY_SUMS:
            # Short runs of rows stay in the first-level cache while every sum reads them.
            self.lists = [(rows, csr_array(weights[:, rows])) for rows in spans(height, 96)]
        else:
            # Rows of one fold go together, so that the kernel can skip the other folds' sums.
            order = np.argsort((self.weights != 0).argmax(axis=0), kind="stable")
            self.sorted_rows = np.minimum(order, height - 1)
            self.sorted_weights = np.ascontiguousarray(self.weights[:, order])

    def __call__(self, block: Array, score: EntryScore) -> Array:
        width = block.shape[1]
        many = len(self.weights) > MANY_SUMS
        out = (self._many if many else self._fused)(block, score)[:, :width]
        with np.errstate(all="ignore"):
            if np.any(score.gain != 1):
                out *= score.gain
                if self.squares:
                    out[-1] *= score.gain
        return out

    def _fused(self, block: Array, score: EntryScore) -> Array:
        if not readable_in_place(block):
            native = block.dtype.newbyteorder("=")
            block = np.array(block, native if native in _KERNEL_TYPES else np.float64, order="K")
        if score.law == sums.STUDENT and np.min(score.shape) > 1e-100:
            out = self._with_law(sums.PAIRED_STUDENT, block, score)
            if np.isfinite(out).all():
                return out
        return self._with_law(score.law, block, score)

    def _with_law(self, law: sums.Law, block: Array, score: EntryScore) -> Array:
        width = block.shape[1]
        padded = round_up(width)
        out = aligned_zeros(len(self.weights) + self.squares, padded)
        common = law, score.table(width, padded), score.clip, out
        if block.strides[1] == block.itemsize:
            memory, step = _flatten(block)
            sums.sum_by_rows(memory, step * self.sorted_rows, self.sorted_weights, *common)
        else:
            memory, step = _flatten(block.T)
            starts = step * np.minimum(np.arange(padded), width - 1)
            sums.sum_by_columns(memory, starts, self.weights, *common)
        return out

    def _many(self, block: Array, score: EntryScore) -> Array:
        n_sums, width = len(self.weights), block.shape[1]
        # An odd number of cache lines to a row spreads the rows over the cache's sets.
        out = aligned_zeros(n_sums + self.squares, padded := round_up(width, 32) + 8)
        with np.errstate(all="ignore"):
            for rows, lists in self.lists:
                scores = score.without_gain(block[rows], padded)
                sums.sum_listed_rows(scores, lists.indptr, lists.indices, lists.data, out[:n_sums])
                out[0] += np.zeros(len(scores)) @ scores  # NaN shows in rows with no weight too.
                if self.squares:
                    out[-1] += self.weights[-1, rows] @ np.square(scores, out=scores)
        return out
