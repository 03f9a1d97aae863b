"""Upper bounds on many moments of every column, from one pass in float32.

A column's reach is the largest magnitude of its moment in any fold. In a descent, coefficients
leave zero in order of reach, and it stops after a few. So it only needs bounds that rule the others
out.
"""

import numpy as np

from .._support.parallel import run
from .._support.types import Floats
from .base import Reach
from .block_sums import BlockSums, as_lists
from .entry_score import EntryScore
from .tiled import TiledData

_UNIT = 2.0**-24  # Of float32's rounding.
_UNDERFLOW = 1e-30  # Added to a column's norm, it covers every product too small for float32.
_LEAST_BOUND = 2.0**-126  # Below this, float32 would round a bound down by more than its slack.
_WIDEST = 1024  # Columns, whose scores and sums stay near the second-level cache.


def reach_bounds(data: TiledData, weights: Floats, score: EntryScore, mixes: Floats) -> list[Reach]:
    """For each fit, bounds on the reach of ``mix @ weights @ score(X)``; NaN if X is invalid.

    ``weights`` is (fits, sums, rows) and ``mixes`` is (fits, folds, sums). By Cauchy and Schwarz, a
    sum errs by at most its roundings times the norms of its weights and of its column.
    """
    (n_fits, n_sums, n), p = weights.shape, data.shape[1]
    sizes = np.abs(weights).max(axis=(1, 2)).clip(np.finfo(float).tiny)
    weights = weights / sizes[:, None, None]
    norms = np.linalg.norm(np.abs(mixes) @ np.abs(weights), axis=2).max(axis=1).clip(_UNDERFLOW)
    mixes, weights = (mixes / norms[:, None, None]).astype(np.float32), weights.reshape(-1, n)
    bands, strips = data.tiles(data.tile_entries, _WIDEST)
    summers = [
        (rows, BlockSums(np.ones((1, n))[:, rows], True, as_lists(weights[:, rows], np.float32)))
        for rows in bands
    ]
    height = max(rows.stop - rows.start for rows in bands)
    # Along a band, over the bands, in the mix, and a few in making each term.
    error = _UNIT * (height + len(bands) + n_sums + 10)
    bounds = np.empty((n_fits, p), np.float32)

    def bound(strip: slice) -> None:
        own = score.on_columns(strip)
        parts = (summer.before_gain(data.read(rows, strip), own) for rows, summer in summers)
        with np.errstate(all="ignore"):
            sums, (_, squares) = next(parts)
            for more, (_, more_squares) in parts:
                sums += more
                squares += more_squares
            moments = mixes @ sums.reshape(n_fits, n_sums, -1)
            slack = error * (np.sqrt(squares) + _UNDERFLOW)
            reach = np.abs(moments, out=moments).max(axis=1) + slack
            reach *= np.abs(own.gain)
            np.add(reach, _LEAST_BOUND, out=bounds[:, strip])

    run(bound, strips, n * p)
    return list(zip(bounds, sizes * norms))
