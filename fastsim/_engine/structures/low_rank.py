"""The fit of a matrix: at a low rank, unless a vector or a link that turns does better."""

from functools import partial

import numpy as np

from ..._start.scales import scales_factor, side_scales
from ...descent import decompose
from ...kernels.records import MIN_LOSS
from ..problem import Problem
from ..records import Run
from ..search.averaging import Average
from ..search.diffuse import excess_marginal_r2
from ..search.even import bends, first_response_under_spline, has_false_trend, is_worthy, may_turn
from ..search.evidence import gains_clearly, shows_signal
from ..search.growth import spectral_weights
from ..search.result import SearchOptions, SearchResult, better
from ..signal.diffuse import ld_score
from .gauss_newton import MatrixUnits
from .rank import rank_run
from .sparse import from_first_moment

_CORRELATED = 1.5  # Of `excess_marginal_r2` and `ld_score`. Independent entries give at most one.
_RANK_AHEAD = 5.0  # The deviance by which a fit of full rank must beat one of low rank. Tuned.
_N_EVEN_STARTS = 16  # These two were compared by the share of directions recovered.
_N_EVEN_PASSES = 12


def find_matrix(
    symmetries: tuple[bool, ...], problem: Problem, options: SearchOptions
) -> SearchResult:
    """Where entries are correlated or on scales of their own, the fit for vectors challenges."""
    moment = problem.marginal_z
    if options.ranking is not None:
        moment = options.ranking * (np.linalg.norm(moment) / (np.linalg.norm(options.ranking) or 1))
    isotropic = _is_isotropic(problem)
    start = moment.reshape(problem.Z.data.sample_shape)
    run = rank_run(problem, start, symmetries, problem.least_squares(), isotropic)
    found = _result_of(run, shows_signal(problem, [run]))
    found = found.having_tried("rank", "the samples are matrices")
    may_have_full_rank = not options.simple and False in symmetries
    if may_have_full_rank and not (isotropic and found.has_signal):
        reason = "a low rank shows no signal" if isotropic else "the entries are not isotropic"
        found = found.having_tried("vector", reason)
        found = better(problem, found, from_first_moment(problem, options), _RANK_AHEAD)
    if why_even := _why_even(problem, options, found.leader):
        found = found.having_tried("second moment", why_even)
        if even := _even_rank_run(problem, symmetries, isotropic):
            result = _result_of(even, is_worthy(problem, even))
            found = better(problem, found, result._replace(second_order=True))
    return found


def _why_even(problem: Problem, options: SearchOptions, first: Run) -> str | None:
    """The test of signal cannot say: an effect of low rank is spread thinly over the entries."""
    if not may_turn(problem):
        return None
    if options.even:
        return "the link is even"
    if not gains_clearly(problem, first):
        return "a line explains next to nothing"
    return "the errors grow with the index" if has_false_trend(problem, first) else None


def _is_isotropic(problem: Problem) -> bool:
    """Whether the entries are uncorrelated, and on scales that are a row's times a column's."""
    scale = problem.Z.scale.reshape(problem.Z.data.sample_shape)
    down, across = side_scales(scale, False)
    if not (scales_factor(scale, down, across) and excess_marginal_r2(problem) < _CORRELATED):
        return False
    return ld_score(problem.table) < _CORRELATED  # It sees near entries, however weak the signal.


def _result_of(run: Run, has_signal: bool) -> SearchResult:
    return SearchResult([run], run, has_signal, partial(Average.of_one, run.best), {})


def _even_rank_run(problem: Problem, symmetries: tuple[bool, ...], isotropic: bool) -> Run | None:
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
        indexes /= np.sqrt(indexes**2 @ problem.weights)[:, None].clip(MIN_LOSS)
        moments = problem.Z.sums(weighted * np.tanh(indexes)) * units.entry_sds.ravel()
    links = [problem.fit_link_in_sample(index) for index in indexes]
    best = int(np.argmax([link.spline_lr for link in links]))
    if not bends(links[best]):
        return None
    working = first_response_under_spline(problem, indexes[best], links[best])
    return rank_run(problem, starts[best].reshape(shape), symmetries, working, isotropic)
