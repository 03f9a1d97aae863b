"""What a solve says of the columns, and the variance that each gets in the next one.

A few columns are listed, with a variance of their own. The others are known only by how many of
them have each score, which one pass over X renews.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.standardized import Standardized
from .._support.ranking import largest
from .._support.types import Array
from ..kernels.prior import CELL, N_CELLS, match_variances, tally
from ..kernels.records import Regression, Solution
from .columns import FIRST_LISTED
from .hints import WIDE, Hints
from .routes import Variances
from .rules import RULES
from .sample import Sample

_SHORTLIST = 32  # A pass names so many columns, and as many again as are listed.
_ON_TRIAL = 16  # So many of those join whatever their score, and one for every four that stay.
_LEAST_MERIT = 0.05  # The deviance by which a column must move the fit, to stay listed.
_LEAST_SHARED = 0.1  # Degrees of freedom of all other columns. With fewer, float32 would lose them.
_MOST_LISTED = 2048  # A solve on so many takes a quarter of a second.
# Squared scores. A few large ones must not pass for many small, so they are clipped or left out.
_SURE, _CLIP = 25.0, 9.0
_NOISE_MEAN = 1.005  # Of the clipped ones under noise, once the cells have rounded them.
_GRID = CELL * np.arange(N_CELLS)


class Listing(NamedTuple):
    numbers: Array  # Of the listed columns.
    variances: Variances
    cells: Array  # How many others have each score. Empty if all that vary are listed.


class Scores(NamedTuple):
    """The data's word on each effect: an estimate r of precision q, whose score is r √q."""

    table: Array  # As `kernels.prior` has it: for the listed columns, and then for the cells.
    unit: float = 1.0  # What turns another column's sum of weighted residuals into its score.
    misfit: float = 1.0  # The factor by which the solve's noise and variances were too small.
    others: Array = None  # The score of every column, if a pass has been made.


def _unlisted(scores: Array, cells: Array, precision: float) -> Array:
    """The table for some columns that no solve has seen yet, and for the cells."""
    table, size = np.ones((4, len(scores) + N_CELLS)), len(scores)
    table[3, :size], table[3, size:], table[1], table[2, size:] = scores, _GRID, precision, cells
    table[0] = table[3] ** 2
    return table


def _shortlist(sample: Sample, scores: Array, ranks: Array, listed: Array, count: int) -> tuple:
    """The columns that rank best, their scores, and the other unlisted ones in cells."""
    hints, scores = sample.hints, scores.copy()
    if hints is not None:  # A group that could never be listed whole is left to a dense fit.
        ranks = hints.ranks(ranks) * (hints.sizes <= most_listed(len(sample.y)) // 2)
        count = int(count * math.sqrt(hints.sizes.mean()))
    ranks = np.abs(ranks)
    scores[listed] = ranks[listed] = 0
    best = largest(ranks, count)
    best = best[(scores[best] != 0) & (ranks[best] > 0)]
    if hints is not None:
        chosen = (hints.whole_groups(best) | hints.kept) & (sample.table.scale > 0)
        chosen[listed] = False
        best = chosen.nonzero()[0]
    own, scores[best] = scores[best], 0
    cells = tally(scores)
    cells[0] = max(cells[0] - (len(scores) - sample.n_varying) - len(listed) - len(best), 0)
    return best, own, cells


def most_listed(n_rows: int) -> int:
    """In a working set."""
    return min(_MOST_LISTED, 2 * n_rows)


def first_listing(sample: Sample, start: Array | None) -> tuple[Listing, Scores]:
    """The columns in which a ``start`` is largest: by default, their covariance with y."""
    scores, count = sample.scores, min(FIRST_LISTED, max(len(sample.y) // 2, 2))
    if start is not None:  # At the size of scores, by which groups are ranked.
        start = start * (np.abs(scores).max() / (np.abs(start).max() or 1))
    ranks = scores if start is None else start
    numbers, own, cells = _shortlist(sample, scores, ranks, np.arange(0), count)
    listing = Listing(numbers, Variances(np.zeros(len(numbers))), cells)
    return listing, Scores(_unlisted(own, cells, sample.n_effective))


def survey(
    sample: Sample, table: Standardized, listing: Listing, scores: Scores, regression: Regression,
    solution: Solution,
) -> tuple[Listing, Scores]:  # fmt: skip
    """One pass with the weighted residuals. The best of the other columns are listed last."""
    pull = scores.unit * regression.weights * solution.residual
    found, size = table.sums(pull[None])[0], len(listing.numbers)
    found /= sample.spreads
    best, own, cells = _shortlist(sample, found, found, listing.numbers, _SHORTLIST + size)
    listed, shared = listing.variances
    variances = Variances(np.concatenate((listed, np.full(len(best), shared))), shared)
    others = _unlisted(own, cells, scores.table[1, -1])
    return Listing(np.concatenate((listing.numbers, best)), variances, cells), scores._replace(
        table=np.concatenate((scores.table[:, :size], others), axis=1), others=found
    )


def widen_kept(listing: Listing, hints: Hints | None) -> Listing:
    """The ``hints`` are for the listed columns."""
    if hints is None:
        return listing
    listed, shared = listing.variances
    return listing._replace(variances=Variances(np.where(hints.kept, WIDE, listed), shared))


def match(listing: Listing, scores: Scores, shrink: Array, n_solved: int) -> Listing:
    """Move each variance towards the one under which a ridge solve gives the posterior mean.

    The variance that all but the first ``n_solved`` columns shared takes MacKay's step. Unlike the
    prior's, that step holds however they are correlated.
    """
    (listed, shared), table = listing.variances, scores.table
    listed = match_variances(listed, shrink, table[1], RULES)
    if shared:
        count = max(table[2, n_solved:].sum(), 1)
        shared *= scores.misfit * (table[0, n_solved:] @ table[2, n_solved:]) / count
        shared = float(max(shared, _LEAST_SHARED / (table[1, -1] * count)))
        listed = np.maximum(listed, shared)
    return Listing(listing.numbers, Variances(listed, shared), listing.cells)


def relist(
    listing: Listing, scores: Scores, n_solved: int, most: int, hints: Hints | None
) -> Listing:
    """Keep the columns that move the fit, and try the best of the new ones.

    A new column that is correlated with the listed ones scores too low until it is listed.
    """
    listed, shared = listing.variances
    squares, precisions = scores.table[:2, : len(listed)]
    merit = squares * (1 / (1 + shared * precisions) - 1 / (1 + listed * precisions)) ** 2
    if hints is not None:
        merit = hints.group_maxima(np.where(hints.kept, np.inf, merit))
    keep = merit > _LEAST_MERIT
    on_trial = _ON_TRIAL + int(np.count_nonzero(keep[:n_solved])) // 4
    keep[n_solved + largest(squares[n_solved:], on_trial)] = True
    if hints is not None:
        keep = hints.group_maxima(keep) > 0
    if np.count_nonzero(keep) > most:
        keep &= (merit > np.sort(merit)[-most - 1]) | (merit == np.inf)
    kept = keep.nonzero()[0]
    kept = kept[listing.numbers[kept].argsort()]
    cells = listing.cells + tally(np.sqrt(squares[~keep]))
    return Listing(listing.numbers[kept], Variances(listed[kept], shared), cells)


def excess(scores: Scores) -> float:
    """By what share the squared scores of the columns that are not surely active exceed noise's."""
    squares, counts = scores.table[0], scores.table[2]
    clipped = np.where(squares > _SURE, 1, np.minimum(squares, _CLIP))
    return float(counts @ clipped / counts.sum() - _NOISE_MEAN)


def deviance_of_weak(table: Array, shrink: Array) -> float:
    """What some listed columns seem to explain, of those that `excess` counts."""
    return float(np.sum(table[0] * shrink**2, where=table[0] <= _SURE))
