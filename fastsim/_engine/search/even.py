"""Starts for a link with no linear trend, from the second moment E[t(y) (x xᵀ - I)] ∝ β βᵀ.

This is the spectral start of phase retrieval (Netrapalli and others, 2013), and of principal
Hessian directions (Li, 1992). Unlike them we build no p × p matrix: see `growth`.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._support.ranking import largest
from ..._support.types import Floats
from ...kernels.records import LinkFit, WorkingResponse
from ..ep.loop import iterate
from ..ep.prior import Prior
from ..ep.screening import first_candidates
from ..ep.working_set import free_unpenalized
from ..problem import Problem
from ..records import EPState, Iterate, Run, best_loss
from ..solvers.choice import solver_for
from ..solvers.columns import cache_columns
from .evidence import BOUNDARY_CHI2, predicts_the_mean
from .growth import MAX_SUPPORT, Direction, grow_anchors, leading_directions

_N_TRIAL_ITERATES = 5  # A start is given up after so many, unless it has shown its worth.
_SAME = 0.9  # Two indexes with this correlation would lead to one fit.
_MIN_ROWS = 30  # With fewer, a spline that turns fits any noise.
_WORTH = 15.0  # A deviance, after the selection penalty. Normal noise seldom reaches it.
# In R² of a line. Two exponential columns give an even link 0.4, and more columns less.
_SKEWED_TREND = 0.6
_SIZE_TREND = 3.0  # Standard errors, of the errors' size against the square of the index.
_BENT = 0.05  # The share of the line's loss that a spline must remove, to count as a bend. Tuned.


def may_turn(problem: Problem) -> bool:
    """Whether a link that turns is allowed."""
    return problem.likelihood.allows_nonmonotone and not problem.has_signs


def is_bent(problem: Problem, run: Run) -> bool:
    """Whether its spline predicts clearly better than its line."""
    of_line, of_link = (problem.weights @ errors**2 for errors in run.errors)
    return bool(of_link < (1 - _BENT) * of_line)


def has_false_trend(problem: Problem, first: Run) -> bool:
    """Whether a first-order fit is weak, and bends or has errors that grow with its index."""
    weights = problem.weights
    if 1 - weights @ first.errors.line**2 >= _SKEWED_TREND:
        return False
    index = first.best.held_out_index
    sizes = np.abs(first.errors.line)
    squares = (index - weights @ index) ** 2
    terms = weights * (sizes - weights @ sizes) * (squares - weights @ squares)
    grows = abs(terms.sum()) > _SIZE_TREND * math.sqrt(terms @ terms)
    return bool(grows) or is_bent(problem, first)


def _net_gain(problem: Problem, iterates: list[Iterate]) -> float:
    """The most that any iterate gains on the mean, beyond what choosing its columns explains."""
    # A start picks its columns one by one, so they have no discount as members of groups.
    constraints = problem.constraints
    factor = 2 * (1.0 if constraints is None else float(constraints.group_sizes.mean()))
    best = min(each.deviance(problem) + factor * each.selection_penalty for each in iterates)
    return problem.null_deviance() - best


def is_worthy(problem: Problem, run: Run) -> bool:
    """Whether a finished run has found a signal. It also pays for its start's choice of anchor."""
    anchor_cost = 2 * math.log(problem.n_varying)
    return _net_gain(problem, run.iterates) > _WORTH + anchor_cost and predicts_the_mean(
        problem, run
    )


def bends(link: LinkFit) -> bool:
    """Whether a start's spline beats a line."""
    return link.spline_lr > BOUNDARY_CHI2


def even_runs(problem: Problem, in_full: bool) -> Iterator[Run]:
    """The loop from each distinct start, the most promising first."""
    if problem.n_effective < _MIN_ROWS:
        return
    starts = grow_anchors(problem, in_full)
    links = [problem.fit_link_in_sample(start.values) for start in starts]
    tried = np.zeros((0, len(problem.y)))
    for k in np.argsort([-link.spline_lr for link in links], kind="stable"):
        correlations = tried @ (problem.weights * starts[k].values)
        if not bends(links[k]) or (np.abs(correlations) > _SAME).any():
            continue
        tried = np.vstack([tried, starts[k].values])
        yield _run_from(problem, starts[k], links[k])


def spectral_restart(problem: Problem, first: Run) -> Run | None:
    """From the columns of a first-order fit, if their likeliest square predicts better than it.

    Skewed columns give an even link a trend. That finds them, but with their signs all alike.
    """
    best = first.best
    features = best.features[largest(np.abs(best.coefs), MAX_SUPPORT)]
    if len(features) < 2:
        return None
    cached = cache_columns(problem.Z, features, problem.cached)
    block = cached.Zt[cached.cache_idx]
    errors = first.errors.line
    weighted = problem.weights * errors
    signs = np.copysign([1.0], weighted @ errors**2)
    places = np.arange(len(features))[None]
    (start,) = leading_directions(problem, features, block, places, signs, weighted)
    link = problem.fit_link_in_sample(start.values)
    return _run_from(problem, start, link) if best_loss(link) < best.loss else None


def first_response_under_spline(problem: Problem, index: Floats, link: LinkFit) -> WorkingResponse:
    before = problem.least_squares()._replace(uses_spline=True)
    return problem.likelihood.working_response(index, link, np.ones(len(index)), before)


def _run_from(problem: Problem, start: Direction, link: LinkFit) -> Run:
    working = first_response_under_spline(problem, start.values, link)
    coef = np.zeros(problem.Z.shape[1])
    coef[start.features] = start.coefs
    working_set = first_candidates(problem, coef).working_set
    variances = coef[working_set.features] ** 2 + working.noise_var / problem.n_rows
    working_set = free_unpenalized(problem, working_set.with_site_vars(variances))
    solver = solver_for(problem.Z, working_set.features)
    state = EPState.first(problem, solver, working_set, working)
    return iterate(problem, state, Prior.at_zero(), partial(_is_hopeless, problem), True)


def _is_hopeless(problem: Problem, iterates: list[Iterate]) -> bool:
    return len(iterates) >= _N_TRIAL_ITERATES and _net_gain(problem, iterates) < _WORTH
