"""The fit of a matrix: at a low rank, unless a vector or a link that turns does better."""

import math
from dataclasses import replace

import numpy as np

from ..._claims.signal.diffuse import ld_score
from ..._start.scales import scales_factor, side_scales
from ...descent import decompose
from ...kernels.rounding import MIN_LOSS
from ..course import Run
from ..even.anchors import spectral_weights
from ..even.search import has_false_trend, link_in_sample
from ..problem import Problem
from ..search import Found, SearchOptions, choose, first_run, shows_signal
from ..step import first_working, may_turn, next_working
from .gauss_newton import MatrixUnits
from .rank import rank_run

_CORRELATED = 1.5  # Of Σ corr(x, y)² and of `ld_score`. Independent entries give at most one.
_CHANCE_ERRORS = 3.0  # Standard errors, which noise seldom passes.
_N_EVEN_STARTS = 16  # These two were compared by the share of directions recovered.
_N_EVEN_PASSES = 12


def find_matrix(
    symmetries: tuple[bool, ...], problem: Problem, options: SearchOptions
) -> Found | None:
    """Where entries are correlated or on scales of their own, the fit for vectors challenges."""
    moment = problem.marginal_z
    if options.ranking is not None:
        moment = options.ranking * (np.linalg.norm(moment) / (np.linalg.norm(options.ranking) or 1))
    isotropic = _is_isotropic(problem)
    start = moment.reshape(problem.Z.data.sample_shape)
    first = rank_run(problem, start, symmetries, first_working(problem), isotropic)
    runs = [first]
    may_have_full_rank = not options.simple and False in symmetries
    if may_have_full_rank and not (isotropic and shows_signal(problem, first)):
        runs.append(first_run(problem, options))
    # The test of signal cannot say: an even effect of low rank is spread thinly over the entries.
    is_due = options.even or not first.gains_clearly(problem) or has_false_trend(problem, first)
    if may_turn(problem) and is_due:
        runs += _even_rank_runs(replace(problem, link_turns=True), symmetries, isotropic)
    return choose(problem, runs)


def _is_isotropic(problem: Problem) -> bool:
    """Whether the entries are uncorrelated, and on scales that are a row's times a column's."""
    scale = problem.Z.scale.reshape(problem.Z.data.sample_shape)
    down, across = side_scales(scale, False)
    chance = problem.n_varying + _CHANCE_ERRORS * math.sqrt(2 * problem.n_varying)
    explained = float(problem.marginal_z @ problem.marginal_z - chance) / problem.n_effective
    if not (scales_factor(scale, down, across) and explained < _CORRELATED):
        return False
    return (
        ld_score(problem.look.table) < _CORRELATED
    )  # It sees near entries, however weak the signal.


def _even_rank_runs(problem: Problem, symmetries: tuple[bool, ...], isotropic: bool) -> list[Run]:
    """For a link with no trend, from the best of several rank-one starts that share their passes.

    Each is a power iteration on the second moment, cut back to rank one after every pass.
    """
    shape = problem.Z.data.sample_shape
    weighted = spectral_weights(problem)
    units = MatrixUnits.of(problem, False)
    moments = np.random.default_rng(0).standard_normal((_N_EVEN_STARTS, units.Z.shape[1]))
    for _ in range(_N_EVEN_PASSES + 1):
        pairs = [decompose(moment.reshape(shape), symmetries == (True,)) for moment in moments]
        starts = np.array([np.outer(left[:, 0], right[:, 0]).ravel() for left, _, right in pairs])
        indexes = units.Z.product(starts)
        indexes /= np.sqrt(indexes**2 @ problem.rows.weights)[:, None].clip(MIN_LOSS)
        moments = problem.Z.sums(weighted * np.tanh(indexes)) * units.entry_sds.ravel()
    links = [link_in_sample(problem, index) for index in indexes]
    best = int(np.argmax([link.curve.log_odds for _, link in links]))
    index, link = links[best]
    if link.curve.log_odds <= 0:
        return []
    working = next_working(problem, index, link)
    return [rank_run(problem, starts[best].reshape(shape), symmetries, working, isotropic)]
