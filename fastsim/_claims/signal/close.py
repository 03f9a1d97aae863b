"""Accurate tests of each response's strongest columns, and one p-value from them."""

import math

import numpy as np
from scipy import special

from ..._support.parallel import by_bands
from ..._support.types import Floats, Ints
from ...kernels.signal.columns import N_SCORES, close_z
from ...kernels.signal.ranking import NONE, rank_largest
from .table import Table

DECISIVE = 1e-6  # It passes Bonferroni's bound in a study of 50,000 responses.
_N_CLOSE = 6  # Columns from each ranking. Simes's rule gains little from more.
CLOSE_TEST_WORK = 200  # For each row, a saddlepoint test is as slow as reading so many entries.


def strongest(scores: Floats, factors: Floats) -> Ints:
    """For each response, the columns where |scores| times the ``factors`` is largest."""
    out = np.empty((len(scores), _N_CLOSE), np.intp)
    scores = np.ascontiguousarray(scores)
    by_bands(
        lambda some: rank_largest(scores[some], factors, out[some]), len(out), 4 * len(factors)
    )
    return out


def close_tests(table: Table, features: Ints, Y: Floats, by_size: bool) -> Floats:
    """The |z| of a few columns for each response, from one read of them all."""
    z = np.zeros((*features.shape, N_SCORES))
    if (columns := table.cached) is not None:
        cache_idx = features
    elif len(wanted := np.unique(features[features != NONE])):
        columns = table.columns(wanted)
        cache_idx = np.where(
            features == NONE, NONE, columns.cache_idx[wanted.searchsorted(features)]
        )
    else:
        return z
    # With room for both sides, and for the sparse part's share of the level.
    enough = -float(special.ndtri(DECISIVE / 4 / table.n_tested))
    Y = np.ascontiguousarray(Y)

    def test(some: slice) -> None:
        close_z(table.rows, columns.Zt, cache_idx[some], Y[some], by_size, enough, z[some])

    by_bands(test, len(Y), CLOSE_TEST_WORK * Y.shape[1])
    return z


def simes(table: Table, z: Floats) -> Floats:
    """For each response, the least p₍ₖ₎ m / k over m tests, of which these are some."""
    p_values = special.erfc(z / math.sqrt(2))
    p_values.sort()
    p_values = p_values[:, : table.n_tested]
    return (p_values * (table.n_tested / np.arange(1, p_values.shape[1] + 1))).min(axis=1)
