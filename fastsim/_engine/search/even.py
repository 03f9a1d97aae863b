"""Starts for a link with no linear trend, from the second moment E[t(y) (x xᵀ - I)] ∝ β βᵀ.

This is the spectral start of phase retrieval (Netrapalli and others, 2013), and of principal
Hessian directions (Li, 1992). Unlike them we build no p × p matrix. The moment's diagonal gives a
few anchors, and each grows into a direction by passes that they all share.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._data import EntryScore
from ..._support.ranking import largest
from ..._support.types import Floats, Ints
from ...kernels.records import LinkFit, WorkingResponse
from ..ep.loop import iterate
from ..ep.prior import Prior
from ..ep.screening import first_candidates
from ..ep.working_set import free_unpenalized
from ..problem import Problem
from ..records import EPState, Iterate, Run, best_loss
from ..solvers.choice import solver_for
from ..solvers.columns import cache_columns
from .signal import BOUNDARY_CHI2, predicts_the_mean

# These were compared by the share of directions recovered, near the limit of recovery.
_LOW_SHARE = 0.3  # Of the ranks of y. The low ones all say the same: a small index.
_POWER = 1.5  # Of the ranks above those.
_N_ANCHORS = 10
_SUPPORT_SIZES = 2, 3, 4, 6, 8, 11, 15, 20, 20  # After each pass.
_N_TRIAL_ITERATES = 5  # A start is given up after so many, unless it has shown its worth.
_FENCE = 3.5  # Standard deviations. A long-tailed column's square would be all noise otherwise.
_RIDGE = 0.01  # On the support's correlations, which may be singular.
_SAME = 0.9  # Two indexes with this correlation would lead to one fit.
_MIN_ROWS = 30  # With fewer, a spline that turns fits any noise.
_WORTH = 15.0  # A deviance, after the selection penalty. Normal noise seldom reaches it.


class _Direction(NamedTuple):
    features: Ints
    coefs: Floats
    values: Floats  # Of its index, which has variance one.


def spectral_weights(problem: Problem) -> Floats:
    """t(y) times the rows' weights. It favours y's long tail by ranks alone, and sums to zero."""
    y, weights = problem.y, problem.weights
    _, levels = np.unique(y if weights @ y**3 >= 0 else -y, return_inverse=True)
    counts = np.bincount(levels, problem.likelihood.observations.copies)
    ranks = (counts.cumsum() - (counts - 1) / 2)[levels] / problem.n_rows
    t = np.maximum(ranks - _LOW_SHARE, 0) ** _POWER
    return weights * (t - weights @ t)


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


def even_runs(problem: Problem) -> Iterator[Run]:
    """The loop from each distinct start, the most promising first."""
    if problem.n_effective < _MIN_ROWS:
        return
    starts = _grow_anchors(problem)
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
    features = best.features[largest(np.abs(best.coefs), _SUPPORT_SIZES[-1])]
    if len(features) < 2:
        return None
    cached = cache_columns(problem.Z, features, problem.cached)
    block = cached.Zt[cached.cache_idx]
    errors = first.errors.line
    weighted = problem.weights * errors * math.copysign(1, problem.weights @ errors**3)
    start = _leading_direction(problem, features, block, weighted)
    link = problem.fit_link_in_sample(start.values)
    return _run_from(problem, start, link) if best_loss(link) < best.loss else None


def first_response_under_spline(problem: Problem, index: Floats, link: LinkFit) -> WorkingResponse:
    before = problem.least_squares()._replace(uses_spline=True)
    return problem.likelihood.working_response(index, link, np.ones(len(index)), before)


def _run_from(problem: Problem, start: _Direction, link: LinkFit) -> Run:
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


def _grow_anchors(problem: Problem) -> list[_Direction]:
    Z = problem.Z
    weighted = spectral_weights(problem)
    gain = np.where(Z.scale > 0, problem.per_sd(Z.scale), 1)
    _, diagonal = Z.data.sums(weighted[None], EntryScore(loc=Z.mean, gain=gain, tau=_FENCE), True)
    (varying,) = Z.scale.nonzero()
    anchors = varying[largest(np.abs(diagonal[varying]), _N_ANCHORS)]
    indexes = Z.gather(anchors)
    if problem.column_sds is not None:
        indexes = indexes / problem.column_sds[anchors, None]
    sizes = [size for size in _SUPPORT_SIZES if size < len(varying)]
    if len(varying) <= _SUPPORT_SIZES[-1]:
        sizes.append(len(varying))
    for size in sizes:
        sums = np.abs(problem.per_sd(Z.sums(weighted * np.tanh(indexes))))[:, varying]
        supports = [varying[largest(row, size)] for row in sums]
        Z.prefetch(supports)
        directions = [
            _leading_direction(
                problem, support, Z.gather(support), weighted * math.copysign(1, sign)
            )
            for support, sign in zip(supports, diagonal[anchors])
        ]
        indexes = np.array([direction.values for direction in directions])
    return directions


def _leading_direction(
    problem: Problem, features: Ints, block: Floats, weighted: Floats
) -> _Direction:
    """The mix of some columns, of variance about one, whose square goes most with ``weighted``."""
    gram = block * problem.weights @ block.T
    gram += _RIDGE * np.diag(gram.diagonal())
    _, vectors = linalg.eigh(block * weighted @ block.T, gram, check_finite=False)
    coefs = vectors[:, -1]
    values = coefs @ block
    sign = math.copysign(1, problem.weights @ (values * problem.y))  # The link's line cannot fall.
    return _Direction(features, sign * coefs, sign * values)
