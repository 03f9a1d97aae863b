"""The route for a diffuse signal where no Gram matrix fits: the linear flow, by passes alone."""

import numpy as np

from ..._link.response import Response
from ..._start.dense_flow import LINEAR_SCALE, dense_starts
from ..._start.folds import Folds
from ..._start.problem import FoldedProblem, Tuning
from ..._support.types import Floats
from ..problem import Problem
from ..records import HeldOutErrors, Iterate, Run, best_loss


def run_in_passes(problem: Problem, sparse: Iterate, folds: Folds) -> Run:
    """Two iterates: a fit like ridge regression's to y, and one to what ``sparse`` leaves.

    No leverages are known here, so folds hold the rows out.
    """
    n, p = problem.Z.shape
    weights = problem.weights
    centred = sparse.held_out_index - weights @ sparse.held_out_index
    sparse_slope = max(float(weights @ (centred * problem.y) / (weights @ centred**2 or 1)), 0.0)
    iterates = []
    errors = []
    for slope in 0.0, sparse_slope:
        known = slope * (sparse.held_out_index - sparse.intercept)
        coefs, index = _linear_flow(problem, problem.y - known, folds)
        coefs[sparse.features] += slope * sparse.coefs
        link = problem.fit_link_in_sample(known + index)
        errors.append(HeldOutErrors.of(link))
        iterate = Iterate(
            Z=problem.Z,
            features=np.arange(p),
            coefs=coefs,
            dual=None,
            intercept=0.0,
            held_out_index=known + index,
            one_minus_leverage=np.ones(n),
            index_error_vars=np.zeros(n),
            loss=best_loss(link),
            selection_penalty=sparse.selection_penalty if slope else 0.0,
        )
        iterates.append(iterate)
    stop = int(np.argmin([each.penalized_deviance(problem) for each in iterates]))
    return Run("passes", iterates, stop, True, errors[stop])


def _linear_flow(problem: Problem, target: Floats, folds: Folds) -> tuple[Floats, Floats]:
    """The effects on the standardised columns, and each row's index in a fold without it."""
    Z = problem.Z
    response = Response.of(target, folds.weights)
    no_features = [np.arange(0)] * len(folds.train)
    folded = FoldedProblem(Z.data, response, folds)
    (start,) = dense_starts(folded, Tuning(), [LINEAR_SCALE], no_features)
    coefs = start.directions.coefs
    coefs = np.divide(response.scale * coefs, Z.scale, out=0 * coefs, where=Z.scale > 0)
    indexes = Z.product(coefs)
    tested = folds.test.sum(axis=0)
    held_out = np.sum(folds.test * indexes[:-1], axis=0) / np.where(tested > 0, tested, 1)
    return coefs[-1], np.where(tested > 0, held_out, indexes[-1])
