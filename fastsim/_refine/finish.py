"""The direction and link that a model keeps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._link.curve import blended_link
from .._link.links import KnownLink, Link
from .._support.types import Array
from . import gauss_newton
from .blend import Blend
from .sample import Sample

# These three were compared as the `RULES` were.
_TEMPERATURE = 8.0  # The held-out deviance that changes the odds of line and spline by a factor e.
_LINE_AHEAD = 1.0  # Their log, where the two predict alike.
_REACH = 0.03  # Ranges of y, for each unit of signal over noise.


class Fit(NamedTuple):
    coef: Array  # In X's units, and of unit norm or zero.
    link: Link
    loss: float


def finish(sample: Sample, mixed: Blend) -> Fit:
    """The link is fitted to the held-out index, which is what a new row's index will be like.

    It estimates the mean of y, so Huber's weights have no part in it.
    """
    weights, coef = sample.weights * mixed.mean("rest"), mixed.coef()
    seen = sample.review(mixed.mean("index"), weights, float(mixed.mean("blur")))
    (straight, bent), length = seen.losses, math.sqrt(coef @ coef) or 1.0
    deviance = sample.n_effective * math.log(bent / straight)
    odds = math.exp(min(deviance / _TEMPERATURE + _LINE_AHEAD, 50))  # On the line.
    link = blended_link(
        seen,
        1 / (1 + odds),
        index_center=float(coef @ sample.table.mean - mixed.mean("intercept")) / length,
        index_scale=1 / length,
        center=sample.center,
        scale=sample.scale,
        bounds=_bounds(sample, odds, min(seen.losses)),
    )
    return Fit(coef / length + 0.0, link, min(seen.losses))  # No negative zeros.


def _bounds(sample: Sample, odds: float, loss: float) -> tuple[float, float]:
    """A line goes on beyond the range of y.

    The surer it is that the link bends, and the less it explains, the closer it keeps to it.
    """
    if sample.rows.high < math.inf:
        return sample.rows.low, sample.rows.high
    low, high = float(sample.y.min()), float(sample.y.max())
    reach = (high - low) * (odds + _REACH * max(1 / loss - 1, 0))
    return low - reach, high + reach


def under_known_link(sample: Sample, fit: Fit, function: Callable[[Array], Array]) -> Array:
    """The direction, refitted on its columns under a link that fixes its sign, level and scale."""
    table, link = sample.table, KnownLink(function, sample.center, sample.scale)
    support, y, weights = fit.coef.nonzero()[0], sample.y, sample.weights
    index = table.data.product(fit.coef[None, support], support)[0]
    up, down = (weights @ (y - link(sign * index)) ** 2 for sign in (1, -1))
    coef = -fit.coef if down < up * (1 - 1e-9) else fit.coef.copy()
    if len(support) <= gauss_newton.most_parameters(table.shape):
        scale = table.scale[support]
        features = gauss_newton.Features(table.block(support)[:, :-1].T, table.mean[support], scale)
        known = gauss_newton.Sample(slice(None), y, weights, sample.rows.high < math.inf, link)
        refit = gauss_newton.converge(known, features, coef[support] / scale, np.ones(len(y)))[0]
        coef[support] = refit.coef * scale
    return coef + 0.0
