"""SciPy's CSR and CSC matrices, at a cost that follows the number of nonzeros."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from .._support.parallel import add_up, run, spans
from .._support.progress import count_pass
from .._support.types import Columns, Floats, Ints, Mask, Numbers, Precision, Reals
from ..kernels.blocks import BLOCK, TRIANGLE, add_sparse_products
from ..kernels.pairs import combine_sparse_lines, dot_sparse_lines
from .base import ROW_WORK, BlockGrams, ByRow, Data, EntryMap, LocalData, RowFunction, parts_of
from .block_sums import NEAR
from .dense import ArrayData
from .entry_score import EntryScore
from .gram import gram_entries

_BLOCK_NONZEROS = 2**18  # A few milliseconds of work for a thread.
_FULL = 0.3  # A mean over its deviation. A larger one needs a twelfth of the rows to be stored.
_DENSE_SHARE = 0.05  # With more nonzeros, BLAS on dense blocks beats SciPy's sparse product.


def _is_full(mean: Floats, scale: Floats) -> Mask:
    """Which columns have a large mean relative to their spread, and so are largely stored.

    Centring them explicitly costs little, and preserves precision.
    """
    return np.abs(mean) * scale > _FULL


def _centre_blocks(products: Floats, sums: Floats, mean: Floats, total_weight: float) -> None:
    """From the blocks' products of columns with these sums, to those of the columns less a mean."""
    padding = 0, len(products) * BLOCK - len(sums)
    sums, mean = (np.pad(each, padding).reshape(-1, BLOCK) for each in (sums, mean))
    excess = sums - total_weight * mean
    for j, row in enumerate(np.split(products, np.cumsum(np.arange(1, BLOCK)), axis=1)):
        row -= mean[:, j, None] * excess[:, : j + 1] + sums[:, j, None] * mean[:, : j + 1]


class SparseData(LocalData):
    """A sparse matrix. Zeros are scored once for each column, and never stored."""

    def __init__(self, matrix: Any, sample_shape: tuple[int, ...] | None = None) -> None:
        if matrix.format not in ("csr", "csc"):
            matrix = matrix.tocsr()
        self.by_rows = matrix.format == "csr"
        self.kind = sparse.csr_array if self.by_rows else sparse.csc_array
        if not matrix.has_canonical_format:  # A score needs each entry whole, not in parts.
            matrix = matrix.copy()
            matrix.sum_duplicates()
        self.matrix, self.shape = matrix, matrix.shape
        self.sample_shape = sample_shape or (matrix.shape[1],)
        self._map: tuple[EntryMap, Floats] | None = None

    @property
    def n_stored(self) -> int:
        return int(self.matrix.nnz)

    def mapped(self, function: EntryMap, values: Floats) -> Data:
        other = copy(self)
        other._map = function, values
        return other

    def _read(self, part: Any, columns: Columns | None = None) -> Any:
        """A part of the matrix, as its entries are to be read."""
        if self._map is None:
            return part
        function, values = self._map
        own = (values if columns is None else values[columns])[self._column_of_each(part)]
        entries = function(part.data, own).astype(np.float64, copy=False)
        return self.kind((entries, part.indices, part.indptr), shape=part.shape)

    def _columns(self, columns: Ints | None) -> Any:
        return self._read(self.matrix if columns is None else self.matrix[:, columns], columns)

    def _blocks(self, multiple: int = 1) -> list[slice]:
        """Runs of rows (CSR) or columns (CSC), each worth the dense result that it makes."""
        bounds = self.matrix.indptr
        size = max(_BLOCK_NONZEROS, self.shape[self.by_rows])
        cuts = np.searchsorted(bounds, np.arange(size, bounds[-1], size, dtype=np.int64))
        cuts = np.unique([0, *cuts - cuts % multiple, len(bounds) - 1]).tolist()
        return list(map(slice, cuts[:-1], cuts[1:]))

    def _block(self, span: slice) -> tuple[Any, slice, slice]:
        """A run as a float64 matrix, with the rows and the columns that it covers."""
        bounds = self.matrix.indptr[span.start : span.stop + 1]
        stored = slice(bounds[0], bounds[-1])
        n, p = self.shape
        rows, columns = (span, slice(0, p)) if self.by_rows else (slice(0, n), span)
        values, indices = self.matrix.data[stored].astype(np.float64), self.matrix.indices[stored]
        shape = rows.stop - rows.start, columns.stop - columns.start
        block = self.kind((values, indices, bounds - bounds[0]), shape=shape)
        return self._read(block, columns), rows, columns

    def _column_of_each(self, block: Any) -> Ints:
        if self.by_rows:
            return block.indices
        return np.repeat(np.arange(block.shape[1]), np.diff(block.indptr))

    def _accumulate(self, function: Callable[[slice], tuple[slice, Floats]], out: Floats) -> Floats:
        def add(_: slice, result: tuple[slice, Floats]) -> None:
            with np.errstate(all="ignore"):
                out[result[0]] += result[1]

        run(function, self._blocks(), 20 * self.matrix.nnz, add)
        return np.ascontiguousarray(out.T)

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        by_row = np.ascontiguousarray(weights.T)
        at_zero = score(np.zeros((1, self.shape[1])))[0]

        def sum_block(span: slice) -> tuple[slice, Floats]:
            block, rows, columns = self._block(span)
            own = self._column_of_each(block)
            zero = at_zero[columns]
            # A full column needs no score of zero, which may be outside the law's support, or
            # so far from the column's values that subtracting it would lose their digits.
            zero = np.where(np.bincount(own, minlength=len(zero)) == block.shape[0], 0, zero)
            entry_score = score.on_columns(columns).on_columns(own)
            scores = entry_score(block.data[None])[0] if block.nnz else block.data
            parts = []
            with np.errstate(all="ignore"):
                for power, factors in [(1, by_row[rows]), (2, by_row[rows, -1:])][: 1 + squares]:
                    block.data = scores**power - zero[own] ** power
                    parts.append(block.T @ factors)
                    if zero.any():
                        parts[-1] += np.outer(zero**power, factors.sum(axis=0))
            return columns, np.hstack(parts) if squares else parts[0]

        return self._accumulate(sum_block, np.zeros((self.shape[1], len(weights) + squares)))

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        n, p = self.shape
        bound = np.broadcast_to(score.lower_bound, p)
        found, counts = [], np.zeros(p, np.int64)
        for span in self._blocks():
            block, rows, columns = self._block(span)
            entries = block.tocoo()
            i, j = entries.row + rows.start, entries.col + columns.start
            counts += np.bincount(j, minlength=p)
            bad = np.flatnonzero(~np.isfinite(entries.data) | (entries.data <= bound[j]))
            for k in bad[np.lexsort((j[bad], i[bad]))[:1]]:
                found.append((int(i[k]), int(j[k]), float(entries.data[k])))
        for column in np.flatnonzero((counts < n) & (bound >= 0))[:1]:
            found.append((int(np.argmax(self.gather(np.array([column])) == 0)), int(column), 0.0))
        return min(found, default=None)

    def band(self, rows: slice) -> Numbers:
        return self._read(self.matrix[rows]).toarray()

    def read(self, rows: slice, columns: Columns) -> Numbers:
        block = self.matrix[rows][:, columns] if self.by_rows else self.matrix[:, columns][rows]
        return self._read(block, columns).toarray()

    def gather(self, columns: Ints) -> Floats:
        return self._columns(columns).astype(np.float64).toarray(order="F")

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        if columns is not None:
            return SparseData(self._columns(columns)).product(coefs)
        by_column = np.ascontiguousarray(coefs.T)

        def multiply(span: slice) -> tuple[slice, Floats]:
            block, rows, covered = self._block(span)
            return rows, block @ by_column[covered]

        return self._accumulate(multiply, np.zeros((self.shape[0], len(coefs))))

    def _on_row_blocks(
        self, function: RowFunction, by_row: ByRow, columns: Ints | None, entries: int
    ) -> tuple[Callable[[slice], Floats], list[slice], float]:
        count_pass()
        matrix = self._columns(columns).tocsr()
        n, width = matrix.shape

        def apply(rows: slice) -> Floats:
            return function(matrix[rows].astype(np.float64).toarray(), *parts_of(by_row, rows))

        return apply, spans(n, entries // width), ROW_WORK * n * width

    def row_gram(
        self, mean: Floats, scale: Floats, dtype: Precision = np.float64, rows: Mask | None = None
    ) -> Reals:
        if rows is not None:
            kept = copy(self)
            kept.matrix = self.matrix[np.flatnonzero(rows)]
            kept.shape = kept.matrix.shape
            return kept.row_gram(mean, scale, dtype)
        n = self.shape[0]
        count_pass()
        full = _is_full(mean, scale)
        gram, listed = np.zeros((n, n)), np.flatnonzero(full)
        for span in spans(len(listed), gram_entries(n) // n):
            some = listed[span]
            gram += ArrayData(self.gather(some)).row_gram(mean[some], scale[some])
        rest = np.where(full, 0, scale)
        scaled = self._columns(None) @ sparse.diags_array(rest)
        shift = scaled @ (mean * rest)
        gram += (scaled @ scaled.T).toarray()
        return gram - shift - shift[:, None] + np.sum((mean * rest) ** 2)

    def pair_sums(self, weights: Floats) -> Floats:
        return self._combine_lines(weights) if self.by_rows else self._dot_lines(weights)

    def pair_product(self, coefs: Floats) -> Floats:
        return self._dot_lines(coefs) if self.by_rows else self._combine_lines(coefs)

    def _lines(self, span: slice) -> tuple[Numbers, Numbers, Floats]:
        """The three arrays of a run. SciPy would copy them, to make a matrix of it."""
        block = self.matrix
        if self._map is None and block.dtype == np.float64:
            return block.indptr[span.start : span.stop + 1], block.indices, block.data
        block, _, _ = self._block(span)
        return block.indptr, block.indices, block.data

    def _dot_lines(self, pair: Floats) -> Floats:
        by_place, out = np.ascontiguousarray(pair.T), np.empty((len(self.matrix.indptr) - 1, 2))

        def multiply(span: slice) -> None:
            dot_sparse_lines(*self._lines(span), by_place, out[span])

        run(multiply, self._blocks(), ROW_WORK * self.matrix.nnz)
        return np.ascontiguousarray(out.T)

    def _combine_lines(self, pair: Floats) -> Floats:
        by_line = np.ascontiguousarray(pair.T)

        def multiply(span: slice) -> Floats:
            out = np.zeros((self.shape[self.by_rows], 2))
            combine_sparse_lines(*self._lines(span), by_line[span], out)
            return out

        return np.ascontiguousarray(add_up(multiply, self._blocks(), ROW_WORK * self.matrix.nnz).T)

    def block_grams(self, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
        n, p = self.shape
        shift = np.where(np.abs(mean) * scale > NEAR, mean, 0)  # Such a column has hardly a zero.
        left = (mean - shift) * scale  # The part of each mean still to be subtracted.
        products = np.zeros((-(-p // BLOCK), TRIANGLE))
        sums = np.zeros(p)
        row_squares = np.full(n, left @ left)
        for span in self._blocks(1 if self.by_rows else BLOCK):
            block, rows, columns = self._block(span)
            ones = sparse.csr_array(np.ones((block.shape[0], 1)))
            block = sparse.csr_array(block) - ones @ sparse.csr_array(shift[None, columns])
            block.sort_indices()
            block.data *= scale[columns][block.indices]
            bounds, numbers = block.indptr.astype(np.intp), block.indices.astype(np.intp)
            own = products[columns.start // BLOCK :]
            add_sparse_products(bounds, numbers, block.data, weights[rows], own)
            sums[columns] += weights[rows] @ block
            row_squares[rows] += block.power(2).sum(axis=1) - 2 * (block @ left[columns])
        _centre_blocks(products, sums, left, weights.sum())
        return BlockGrams(products.astype(np.float32), weights * row_squares)

    def column_gram(
        self, columns: Ints | None, mean: Floats, scale: Floats, weights: Floats, dtype: Precision
    ) -> Floats:
        matrix = self._columns(columns)
        if matrix.nnz > _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]:
            return Data.column_gram(SparseData(matrix), None, mean, scale, weights, dtype)
        count_pass()
        ones, shift = sparse.csr_array(np.ones((len(weights), 1))), _is_full(mean, scale) * mean
        matrix = sparse.csr_array(matrix, dtype=np.float64) - ones @ sparse.csr_array(shift[None])
        matrix = sparse.hstack([matrix @ sparse.diags_array(scale), ones], "csr")
        gram = (matrix.T @ (sparse.diags_array(weights) @ matrix)).toarray()
        left = np.append((mean - shift) * scale, 0)  # The part of each mean still to be subtracted.
        gram -= np.outer(left, gram[-1])
        gram -= np.outer(gram[:, -1], left)
        return gram
