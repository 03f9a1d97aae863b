"""A fit that folds validate: a start and its stop, and for matrices a refinement and a choice."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.base import frozen
from .._refine.rank import refine_rank
from .._start.least_squares import folds_disagree
from .._start.problem import Problem
from .._start.records import Directions, Start
from .._start.stein import unit_score
from .._start.stopping import shows_signal
from .._support.ranking import largest
from .._support.types import Array
from ..designs import bind
from .candidates import Candidate, box, cross_fitted_spline, line, spline
from .doubts import N_INSPECTED, clipped_responses, missed_product, wrong_design
from .plan import Case, Draft, Plan
from .report import Model, Report

_BLEND_DEVIANCE = 10  # A start that is worse than the best by this has 1/e of its weight.
_LEAST_WEIGHT = 0.1  # Of the best start's. One with less would only fill in zeros.
# Standard errors of held-out loss. Where a dense fit won, effects are weak and spread out, so a
# refinement has to prove itself. So has a spline on an index that follows its training noise.
_DENSE_MARGIN, _LINK_MARGIN = 1.5, 1.0
_OUTCLASSED = 3.0  # A spline cannot gain this factor on the box kernel.
_LOPSIDED = 0.25  # The share of an index's variance in one row, that makes its columns suspect.
_NOT_CONVERGED = "The refinement did not converge. Its last iterate predicted best and was kept."


class _Opening(NamedTuple):
    """The first stage of a fit."""

    starts: list[Start]
    simplest: Start
    chosen: Start
    candidate: Candidate


def draft_with_folds(case: Case, plan: Plan) -> Draft:
    problem = case.problem()
    if problem.response.scale == 0:
        return Draft(partial(_constant_model, problem, plan))
    starts, simplest = plan.structure.starts(problem, plan)
    start = _choose_start(starts, problem.folds.n_effective)
    fit_link = line if plan.design is None else partial(box, literal=not plan.tuning.standardize)
    candidate = Candidate.of("start", problem, start.directions, fit_link)
    opening = _Opening(starts, simplest or start, start, candidate)
    found = bool(start.directions.coefs[-1].any()) and shows_signal(problem, candidate.indexes)
    finish = partial(_finish if found else _mean_model, problem, plan, opening)
    lopsided = problem.standardized.lopsided if plan.design is None else _carriers(candidate)
    return Draft(finish, candidate.row_errors, found, lopsided, plan.design is not None)


def _choose_start(starts: list[Start], n_rows: float) -> Start:
    """The least loss, or a simpler start (they come first) that is within a parameter of it."""
    least = min(start.loss for start in starts)
    return next(start for start in starts if start.loss <= least * (1 + 1 / n_rows))


def _leading(coef: Array, scale: Array) -> Array:
    sizes = np.abs(coef) / np.where(scale > 0, scale, np.inf)
    numbers = largest(sizes, N_INSPECTED)
    return numbers[sizes[numbers] > 0]


def _carriers(candidate: Candidate) -> Array:
    """A stray entry draws the moment to its column, and then holds much of the index's variance."""
    problem, index = candidate.problem, candidate.indexes[-1]
    squares = problem.folds.weights * (index - problem.folds.weights @ index) ** 2
    if squares.max() <= _LOPSIDED * squares.sum():
        return np.arange(0)
    return _leading(candidate.directions.refit_on_all(problem.data.shape[1]), np.ones(1))


def _report(opening: _Opening, tried: dict[str, float], chosen: str) -> Report:
    return Report(opening.chosen.trace, [start.trace for start in opening.starts], tried, chosen)


def _unconverged(opening: _Opening) -> tuple[str, ...]:
    return tuple(message for start in opening.starts for message in start.unconverged)


def _finish(problem: Problem, plan: Plan, opening: _Opening) -> Model:
    best, tried, converged = opening.candidate, {"start": opening.chosen.loss}, True
    if plan.refine:
        best, tried, converged = _refine(problem, plan, opening)
    directions, response = best.directions, problem.response
    coef = directions.refit_on_all(problem.data.shape[1]) / best.lengths[-1] + 0.0  # No -0.0.
    link = best.link(-1)
    link = link.function if problem.link else link.in_units(response.center, response.scale)
    unconverged = _unconverged(opening) + (() if converged else (_NOT_CONVERGED,))
    report, doubts = _report(opening, tried, best.name), _doubts(plan, best, coef)
    return Model(coef, link, report, directions.symmetric, unconverged, doubts)


def _doubts(plan: Plan, best: Candidate, coef: Array) -> tuple[str, ...]:
    problem, weights = best.problem, best.problem.folds.weights
    score = plan.design and unit_score(problem.data, weights, plan.design)
    scale = np.broadcast_to(1 / score.factor if score else problem.standardized.scale, len(coef))
    numbers = _leading(coef, scale)
    block = frozen(problem.data.gather(numbers))
    doubts = missed_product(block, np.arange(len(numbers)), numbers, weights, best.row_errors[1])
    if score and best.name != "refined" and np.ptp(index := best.index(-1)):
        if plan.tuning.standardize:
            doubts += clipped_responses(problem.y, problem.tamed, best.row_errors[1], weights)
        doubts += wrong_design(problem.data, score, weights, coef, index, numbers, block)
    return doubts


def _blend(problem: Problem, starts: list[Start]) -> list[Candidate]:
    """The weighted mean of the starts that predict about as well as the best, if there are any.

    Between those, cross-validation chooses mostly by luck, and their mean tends to beat each.
    """
    losses = np.array([start.loss for start in starts])
    weights = np.exp(-problem.folds.n_effective * np.log(losses / losses.min()) / _BLEND_DEVIANCE)
    close = np.flatnonzero(weights > _LEAST_WEIGHT)
    # A mean of low-rank matrices alone would give up the rank, and gain little.
    if len(close) < 2 or all(starts[k].trace.method == "sensing" for k in close):
        return []
    coefs = sum(weights[k] / weights[close].sum() * starts[k].directions.coefs for k in close)
    return [Candidate.of("blend", problem, Directions(coefs), line)]


def _refine(
    problem: Problem, plan: Plan, opening: _Opening
) -> tuple[Candidate, dict[str, float], bool]:
    """The best of a blend, a smooth link and the refinement; all losses; and convergence."""
    starts, simplest, start, first = opening
    candidates, converged = [first], True
    if plan.design is None and (start is not simplest or folds_disagree(problem, start)):
        candidates += _blend(problem, starts)
    best = candidates[-1]
    margin = 0.0 if best.directions is simplest.directions else _DENSE_MARGIN
    result = refine_rank(problem, simplest.directions)
    refined = result and Candidate.of("refined", problem, result[0], spline)
    outclassed = plan.design is not None and refined and refined.loss < best.loss / _OUTCLASSED
    if problem.link is None and not outclassed:
        fit_link = cross_fitted_spline if plan.design is None else spline
        candidates.append(linked := replace(best, name=f"{best.name} with link", fit_link=fit_link))
        if linked.beats(best, _LINK_MARGIN if plan.design is None else 0.0):
            best = linked
    if result and refined:
        candidates.append(refined)
        if plan.refine is True or refined.beats(best, margin):
            best, converged = refined, result[1]
    return best, {candidate.name: candidate.loss for candidate in candidates}, converged


def _constant_model(problem: Problem, plan: Plan) -> Model:
    """For a constant y. X is checked all the same: a NaN is an error whatever y is."""
    data, ones = problem.data, problem.folds.weights[None]
    if plan.design is None:
        data.sums(ones)
    else:
        bind(plan.design, data.sample_shape).sums(data, ones)
    return Model.of_mean(data.shape[1], problem.response.center, Report.of_nothing())


def _mean_model(problem: Problem, _: Plan, opening: _Opening) -> Model:
    model = Model.of_mean(problem.data.shape[1], problem.response.center, _report(opening, {}, ""))
    return model._replace(unconverged=_unconverged(opening))
