"""Transforms of y that reveal signals which a test on y itself may miss."""

import math

import numpy as np

from ..._support.types import Floats
from ...kernels.rounding import TINY
from ...kernels.signal.ranking import mid_ranks
from .table import Table

_LOW_SHARE = 0.3  # Of the ranks of y. Under an even link the low ones all say the same.
_POWER = 1.5  # Of the ranks above those. Both were compared by the share of directions recovered.
# The mean |y| at unit scale. Normal noise has 0.8, Student's with 3 degrees of freedom 0.64.
_LONG_TAILED = 0.6
_CLIPPED_SHARE = 0.1  # At either end of a long-tailed y, as is usual for a Winsorised mean.


def favouring_the_tail(table: Table, Y: Floats) -> Floats:
    """Each y's ranks, made to rise toward its long tail, where an even link has large |x|."""
    weights, copies = table.rows.weights, table.rows.copies
    ranks = np.array([_ranks(y if weights @ (y * y * y) >= 0 else -y, copies) for y in Y])
    return table.residuals(np.maximum(ranks - _LOW_SHARE, 0) ** _POWER)


def _ranks(y: Floats, copies: Floats) -> Floats:
    out = np.empty(len(y))
    mid_ranks(y, y.argsort(), copies, out)
    return out


def without_long_tails(table: Table, y: Floats) -> Floats | None:
    """y Winsorised, if a few rows hold most of its variance and would mask the signal; or None."""
    weights = table.rows.weights
    if weights @ np.abs(y) >= _LONG_TAILED * math.sqrt(weights @ (y * y)):
        return None
    bulk = y[np.abs(_ranks(y, table.rows.copies) - 1 / 2) <= 1 / 2 - _CLIPPED_SHARE]
    return y.clip(bulk.min(), bulk.max()) if len(bulk) and bulk.min() < bulk.max() else None


def given_exposures(table: Table, Y: list[Floats], exposures: Floats) -> Floats:
    """Each y less its mean among the rows of about the same exposure, in √n bins."""
    weights, count = table.rows.weights, math.isqrt(len(exposures))
    edges = np.unique(np.quantile(exposures, np.arange(1, count) / count))
    _, bins = np.unique(edges.searchsorted(exposures), return_inverse=True)
    totals = np.bincount(bins, weights) + TINY
    return np.array([y - (np.bincount(bins, weights * y) / totals)[bins] for y in Y])
