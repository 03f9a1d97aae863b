"""Memory and reads that must not grow with rows that are left out, or with the width."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

from benchmarks.suite.common import allocated_bytes
from fastsim._data import as_data, block_sums, stored
from fastsim._data.entry_score import EntryScore
from fastsim._data.missing import filled
from fastsim._data.subset import RowSubset
from tests.helpers import assert_close


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, lambda X: da.from_array(X, 900)])
def test_rows_that_are_left_out_have_no_part_in_the_gram_matrix(form):
    X, ones = np.random.default_rng(0).standard_normal((4000, 50)), np.ones(50)
    data = RowSubset(as_data(form(X), 2), np.arange(4000) % 40 == 0)
    assert_close(data.row_gram(0 * ones, ones), X[::40] @ X[::40].T)
    assert allocated_bytes(lambda: data.row_gram(0 * ones, ones)) < 4 * X.nbytes


class Chunks:
    """Counts how often its chunks would be decoded."""

    attrs = None

    def __init__(self, X, chunks):
        self.X, self.chunks, self.shape, self.dtype = X, chunks, X.shape, X.dtype
        self.counts = np.zeros(-(-np.array(X.shape) // chunks), int)

    def __getitem__(self, key):
        spans = (each.indices(size)[:2] for each, size in zip(key, self.shape))
        self.counts[tuple(slice(a // c, -(-b // c)) for (a, b), c in zip(spans, self.chunks))] += 1
        return self.X[key]


READS = {
    "sums": (1, lambda data, n, p: data.sums(n[None])),
    "product": (1, lambda data, n, p: data.product(p[None])),
    "pair": (1, lambda data, n, p: data.pair_product(np.array([p, p]))),
    "block_grams": (2, lambda data, n, p: data.block_grams(p, p, n)),
    "row_gram": (9, lambda data, n, p: data.row_gram(p, p, np.float32)),
    "rows": (9, lambda data, n, p: data.stack_rows(lambda block: block[:, 0])),
}


@pytest.mark.parametrize("chunks", [(8, 40_000), (64, 500), (16, 10_000)])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_chunk_is_decoded_a_few_times_in_any_pass(chunks, gaps, monkeypatch):
    monkeypatch.setattr(stored, "_LEAST_ROOM", 2**19)
    array = Chunks(np.ones((64, 40_000), np.float32), chunks)
    data = filled(as_data(array, 2), np.zeros(40_000)) if gaps else as_data(array, 2)
    for name, (most, read) in READS.items():
        array.counts[:] = 0
        read(data, np.ones(64), np.ones(40_000))
        assert 1 <= array.counts.min() <= array.counts.max() <= most, name


@pytest.mark.parametrize("by_rows", [False, True])
def test_offsets_have_64_bits_where_the_default_integer_has_32(by_rows, monkeypatch):
    """As on Windows, before NumPy 2."""
    arange, seen = np.arange, []
    monkeypatch.setattr(np, "arange", lambda *span, dtype=np.int32: arange(*span, dtype=dtype))
    monkeypatch.setattr(block_sums, "_flatten", lambda lines: (lines, 2**30))
    for name in "sum_by_rows", "sum_by_columns":
        monkeypatch.setattr(block_sums.sums, name, lambda _, starts, *rest: seen.append(starts))
    block = np.ones((8, 8), order="C" if by_rows else "F")
    block_sums.BlockSums(np.ones((1, 8)), False)(block, EntryScore())
    assert seen[0].tolist() == [k * 2**30 for k in range(8)]
