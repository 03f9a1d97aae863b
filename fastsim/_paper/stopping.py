"""When to stop a path, and whether its stop found anything."""

import math

import numpy as np
from scipy import special

from .._link.links import box_size
from .._link.response import bulk
from .._support.chance import chance_excess, ridge_gain
from .._support.types import Floats
from ..kernels.box import box_losses
from .problem import FoldedProblem

PATIENCE = 3  # Checkpoints past the best one, before a path may end.
TIE = 1e-9  # Losses that differ by a smaller share differ by rounding, which must not decide.
# Folds share their training rows and chose the stop, so noise scores higher than a normal would.
# It passed this bar in 0% to 7% of simulated fits, on 30 to 400 rows of 5 to 300 columns.
_SIGNAL_BAR = 3.25
_LEAST_GAIN = 0.005  # The least gain in R² that justifies a fit on all columns.
_OVERFIT = 40  # The deviance that about three columns of noise can take off the training loss.


def earliest_best(losses: Floats, slack: float = TIE) -> int:
    """The first checkpoint whose loss is within a relative slack of the least."""
    return int(np.argmax(losses <= losses.min() * (1 + slack)))


def has_turned(held_out: Floats, training: Floats, n_rows: float) -> bool:
    """Whether training has gone on improving well past the best held-out loss.

    Patience alone is not enough: both losses are flat while a weak signal is still near zero.
    """
    best = int(np.argmin(held_out))
    gain = n_rows * np.log(training[best] / training[-1])
    return len(held_out) - best > PATIENCE and gain > min(_OVERFIT, n_rows)


def leaves_diffuse_signal(excess: float, loss: float, p: int, n_rows: float) -> bool:
    """Whether squared scores this far above their null mean justify a ridge regression."""
    gain = loss * ridge_gain(excess, p, n_rows)
    return bool(excess > chance_excess(p) and gain > _LEAST_GAIN)


def held_out_losses(problem: FoldedProblem, fold: int, indexes: Floats) -> Floats:
    """One fold's share of the held-out loss of each index, through the box or the known link."""
    y, train, test = problem.y_winsorized, problem.folds.train[fold], problem.folds.test[fold]
    if problem.link is not None:
        errors = np.stack([(y - problem.link(sign * indexes)) ** 2 for sign in (1, -1)])
        return (errors @ test)[(errors @ train).argmin(axis=0), np.arange(len(indexes))]
    losses = np.empty(len(indexes))
    width, radius = box_size(1 / (train @ train))
    box_losses(np.ascontiguousarray(indexes), y, train, test, width, radius, losses)
    return losses


def shows_signal(problem: FoldedProblem, indexes: Floats) -> bool:
    """Whether the folds' indexes rise with y on held-out rows, at a level of about 5%."""
    return held_out_trend(problem, indexes) > _SIGNAL_BAR


def held_out_trend(problem: FoldedProblem, indexes: Floats) -> float:
    """The correlation of y with the held-out indexes, as a normal score.

    A linear trend is all that the moment and least squares can see. With y cut to its bulk, the
    score keeps its law whatever tails the index has.
    """
    folds, (fold, row) = problem.folds, problem.folds.held_out
    train, weights = folds.train[:-1], folds.test[fold, row]
    centred, variances = folds.centred(indexes[:-1])
    spreads = np.sqrt(variances)  # Each fold is weighted equally.
    x = centred[fold, row] / np.where(spreads > 0, spreads, np.inf)[fold]
    y = problem.y.clip(*bulk(np.sort(problem.y)))
    y = y[row] - (train @ y)[fold]
    if not (spread := (weights @ x**2) * (weights @ y**2)) > 0:
        return 0.0
    correlation = float(weights @ (x * y) / math.sqrt(spread))
    freedom = max(1 / np.sum(folds.test.sum(axis=0) ** 2) - 2, 1)  # A row counts once.
    chance = special.betainc(freedom / 2, 0.5, max(1 - correlation**2, 0)) / 2
    return math.copysign(special.ndtri(chance), correlation)
