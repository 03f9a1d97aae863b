"""The direction and link that a model keeps."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Array
from .blend import Blend
from .sample import Sample

# These two were compared as the `RULES` were.
_TEMPERATURE = 8.0  # The held-out deviance that changes the odds of line and spline by a factor e.
_LINE_AHEAD = 1.0  # Their log, where the two predict alike.
_LARGEST_LOG = 50.0  # Beyond this the spline's share is lost in rounding.


class Fit(NamedTuple):
    coef: Array  # In X's units, and of unit norm or zero.
    link: Any
    loss: float
    index: Array  # Each row's, held out, as the link takes it.
    errors: Array  # Likewise, of y at unit scale.
    sign: float  # That turned the blend into this.


def finish(sample: Sample, mixed: Blend, either_sign: bool = False) -> Fit:
    """The link is fitted to the held-out index, which is what a new row's index will be like.

    It estimates the mean of y, so Huber's weights have no part in it. If the direction may have
    ``either_sign``, its largest entry is made positive.
    """
    coef, index, intercept = mixed.coef(), mixed.mean("index"), mixed.mean("intercept")
    if rising := sample.hints is not None and bool(sample.hints.positive.any()):
        coef = np.where(sample.hints.positive, np.maximum(coef, 0), coef)  # Only traces are left.
    if (sign := -1.0 if either_sign and coef[np.abs(coef).argmax()] < 0 else 1.0) < 0:
        coef, index, intercept = -coef, -index, -intercept
    seen = sample.review(index, sample.weights * mixed.mean("rest"), float(mixed.mean("blur")))
    (straight, bent), length = seen.losses, math.sqrt(coef @ coef) or 1.0
    deviance = sample.n_effective * math.log(bent / straight)
    odds = math.exp(min(deviance / _TEMPERATURE + _LINE_AHEAD, _LARGEST_LOG))
    shift = float(coef @ sample.table.mean - intercept)
    units = {"index_center": shift / length, "index_scale": 1 / length}
    units |= {"center": sample.center, "scale": sample.scale}
    link = sample.likelihood.link(sample.rows, seen, odds, rising, **units)
    coef = coef / length + 0.0  # No negative zeros.
    errors = (odds * seen.rows[0] + seen.rows[1]) / (odds + 1)
    return Fit(coef, link, min(seen.losses), (index + shift) / length, errors, sign)
