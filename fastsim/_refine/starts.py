"""Where the iteration begins: at the largest entries of a moment, or at ridge regression."""

import math

import numpy as np

from .._support.types import Array
from ..kernels.prior import N_CELLS
from ..kernels.records import LEAST_NOISE
from .columns import hold, select
from .effects import Listing, first_listing, match, widen_kept
from .iterate import Enough, iterate
from .prior import Prior
from .routes import InColumns, InRows, RidgeFit, Route, Variances
from .sample import Sample
from .states import Run, Step

SWEEPS = 30  # Of EM in an iteration. More change little.
_SWEEPS_IN_ROWS = 10  # There the scores are weak and correlated, and more would overshoot.
_RATIO = 4.0  # Between the penalties that are tried. A parabola finds the best from three.
_MOST_TRIES = 12  # In either direction. That spans R² from 1e-7 to within 1e-7 of one.
_TAIL_FENCE = 4.0  # Standard deviations. A normal column keeps all but 0.01% of its variance.


def sparse_run(
    sample: Sample, start: Array | None, enough: Enough | None = None, look: bool = False
) -> Run:
    """On a working set of columns, which grows by passes over X."""
    listing, scores = first_listing(sample, start)
    prior = Prior.sparse(SWEEPS).having_seen(sample.hints, sample.scores, listing.numbers)
    prior, beliefs = prior.learn(scores.table, hints := sample.hints_on(listing.numbers))
    listing = widen_kept(match(listing, scores, beliefs.shrink, 0), hints)
    route = InColumns(select(sample.table, listing.numbers))
    return iterate(sample, Step(route, listing, sample.least_squares()), prior, enough, look)


def dense_run(sample: Sample, in_rows: bool, enough: Enough | None = None) -> Run:
    """On every column, from ridge regression."""
    route: Route
    if in_rows:
        # A column that a few rows carry would take a wide prior from its small deviation, and
        # then throw a new row far out. The rows are too few here to correct that.
        table = (
            sample.table if np.ndim(sample.spreads) else sample.table.with_short_tails(_TAIL_FENCE)
        )
        kept = np.flatnonzero(table.scale * (sample.hints.kept if sample.hints else 0))
        route = InRows(hold(table, kept))
    elif sample.held is not None and sample.n_varying == sample.table.shape[1]:
        route = InColumns(sample.held)
    else:
        route = InColumns(select(sample.table, np.flatnonzero(sample.table.scale), sample.held))
    regression, numbers = sample.least_squares(), route.columns.numbers
    noise, variance, gain = tune_ridge(route.ridge_fit(regression), len(sample.y), sample.n_varying)
    variances = Variances(np.full(len(numbers), variance), variance if in_rows else 0.0)
    listing = Listing(numbers, variances, np.zeros(N_CELLS if in_rows else 0))
    prior = Prior.around(variance, _SWEEPS_IN_ROWS if in_rows else SWEEPS)
    step = Step(
        route, widen_kept(listing, sample.hints_on(numbers)), regression._replace(noise=noise)
    )
    return iterate(sample, step, prior, enough)._replace(evidence=gain)


def tune_ridge(fit: RidgeFit, n: int, p: int) -> tuple[float, float, float]:
    """The likeliest noise and variance of the effects, and their deviance below the mean's.

    The penalty p 4ᵏ gives R² the odds 4⁻ᵏ. With few rows the likelihood is nearly flat out to no
    noise at all, so R² has a uniform prior.
    """
    tried: dict[int, tuple[float, float]] = {}  # The deviance and the sum of squares.

    def cost(k: int) -> float:
        if k not in tried:
            log_det, square = fit(p * _RATIO**k)  # Rounding can leave either of them unusable.
            tried[k] = (n - 1) * math.log(square / n) + log_det if square > 0 else math.inf, square
        return tried[k][0] + 4 * math.log(math.cosh(k * math.log(_RATIO) / 2))

    step = -1 if cost(-1) < cost(0) else 1
    k = min(step, 0)
    while abs(k) < _MOST_TRIES and (cost(k + step) < cost(k) or cost(k) == math.inf):
        k += step
    below, at, above = cost(k - 1), cost(k), cost(k + 1)
    shift, square = 0.0, tried[k][1]
    if at <= min(below, above) and 2 * at < below + above < math.inf:
        shift = (below - above) / (2 * (below + above - 2 * at))
        square *= (tried[k + (1 if shift > 0 else -1)][1] / square) ** abs(shift)
    noise = max(LEAST_NOISE, float(square) / (n - 1))
    return noise, noise / (p * _RATIO ** (k + shift)), -min(tried.values())[0]
