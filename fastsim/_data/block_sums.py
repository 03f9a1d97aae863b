"""Hands one dense block to the kernel that suits its layout."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.sparse import csr_array

from .._support.parallel import spans
from .._support.types import Array
from ..kernels import sums
from ..kernels.records import TINY
from .entry_score import EntryScore, aligned_zeros, round_up

MANY_SUMS = 16  # Beyond this, lists of the nonzero weights beat a table of them.
_NEAR = 16.0  # Standard deviations: about one digit of the sums.
_PRODUCT_ENTRIES = 2**16  # Scores wait in the second-level cache for their product.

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


def as_lists(weights: Array, squares: bool) -> sums.Lists:
    """Weights in the form that `sums.sum_by_lists` takes."""
    (n_sums, height), run = weights.shape, sums.RUN
    runs = _pad(weights, n_sums, round_up(height, run), "zero").reshape(n_sums, -1, run)
    table = np.zeros((runs.shape[1], n_sums + squares, (1 + squares) * run))
    table[:, :n_sums, :run] = runs.transpose(1, 0, 2)
    if squares:
        table[:, -1, run:] = runs[-1]
    lists = csr_array(table.reshape(-1, table.shape[2]))
    return lists.indptr.astype(np.int64), (sums.STRIP * lists.indices).astype(np.int32), lists.data


class BlockSums:
    """Weighted sums of scored blocks that all cover the rows that ``weights`` is for."""

    def __init__(self, weights: Array, squares: bool) -> None:
        n_sums, height = weights.shape
        self.squares, self.n_out = squares, n_sums + squares
        # Many sums with few zero weights are a matrix product.
        full = n_sums > MANY_SUMS and 2 * np.count_nonzero(weights) > weights.size
        self.product: Array = np.ascontiguousarray(weights, np.float64) if full else None
        self.last: Any = BlockSums(weights[-1:], True) if full and squares else None
        self.lists = as_lists(weights, squares) if n_sums > MANY_SUMS and not full else None
        if n_sums <= MANY_SUMS:
            self.weights = _pad(weights, n_sums, round_up(height), "zero")
            order, self.sorted_weights = np.arange(self.weights.shape[1]), self.weights
            if n_sums > 1 and not weights.all():
                # Rows of one fold go together, so that the kernel can skip the other folds' sums.
                order = np.argsort((self.weights != 0).argmax(axis=0), kind="stable")
                self.sorted_weights = np.ascontiguousarray(self.weights[:, order])
            self.sorted_rows = np.minimum(order, height - 1)

    def __call__(self, block: Array, score: EntryScore) -> Array:
        if self.product is not None:
            return self._by_product(block, score)
        by_rows = block.strides[1] == block.itemsize
        if not readable_in_place(block) or (self.lists and not by_rows):
            native = block.dtype.newbyteorder("=")
            dtype = native if native in _KERNEL_TYPES else np.float64
            block = np.array(block, dtype, order="C" if self.lists else "K")
        paired = score.law == sums.STUDENT and np.min(score.shape) > TINY and not self.lists
        out = self._with_law(sums.PAIRED_STUDENT if paired else score.law, block, score)
        if paired and not np.isfinite(out).all():
            out = self._with_law(score.law, block, score)
        out = out[:, : block.shape[1]]
        if np.ndim(score.gain) or score.gain != 1:
            with np.errstate(all="ignore"):
                out *= score.gain
                if self.squares:
                    out[-1] *= score.gain
        return out

    def _by_product(self, block: Array, score: EntryScore) -> Array:
        weights, out = self.product, np.zeros((self.n_out, block.shape[1]))
        totals, reach = out[: len(weights)], np.abs(score.loc * score.gain)
        with np.errstate(all="ignore"):
            if self.last is not None:
                out[-1] = self.last(block, score)[-1]
                reach = reach * np.sqrt(weights[-1].sum() / out[-1])
            # Columns that lie near their origin lose no digits if the sums are centred instead.
            near = (self.squares or np.ndim(score.gain)) and not np.any(reach > _NEAR)
            if (
                near
                and score.law == sums.LINEAR
                and score.tau is None
                and block.dtype == np.float64
            ):
                totals[:] = (
                    weights @ block - weights.sum(axis=1)[:, None] * score.loc
                ) * score.gain
            else:
                for rows in spans(len(block), _PRODUCT_ENTRIES // block.shape[1]):
                    totals += weights[:, rows] @ score(block[rows])
        return out

    def _with_law(self, law: sums.Law, block: Array, score: EntryScore) -> Array:
        height, width = block.shape
        padded = round_up(width)
        # An odd number of cache lines to a row spreads many rows over the cache's sets.
        out = aligned_zeros(self.n_out, round_up(width, sums.STRIP) + 8 if self.lists else padded)
        common = law, score.table(width, padded), score.clip, out
        if self.lists:
            memory, step = _flatten(block)
            sums.sum_by_lists(memory, step * np.arange(height), self.lists, *common)
        elif block.strides[1] == block.itemsize:
            memory, step = _flatten(block)
            sums.sum_by_rows(memory, step * self.sorted_rows, self.sorted_weights, *common)
        else:
            memory, step = _flatten(block.T)
            starts = step * np.minimum(np.arange(padded), width - 1)
            sums.sum_by_columns(memory, starts, self.weights, *common)
        return out
