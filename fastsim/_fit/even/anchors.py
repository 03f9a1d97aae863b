"""Directions from the second moment, with no p × p matrix.

The *anchors* are the columns where the moment's diagonal is largest. Each grows into a direction in
stages, by shared passes. The stages go on while the p-value is small enough for their cost.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._claims.signal.assess import LEVEL
from ..._claims.signal.transforms import favouring_the_tail
from ..._data import EntryScore
from ..._data.columns import cache_columns
from ..._support.ranking import largest, nonzeros
from ..._support.types import Floats, Ints
from ...kernels.rounding import TINY
from ...kernels.settings import FREE_ENTRIES
from ..problem import Problem

# These were compared by the share of directions recovered, near the limit of recovery.
_N_ANCHORS = 10
MAX_SUPPORT = 20
_SUPPORT_SIZES = 2, 3, 4, 6, 8, 11, 15, MAX_SUPPORT, MAX_SUPPORT  # After each stage.
_ROWS_EACH = 12  # For a column of a support. Recovery takes about so many.
_GRAM_COST = 2  # In entries of a pass, for each pair of a support's columns: its two Grams.
_OVERLAP = 4  # One large product may do so many times the work of small ones. A rough guess.
_EITHER_SIGN = np.array([1.0, -1.0])
_FENCE = 3.5  # Standard deviations. A long-tailed column's square would be all noise otherwise.
_RIDGE = 0.01  # On the support's correlations, which may be singular.
# Under noise, m columns of p gain about m (log(p / m) + this). Measured on 20 to 20,000 columns.
_CHANCE_EACH = 2.0


class Direction(NamedTuple):
    features: Ints
    coefs: Floats
    values: Floats  # Of its index, which has variance one.


def pays_for(pvalue: float, entries: int) -> bool:
    """Whether to take a step: if the p-value times the entries it reads is under FREE_ENTRIES.

    Noise then costs about the same on a table of any size, and a small table has all the steps.
    """
    return pvalue * entries < FREE_ENTRIES


def spectral_weights(problem: Problem) -> Floats:
    """t(y) times the rows' weights. t has variance one and is orthogonal to unpenalised columns."""
    table, weights = problem.look.table, problem.rows.weights
    (t,) = favouring_the_tail(table, table.residuals(problem.rows.y[None]))
    return weights * t / math.sqrt(weights @ t**2 + TINY)


def grow_anchors(problem: Problem, pvalue: float, in_full: bool) -> list[Direction]:
    """The grown directions. Empty unless they gain more than noise would, or ``in_full`` is set."""
    weighted = spectral_weights(problem)
    varying = nonzeros(problem.Z.scale)
    if len(varying) > MAX_SUPPORT:
        directions = _in_stages(problem, weighted, varying, pvalue, in_full)
    else:  # There is nothing to choose, but the sign.
        directions = on_supports(problem, np.tile(varying, (2, 1)), _EITHER_SIGN, weighted)
    if in_full or not directions:
        return directions
    return directions if _p_value(problem, directions, weighted) < LEVEL else []


def _in_stages(
    problem: Problem, weighted: Floats, varying: Ints, pvalue: float, in_full: bool
) -> list[Direction]:
    n, p = problem.Z.shape
    anchors, signs = _anchors(problem, weighted, varying)
    indexes = _standardized(problem, anchors)
    before = latest = pvalue
    directions = []
    for size in _SUPPORT_SIZES:
        if not in_full and size * _ROWS_EACH > problem.rows.n_rows:
            break
        if not (in_full or pays_for(min(before, latest), n * (p + _GRAM_COST * size**2))):
            return []
        sums = np.abs(problem.look.table.sums(weighted * np.tanh(indexes)))[:, varying]
        supports = varying[np.sort(sums.argpartition(-size, axis=1)[:, -size:], axis=1)]
        directions = on_supports(problem, supports, signs, weighted)
        indexes = np.array([direction.values for direction in directions])
        before, latest = latest, _p_value(problem, directions, weighted)
    return directions


def _anchors(problem: Problem, weighted: Floats, varying: Ints) -> tuple[Ints, Floats]:
    """Where the moment's diagonal is largest, and its sign there."""
    Z, cached = problem.look.table.Z, problem.look.table.cached
    if cached is None:
        score = EntryScore(loc=Z.mean, gain=np.where(Z.scale > 0, Z.scale, 1), tau=_FENCE)
        _, diagonal = Z.data.sums(weighted[None], score, True)
    else:
        diagonal = np.minimum(cached.Zt**2, _FENCE**2) @ weighted
    anchors = varying[largest(np.abs(diagonal[varying]), _N_ANCHORS)]
    return anchors, np.copysign(1, diagonal[anchors])


def _standardized(problem: Problem, features: Ints) -> Floats:
    cached = problem.look.table.columns(features)
    return cached.Zt[cached.cache_idx]


def on_supports(
    problem: Problem, supports: Ints, signs: Floats, weighted: Floats
) -> list[Direction]:
    wanted = np.unique(supports)
    cached = cache_columns(problem.Z, wanted, problem.cached)
    block = cached.Zt[cached.cache_idx]
    return _leading_directions(
        problem, wanted, block, wanted.searchsorted(supports), signs, weighted
    )


def _leading_directions(
    problem: Problem, features: Ints, block: Floats, places: Ints, signs: Floats, weighted: Floats
) -> list[Direction]:
    """Combinations of columns whose squares covary most with ``weighted`` times each sign.

    Each mixes the columns at a row of ``places``, among the ``features`` that the ``block`` holds.
    """
    count, size = places.shape
    grams, moments = (_grams(block, places, each) for each in (problem.rows.weights, weighted))
    whitening = np.linalg.inv(np.linalg.cholesky(grams * (1 + _RIDGE * np.eye(size))))
    moments = whitening @ (signs[:, None, None] * moments) @ whitening.transpose(0, 2, 1)
    coefs = (np.linalg.eigh(moments)[1][:, None, :, -1] @ whitening)[:, 0]
    mixes = np.zeros((count, len(block)))
    mixes[np.arange(count)[:, None], places] = coefs
    values = mixes @ block
    # The link's line cannot fall.
    rises = np.copysign(1, values @ (problem.rows.weights * problem.rows.y))[:, None]
    return list(map(Direction, features[places], rises * coefs, rises * values))


def _grams(block: Floats, places: Ints, weights: Floats) -> Floats:
    """The Gram matrix of each row of ``places``. If they overlap much, all are cut from one."""
    weighted = block * weights
    if len(block) ** 2 <= _OVERLAP * places.size * places.shape[1]:
        return (weighted @ block.T)[places[:, :, None], places[:, None]]
    return weighted[places] @ block[places].transpose(0, 2, 1)


def _p_value(problem: Problem, directions: list[Direction], weighted: Floats) -> float:
    """A rough p-value of the best gain n corr(|index|, t(y))². It is used only in the search."""
    sizes = np.abs([direction.values for direction in directions])
    variances = sizes**2 @ problem.rows.weights - (sizes @ problem.rows.weights) ** 2
    gain = problem.n_effective * np.max((sizes @ weighted) ** 2 / np.maximum(variances, TINY))
    m = len(directions[0].features)
    chance = m * (math.log(problem.n_varying / m) + _CHANCE_EACH)
    return float(special.chdtrc(chance, gain))
