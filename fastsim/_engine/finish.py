"""The direction and the link that a model keeps."""

import math
from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from ..kernels.records import HeldOut
from .likelihoods.base import FittedLink, IndexUnits
from .problem import Problem
from .records import best_loss
from .search.averaging import Average

# These two are tuned.
_TEMPERATURE = 8.0  # The held-out deviance that changes the odds of line and spline by a factor e.
_LINE_AHEAD = 1.0  # Their log, where the two predict alike.
_MAX_LOG_ODDS = 50.0  # Beyond this the spline's share is lost in rounding.


class Fit(NamedTuple):
    coef: Floats  # In X's units, and of unit norm or zero.
    link: FittedLink
    loss: float
    held_out_index: Floats  # As the link takes it.
    errors: Floats  # Held out, of y at unit scale.
    sign: float  # That turned the average into this.


def finish(problem: Problem, average: Average, either_sign: bool = False) -> Fit:
    """The link is fitted to the held-out index, which is what a new row's index will be like.

    It is the mean of the line and the spline, under exponential weights (see `average_iterates`).
    It estimates the mean of y, so Huber's weights have no part in it. If the direction may have
    ``either_sign``, its largest entry is made positive.
    """
    coef = average.coef()
    if problem.constraints is not None:  # Only traces are left of the wrong sign.
        coef = np.where(problem.constraints.positive, np.maximum(coef, 0), coef)
    index = average.held_out_index()
    intercept = average.intercept()
    sign = -1.0 if either_sign and coef[np.abs(coef).argmax()] < 0 else 1.0
    if sign < 0:
        coef, index, intercept = -coef, -index, -intercept

    weights = problem.weights * average.one_minus_leverage()
    link = problem.likelihood.fit_link(HeldOut(index, weights, average.index_error_var()))
    deviance = problem.n_effective * math.log(link.spline_loss / link.line_loss)
    line_odds = math.exp(min(deviance / _TEMPERATURE + _LINE_AHEAD, _MAX_LOG_ODDS))
    length = math.sqrt(coef @ coef) or 1.0
    shift = float(coef @ problem.Z.mean - intercept)
    units = IndexUnits(center=shift / length, scale=1 / length)
    return Fit(
        coef=coef / length + 0.0,  # No negative zeros.
        link=problem.likelihood.final_link(link, line_odds, problem.has_signs, units),
        loss=best_loss(link),
        held_out_index=(index + shift) / length,
        errors=(line_odds * link.line_errors + link.spline_errors) / (line_odds + 1),
        sign=sign,
    )
