"""The paper's estimator and the gradient flow, stopped early by cross-validation, with a link."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.base import frozen
from .._link.links import LinearLink, Link, box_size, fit_box
from .._paper.problem import FoldedProblem
from .._paper.records import Start
from .._paper.stein import unit_score
from .._paper.stopping import shows_signal
from .._support.ranking import largest
from .._support.types import Floats, Ints
from ..designs import bind
from ..kernels.box import box_predictions
from .inputs import FitConfig, HeldOutErrors, ProvisionalFit, ScreenedInputs
from .report import Model, Report
from .results.diagnostics import N_INSPECTED, clipped_responses, missed_product, wrong_design

_DOMINANT = 0.25  # An index's columns are suspect if one row holds this share of its variance.


class _Stopped(NamedTuple):
    """The chosen start, with each fold's direction at unit length."""

    starts: list[Start]  # All that were tried.
    chosen: Start
    support: Ints  # The nonzero columns of the refit on all rows.
    coef: Floats  # The coefficients of those columns.
    indexes: Floats
    lengths: Floats  # The directions' norms before they were scaled to one.
    has_signal: bool


def fit_by_early_stopping(screened: ScreenedInputs, config: FitConfig) -> ProvisionalFit:
    problem = screened.folded()
    if problem.response.scale == 0:
        return ProvisionalFit(partial(_constant_model, problem, config))
    stopped = _stop(problem, config)
    errors = _held_out_errors(problem, config, stopped)
    finish = partial(_model, problem, config, stopped, errors.link)
    if config.design is None:
        return ProvisionalFit(
            finish, errors, stopped.has_signal, problem.standardized.outlier_dominated
        )
    return ProvisionalFit(
        finish, errors, stopped.has_signal, _carriers(problem, stopped), fragile=True
    )


def _stop(problem: FoldedProblem, config: FitConfig) -> _Stopped:
    """Choose the simplest (earliest) start whose loss is within a factor 1 + 1 / n of the least."""
    starts = config.structure.starts(problem, config)
    train = problem.folds.train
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


def _fit_link(problem: FoldedProblem, config: FitConfig, stopped: _Stopped) -> Link:
    y, center, scale, bounds = problem.response
    weights = problem.folds.weights
    index = stopped.indexes[-1]
    slope = float(stopped.lengths[-1])
    if config.design is None:  # The flow's own line. A refitted slope would undo its shrinkage.
        intercept, middle = float(weights @ y), float(weights @ index)
        line = LinearLink(intercept=intercept, slope=slope, index_center=middle)
        return line.in_units(center, scale)
    box = fit_box(index, y, weights, not config.tuning.standardize)
    return replace(box, bounds=bounds).in_units(center, scale)


def _held_out_errors(problem: FoldedProblem, config: FitConfig, stopped: _Stopped) -> HeldOutErrors:
    """Each row's mean held-out error under a line and under the link; zero if never tested."""
    folds, y = problem.folds, problem.y
    literal = not config.tuning.standardize
    fold, row = folds.held_out
    train = folds.train[:-1]
    indexes = stopped.indexes[:-1]
    centred, variances = folds.centred(indexes)
    slopes = np.einsum("kn,kn,n->k", train, centred, y) / np.where(variances, variances, 1)
    means, gaps = (train @ y)[fold], centred[fold, row]
    if problem.link:
        predicted = problem.link(indexes[fold, row])
    elif config.design is None:
        predicted = means + stopped.lengths[fold] * gaps
    else:
        boxes = np.empty(indexes.shape)
        for index, weights, out in zip(indexes, train, boxes):
            width, radius = box_size(1 / (weights @ weights))
            box_predictions(index, index.argsort(), y, weights, width, radius, literal, out)
        predicted = boxes[fold, row].clip(*problem.response.bounds)
    shares = folds.test[fold, row] / folds.test.sum(axis=0)[row]

    def mean_errors(predictions: Floats) -> Floats:
        return np.bincount(row, shares * (y[row] - predictions), len(y)).astype(np.float64)

    return HeldOutErrors(mean_errors(means + slopes[fold] * gaps), mean_errors(predicted))


def _carriers(problem: FoldedProblem, stopped: _Stopped) -> Ints:
    """The leading columns, if one row dominates the index's variance.

    An outlier inflates the moment of its column, and then holds much of that variance.
    """
    weights, index = problem.folds.weights, stopped.indexes[-1]
    squares = weights * (index - weights @ index) ** 2
    is_dominated = squares.max() > _DOMINANT * squares.sum()
    return (
        stopped.support[largest(np.abs(stopped.coef), N_INSPECTED)]
        if is_dominated
        else np.arange(0)
    )


def _model(problem: FoldedProblem, config: FitConfig, stopped: _Stopped, errors: Floats) -> Model:
    starts, chosen = stopped.starts, stopped.chosen
    report = Report(chosen.trace, [each.trace for each in starts], {"start": chosen.loss}, "start")
    unconverged = tuple(message for start in starts for message in start.unconverged)
    if not stopped.has_signal:
        return Model.of_mean(problem.response.center, report)._replace(unconverged=unconverged)
    link = problem.link.function if problem.link else _fit_link(problem, config, stopped)
    return Model(
        coef=stopped.coef,
        link=link,
        report=report,
        symmetric=chosen.directions.symmetric,
        unconverged=unconverged,
        diagnostics=_diagnostics(problem, config, stopped, errors),
        support=stopped.support,
    )


def _diagnostics(
    problem: FoldedProblem, config: FitConfig, stopped: _Stopped, errors: Floats
) -> tuple[str, ...]:
    data, weights, index = problem.data, problem.folds.weights, stopped.indexes[-1]
    score = None if config.design is None else unit_score(data, weights, config.design)
    if score:
        scale = 1 / score.on_columns(stopped.support).factor
    else:
        scale = problem.standardized.scale[stopped.support]
    leading = largest(np.abs(stopped.coef) / np.where(scale > 0, scale, np.inf), N_INSPECTED)
    features = stopped.support[leading]
    block = data.gather(features)
    found = missed_product(frozen(block.T), np.arange(len(features)), features, weights, errors)
    if score and config.tuning.standardize:
        found += clipped_responses(problem.y, problem.y_winsorized, errors, weights)
        found += wrong_design(data, score, weights, stopped.coef[leading], index, features, block)
    return found


def _constant_model(problem: FoldedProblem, config: FitConfig) -> Model:
    """The model for a constant y. X is still checked: a NaN is an error whatever y is."""
    data, ones = problem.data, problem.folds.weights[None]
    if config.design is None:
        data.sums(ones)
    else:
        bind(config.design, data.sample_shape).sums(data, ones)
    return Model.of_mean(problem.response.center, Report.of_nothing())
