"""The line and the spline of a review, as one function that a model can keep."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ..kernels.records import Review
from .links import LinearLink, Link, SplineLink


def blended_link(seen: Review, share: float, rising: bool, **units: Any) -> Link:
    """The line plus ``share`` of the spline. ``units`` are the other fields of a `Link`."""
    center, level, slope = seen.line
    intercept = level - slope * center
    if not (share and seen.evidence):
        return LinearLink(intercept=intercept, slope=slope, **units)
    inner = seen.spline[0, :-2].tolist()
    knots = np.array(3 * inner[:1] + inner + 3 * inner[-1:])
    sites = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3  # A line's values here are its coefs.
    line, bends = intercept + slope * sites, seen.spline[1]
    coefs = line + bends
    if rising:  # A spline rises if its coefficients do.
        coefs = isotonic_regression(coefs).x
        bends = coefs - line
    middle, x, y = float(np.interp(center, sites, coefs)), sites.tolist(), coefs.tolist()

    def end_slope(end: int, next_in: int) -> float:
        """A few rows decide it. So it may flatten the curve, but not turn or steepen it."""
        local = (y[end] - y[next_in]) / (x[end] - x[next_in])
        overall = (y[end] - middle) / (x[end] - center or 1)
        return share * sorted((0, local, overall))[1] + (1 - share) * slope

    slopes = end_slope(0, 1), end_slope(-1, -2)
    return SplineLink(knots=knots, coefficients=line + share * bends, end_slopes=slopes, **units)
