"""Directions from the second moment, with no p × p matrix.

The moment's diagonal gives a few anchors. Each grows into a direction in stages, by passes that
they all share. The stages go on while their evidence pays for them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._data import EntryScore
from ..._support.ranking import largest, nonzeros
from ..._support.types import Floats, Ints
from ...kernels.records import TINY
from ..problem import Problem
from ..signal.assess import LEVEL, favouring_the_tail
from ..solvers.columns import cache_columns
from .evidence import pays_for

# These were compared by the share of directions recovered, near the limit of recovery.
_N_ANCHORS = 10
MAX_SUPPORT = 20
_SUPPORT_SIZES = 2, 3, 4, 6, 8, 11, 15, MAX_SUPPORT, MAX_SUPPORT  # After each stage.
_FENCE = 3.5  # Standard deviations. A long-tailed column's square would be all noise otherwise.
_RIDGE = 0.01  # On the support's correlations, which may be singular.
# Noise gains about m (log(p / m) + this) on m columns of p. Measured on 20 to 20,000 columns.
_CHANCE_EACH = 2.0


class Direction(NamedTuple):
    features: Ints
    coefs: Floats
    values: Floats  # Of its index, which has variance one.


def spectral_weights(problem: Problem) -> Floats:
    """t(y) times the rows' weights. It has variance one, and no part in the kept columns."""
    rows = problem.table.rows
    t = favouring_the_tail(problem.y, rows.weights, rows.copies)
    (t,) = problem.table.residuals(t[None])
    return rows.weights * t / math.sqrt(rows.weights @ t**2 + TINY)


def grow_anchors(problem: Problem, in_full: bool) -> list[Direction]:
    """None, unless they end with more gain than noise would, or are wanted ``in_full``."""
    weighted = spectral_weights(problem)
    varying = nonzeros(problem.Z.scale)
    anchors, signs = _anchors(problem, weighted, varying)
    if len(varying) <= MAX_SUPPORT:  # There is nothing to choose, but the sign.
        signs = np.unique(signs)
        directions = _on_supports(problem, np.tile(varying, (len(signs), 1)), signs, weighted)
        return directions if in_full or _p_value(problem, directions, weighted) < LEVEL else []

    indexes = _standardized(problem, anchors)
    before = latest = problem.signal.by_ranks
    n, p = problem.Z.shape
    for size in _SUPPORT_SIZES:
        if not (in_full or pays_for(min(before, latest), n * (p + size**2))):
            return []
        sums = np.abs(problem.per_sd(problem.Z.sums(weighted * np.tanh(indexes))))[:, varying]
        supports = varying[np.sort(sums.argpartition(-size, axis=1)[:, -size:], axis=1)]
        directions = _on_supports(problem, supports, signs, weighted)
        indexes = np.array([direction.values for direction in directions])
        before, latest = latest, _p_value(problem, directions, weighted)
    return directions if in_full or latest < LEVEL else []


def _anchors(problem: Problem, weighted: Floats, varying: Ints) -> tuple[Ints, Floats]:
    """Where the moment's diagonal is largest, and its sign there."""
    Z = problem.Z
    gain = np.where(Z.scale > 0, problem.per_sd(Z.scale), 1)
    _, diagonal = Z.data.sums(weighted[None], EntryScore(loc=Z.mean, gain=gain, tau=_FENCE), True)
    anchors = varying[largest(np.abs(diagonal[varying]), _N_ANCHORS)]
    return anchors, np.copysign(1, diagonal[anchors])


def _standardized(problem: Problem, features: Ints) -> Floats:
    cached = cache_columns(problem.Z, features, problem.cached)
    columns = cached.Zt[cached.cache_idx]
    return columns if problem.column_sds is None else columns / problem.column_sds[features, None]


def _on_supports(
    problem: Problem, supports: Ints, signs: Floats, weighted: Floats
) -> list[Direction]:
    wanted = np.unique(supports)
    cached = cache_columns(problem.Z, wanted, problem.cached)
    blocks = cached.Zt[cached.cache_idx[wanted.searchsorted(supports)]]
    return leading_directions(problem, supports, blocks, np.outer(signs, weighted))


def leading_directions(
    problem: Problem, supports: Ints, blocks: Floats, weighted: Floats
) -> list[Direction]:
    """For each block of columns, the mix whose square goes most with its row of ``weighted``."""
    transposed = blocks.transpose(0, 2, 1)
    grams = blocks * problem.weights @ transposed
    grams *= 1 + _RIDGE * np.eye(supports.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(grams))
    moments = whitening @ (blocks * weighted[:, None] @ transposed) @ whitening.transpose(0, 2, 1)
    coefs = np.linalg.eigh(moments)[1][:, None, :, -1] @ whitening
    values = (coefs @ blocks)[:, 0]
    rises = np.copysign(1, values @ (problem.weights * problem.y))  # The link's line cannot fall.
    return list(map(Direction, supports, rises[:, None] * coefs[:, 0], rises[:, None] * values))


def _p_value(problem: Problem, directions: list[Direction], weighted: Floats) -> float:
    """Roughly, of the best gain n corr(|index|, t(y))² under noise. It only steers the search."""
    sizes = np.abs([direction.values for direction in directions])
    variances = sizes**2 @ problem.weights - (sizes @ problem.weights) ** 2
    gain = problem.n_effective * np.max((sizes @ weighted) ** 2 / np.maximum(variances, TINY))
    m = len(directions[0].features)
    chance = m * (math.log(problem.n_varying / m) + _CHANCE_EACH)
    return float(special.chdtrc(chance, gain))
