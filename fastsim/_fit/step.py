"""The outer step: hold the rows out, fit the link, and make the next working response."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.folds import Folds
from .._link.curve import HeldOut
from .._support.types import Floats
from ..kernels.rounding import MIN_SHARE
from ..kernels.settings import MAX_BEND_LEVERAGE, MIN_TAIL_GAIN
from ..kernels.step import effective_rows, fit_student, leave_one_out, normalize, through_link
from .likelihoods.base import LinkFit
from .problem import Problem
from .solvers.base import Posterior
from .working import RowPrecision, Working

_MAX_TAIL_ROWS = 4096  # Enough rows to estimate Student's degrees of freedom to one grid step.


class Iterate(NamedTuple):
    """A fixed point of propagation, with its held-out index and the link fitted to that."""

    posterior: Posterior
    held_out: HeldOut  # The index, in the units of the link's values.
    link: LinkFit

    @property
    def loss(self) -> float:
        return self.link.loss


def first_working(problem: Problem) -> Working:
    rows = problem.rows
    response, scale = problem.likelihood.first_response()
    # Fits that share X know its Gram matrix by the identity of these weights.
    weights = rows.n_rows * rows.weights if rows.has_copies else problem.Z.unit_weights
    working = Working(response, RowPrecision(weights), scale, rows.n_rows / rows.n_effective)
    return working.in_groups(problem.groups, response, rows.n_rows)


def judge(
    problem: Problem,
    posterior: Posterior,
    fitted_under: Callable[[Working], Floats],
    before: LinkFit | None,
) -> Iterate:
    """Fit the link to the held-out index, which is what a new row's index will be like."""
    index = hold_out(problem, posterior, fitted_under)
    return Iterate(posterior, index, problem.likelihood.fit_link(index, before))


def hold_out(
    problem: Problem, posterior: Posterior, fitted_under: Callable[[Working], Floats]
) -> HeldOut:
    """The held-out index, by `leave_one_out` or by a user's folds."""
    rows, working = problem.rows, posterior.working
    response, fitted, free = working.response, posterior.fitted, posterior.one_minus_leverage
    if rows.has_copies:  # A row that stands for several shares its leverage among them.
        free = np.maximum(1 - (1 - free) / rows.copies, MIN_SHARE)
    if problem.folds is not None:
        errors = _errors_on_folds(problem.folds, working, fitted_under)
        fitted = np.where(np.isnan(errors), fitted, response - free * errors)
    values, error_vars = np.empty((2, len(response)))
    search_share = posterior.search_df / rows.n_rows
    leave_one_out(
        response,
        working.weights,
        rows.copies,
        fitted,
        free,
        search_share,
        working.scale,
        values,
        error_vars,
    )
    if len(problem.kept):
        # A line through a held-out index shrinks it, as James and Stein's (1961) rule does. The
        # unpenalised columns must not be shrunk, so the link sees their part as it was fitted.
        values += problem.kept_leverage * (working.scale * response - values)
    if problem.is_linear:  # Infinite error variances force the link to be a line.
        error_vars[:] = np.inf
    index = HeldOut(values, rows.weights * free, error_vars, 1.0, problem.link_turns)
    if problem.clusters is None:
        return index
    errors = working.scale * response - values
    effect = problem.clusters.design_effect_of(values, working.weights, errors)
    return index._replace(error_vars=effect * error_vars, design_effect=effect)


def _errors_on_folds(
    folds: Folds, working: Working, fitted_under: Callable[[Working], Floats]
) -> Floats:
    """Each row's mean error over the splits that test it, or NaN."""
    errors = np.zeros(len(working.response))
    for train, test in zip(folds.train, folds.test):
        counts = train / folds.weights
        weights = working.weights * counts / counts.max()
        shift = weights @ working.response / weights.sum()  # The intercept stays as it is.
        errors += test * (working.response - fitted_under(working.under(weights)) + shift)
    tested = folds.test.sum(axis=0)
    return errors / np.where(tested > 0, tested, np.nan)


def student_weights(problem: Problem, errors: Floats) -> Floats | None:
    """The weights 1 / (ν s² + e²) of the best-fitting Student's t, or None if a normal suffices."""
    if not problem.likelihood.has_tails:
        return None
    step = len(errors) // _MAX_TAIL_ROWS + 1
    law = np.empty(2)
    gain = fit_student(errors[::step].copy(), problem.rows.weights[::step].copy(), law)
    _, width = law
    return (
        1 / (width + errors * errors) if gain * problem.n_effective / step > MIN_TAIL_GAIN else None
    )


def next_working(
    problem: Problem, index: HeldOut, link: LinkFit, robust_weights: Floats | None = None
) -> Working:
    """The regression whose solution is one step of Fisher's scoring, through the link.

    The step uses the link's linear part unless the link is clearly nonlinear. It also does if the
    fit nearly interpolates: where a link is flat, a row's working response is its index, which
    depends on the other rows' y.
    """
    rows, curve, likelihood = problem.rows, link.curve, problem.likelihood
    leverage = 1 - float(index.weights.sum())
    is_bent = (curve.is_bent and leverage < MAX_BEND_LEVERAGE) or problem.link_turns
    values = curve.values if is_bent else curve.line(index.values)
    response, weights = likelihood.score(values)
    weights *= rows.weights
    if robust_weights is not None:
        weights *= robust_weights
    if is_bent:
        slopes = curve.slopes if may_turn(problem) else np.maximum(curve.slopes, 0)
        values = through_link(index.values, values, slopes, response, weights) * index.values
    errors = response - values
    curvature = float(weights.sum())
    least_noise = likelihood.least_dispersion(float(weights * errors @ errors)) / curvature
    scale = normalize(response, weights, float(rows.n_rows))
    dispersion = rows.n_rows / effective_rows(
        weights * index.weights / rows.weights, rows.copies, errors
    )
    if robust_weights is not None:
        # An M-estimate's curvature is E ψ′, which is less than the mean weight (Huber, 1964).
        slopes = robust_weights * (1 - 2 * robust_weights * link.errors**2)
        dispersion *= (robust_weights.sum() / max(slopes.sum(), robust_weights.sum() / 2)) ** 2
    working = Working(
        response, RowPrecision(weights), scale, dispersion, least_noise / scale**2 / dispersion
    )
    return working.in_groups(problem.groups, errors, rows.n_rows)


def may_turn(problem: Problem) -> bool:
    """Whether the link may fall as well as rise."""
    return problem.likelihood.allows_nonmonotone and not (problem.has_signs or problem.is_linear)
