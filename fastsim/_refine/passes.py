"""The route for a diffuse signal where no Gram matrix fits: the linear flow, by passes alone."""

import numpy as np

from .._link.response import Response
from .._start.dense_flow import LINEAR_SCALE, dense_starts
from .._start.folds import Folds
from .._start.problem import Problem, Tuning
from .._support.types import Array
from .sample import Sample
from .states import Run, State


def run_in_passes(sample: Sample, sparse: State, folds: Folds) -> Run:
    """Two states: a fit like ridge regression's to y, and one to what the ``sparse`` state leaves.

    No leverages are known here, so folds hold the rows out.
    """
    table, trusted = sample.table, sample.weights
    centred = sparse.index - trusted @ sparse.index
    own_slope = max(trusted @ (centred * sample.y) / (trusted @ centred**2 or 1), 0.0)
    states, errors, numbers = [], [], np.arange(table.shape[1])
    for slope in 0.0, own_slope:
        known = slope * (sparse.index - sparse.intercept)
        coefs, index = _linear_flow(sample, sample.y - known, folds)
        coefs[sparse.numbers] += slope * sparse.coefs
        seen = sample.review(known + index, trusted, 0.0)
        held_out = (
            seen.index,
            np.ones(len(index)),
            0.0,
            min(seen.losses),
            sparse.price if slope else 0.0,
        )
        errors.append(seen.rows[:2])
        states.append(State(table, numbers, coefs, None, 0.0, *held_out))
    stop = int(states[1].charged_deviance(sample) < states[0].charged_deviance(sample))
    return Run("passes", states, stop, True, errors[stop])


def _linear_flow(sample: Sample, target: Array, folds: Folds) -> tuple[Array, Array]:
    """The effects on the standardised columns, and each row's index in a fold without it."""
    table, response = sample.table, Response.of(target, folds.weights)
    problem, unlisted = Problem(table.data, response, folds), [np.arange(0)] * len(folds.train)
    coefs = dense_starts(problem, Tuning(), [LINEAR_SCALE], unlisted)[0].directions.coefs
    coefs = np.divide(response.scale * coefs, table.scale, out=0 * coefs, where=table.scale > 0)
    indexes, tests = table.product(coefs), folds.test.sum(axis=0)
    held_out = np.sum(folds.test * indexes[:-1], axis=0) / np.where(tests > 0, tests, 1)
    return coefs[-1], np.where(tests > 0, held_out, indexes[-1])
