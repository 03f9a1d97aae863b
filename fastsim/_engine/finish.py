"""The direction and the link that a model keeps."""

import math
from typing import NamedTuple

import numpy as np

from .._start.stopping import chance_score
from .._support.types import Floats
from ..kernels.records import MIN_SHARE, LinkFit, Sites, WorkingResponse
from .constraints import UNPENALIZED_VAR
from .likelihoods.base import FittedLink, IndexUnits
from .likelihoods.gaussian import SETTINGS
from .problem import Problem
from .records import Run, best_loss
from .search.averaging import Average
from .solvers.columns import select_columns
from .solvers.primal import PrimalSolver

# These two are tuned.
_TEMPERATURE = 8.0  # The held-out deviance that changes the odds of line and spline by a factor e.
_LINE_AHEAD = 1.0  # Their log, where the two predict alike.
_MAX_LOG_ODDS = 50.0  # Beyond this the spline's share is lost in rounding.


class IndexFit(NamedTuple):
    """The held-out index in the engine's units, and the line and the spline on it."""

    values: Floats
    link: LinkFit
    length: float  # Of its coefficients, in X's units. Negative if the model's index falls with it.


class Fit(NamedTuple):
    coef: Floats  # In X's units, and of unit norm or zero.
    link: FittedLink
    loss: float
    held_out_index: Floats  # As the link takes it.
    errors: Floats  # Held out, of y at unit scale.
    sign: float  # That turned the average into this.
    index_fit: IndexFit


def finish(problem: Problem, average: Average, leader: Run, either_sign: bool) -> Fit:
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
    kept_leverage = None
    if problem.has_unpenalized and leader.best_iteration is not None:
        working = leader.best_iteration.state.working
        kept_leverage = _unpenalized_leverage(problem, working)
        index = index + kept_leverage * (working.response - index)
    rise = -1.0 if either_sign and problem.weights @ (index * problem.y) < 0 else 1.0
    if rise < 0:  # The link's line cannot fall.
        coef, index, intercept = -coef, -index, -intercept

    weights = problem.weights * average.one_minus_leverage()
    link = problem.likelihood.fit_link(problem.held_out(index, weights, average.index_error_vars()))
    link = _without_lucky_stretch(problem, index, link)
    deviance = problem.n_effective * math.log(link.spline_loss / link.line_loss)
    line_odds = math.exp(min(deviance / _TEMPERATURE + _LINE_AHEAD, _MAX_LOG_ODDS))
    errors = (line_odds * link.line_errors + link.spline_errors) / (line_odds + 1)
    if kept_leverage is not None:
        errors /= 1 - kept_leverage
    length = math.sqrt(coef @ coef) or 1.0
    if either_sign:
        length = math.copysign(length, coef[np.abs(coef).argmax()])
    shift = float(coef @ problem.Z.mean - intercept)
    units = IndexUnits(center=shift / length, scale=1 / length, held_out=(index + shift) / length)
    return Fit(
        coef=coef / length + 0.0,  # No negative zeros.
        link=problem.likelihood.final_link(link, line_odds, problem.has_signs, units),
        loss=best_loss(link),
        held_out_index=units.held_out,
        errors=errors,
        sign=math.copysign(1, rise * length),
        index_fit=IndexFit(index, link, length),
    )


def _unpenalized_leverage(problem: Problem, working: WorkingResponse) -> Floats:
    """Of each row, on the unpenalised columns, beyond the intercept's.

    A line through a held-out index has the slope 1 - df / χ², which is James and Stein's (1961)
    shrinkage. Unpenalised columns must have none. So the link sees their part of the index as it
    was fitted, as it does the intercept: a row gets back this share of its held-out error.
    """
    features = problem.unpenalized
    solver = PrimalSolver(select_columns(problem.Z, features, problem.cached))
    posterior = solver.solve(working, Sites(np.full(len(features), UNPENALIZED_VAR), 0.0))
    copies = problem.likelihood.observations.copies
    leverage = (1 - posterior.one_minus_leverage) / copies
    of_intercept = working.weights / problem.n_rows / copies
    return np.clip((leverage - of_intercept) / (1 - of_intercept), 0, 1 - MIN_SHARE)


def _without_lucky_stretch(problem: Problem, index: Floats, link: LinkFit) -> LinkFit:
    """The line may shrink the index freely, but stretch it only by what luck cannot explain.

    The index is a posterior mean, so y's slope s on it should be one. But its columns were chosen
    on all rows, and even held out it seems to deserve the size that the prior has denied it. If the
    line gains the deviance D, of which the best of p idle columns could give C, it keeps only the
    share 1 - C / D of s - 1: the garrote (Breiman, 1995).
    """
    centred = index - problem.weights @ index
    weighted = problem.weights * centred
    stretch = float(weighted @ problem.y / (weighted @ centred or 1))
    if stretch <= 1:
        return link
    gain = problem.null_deviance() - problem.n_effective * math.log(link.line_loss)
    chance = chance_score(problem.n_varying) ** 2
    allowed = 1 + (stretch - 1) * (1 - chance / max(gain, chance))
    slope = link.line.slope * min(allowed / min(stretch, SETTINGS.max_slope), 1)
    return link._replace(line=link.line._replace(slope=slope))
