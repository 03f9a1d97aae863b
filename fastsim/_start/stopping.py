"""When to stop a path, and whether its stop found anything."""

import numpy as np

from .._link.links import box_size
from .._support.types import Array
from ..kernels.box import box_losses
from .problem import Problem
from .response import bulk

PATIENCE = 3  # Checkpoints past the best one, before a path may end.
_OVERFIT = 40  # The deviance that about three columns of noise can take off the training loss.


def earliest_best(losses: Array, slack: float = 1e-9) -> int:
    """The first checkpoint whose loss is within a relative slack of the least."""
    return int(np.argmax(losses <= losses.min() * (1 + slack)))


def has_turned(held_out: Array, training: Array, n_rows: float) -> bool:
    """Whether training has gone on improving well past the best held-out loss.

    Patience alone is not enough: both losses are flat while a weak signal is still asleep.
    """
    best = int(np.argmin(held_out))
    gain = n_rows * np.log(training[best] / training[-1])
    return len(held_out) - best > PATIENCE and gain > min(_OVERFIT, n_rows)


def held_out_losses(problem: Problem, fold: int, indexes: Array) -> Array:
    """One fold's share of the held-out loss of each index, through the box or the known link."""
    y, train, test = problem.response.tamed, problem.folds.train[fold], problem.folds.test[fold]
    if problem.link is not None:
        errors = np.stack([(y - problem.link(sign * indexes)) ** 2 for sign in (1, -1)])
        return (errors @ test)[(errors @ train).argmin(axis=0), np.arange(len(indexes))]
    return box_losses(np.ascontiguousarray(indexes), y, train, test, *box_size(1 / (train @ train)))


def shows_signal(problem: Problem, indexes: Array) -> bool:
    """Whether the folds' indexes rise with y on held-out rows, by more than chance allows.

    The test is on the linear trend, as that is all the moment and least squares can see. A
    curved fit to a column that was picked by luck is no evidence for the direction.
    """
    folds, (fold, row) = problem.folds, problem.folds.held_out
    train, weights = folds.train[:-1], folds.test[fold, row]
    centred = indexes[:-1] - np.sum(train * indexes[:-1], axis=1, keepdims=True)
    # Each fold gets an equal say, and one far row must not outweigh all the others.
    spreads = np.sqrt(np.sum(train * centred**2, axis=1))
    x = centred[fold, row] / np.where(spreads > 0, spreads, np.inf)[fold]
    x, y = (values.clip(*bulk(np.sort(values))) for values in (x, problem.response.tamed))
    y = y[row] - (train @ y)[fold]
    if not (spread := weights @ x**2) > 0:
        return False
    covariance = weights @ (x * y)
    # A row that several splits hold out counts once.
    influence = np.bincount(row, weights * x * (y - covariance / spread * x))
    # Folds share their training rows, so noise passes the usual bar of two far too often. Missing
    # a signal at this one forfeits an R² of about 0.05, and less on many rows.
    bar = np.sqrt(np.clip(0.05 * len(influence.nonzero()[0]), 5, 14))
    return bool(covariance > bar * np.linalg.norm(influence))
