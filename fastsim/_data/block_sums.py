"""Hands one dense block to the kernel that suits its layout."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike, NDArray

from .._support.parallel import spans
from .._support.ranking import nonzeros
from .._support.types import Floats, Numbers, Reals, Scalar
from ..kernels import sums
from .entry_score import EntryScore, aligned_zeros, round_up

MANY_SUMS = 12  # Beyond this, BLAS or lists of the nonzero weights beat a table of them.
NEAR = 16.0  # Standard deviations: about one digit of the sums.
_PRODUCT_ENTRIES = 2**16  # Scores wait in the second-level cache for their product.
_LEAST_SHAPE = 1e-20  # Its eighth power, times a small weight, still has all its digits.

_KERNEL_TYPES = frozenset(map(np.dtype, ("f8", "f4", "i1", "u1", "i2", "i4", "i8")))


def readable_in_place(block: Numbers) -> bool:
    """Whether a kernel can walk the block's own memory."""
    steps_by_one = block.itemsize in block.strides and min(block.strides) > 0
    return steps_by_one and block.flags.aligned and (block.dtype in _KERNEL_TYPES)


def _pad(array: NDArray[Scalar], height: int, width: int, mode: str) -> NDArray[Scalar]:
    """A C-order copy, grown with zeros or by repeating its edges. `np.pad` is slow when small."""
    padded = np.zeros((height, width), array.dtype)
    rows, columns = array.shape
    padded[:rows, :columns] = array
    if mode == "edge":
        padded[:rows, columns:] = array[:, -1:]
    return padded


def _flatten(lines: Numbers) -> tuple[Numbers, int]:
    """The memory under a stack of contiguous lines, and the step from one line to the next.

    Every layout and writeable flag thus has one Numba type, and so one compilation.
    """
    if lines.shape[1] % 8:
        lines = _pad(lines, len(lines), round_up(lines.shape[1]), "edge")
    step = lines.strides[0] // lines.itemsize
    length = step * (len(lines) - 1) + lines.shape[1]
    return as_strided(lines, (length,), (lines.itemsize,), writeable=False), step


def as_lists(weights: Floats, dtype: DTypeLike) -> sums.Lists:
    """The nonzero weights, as `sums.sum_by_rows` takes them."""
    (n_sums, height), run = weights.shape, sums.RUN
    runs = _pad(weights, n_sums, round_up(height, run), "zero").reshape(n_sums, -1, run)
    runs = runs.transpose(1, 0, 2).astype(dtype, "C")
    found = nonzeros(runs.ravel())
    lists = n_sums * np.arange(len(runs), dtype=np.int64)[:, None] + np.arange(n_sums + 1)
    places = (found % run * (sums.STRIP_BYTES // runs.itemsize)).astype(np.uint16)
    return found.searchsorted(run * lists), places, runs.ravel()[found]


def room_for_lists(n_sums: int, width: int, dtype: DTypeLike) -> tuple[Reals, Reals]:
    """A panel, and the sums. An odd number of cache lines to a row spreads them over the cache."""
    strip = sums.STRIP_BYTES // np.dtype(dtype).itemsize
    count = -(-width // strip)
    panel = aligned_zeros(count * sums.RUN, strip, dtype)
    return panel, aligned_zeros(n_sums, count * strip + strip // 4, dtype)


# In float32, so that the kernel that one fit compiles serves `reach_bounds` too.
NO_LISTS = as_lists(np.zeros((1, 1)), np.float32), *room_for_lists(0, 0, np.float32)


def readable(block: Numbers, by_rows: bool) -> Numbers:
    """The block, or a copy that a kernel can walk: ``by_rows``, or either way."""
    if readable_in_place(block) and (block.strides[1] == block.itemsize or not by_rows):
        return block
    native = block.dtype.newbyteorder("=")
    dtype = native if native in _KERNEL_TYPES else np.float64
    return np.array(block, dtype, order="C" if by_rows else "K")


class BlockSums:
    """Weighted sums of scored blocks that all cover the rows that ``weights`` is for.

    Beside a few weights there may be ``lists`` of others, whose sums then come first.
    """

    def __init__(self, weights: Floats, squares: bool, lists: sums.Lists | None = None) -> None:
        self.squares, self.n_out, self.lists = squares, len(weights) + squares, lists
        self.product: Floats | None = None
        if len(weights) > MANY_SUMS and 2 * np.count_nonzero(weights != 0) > weights.size:
            self.product = weights.astype(np.float64, copy=False)
            self.last: BlockSums | None = BlockSums(weights[-1:], True) if squares else None
            return
        if len(weights) > MANY_SUMS:
            self.lists, weights = as_lists(weights[:-1], np.float64), weights[-1:]
        n_sums, height = weights.shape
        self.weights = _pad(weights, n_sums, round_up(height), "zero")
        order, self.sorted_weights = np.arange(self.weights.shape[1], dtype=np.int64), self.weights
        if n_sums > 1 and not weights.all():
            # Rows of one fold go together, so that the kernel can skip the other folds' sums.
            order = np.argsort((self.weights != 0).argmax(axis=0), kind="stable")
            self.sorted_weights = np.ascontiguousarray(self.weights[:, order])
        self.sorted_rows = np.minimum(order, height - 1)

    def __call__(self, block: Numbers, score: EntryScore) -> Floats:
        if self.product is not None:
            return self._by_product(self.product, block, score)
        listed, out = self.before_gain(block, score)
        out = np.vstack([listed, out]) if len(listed) else out
        if np.ndim(score.gain) or score.gain != 1:
            with np.errstate(all="ignore"):
                out *= score.gain
                if self.squares:
                    out[-1] *= score.gain
        return out

    def before_gain(self, block: Numbers, score: EntryScore) -> tuple[Reals, Floats]:
        """The listed sums, and the others."""
        block = readable(block, self.lists is not None)
        paired = score.law == sums.STUDENT and np.min(score.shape) > _LEAST_SHAPE
        found = self._with_law(sums.PAIRED_STUDENT if paired else score.law, block, score)
        if paired and not np.isfinite(found[1]).all():
            return self._with_law(score.law, block, score)
        return found

    def _by_product(self, weights: Floats, block: Numbers, score: EntryScore) -> Floats:
        out = np.zeros((self.n_out, block.shape[1]))
        totals, offset = out[: len(weights)], np.abs(score.loc * score.gain)
        with np.errstate(all="ignore"):
            if self.last is not None:
                out[-1] = self.last(block, score)[-1]
                offset = offset * np.sqrt(weights[-1].sum() / out[-1])
            # Columns that lie near their origin lose no digits if the sums are centred instead.
            near = (self.squares or np.ndim(score.gain)) and not np.any(offset > NEAR)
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

    def _with_law(self, law: sums.Law, block: Numbers, score: EntryScore) -> tuple[Reals, Floats]:
        width = block.shape[1]
        padded = round_up(width)
        out = aligned_zeros(len(self.weights) + self.squares, padded)
        table, clip = score.table(width, padded), score.clip
        if self.lists is None:
            lists, panel, listed = NO_LISTS
        else:
            lists = self.lists
            bounds, _, values = lists
            panel, listed = room_for_lists(bounds.shape[1] - 1, width, values.dtype)
        if block.strides[1] == block.itemsize:
            memory, step = _flatten(block)
            starts, weights = step * self.sorted_rows, self.sorted_weights
            sums.sum_by_rows(memory, starts, weights, law, table, clip, out, lists, panel, listed)
        else:
            memory, step = _flatten(block.T)
            starts = step * np.minimum(np.arange(padded, dtype=np.int64), width - 1)
            sums.sum_by_columns(memory, starts, self.weights, law, table, clip, out)
        return listed[:, :width], out[:, :width]
