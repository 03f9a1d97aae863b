"""Weighted sums of scored columns, in one read of X.

Scores are in float64. An entry that is not finite, or is outside the law's support, gives
a score that is not finite, so a check of the sums is a check of X.

A score is a ``law`` and a ``table`` whose rows are ``loc``, ``shape`` and ``bound``, with a column
for each column of the tile. It is clipped to ±bound unless ``clip`` is None. Constant factors are
left to the caller. With z = x - loc:

======== =================
LINEAR   z
STUDENT  z / (shape + z²)
GAMMA    1 - shape / z
LOGISTIC tanh(shape z)
LAPLACE  sign(z)
SQUARE   z²
======== =================

Kernels move along X eight entries at a time, so that side of a tile is a multiple of eight.
"""

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Ints, Numbers, Reals
from ._jit import kernel
from ._simd import (
    LINE_BYTES,
    PREFETCHED_LINES,
    WIDTH,
    Lanes,
    align_stack,
    if_greater,
    line_length,
    load,
    load_line,
    prefetch,
    splat,
    store,
    total,
)

# A law is a tuple whose length names it. The length is part of its type, so each law compiles,
# when first used, to a loop of its own with no branch in it.
Law = tuple[int, ...]
LINEAR, STUDENT, GAMMA, LOGISTIC, LAPLACE, SQUARE = ((0,) * length for length in range(1, 7))
# Entries arrive faster than the CPU divides, so here two scores share a division, and eight that
# go to one sum unclipped. They are NaN if its denominator overflows, and must then be taken again
# with STUDENT.
PAIRED_STUDENT = (0,) * 7

Entry = tuple[Lanes, Lanes, Lanes]  # loc, shape, bound
Eight = tuple[Lanes, ...]
Lists = tuple[Ints, NDArray[np.uint16], Reals]
"""Sums with mostly zero weights. For each `RUN` of rows, a row of bounds cuts a list for each sum
from the places (a row's offset in a strip) and from the weights, whose type is that of the sums."""

_DEPTH = 256  # Rows of eight columns whose scores fit in the first-level cache.
RUN, STRIP_BYTES = 112, 4 * LINE_BYTES  # A strip of scores nearly fills that cache.


@kernel(inline=True)
def _tanh(z: Lanes) -> Lanes:
    """tanh from a short series for expm1 and eight doublings: libm's does not vectorise."""
    x = if_greater(z, 0.0, 0.0 - z, z)
    x = if_greater(x, -20.0, x, -20.0) * (1 / 128)
    e = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880)))
    e = x + x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * e))))
    for _ in range(8):
        e = e * (e + 2.0)
    return if_greater(z, 0.0, 0.0 - e, e) / (e + 2.0)


@kernel(inline=True)
def _clipped(score: Lanes, bound: Lanes, clip: bool | None) -> Lanes:
    if clip is not None:
        score = if_greater(score, bound, bound, score)
        score = if_greater(0.0 - bound, score, 0.0 - bound, score)
    return score


@kernel(inline=True)
def _score(law: Law, x: Lanes, entry: Entry, clip: bool | None) -> Lanes:
    loc, shape, bound = entry
    z = x - loc
    if len(law) == len(LINEAR) and clip is None:
        return z
    if len(law) == len(STUDENT) or len(law) == len(PAIRED_STUDENT):
        return _clipped(z / (shape + z * z), bound, clip)
    if len(law) == len(LINEAR):
        score = z
    elif len(law) == len(SQUARE):
        score = z * z
    elif len(law) == len(GAMMA):
        score = 1.0 - shape / if_greater(z, 0.0, z, np.nan)
    elif len(law) == len(LOGISTIC):
        score = _tanh(shape * z)
    else:
        score = if_greater(z, 0.0, 1.0, if_greater(0.0, z, -1.0, 0.0))
    return _clipped(score, bound, clip) + 0.0 * z  # NaN for an infinite z, which would be hidden.


@kernel(inline=True)
def _score_two(
    X: Numbers, a: int, b: int, law: Law, ea: Entry, eb: Entry, clip: bool | None
) -> tuple[Lanes, Lanes]:
    """Score the lanes at two flat positions of X."""
    prefetch(X, a)
    prefetch(X, b)
    xa, xb = load(X, a), load(X, b)
    if len(law) == len(PAIRED_STUDENT):
        za, zb = xa - ea[0], xb - eb[0]
        da, db = ea[1] + za * za, eb[1] + zb * zb
        both = da * db
        shared = if_greater(both, 1e300, np.nan, 1.0 / both)
        return _clipped(za * db * shared, ea[2], clip), _clipped(zb * da * shared, eb[2], clip)
    return _score(law, xa, ea, clip), _score(law, xb, eb, clip)


@kernel(inline=True)
def _sum_fractions(X: Numbers, starts: Ints, weights: Floats, j: int, entry: Entry) -> Lanes:
    """Σ w z / (shape + z²) over eight rows, on their common denominator."""
    loc, shape, _ = entry
    numerator, denominator = splat(0.0), splat(1.0)
    for r in range(8):
        prefetch(X, starts[r] + j)
        z = load(X, starts[r] + j) - loc
        own = shape + z * z
        numerator = numerator * own + weights[r] * z * denominator
        denominator = denominator * own
    return numerator / denominator + 0.0 * denominator


@kernel(inline=True)
def _load_entry(table: Floats, j: int) -> Entry:
    width = table.shape[1]
    return load(table, j), load(table, width + j), load(table, 2 * width + j)


@kernel(inline=True)
def _weigh(weights: Floats, k: int, i: int, s: Eight) -> Lanes:
    """The sum of eight scores times ``weights[k, i:i + 8]``."""
    at = np.uint64(i)  # Unsigned, so that Numba does not test for a negative index.
    even = odd = splat(0.0)
    for r in range(0, 8, 2):
        even = even + weights[np.uint64(k), at + np.uint64(r)] * s[r]
        odd = odd + weights[np.uint64(k), at + np.uint64(r + 1)] * s[r + 1]
    return even + odd


@kernel(inline=True)
def _squared(s: Eight) -> Eight:
    a, b, c, d, e, f, g, h = s
    return a * a, b * b, c * c, d * d, e * e, f * f, g * g, h * h


@kernel(inline=True)
def _add_lists(lists: Lists, run: int, panel: Reals, out: Reals) -> None:
    """Add one run's share of each listed sum to ``out``."""
    (bounds, places, weights), step, line = lists, out.shape[1], line_length(panel)
    for strip in range(len(panel) // RUN):
        for k in range(len(out)):
            to, first = k * step + strip * 4 * line, strip * RUN * 4 * line
            for part in range(4):
                prefetch(out, to + 2 * step + (part - PREFETCHED_LINES) * line)
            a, b = load_line(out, to), load_line(out, to + line)
            c, d = load_line(out, to + 2 * line), load_line(out, to + 3 * line)
            for entry in range(np.uint64(bounds[run, k]), np.uint64(bounds[run, k + 1])):
                at, w = first + places[entry], weights[entry]
                a, b = a + w * load_line(panel, at), b + w * load_line(panel, at + line)
                c = c + w * load_line(panel, at + 2 * line)
                d = d + w * load_line(panel, at + 3 * line)
            for lanes in (a, b, c, d):
                store(out, to, lanes)
                to += line


@kernel(callee=True)
def _list_rows(
    X: Numbers,
    starts: Ints,
    top: int,
    law: Law,
    table: Floats,
    clip: bool | None,
    lists: Lists,
    panel: Reals,
    out: Reals,
) -> None:
    """Score eight rows into the panel, and add up the lists if that ends a run."""
    strip = 4 * line_length(panel)
    for i in range(top, min(top + 8, len(starts))):
        start, to = starts[i], i % RUN * strip
        for j in range(0, table.shape[1], WIDTH):
            score = _score(law, load(X, start + j), _load_entry(table, j), clip)
            store(panel, to + j // strip * (RUN * strip) + j % strip, score)
    if (top + 8) % RUN == 0 or top + 8 == len(starts):
        _add_lists(lists, top // RUN, panel, out)


@kernel()
def sum_by_rows(
    X: Numbers,
    starts: Ints,
    weights: Floats,
    law: Law,
    table: Floats,
    clip: bool | None,
    out: Floats,
    lists: Lists,
    panel: Reals,
    listed: Reals,
) -> None:
    """Add ``weights @ score(tile)`` to ``out``, for X in C order.

    The tile's rows begin at the flat positions ``starts``, and go eight at a time, as it takes
    that many streams to keep memory busy. A sum with no weight on them is skipped, so sums over
    disjoint runs of rows cost no more than one. If ``out`` has a row to spare, it gets the
    squared scores under the last weights.

    Any sums in ``lists`` are added to ``listed``, whose rows have room for whole strips. A run's
    scores wait for them in the ``panel``, one strip under another.
    """
    align_stack()
    n_sums, width = len(weights), out.shape[1]
    for i in range(0, len(starts), 8):
        low, high = n_sums - 1, 0
        for k in range(n_sums):
            for r in range(i, i + 8):
                if weights[k, r] != 0:
                    low, high = min(low, k), k
        high = max(low, high)  # Rows with no weight at all still join a sum, so NaN shows.
        is_one_sum = low == high and len(out) == n_sums and not len(listed)
        if len(law) == len(PAIRED_STUDENT) and clip is None and is_one_sum:
            rows, own = starts[i : i + 8], weights[low, i : i + 8]
            for j in range(0, width, WIDTH):
                added = _sum_fractions(X, rows, own, j, _load_entry(table, j))
                store(out, low * width + j, load(out, low * width + j) + added)
            continue
        a, b, c, d = starts[i], starts[i + 1], starts[i + 2], starts[i + 3]
        e, f, g, h = starts[i + 4], starts[i + 5], starts[i + 6], starts[i + 7]
        for j in range(0, width, WIDTH):
            entry = _load_entry(table, j)
            scores = (
                _score_two(X, a + j, b + j, law, entry, entry, clip)
                + _score_two(X, c + j, d + j, law, entry, entry, clip)
                + _score_two(X, e + j, f + j, law, entry, entry, clip)
                + _score_two(X, g + j, h + j, law, entry, entry, clip)
            )
            for k in range(low, high + 1):
                at = k * width + j
                store(out, at, load(out, at) + _weigh(weights, k, i, scores))
            if len(out) > n_sums:
                at = n_sums * width + j
                store(out, at, load(out, at) + _weigh(weights, n_sums - 1, i, _squared(scores)))
        if len(listed):
            _list_rows(X, starts, i, law, table, clip, lists, panel, listed)


@kernel(inline=True)
def _splat_entry(table: Floats, j: int) -> Entry:
    return splat(table[0, j]), splat(table[1, j]), splat(table[2, j])


@kernel(inline=True)
def _add(t: Eight, w: Lanes, s: Eight) -> Eight:
    return (
        t[0] + w * s[0],
        t[1] + w * s[1],
        t[2] + w * s[2],
        t[3] + w * s[3],
        t[4] + w * s[4],
        t[5] + w * s[5],
        t[6] + w * s[6],
        t[7] + w * s[7],
    )


@kernel()
def sum_by_columns(
    X: Numbers,
    starts: Ints,
    weights: Floats,
    law: Law,
    table: Floats,
    clip: bool | None,
    out: Floats,
) -> None:
    """As `sum_by_rows` with no lists, for X in Fortran order. ``starts`` gives the columns.

    The eight streams are an eighth of the tile apart, so each runs on into its next column.
    They are scored for the first sum, and their scores wait in cache for the others.
    """
    align_stack()
    (n_sums, height), step = weights.shape, len(starts) // 8
    spare = np.empty(8 * _DEPTH + WIDTH)
    kept = spare[-spare.ctypes.data % 64 // 8 :]  # Aligned to a cache line.
    zero = splat(0.0)
    for a in range(step):
        b, c, d, e = a + step, a + 2 * step, a + 3 * step, a + 4 * step
        f, g, h = a + 5 * step, a + 6 * step, a + 7 * step
        ea, eb, ec = _splat_entry(table, a), _splat_entry(table, b), _splat_entry(table, c)
        ed, ee, ef = _splat_entry(table, d), _splat_entry(table, e), _splat_entry(table, f)
        eg, eh = _splat_entry(table, g), _splat_entry(table, h)
        depth = _DEPTH if len(out) > 1 else height
        for top in range(0, height, depth):
            for k in range(len(out)):
                totals: Eight = (zero, zero, zero, zero, zero, zero, zero, zero)
                for i in range(top, min(top + depth, height), WIDTH):
                    at = 8 * (i - top)
                    if k == 0:
                        scores = (
                            _score_two(X, starts[a] + i, starts[b] + i, law, ea, eb, clip)
                            + _score_two(X, starts[c] + i, starts[d] + i, law, ec, ed, clip)
                            + _score_two(X, starts[e] + i, starts[f] + i, law, ee, ef, clip)
                            + _score_two(X, starts[g] + i, starts[h] + i, law, eg, eh, clip)
                        )
                        if len(out) > 1:
                            for r in range(8):
                                store(kept, at + WIDTH * r, scores[r])
                    else:
                        scores = (
                            load(kept, at),
                            load(kept, at + 8),
                            load(kept, at + 16),
                            load(kept, at + 24),
                            load(kept, at + 32),
                            load(kept, at + 40),
                            load(kept, at + 48),
                            load(kept, at + 56),
                        )
                        if k == n_sums:
                            scores = _squared(scores)
                    totals = _add(totals, load(weights, min(k, n_sums - 1) * height + i), scores)
                for r in range(8):
                    out[k, a + r * step] += total(totals[r])


@kernel()
def score_in_place(block: Floats, law: Law, table: Floats, clip: bool | None) -> None:
    """Replace each entry of a float64 block in C order by its score."""
    height, width = block.shape
    for i in range(height):
        for j in range(0, width, WIDTH):
            at = i * width + j
            store(block, at, _score(law, load(block, at), _load_entry(table, j), clip))
