"""The fit of a matrix: a few components, over a background that all entries share."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._claims.signal.diffuse import ld_score
from ..._data.scales import scales_factor, side_scales
from ..._support.types import Floats
from ...descent import decompose
from ...kernels.rounding import MIN_LOSS
from ..course import Run, run
from ..even.anchors import spectral_weights
from ..even.search import has_false_trend, link_in_sample
from ..problem import Problem
from ..search import Found, SearchOptions, choose, shows_signal
from ..step import first_working, may_turn, next_working
from .background import Axes
from .completion import CompletionSolver, Entries
from .gauss_newton import MatrixUnits
from .rank import rank_run

_CORRELATED = 1.5  # Of Σ corr(x, y)² and of `ld_score`. Independent entries give at most one.
_CHANCE_ERRORS = 3.0  # Standard errors, which noise seldom passes.
_N_EVEN_STARTS = 16  # These two were compared by the share of directions recovered.
_N_EVEN_PASSES = 12


def find_matrix(
    symmetries: tuple[bool, ...], rank: int | None, problem: Problem, options: SearchOptions
) -> Found | None:
    """Search for a low-rank matrix. A rank given by the user is fitted whatever the evidence."""
    entries = Entries.of(problem.Z.data) if problem.is_sparse and False in symmetries else None
    if entries is not None:
        runs = [run(problem, CompletionSolver(problem, entries, rank), first_working(problem))]
    else:
        runs = _rank_runs(symmetries, rank, problem, options)
    found = choose(problem, runs)
    return found if found is None or rank is None else found._replace(has_signal=True)


def _rank_runs(
    symmetries: tuple[bool, ...], rank: int | None, problem: Problem, options: SearchOptions
) -> list[Run]:
    """Independent entries of one scale need a background only if no component shows."""
    isotropic, start = _is_isotropic(problem), _start(problem, options.ranking)
    fit = partial(rank_run, problem, start, symmetries, first_working(problem), isotropic)
    may_share = not options.simple and False in symmetries and rank is None
    runs = [fit(None, rank)] if isotropic or not may_share else []
    if may_share and not (runs and shows_signal(problem, runs[0])):
        runs.append(fit(Axes.of(problem.short_tailed), None))
    first = runs[0]
    # The test of signal is no guide: an even effect of low rank is spread thinly over the entries.
    is_due = options.even or not first.gains_clearly(problem) or has_false_trend(problem, first)
    if may_turn(problem) and is_due:
        runs += _even_rank_runs(replace(problem, link_turns=True), symmetries, isotropic, rank)
    return runs


def _start(problem: Problem, ranking: Floats | None) -> Floats:
    """The moment, in units of its noise."""
    moment = problem.marginal_z
    if ranking is not None:
        moment = ranking * (np.linalg.norm(moment) / (np.linalg.norm(ranking) or 1))
    return moment.reshape(problem.Z.data.sample_shape)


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
    )  # It detects correlated neighbours, however weak the signal.


def _even_rank_runs(
    problem: Problem, symmetries: tuple[bool, ...], isotropic: bool, rank: int | None
) -> list[Run]:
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
    return [
        rank_run(problem, starts[best].reshape(shape), symmetries, working, isotropic, None, rank)
    ]
