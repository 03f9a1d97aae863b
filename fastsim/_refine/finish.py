"""The direction and link that a model keeps."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._link.links import KnownLink, Link
from .._types import Array
from . import gauss_newton
from .blend import Blend
from .review import Review, review
from .sample import UNBOUNDED, Sample
from .tune import T


class Fit(NamedTuple):
    coef: Array  # In X's units, and of unit norm or zero.
    link: Link
    loss: float


def finish(sample: Sample, mixed: Blend) -> Fit:
    """The link is fitted to the held-out index, which is what a new row's index will be like.

    It estimates the mean of y, so Huber's weights have no part in it.
    """
    index, rest, blur = (mixed.mean(field) for field in ("index", "rest", "blur"))
    seen = review(sample, index, sample.weights * rest, blur)
    coef, link = mixed.coef(), _link(sample, seen)
    length = math.sqrt(coef @ coef) or 1.0
    link = replace(
        link,
        index_center=float(coef @ sample.table.mean - mixed.mean("intercept")) / length,
        index_scale=1 / length,
        center=sample.center,
        scale=sample.scale,
    )
    return Fit(coef / length + 0.0, link, seen.loss)  # No negative zeros.


def _link(sample: Sample, seen: Review) -> Link:
    """The line and the spline, weighed by their held-out losses.

    A line goes on beyond the range of y. The surer it is that the link bends, and the less the fit
    explains, the closer the predictions keep to that range.
    """
    straight, bent = seen.losses
    odds = math.exp(min(sample.n_effective * math.log(bent / straight) / T.tl + T.lb, 50))
    link, bounds = seen.curves.link(1 / (1 + odds)), sample.bounds
    if bounds is UNBOUNDED:
        low, high = float(sample.y.min()), float(sample.y.max())
        reach = (high - low) * (odds + T.ext * max(1 / seen.loss - 1, 0))
        bounds = low - reach, high + reach
    return replace(link, bounds=bounds)


def under_known_link(sample: Sample, fit: Fit, function: Callable[[Array], Array]) -> Array:
    """The direction, refitted on its own columns under a link that fixes its sign, level and scale."""
    table, link = sample.table, KnownLink(function, sample.center, sample.scale)
    support, y, weights = fit.coef.nonzero()[0], sample.y, sample.weights
    index = table.data.product(fit.coef[None, support], support)[0]
    up, down = (weights @ (y - link(sign * index)) ** 2 for sign in (1, -1))
    coef = -fit.coef if down < up * (1 - 1e-9) else fit.coef.copy()
    if len(support) <= gauss_newton.most_parameters(table.shape):
        scale = table.scale[support]
        features = gauss_newton.Features(table.block(support)[:, :-1].T, table.mean[support], scale)
        known = gauss_newton.Sample(slice(None), y, weights, sample.bounds is not UNBOUNDED, link)
        refit = gauss_newton.converge(known, features, coef[support] / scale, np.ones(len(y)))[0]
        coef[support] = refit.coef * scale
    return coef + 0.0
