"""The paper's estimator and the flow: a start that folds stop early, and its link."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.base import frozen
from .._link.links import LinearLink, Link, box_size, fit_box
from .._start.problem import Problem
from .._start.records import Start
from .._start.stein import unit_score
from .._start.stopping import shows_signal
from .._support.ranking import largest
from .._support.types import Array
from ..designs import bind
from ..kernels.box import box_predictions
from .doubts import N_INSPECTED, clipped_responses, missed_product, wrong_design
from .plan import Case, Draft, Plan
from .report import Model, Report

_LOPSIDED = 0.25  # The share of an index's variance in one row, that makes its columns suspect.


class _Stopped(NamedTuple):
    """The chosen start, with each fold's direction at unit length."""

    starts: list[Start]  # All that were tried.
    chosen: Start
    support: Array  # Of the refit.
    coef: Array  # There.
    indexes: Array
    lengths: Array  # That they had.
    has_signal: bool


def draft_with_folds(case: Case, plan: Plan) -> Draft:
    problem = case.problem()
    if problem.response.scale == 0:
        return Draft(partial(_constant_model, problem, plan))
    stopped = _stop(problem, plan)
    found, errors = stopped.has_signal, _held_out_errors(problem, plan, stopped)
    finish = partial(_model, problem, plan, stopped, errors[1])
    if plan.design is None:
        return Draft(finish, errors, found, problem.standardized.lopsided)
    return Draft(finish, errors, found, _carriers(problem, stopped), fragile=True)


def _stop(problem: Problem, plan: Plan) -> _Stopped:
    """The least loss, or a simpler start (they come first) that is within a parameter of it."""
    starts, train = plan.structure.starts(problem, plan), problem.folds.train
    bar = min(start.loss for start in starts) * (1 + 1 / problem.folds.n_effective)
    chosen = next(start for start in starts if start.loss <= bar)
    coefs, columns, _, indexes = chosen.directions
    indexes = problem.data.product(coefs, columns) if indexes is None else indexes
    found = bool(coefs[-1].any()) and shows_signal(problem, indexes)
    lengths = np.linalg.norm(coefs, axis=1)
    lengths[lengths == 0] = 1
    if link := problem.link:
        units = indexes / lengths[:, None]
        lengths *= [link.better_sign(unit, problem.y, own) for unit, own in zip(units, train)]
    indexes = indexes / lengths[:, None]
    support, coef = chosen.directions.refit()
    return _Stopped(starts, chosen, support, coef / lengths[-1], indexes, lengths, found)


def _fit_link(problem: Problem, plan: Plan, stopped: _Stopped) -> Link:
    (y, center, scale, bounds), weights = problem.response, problem.folds.weights
    index, slope = stopped.indexes[-1], float(stopped.lengths[-1])
    if plan.design is None:  # The flow's own line. A refitted slope would undo its shrinkage.
        intercept, middle = float(weights @ y), float(weights @ index)
        line = LinearLink(intercept=intercept, slope=slope, index_center=middle)
        return line.in_units(center, scale)
    box = fit_box(index, y, weights, not plan.tuning.standardize)
    return replace(box, bounds=bounds).in_units(center, scale)


def _held_out_errors(problem: Problem, plan: Plan, stopped: _Stopped) -> Array:
    """Each row's mean, under a line and under the link. It is zero if no split tests the row."""
    folds, y, literal = problem.folds, problem.y, not plan.tuning.standardize
    (fold, row), train, indexes = folds.held_out, folds.train[:-1], stopped.indexes[:-1]
    centred, variances = folds.centred(indexes)
    slopes = np.einsum("kn,kn,n->k", train, centred, y) / np.where(variances, variances, 1)
    means, gaps = (train @ y)[fold], centred[fold, row]
    if problem.link:
        predicted = problem.link(indexes[fold, row])
    elif plan.design is None:
        predicted = means + stopped.lengths[fold] * gaps
    else:
        boxes = [
            box_predictions(index, index.argsort(), y, own, *box_size(1 / (own @ own)), literal)
            for index, own in zip(indexes, train)
        ]
        predicted = np.array(boxes)[fold, row].clip(*problem.response.bounds)
    shares = folds.test[fold, row] / folds.test.sum(axis=0)[row]
    both = means + slopes[fold] * gaps, predicted
    return np.array([np.bincount(row, shares * (y[row] - each), len(y)) for each in both])


def _carriers(problem: Problem, stopped: _Stopped) -> Array:
    """A stray entry draws the moment to its column, and then holds much of the index's variance."""
    weights, index = problem.folds.weights, stopped.indexes[-1]
    squares = weights * (index - weights @ index) ** 2
    lopsided = squares.max() > _LOPSIDED * squares.sum()
    return stopped.support[largest(np.abs(stopped.coef), N_INSPECTED)] if lopsided else np.arange(0)


def _model(problem: Problem, plan: Plan, stopped: _Stopped, errors: Array) -> Model:
    (starts, chosen, support, coef, *_, found), response = stopped, problem.response
    report = Report(chosen.trace, [each.trace for each in starts], {"start": chosen.loss}, "start")
    unconverged = tuple(message for start in starts for message in start.unconverged)
    if not found:
        return Model.of_mean(response.center, report)._replace(unconverged=unconverged)
    link = problem.link.function if problem.link else _fit_link(problem, plan, stopped)
    doubts = _doubts(problem, plan, stopped, errors)
    return Model(
        coef, link, report, chosen.directions.symmetric, unconverged, doubts, None, support
    )


def _doubts(problem: Problem, plan: Plan, stopped: _Stopped, errors: Array) -> tuple[str, ...]:
    data, weights, index = problem.data, problem.folds.weights, stopped.indexes[-1]
    score = plan.design and unit_score(data, weights, plan.design)
    if score:
        scale = 1 / score.on_columns(stopped.support).factor
    else:
        scale = problem.standardized.scale[stopped.support]
    leading = largest(np.abs(stopped.coef) / np.where(scale > 0, scale, np.inf), N_INSPECTED)
    block = data.gather(numbers := stopped.support[leading])
    doubts = missed_product(frozen(block.T), np.arange(len(numbers)), numbers, weights, errors)
    if score and plan.tuning.standardize:
        doubts += clipped_responses(problem.y, problem.tamed, errors, weights)
        doubts += wrong_design(data, score, weights, stopped.coef[leading], index, numbers, block)
    return doubts


def _constant_model(problem: Problem, plan: Plan) -> Model:
    """For a constant y. X is checked all the same: a NaN is an error whatever y is."""
    data, ones = problem.data, problem.folds.weights[None]
    if plan.design is None:
        data.sums(ones)
    else:
        bind(plan.design, data.sample_shape).sums(data, ones)
    return Model.of_mean(problem.response.center, Report.of_nothing())
