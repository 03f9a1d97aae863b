"""Starts for a link with no linear trend, from the second moment E[t(y) (x xᵀ - I)] ∝ β βᵀ.

No p × p matrix is built. The moment's diagonal gives a few anchors, and each grows into a
direction by passes that they all share.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg, stats

from .._data import EntryScore
from .._support.ranking import largest
from .._support.types import Array
from ..kernels.records import Review
from .columns import hold, select
from .effects import first_listing, widen_kept
from .iterate import iterate
from .prior import Prior
from .routes import InColumns, Variances
from .sample import Sample
from .starts import SWEEPS
from .states import Run, State, Step

# These were compared by the share of directions recovered, near the limit of recovery.
_LOW_SHARE, _POWER = 0.3, 1.5  # Of the ranks of y. The low ones all say the same: a small index.
_N_ANCHORS = 10
_SIZES = 2, 3, 4, 6, 8, 11, 15, 20, 20  # Of the support, after each pass.
_TRIAL_STATES = 5  # A start is given up after so many, unless it has shown its worth.
_FENCE = 3.5  # Standard deviations. A long-tailed column's square would be all noise otherwise.
_RIDGE = 0.01  # On the support's correlations, which may be singular.
_SAME = 0.9  # Two indexes with this correlation would lead to one fit.
_LEAST_ROWS = 30  # With fewer, a spline that turns fits any noise.
_WORTH = 15.0  # A deviance, after the price of the columns. Noise reached it in none of 640 fits.


def tilt(sample: Sample) -> Array:
    """Weights that favour y's long tail, by ranks alone. Their sum is zero."""
    y, weights = sample.y, sample.weights
    ranks = stats.rankdata(y if weights @ y**3 >= 0 else -y) / len(y)
    tilted = np.maximum(ranks - _LOW_SHARE, 0) ** _POWER
    return weights * (tilted - weights @ tilted)


def is_worthy(sample: Sample, states: list[State]) -> bool:
    """Whether any state beats the mean by more than choosing its columns explains."""
    mean = sample.n_effective * math.log(sample.likelihood.loss_of_mean(sample.rows))
    # A start picks its columns one by one, so they have no discount as members of groups.
    prices = 2 * (1.0 if sample.hints is None else float(sample.hints.sizes.mean()))
    return min(state.deviance(sample) + prices * state.price for state in states) < mean - _WORTH


def even_runs(sample: Sample) -> Iterator[Run]:
    """The iteration from each distinct start, the most promising first."""
    if sample.n_effective < _LEAST_ROWS:
        return
    starts, tried = _grow_anchors(sample), np.zeros((0, len(sample.y)))
    reviews = [sample.review(index, sample.weights, 0.0) for _, index in starts]
    for k in np.argsort([-seen.evidence for seen in reviews], kind="stable"):
        coef, index = starts[k]
        if not reviews[k].evidence or (np.abs(tried @ (sample.weights * index)) > _SAME).any():
            continue
        tried = np.vstack([tried, index])
        yield _run_from(sample, coef, reviews[k])


def run_behind(sample: Sample, first: Run) -> Run | None:
    """From the columns of a first-order fit, if their likeliest square predicts better than it.

    Skewed columns give an even link a trend. That finds them, but with their signs all alike.
    """
    if len(numbers := first.best.numbers[largest(np.abs(first.best.coefs), _SIZES[-1])]) < 2:
        return None
    held, errors = hold(sample.table, numbers, sample.held), first.errors[0]
    block = held.lines[held.places]
    pull = sample.weights * errors * math.copysign(1, sample.weights @ errors**3)
    coef = _extreme(block, pull, sample.weights)
    seen = sample.review(coef @ block, sample.weights, 0.0)
    if min(seen.losses) >= first.best.loss:
        return None
    return _run_from(sample, np.bincount(numbers, coef, sample.table.shape[1]), seen)


def _run_from(sample: Sample, coef: Array, seen: Review) -> Run:
    n, before = len(sample.y), sample.least_squares()._replace(linked=True)
    regression = sample.linearize(seen, np.ones(n), before, 0.0)
    listing = first_listing(sample, coef)[0]
    variances = Variances(coef[listing.numbers] ** 2 + regression.noise / n)
    listing = widen_kept(listing._replace(variances=variances), sample.hints_on(listing.numbers))
    step = Step(InColumns(select(sample.table, listing.numbers)), listing, regression)
    return iterate(sample, step, Prior.sparse(SWEEPS), partial(_is_hopeless, sample), look=True)


def _is_hopeless(sample: Sample, states: list[State]) -> bool:
    return len(states) >= _TRIAL_STATES and not is_worthy(sample, states)


def _grow_anchors(sample: Sample) -> list[tuple[Array, Array]]:
    """From each anchor, effects on the columns of the table and an index of variance one."""
    table, pull = sample.table, tilt(sample)
    gain = np.where(table.scale > 0, table.scale / sample.spreads, 1)
    squares = table.data.sums(pull[None], EntryScore(loc=table.mean, gain=gain, tau=_FENCE), True)[
        -1
    ]
    varying = table.scale.nonzero()[0]
    anchors = varying[largest(np.abs(squares[varying]), _N_ANCHORS)]
    indexes = table.gather(anchors) / np.broadcast_to(sample.spreads, len(gain))[anchors, None]
    sizes = [size for size in _SIZES if size < len(varying)] + [len(varying)] * (
        len(varying) <= _SIZES[-1]
    )
    for size in sizes:
        sums = np.abs(table.sums(pull * np.tanh(indexes)) / sample.spreads)[:, varying]
        table.prefetch(sets := [varying[largest(row, size)] for row in sums])
        blocks = [table.gather(own) for own in sets]
        coefs = [
            _extreme(block, pull * math.copysign(1, squares[anchor]), sample.weights)
            for block, anchor in zip(blocks, anchors)
        ]
        indexes = np.array([coef @ block for coef, block in zip(coefs, blocks)])
    return [(np.bincount(own, coef, len(gain)), z) for own, coef, z in zip(sets, coefs, indexes)]


def _extreme(block: Array, pull: Array, weights: Array) -> Array:
    """The mix of some columns, of variance about one, whose square goes most with the ``pull``."""
    gram = block * weights @ block.T
    gram += _RIDGE * np.diag(gram.diagonal())
    return linalg.eigh(block * pull @ block.T, gram, check_finite=False)[1][:, -1]
