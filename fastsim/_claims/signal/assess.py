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

from typing import NamedTuple

import numpy as np

from ..._support.ranking import nonzeros
from ..._support.types import Floats, Ints
from ...kernels.rounding import LEAST_P, TINY
from ...kernels.signal.columns import PERMUTED, PLAIN
from ...kernels.signal.ranking import NONE
from .close import DECISIVE, close_tests, simes, strongest
from .diffuse import diffuse_p_values, part_sums
from .pairs import rough_pair_p_values
from .table import Table
from .transforms import favouring_the_tail, given_exposures, without_long_tails

LEVEL = 0.05  # The usual significance level, for every test that decides a step of a fit.
# Most signals show in their best column. An even link that does not has a search of its own.
_SPARSE_SHARE, _DIFFUSE_SHARE, _EVEN_SHARE = 0.7, 0.25, 0.05
# On so few, a skewed column's true effect can look like the chance meeting of two long tails.
_FEW_ROWS = 256


class Signal(NamedTuple):
    pvalue: float
    # These three assume more, so they only guide the fit and are not reported.
    if_equal_noise: float = 1.0  # Of the sparse part.
    rough: float = (
        1.0  # With no factor that far columns share, and normal noise for pairs or few rows.
    )
    by_ranks: float = 1.0  # Of the even part, against y's ranks.
    variances: Floats | None = None  # Of the columns' scores. None if `is_decisive`.

    @property
    def passes(self) -> bool:
        """Whether a fit is likely to beat the mean. This is laxer than the reported p-value."""
        return min(self.pvalue, self.if_equal_noise) < LEVEL

    @property
    def is_decisive(self) -> bool:
        """Whether the strongest columns settled it, so that the other parts were not needed."""
        return self.variances is None


class FirstLook(NamedTuple):
    """The first pass over X, and the test of signal."""

    table: Table
    moment: Floats  # The covariance of each standardised column with y.
    signal: Signal


def assess(table: Table, Y: Floats, moments: Floats, exposures: Floats | None) -> list[Signal]:
    """For responses at unit scale, one to a row, given their covariances with the columns.

    A y with long tails is also tested Winsorised. Its mean then follows the rows' ``exposures``, so
    those must be known.
    """
    if not table.n_tested:
        return [Signal(1.0, variances=np.ones(table.Z.shape[1]))] * len(Y)
    weights = table.rows.weights
    residuals = Y
    if table.has_kept:
        residuals = table.residuals(Y)
        moments = table.without_kept(moments, Y * weights)
        moments[~residuals.any(axis=1)] = 0  # An exact fit leaves only rounding.
    signals = _assess(table, residuals, moments)
    if exposures is None:
        return signals
    clipped = {
        k: values
        for k, (signal, y) in enumerate(zip(signals, residuals))
        if not signal.is_decisive and (values := without_long_tails(table, y)) is not None
    }
    if clipped:
        others = table.residuals(given_exposures(table, list(clipped.values()), exposures))
        for k, other in zip(clipped, _assess(table, others, table.sums(others * weights))):
            signals[k] = _either(signals[k], other)
    return signals


def after_two_tries(first: float, other: float) -> float:
    """The lesser p-value, by Bonferroni's bound."""
    return _bounded(2 * min(first, other))


def as_one_of(count: int, signal: Signal) -> Signal:
    """Apply Bonferroni's correction for ``count`` responses to the p-values that guide a fit."""
    return signal._replace(
        pvalue=_bounded(count * signal.pvalue),
        if_equal_noise=_bounded(count * signal.if_equal_noise),
        rough=_bounded(count * signal.rough),
    )


def _either(first: Signal, other: Signal) -> Signal:
    """The first signal, with its p-values corrected for having tested both."""
    return first._replace(
        pvalue=after_two_tries(first.pvalue, other.pvalue),
        if_equal_noise=after_two_tries(first.if_equal_noise, other.if_equal_noise),
        rough=after_two_tries(first.rough, other.rough),
    )


def _assess(table: Table, Y: Floats, scores: Floats) -> list[Signal]:
    ranking = scores
    if (clusters := table.clusters) is not None:
        inflations = [clusters.inflation(terms) for terms in Y * table.rows.weights]
        ranking = scores / np.array([clusters.design_effects(each) ** 0.5 for each in inflations])
    seen = strongest(ranking, table.inverse_sds)
    z = close_tests(table, seen, Y, False)
    sparse = simes(table, z.min(axis=2)) / _SPARSE_SHARE
    signals = [Signal(max(each, LEAST_P)) for each in sparse.tolist()]
    if len(again := nonzeros(sparse > DECISIVE)):
        found = _look_again(table, Y[again], scores[again], seen[again], z[again])
        for k, signal in zip(again, found):
            signals[k] = signal
    return signals


def _look_again(table: Table, Y: Floats, scores: Floats, seen: Ints, z: Floats) -> list[Signal]:
    """The full test, by a pass over the columns' squares for the sandwich and the even part."""
    rows = table.rows
    terms = Y * rows.weights
    squared_terms = terms**2 / rows.copies
    ranks = favouring_the_tail(table, Y)
    sums, square_vars = table.square_sums(np.vstack([squared_terms, ranks * rows.weights]))
    variances, even_scores = sums[: len(Y)], sums[len(Y) :]
    if table.has_kept:
        variances *= table.left
    diffuse, roughly_diffuse = diffuse_p_values(table, terms, scores, variances)
    if rows.n_groups:
        for own, parts in zip(variances, part_sums(table, terms, False)):
            own[:] = np.einsum("gj,gj->j", parts.columns, parts.columns)
    for own, plain in zip(variances, squared_terms.sum(axis=1)):
        np.maximum(own, plain * table.left + TINY, out=own)

    # Rare columns that meet a skewed y by chance may have crowded a true cause out.
    others = strongest(scores * scores / variances, np.sign(table.left))
    others[(others[:, :, None] == seen[:, None]).any(axis=2)] = NONE
    z = np.concatenate((z, close_tests(table, others, Y, False)), axis=1)
    sparse = simes(table, z.min(axis=2)) / _SPARSE_SHARE
    if_equal_noise = simes(table, z[:, :, PERMUTED])
    rough = roughly_diffuse / _DIFFUSE_SHARE
    if table.n_rows <= _FEW_ROWS:
        rough = np.minimum(rough, simes(table, z[:, :, PLAIN]))

    squares = _strongest_squares(table, even_scores, square_vars)
    z = close_tests(table, np.vstack([squares, squares]), np.vstack([Y, ranks]), True)
    even, of_ranks = np.minimum(simes(table, z.min(axis=2)), 1).reshape(2, -1)
    least = np.minimum(sparse, np.minimum(diffuse / _DIFFUSE_SHARE, even / _EVEN_SHARE))
    if len(quiet := nonzeros(np.minimum(np.minimum(least, if_equal_noise), rough) >= LEVEL)):
        plain = np.outer(squared_terms[quiet].sum(axis=1), table.left) + TINY
        rough[quiet] = np.minimum(rough[quiet], rough_pair_p_values(table, scores[quiet], plain))
    return [
        Signal(
            pvalue=_bounded(least.item(k)),
            if_equal_noise=_bounded(if_equal_noise.item(k)),
            rough=1.0 if rows.n_groups else _bounded(rough.item(k)),
            by_ranks=of_ranks.item(k),
            variances=variances[k].copy(),
        )
        for k in range(len(Y))
    ]


def by_ranks(table: Table, y: Floats) -> float:
    """`Signal.by_ranks`, for a response whose strongest columns had settled the test."""
    if not table.n_tested:
        return 1.0
    ranks = favouring_the_tail(table, table.residuals(y[None]))
    squares = _strongest_squares(table, *table.square_sums(ranks * table.rows.weights))
    return _bounded(simes(table, close_tests(table, squares, ranks, True).min(axis=2)).item())


def _strongest_squares(table: Table, scores: Floats, square_vars: Floats) -> Ints:
    return strongest(scores, (table.inverse_sds > 0) / np.sqrt(np.maximum(square_vars, TINY)))


def _bounded(least: float) -> float:
    return min(max(least, LEAST_P), 1.0)
