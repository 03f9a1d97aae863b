"""A fitted line and spline, as one function that a model can keep."""

from typing import TypedDict

import numpy as np
from scipy.optimize import isotonic_regression

from ..kernels.records import LinkFit
from .links import LinearLink, Link, SplineLink


class LinkFrame(TypedDict, total=False):
    """The fields that every `Link` has."""

    index_center: float
    index_scale: float
    center: float
    scale: float
    bounds: tuple[float, float]


def blended_link(fit: LinkFit, spline_share: float, rising: bool, frame: LinkFrame) -> Link:
    """The line, plus a share of what the spline adds to it."""
    line = fit.line
    intercept = line.level - line.slope * line.center
    if not (spline_share and fit.spline_lr):
        return LinearLink(intercept=intercept, slope=line.slope, **frame)
    distinct = fit.knots.tolist()
    knots = np.array(3 * distinct[:1] + distinct + 3 * distinct[-1:])
    # Greville's abscissae: a line's values there are its coefficients.
    abscissae = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
    line_coefs = intercept + line.slope * abscissae
    bends = fit.bends
    coefs = line_coefs + bends
    if rising:  # A spline rises if its coefficients do.
        coefs = isotonic_regression(coefs).x
        bends = coefs - line_coefs
    middle = float(np.interp(line.center, abscissae, coefs))
    x, y = abscissae.tolist(), coefs.tolist()

    def end_slope(end: int, next_in: int) -> float:
        """A few rows decide it. So it may flatten the curve, but not turn or steepen it."""
        local = (y[end] - y[next_in]) / (x[end] - x[next_in])
        overall = (y[end] - middle) / (x[end] - line.center or 1)
        _, median, _ = sorted((0, local, overall))
        return spline_share * median + (1 - spline_share) * line.slope

    return SplineLink(
        knots=knots,
        coefficients=line_coefs + spline_share * bends,
        end_slopes=(end_slope(0, 1), end_slope(-1, -2)),
        **frame,
    )
