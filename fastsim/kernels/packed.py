"""Columns of two bits to an entry, read in place.

Column j begins at ``bits[starts[j]]``, with its first entry in the lowest two bits. An entry's code
picks one of the column's four ``values``, so a score or a filled gap costs nothing more. Lengths
are padded to whole cache lines of the values' type.
"""

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Ints, Numbers, Reals
from ._jit import kernel
from ._simd import (
    LINE_BYTES,
    PREFETCHED_LINES,
    align_stack,
    decode,
    line_length,
    load_line,
    prefetch,
    store,
    total,
)

Bits = NDArray[np.uint8]
Four = tuple[float, float, float, float]

PER_BYTE = 4
_RUN = 2048  # Entries. Two vectors of so many stay in the first-level cache.
_WORD = 4  # The bytes that `decode` reads.


@kernel(inline=True)
def _four(values: Reals, j: int) -> Four:
    return values[j, 0], values[j, 1], values[j, 2], values[j, 3]


@kernel(callee=True)
def _padded_end(bits: Bits, length: int) -> Bits:
    """A copy of as many last bytes as hold ``length`` entries, and as many zeros.

    A column's padding must not be read past the end of a mapped file.
    """
    size = length // PER_BYTE + _WORD
    end = np.zeros((2, size), np.uint8).reshape(-1)
    for k in range(min(size, len(bits))):
        end[size - 1 - k] = bits[len(bits) - 1 - k]
    return end


@kernel(inline=True)
def _from(bits: Bits, end: Bits, at: int) -> Bits:
    within = at - len(bits) + len(end) // 2
    return bits[at:] if within < 0 else end[within:]


@kernel(inline=True)
def _fetch_run(bits: Bits, at: int) -> None:
    for line in range(_RUN // PER_BYTE // LINE_BYTES + 1):
        prefetch(bits, at + (line - PREFETCHED_LINES) * LINE_BYTES)


@kernel()
def dot_packed(bits: Bits, starts: Ints, values: Reals, vectors: Reals, out: Floats) -> None:
    """Add ``vectors @ columns`` to ``out``, for two vectors. Two columns go at a time."""
    align_stack()
    n, step, last = vectors.shape[1], line_length(vectors), len(starts) - 1
    end, zero = _padded_end(bits, _RUN), 0.0 * load_line(vectors, 0)
    for top in range(0, n, _RUN):
        first = top // PER_BYTE
        for j in range(0, last + 1, 2):
            k = min(j + 1, last)
            _fetch_run(bits, starts[min(j + 2, last)] + first)
            _fetch_run(bits, starts[min(j + 3, last)] + first)
            at_j, at_k = _from(bits, end, starts[j] + first), _from(bits, end, starts[k] + first)
            of_j, of_k = _four(values, j), _four(values, k)
            ju = jv = ku = kv = zero
            for line in range(min(_RUN, n - top) // step):
                byte, i = line * (step // PER_BYTE), top + line * step
                a, b = decode(at_j, byte, of_j), decode(at_k, byte, of_k)
                u, v = load_line(vectors, i), load_line(vectors, n + i)
                ju, jv, ku, kv = ju + a * u, jv + a * v, ku + b * u, kv + b * v
            out[0, j] += total(ju)
            out[1, j] += total(jv)
            if k > j:
                out[0, k] += total(ku)
                out[1, k] += total(kv)


@kernel()
def combine_packed(bits: Bits, starts: Ints, values: Reals, vectors: Reals, out: Reals) -> None:
    """Add ``vectors @ columns.T`` to ``out``, for two vectors."""
    align_stack()
    n, step, last = out.shape[1], line_length(out), len(starts) - 1
    end = _padded_end(bits, _RUN)
    for top in range(0, n, _RUN):
        first = top // PER_BYTE
        for j in range(0, last + 1, 2):
            k = min(j + 1, last)
            _fetch_run(bits, starts[min(j + 2, last)] + first)
            _fetch_run(bits, starts[min(j + 3, last)] + first)
            at_j, at_k = _from(bits, end, starts[j] + first), _from(bits, end, starts[k] + first)
            of_j, of_k = _four(values, j), _four(values, k)
            ju, jv = vectors[0, j], vectors[1, j]
            ku, kv = vectors[0, k] * (k > j), vectors[1, k] * (k > j)
            for line in range(min(_RUN, n - top) // step):
                byte, i = line * (step // PER_BYTE), top + line * step
                a, b = decode(at_j, byte, of_j), decode(at_k, byte, of_k)
                store(out, i, load_line(out, i) + a * ju + b * ku)
                store(out, n + i, load_line(out, n + i) + a * jv + b * kv)


@kernel()
def unpack(bits: Bits, starts: Ints, values: Reals, out: Numbers) -> None:
    """Write the columns, one to a row."""
    n, step = out.shape[1], line_length(values)
    end = _padded_end(bits, n)
    for j in range(len(starts)):
        _fetch_run(bits, starts[min(j + 1, len(starts) - 1)])
        column, four = _from(bits, end, starts[j]), _four(values, j)
        for line in range(n // step):
            store(out, j * n + line * step, decode(column, line * (step // PER_BYTE), four))


@kernel()
def unpack_rows(bits: Bits, starts: Ints, values: Reals, rows: Ints, out: Numbers) -> None:
    """As `unpack`, for any ``rows`` and with no padding."""
    for j in range(len(starts)):
        column, own, line = bits[starts[j] :], values[j], out[j]
        for i in range(len(rows)):
            row = np.uint64(rows[i])
            byte = np.uint64(column[row >> np.uint64(2)])
            line[i] = own[byte >> (row & np.uint64(3)) * np.uint64(2) & np.uint64(3)]
