"""Robust Gauss-Newton steps under a user's link, which fixes the index's sign, level and scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._link.links import KnownLink
from .._support.types import Array
from ..kernels.spline import huber_loss
from .columns import most_held
from .rules import RULES
from .sample import Sample

_MAX_STEPS = 30  # Most fits take under five.
_LENGTHS = 1.0, 0.4, 0.1  # Of a step, in the order in which they are tried.
_LEAST_GAIN = 0.1  # A deviance. What is left then is far below the estimate's error.
_ROWS_EACH = 4  # With fewer rows for each parameter, a fit without a prior would be the worse one.
_RIDGE = 1e-9  # Of the Hessian's mean diagonal, for features that repeat others.


class Chart(NamedTuple):
    """Orthonormal coordinates for the directions near a fit, in X's units."""

    features: Array  # (n, size): X in those coordinates, not centred.
    start: Array
    to_coef: Callable[[Array], Array]


def is_affordable(sample: Sample, size: int) -> bool:
    return size <= min(len(sample.y) // _ROWS_EACH, most_held(sample.table.shape))


def chart_of_support(sample: Sample, coef: Array) -> Chart | None:
    if not is_affordable(sample, len(support := coef.nonzero()[0])):
        return None
    features = sample.table.data.gather(support)
    return Chart(features, coef[support], lambda own: np.bincount(support, own, len(coef)))


def under_known_link(sample: Sample, coef: Array, link: KnownLink, chart: Chart | None) -> Array:
    """The direction with the better sign, and refitted if it has a chart."""
    y, weights = sample.y, sample.weights
    index = chart.features @ chart.start if chart else sample.table.data.product(coef[None])[0]
    sign = link.better_sign(index, y, weights)
    if chart is None:
        return sign * coef + 0.0
    own = sign * chart.start
    for _ in range(_MAX_STEPS):
        if (better := _step(sample, link, chart.features, own)) is None:
            break
        own = better
    return chart.to_coef(own) + 0.0


def _step(sample: Sample, link: KnownLink, features: Array, own: Array) -> Array:
    """The next point on the unit sphere, or None if there is nothing to gain."""
    y, weights, index = sample.y, sample.weights, features @ own
    residual = y - link(index)
    # With two values there are no tails, and the few rows that are wrong say the most.
    two_valued = sample.rows.high < np.inf
    scale = np.sqrt(weights @ residual**2) if two_valued else huber_loss(residual, weights, 1.0)[1]
    if not (corner := RULES.weight_corner * scale):
        return None

    def loss(errors: Array) -> float:
        inner = np.minimum(np.abs(errors), corner)
        return float(weights @ (inner * (2 * np.abs(errors) - inner)))

    # A secant about as wide as the index is uncertain serves links with jumps as well.
    gap = (index.std() or 1.0) * len(y) ** (-1 / 3)
    jacobian = features * ((link(index + gap) - link(index - gap)) / (2 * gap))[:, None]
    jacobian -= np.outer(jacobian @ own, own)
    trusted = weights * corner / np.maximum(np.abs(residual), corner)
    hessian = jacobian.T * trusted @ jacobian
    if not (size := hessian.trace() / len(own)):
        return None
    hessian += size * (np.outer(own, own) + _RIDGE * np.eye(len(own)))
    step = linalg.cho_solve(linalg.cho_factor(hessian), (trusted * residual) @ jacobian)
    enough = loss(residual) - _LEAST_GAIN * scale**2 / sample.n_effective
    for length in _LENGTHS:
        trial = own + length * step
        trial /= np.linalg.norm(trial)
        if loss(y - link(features @ trial)) < enough:
            return trial
    return None
