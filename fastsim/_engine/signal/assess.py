"""One p-value for "y's mean does not depend on X", from three questions.

=========  ==================================================  =====
part       statistic                                           share
=========  ==================================================  =====
sparse     the columns' scores, by Simes's (1986) rule         70%
diffuse    the sum of their squares                            25%
even       the scores of the columns' sizes, by Simes's rule   5%
=========  ==================================================  =====

Each part has its share of the level, as in a weighted Bonferroni test. A part or a column that is
not looked at closely counts as p = 1, which can only make the test more cautious.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.ranking import nonzeros
from ..._support.types import Floats, Ints
from ...kernels.records import TINY
from ...kernels.signal.columns import N_SCORES, PERMUTED, PLAIN, close_z
from ...kernels.signal.ranking import NONE, rank_largest
from .diffuse import diffuse_p_values, part_sums
from .table import Table

LEVEL = 0.05  # The usual one, for every test that steers a fit.
# Most signals show in their best column. An even link that does not has a search of its own.
_SPARSE_SHARE, _DIFFUSE_SHARE, _EVEN_SHARE = 0.7, 0.25, 0.05
_DECISIVE = 1e-8  # It passes Bonferroni's bound in a study of a million responses.
_N_CLOSE = 6  # Columns from each ranking. Simes's rule gains little from more.
_LOW_SHARE = 0.3  # Of the ranks of y. Under an even link the low ones all say the same.
_POWER = 1.5  # Of the ranks above those. Both were compared by the share of directions recovered.
# The mean |y| at unit scale. Normal noise has 0.8, Student's with 3 degrees of freedom 0.64.
_LONG_TAILED = 0.6
_CLIPPED_SHARE = 0.1  # At either end of a y that is: the usual one for a Winsorised mean.
_FEW_UNITS = 50  # Rows or groups. With so few, even an exact fit of a few columns may not pass.
# On so few, a skewed column's true effect can look like the chance meeting of two long tails.
_FEW_ROWS = 256
_TINY_P = float(np.finfo(np.float64).tiny)  # So that its logarithm is finite.


class Signal(NamedTuple):
    pvalue: float
    # These three assume more, and so only steer the fit.
    if_equal_noise: float = 1.0  # Of the sparse part.
    rough: float = 1.0  # With no factor that far columns share, and normal noise on few rows.
    by_ranks: float = 1.0  # Of the even part, against y's ranks.
    has_few_units: bool = False  # Whether the test has too few rows or groups to see much.
    variances: Floats | None = None  # Of the columns' scores, unless the first look was decisive.

    @property
    def passes(self) -> bool:
        """Whether a fit is likelier to predict than the mean, which takes less than a claim."""
        return min(self.pvalue, self.if_equal_noise) < LEVEL

    @property
    def is_decisive(self) -> bool:
        """Whether the strongest columns settled it, so that the other parts were not needed."""
        return self.variances is None


def assess(table: Table, Y: Floats, moments: Floats) -> list[Signal]:
    """For responses at unit scale, one to a row, given their covariances with the columns."""
    if not table.n_tested:
        return [Signal(1.0)] * len(Y)
    weights = table.rows.weights
    residuals = table.residuals(Y) if table.has_kept else Y
    signals = _assess(table, residuals, table.without_kept(moments, Y * weights))
    clipped = {
        k: values
        for k, (signal, y) in enumerate(zip(signals, residuals))
        if not signal.is_decisive and (values := _without_long_tails(table, y)) is not None
    }
    if clipped:
        others = table.residuals(np.array(list(clipped.values())))
        for k, other in zip(clipped, _assess(table, others, table.sums(others * weights))):
            signals[k] = either(signals[k], other)
    return signals


def either(first: Signal, other: Signal) -> Signal:
    """The first, with the p-values of having looked at both."""
    return first._replace(
        pvalue=_bounded(2 * min(first.pvalue, other.pvalue)),
        if_equal_noise=_bounded(2 * min(first.if_equal_noise, other.if_equal_noise)),
        rough=_bounded(2 * min(first.rough, other.rough)),
    )


def _assess(table: Table, Y: Floats, scores: Floats) -> list[Signal]:
    ranking = scores
    if (clusters := table.clusters) is not None:
        inflations = [clusters.inflation(terms) for terms in Y * table.rows.weights]
        effects = np.array([clusters.design_effects(each) for each in inflations], np.float64)
        ranking = scores * effects**-0.5
    strongest = _best(ranking, table.inverse_sds)
    z = _close_tests(table, strongest, Y, False)
    sparse = _simes(table, z.min(axis=2)) / _SPARSE_SHARE
    signals = [Signal(max(each, _TINY_P)) for each in sparse.tolist()]
    if len(again := nonzeros(sparse > _DECISIVE)):
        found = _look_again(table, Y[again], scores[again], strongest[again], z[again])
        for k, signal in zip(again, found):
            signals[k] = signal
    return signals


def _look_again(table: Table, Y: Floats, scores: Floats, seen: Ints, z: Floats) -> list[Signal]:
    """With a pass over the columns' squares, which gives the sandwich and the even part."""
    rows = table.rows
    terms = Y * rows.weights
    squared_terms = terms**2 / rows.copies
    ranks = table.residuals(np.array([favouring_the_tail(y, rows.weights, rows.copies) for y in Y]))
    sums, square_vars = table.square_sums(np.vstack([squared_terms, ranks * rows.weights]))
    variances, even_scores = sums[: len(Y)], sums[len(Y) :]
    if table.has_kept:
        variances /= np.where(table.inverse_sds, table.inverse_sds, np.inf) ** 2
    diffuse, roughly_diffuse = diffuse_p_values(table, terms, scores, variances)
    if rows.n_groups:
        for own, parts in zip(variances, part_sums(table, terms, False)):
            own[:] = np.einsum("gj,gj->j", parts.columns, parts.columns)
    np.maximum(variances, squared_terms.sum(axis=1)[:, None] + TINY, out=variances)

    # Rare columns that meet a skewed y by chance may have crowded a true cause out.
    others = _best(scores * scores / variances, table.inverse_sds**2)
    others[(others[:, :, None] == seen[:, None]).any(axis=2)] = NONE
    z = np.concatenate((z, _close_tests(table, others, Y, False)), axis=1)
    sparse = _simes(table, z.min(axis=2)) / _SPARSE_SHARE
    if_equal_noise = _simes(table, z[:, :, PERMUTED])
    rough = roughly_diffuse / _DIFFUSE_SHARE
    if table.n_rows <= _FEW_ROWS:
        rough = np.minimum(rough, _simes(table, z[:, :, PLAIN]))

    squares = _best(even_scores, (table.inverse_sds > 0) / np.sqrt(np.maximum(square_vars, TINY)))
    z = _close_tests(table, np.vstack([squares, squares]), np.vstack([Y, ranks]), True)
    even, by_ranks = np.minimum(_simes(table, z.min(axis=2)), 1).reshape(2, -1)
    least = np.minimum(sparse, np.minimum(diffuse / _DIFFUSE_SHARE, even / _EVEN_SHARE))
    return [
        Signal(
            pvalue=_bounded(least.item(k)),
            if_equal_noise=_bounded(if_equal_noise.item(k)),
            rough=1.0 if rows.n_groups else _bounded(rough.item(k)),
            by_ranks=by_ranks.item(k),
            has_few_units=table.n_units <= _FEW_UNITS,
            variances=variances[k].copy(),
        )
        for k in range(len(Y))
    ]


def _best(scores: Floats, factors: Floats) -> Ints:
    out = np.empty((len(scores), _N_CLOSE), np.intp)
    rank_largest(np.ascontiguousarray(scores), factors, out)
    return out


def _close_tests(table: Table, features: Ints, Y: Floats, by_size: bool) -> Floats:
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
    enough = -float(special.ndtri(_DECISIVE * _SPARSE_SHARE / 2 / table.n_tested))
    close_z(table.rows, columns.Zt, cache_idx, np.ascontiguousarray(Y), by_size, enough, z)
    return z


def _simes(table: Table, z: Floats) -> Floats:
    """For each response, the least p₍ₖ₎ m / k over m tests, of which these are some."""
    p_values = special.erfc(z / math.sqrt(2))
    p_values.sort()
    ranks = np.arange(1, z.shape[1] + 1).clip(max=table.n_tested)
    return table.n_tested * (p_values / ranks).min(axis=1)


def _bounded(least: float) -> float:
    return min(max(least, _TINY_P), 1.0)


def favouring_the_tail(y: Floats, weights: Floats, copies: Floats) -> Floats:
    """A function of y's ranks that rises toward its long tail, where an even link has large x."""
    ranks = _ranks(y if weights @ (y * y * y) >= 0 else -y, copies)
    return np.maximum(ranks - _LOW_SHARE, 0) ** _POWER


def _ranks(y: Floats, copies: Floats) -> Floats:
    """As shares of the rows. Ties have the mean of theirs."""
    _, levels = np.unique(y, return_inverse=True)
    counts = np.bincount(levels, copies)
    ends = counts.cumsum()
    return (ends - (counts - 1) / 2)[levels] / ends[-1]


def _without_long_tails(table: Table, y: Floats) -> Floats | None:
    """y Winsorised, if a few rows hold most of its variance, and would drown the others' signal."""
    weights = table.rows.weights
    if weights @ np.abs(y) >= _LONG_TAILED * math.sqrt(weights @ (y * y)):
        return None
    bulk = y[np.abs(_ranks(y, table.rows.copies) - 1 / 2) <= 1 / 2 - _CLIPPED_SHARE]
    return y.clip(bulk.min(), bulk.max()) if len(bulk) and bulk.min() < bulk.max() else None
