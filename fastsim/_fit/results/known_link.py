"""Robust Gauss-Newton steps under a user's link, which fixes the index's sign, level and scale."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._data.columns import max_cached
from ..._link.links import KnownLink
from ..._support.types import Floats
from ...descent import decompose
from ...kernels.rounding import MIN_LOSS
from ..course import Run
from ..matrices.tangent import Tangent
from ..problem import Problem
from .finish import Fit

_MAX_STEPS = 30  # Most fits take under five.
_LENGTHS = 1.0, 0.4, 0.1  # Of a step, in the order in which they are tried.
_MIN_GAIN = 0.1  # A deviance. What is left then is far below the estimate's error.
_HUBER_CORNER = 2.0  # In scales of the errors. It bounds the pull of a row beyond a jump too.
_SCALE_CLIP = 3.0  # Scales. Normal errors keep 99.9% of their mean size.
_ROWS_EACH = 4  # With fewer rows for each parameter, a fit without a prior would be the worse one.
_RIDGE = 1e-9  # Of the Hessian's mean diagonal, for features that repeat others.
_SCALES = np.geomspace(1e-3, 1e3, 201)  # Of β, in steps of 7%.
_MUCH_R2, _SURE_DEVIANCE = 0.02, 15.0  # What a scale must gain. Chance gives that once in 10⁴.


class _Chart(NamedTuple):
    """Orthonormal coordinates for the directions near a fit, in X's units."""

    features: Floats  # (n, size): X in those coordinates, not centred.
    start: Floats
    to_coef: Callable[[Floats], Floats]


def under_known_link(problem: Problem, run: Run, coef: Floats, link: KnownLink) -> Floats:
    """The direction with the better sign, refitted on its support or at its rank if rows allow."""
    if run.route == "rank":
        chart = _chart_of_rank(problem, coef, run.symmetric)
    else:
        chart = _chart_of_support(problem, coef)
    if chart is None:
        (index,) = problem.Z.data.product(coef[None])
        return link.better_sign(index, problem.rows.y, problem.rows.weights) * coef + 0.0
    point = (
        link.better_sign(chart.features @ chart.start, problem.rows.y, problem.rows.weights)
        * chart.start
    )
    for _ in range(_MAX_STEPS):
        if (better := _step(problem, link, chart.features, point)) is None:
            break
        point = better
    return chart.to_coef(point) + 0.0


def wrong_scale(problem: Problem, fit: Fit, link: KnownLink | None) -> tuple[str, ...]:
    """A warning, if a multiple of the held-out index predicts much better through a known link."""
    if link is None:
        return ()
    rows, losses = problem.rows, np.full(len(_SCALES), np.inf)
    for k, scale in enumerate(_SCALES):
        with suppress(ValueError), np.errstate(over="ignore"):  # A far index may overflow it.
            losses[k] = rows.weights @ (rows.y - link(scale * fit.held_out_index)) ** 2
    own, best = float(rows.weights @ fit.errors**2), int(losses.argmin())
    if own - losses[best] < max(_MUCH_R2, _SURE_DEVIANCE * losses[best] / problem.n_effective):
        return ()
    message = (
        f"A known link takes an index whose β has unit norm, but the data ask for the norm "
        f"{_SCALES[best]:.2g}: R² would be {1 - losses[best]:.2f}, and is {1 - own:.2f}. Pass "
        f"link=lambda z: f({_SCALES[best]:.2g} * z), or let the link be learnt."
    )
    return (message,)


def _is_affordable(problem: Problem, size: int) -> bool:
    return size <= min(problem.rows.n_rows // _ROWS_EACH, max_cached(problem.Z.shape))


def _chart_of_support(problem: Problem, coef: Floats) -> _Chart | None:
    (support,) = coef.nonzero()
    if not _is_affordable(problem, len(support)):
        return None

    def to_coef(point: Floats) -> Floats:
        whole = np.zeros(len(coef))
        whole[support] = point
        return whole

    return _Chart(problem.Z.data.gather(support), coef[support], to_coef)


def _chart_of_rank(problem: Problem, coef: Floats, symmetric: bool) -> _Chart | None:
    shape = problem.Z.data.sample_shape
    left, values, right = decompose(coef.reshape(shape), symmetric)
    rank = np.linalg.matrix_rank(np.diag(values))
    tangent = Tangent(left[:, :rank], right[:, :rank], symmetric)
    if not _is_affordable(problem, tangent.size):
        return None

    def to_coef(point: Floats) -> Floats:
        left, values, right = decompose(tangent.matrix(point), symmetric)
        values = values[:rank] / np.linalg.norm(values[:rank])
        return (left[:, :rank] * values @ right[:, :rank].T).ravel()

    down, across = map(np.ones, shape)
    (start,) = tangent.coordinates(down, across, coef[None])
    return _Chart(tangent.features(problem.Z.data, down, across), start, to_coef)


def _error_scale(errors: Floats, weights: Floats) -> float:
    """A mean absolute error, clipped twice. Unlike a median, it stays when most errors vanish."""
    sizes, scale = np.abs(errors), np.inf
    for _ in range(3):
        scale = math.sqrt(math.pi / 2) * float(weights @ np.minimum(sizes, _SCALE_CLIP * scale))
        scale = max(scale, math.sqrt(MIN_LOSS))
    return scale


def _step(problem: Problem, link: KnownLink, features: Floats, point: Floats) -> Floats | None:
    """The next point on the unit sphere under Huber's loss, or None if there is nothing to gain."""
    y, weights = problem.rows.y, problem.rows.weights
    index = features @ point
    residual = y - link(index)
    scale = _error_scale(residual, weights)
    corner = _HUBER_CORNER * scale

    def loss(errors: Floats) -> float:
        inner = np.minimum(np.abs(errors), corner)
        return float(weights @ (inner * (2 * np.abs(errors) - inner)))

    # A secant about as wide as the index is uncertain serves links with jumps as well.
    gap = (index.std() or 1.0) * problem.rows.n_rows ** (-1 / 3)
    jacobian = features * ((link(index + gap) - link(index - gap)) / (2 * gap))[:, None]
    jacobian -= np.outer(jacobian @ point, point)
    robust_weights = weights * corner / np.maximum(np.abs(residual), corner)
    hessian = jacobian.T * robust_weights @ jacobian
    mean_curvature = hessian.trace() / len(point)
    if not mean_curvature:
        return None
    hessian += mean_curvature * (np.outer(point, point) + _RIDGE * np.eye(len(point)))
    step = linalg.cho_solve(linalg.cho_factor(hessian), (robust_weights * residual) @ jacobian)
    enough = loss(residual) - _MIN_GAIN * scale**2 / problem.n_effective
    for length in _LENGTHS:
        trial = point + length * step
        trial /= np.linalg.norm(trial)
        if loss(y - link(features @ trial)) < enough:
            return trial
    return None
