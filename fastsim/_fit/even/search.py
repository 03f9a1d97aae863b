"""The search for a link with no linear trend, by the second moment E[t(y) (x xᵀ - I)] ∝ β βᵀ.

This is the spectral start of phase retrieval (Netrapalli and others, 2013), and of principal
Hessian directions (Li, 1992). Unlike them we build no p × p matrix: see `anchors`.
"""

import math
from dataclasses import replace

import numpy as np

from ..._claims.signal.assess import LEVEL, by_ranks
from ..._link.curve import HeldOut
from ..._support.ranking import largest
from ..._support.types import Floats
from ...kernels.settings import FAINT_TREND, SKEWED_TREND
from ..course import Run, run
from ..likelihoods.base import LinkFit
from ..problem import Problem
from ..solvers.choice import choose_solver
from ..step import next_working
from .anchors import MAX_SUPPORT, Direction, grow_anchors, on_supports, pays_for, spectral_weights

_MAX_STARTS = 3  # More recovered no more directions.
_SAME = 0.9  # Two indexes with this correlation would lead to one fit.
_MIN_ROWS = 30  # With fewer, a spline that turns fits any noise.
_SIZE_TREND = 3.0  # Standard errors, of the errors' size against the square of the index.
_RECOVERED = 0.5  # A run that ends below this loss has found most of the direction.


def search_even(problem: Problem, first: Run | None, in_full: bool) -> list[Run]:
    """The runs from the most promising starts, beside a ``first`` run from the first moment."""
    if problem.n_effective < _MIN_ROWS:
        return []
    problem = replace(problem, link_turns=True)
    starts = _starts(problem, first, in_full)
    links = [link_in_sample(problem, start.values) for start in starts]
    weights, runs = problem.rows.weights, []
    tried = np.zeros((0, len(weights)))
    to_beat = 1.0 if first is None else first.best.loss
    for k in np.argsort([link.loss for _, link in links], kind="stable"):
        (index, link), start = links[k], starts[k]
        is_new = (np.abs(tried @ (weights * start.values)) < _SAME).all()
        if not (is_new and link.curve.log_odds > 0 and link.loss < to_beat):
            continue
        tried = np.vstack([tried, start.values])
        ranking = np.zeros(problem.Z.shape[1])
        ranking[start.features] = start.coefs
        runs.append(
            run(problem, choose_solver(problem, ranking), next_working(problem, index, link))
        )
        if len(runs) == _MAX_STARTS or runs[-1].best.loss < _RECOVERED:
            break
    return runs


def link_in_sample(problem: Problem, values: Floats) -> tuple[HeldOut, LinkFit]:
    """Fit a link in sample to a start's index, which has no leverages to hold rows out."""
    index = HeldOut(values, problem.rows.weights, np.zeros(len(values)), may_turn=True)
    return index, problem.likelihood.fit_link(index)


def _starts(problem: Problem, first: Run | None, in_full: bool) -> list[Direction]:
    """Starting directions: from anchors if the evidence suffices, or on the first run's columns."""
    table, _, signal = problem.look
    is_faint = first is None or first.best.loss > 1 - FAINT_TREND
    pvalue = by_ranks(table, problem.rows.y) if is_faint and signal.is_decisive else signal.by_ranks
    if in_full or ((is_faint or pvalue < LEVEL) and pays_for(pvalue, math.prod(problem.Z.shape))):
        return grow_anchors(problem, pvalue, in_full)
    if first is None or not has_false_trend(problem, first):
        return []
    posterior = first.best.posterior
    support = posterior.features[largest(np.abs(posterior.coefs), MAX_SUPPORT)]
    signs = np.array([1.0, -1.0])
    return on_supports(problem, np.tile(support, (2, 1)), signs, spectral_weights(problem))


def has_false_trend(problem: Problem, first: Run) -> bool:
    """Whether the first run is weak, with errors that grow at both ends of its index.

    Skewed columns give an even link a trend. It finds those columns, but gives them all one sign.
    """
    if first.best.loss < 1 - SKEWED_TREND:
        return False
    weights, index = problem.rows.weights, first.best.held_out.values
    sizes = np.abs(first.best.link.errors)
    squares = (index - weights @ index) ** 2
    terms = weights * (sizes - weights @ sizes) * (squares - weights @ squares)
    return bool(terms.sum() > _SIZE_TREND * math.sqrt(terms @ terms))
