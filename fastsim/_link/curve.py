"""The link of the fit without folds: a line and a spline of the index, each with held-out errors."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.spline import fit_curves
from .links import LinearLink, Link, SplineLink

_MOST_PIECES = 24.0  # Enough for the paper's waviest link over the range of a t(5) index.
_CORE = 1.5  # Knots are evenly spaced within about this many mean deviations, and sparser beyond.
_REACH = 30.0  # In mean deviations. A row farther out must not draw the knots away from the rest.
_SHAPE = _MOST_PIECES, _CORE, _REACH


class Curves(NamedTuple):
    """A line, and that line plus a spline. See `kernels.spline.fit_curves`."""

    rows: Array
    spline: Array
    center: float
    level: float
    slope: float
    evidence: float  # The deviance that the spline gains, having paid for its freedom.

    @classmethod
    def fit(
        cls, index: Array, y: Array, weights: Array, bounds: tuple[float, float], steepest: float,
        blur: float,
    ) -> "Curves":  # fmt: skip
        """Predictions are kept within ``bounds``. Detail finer than √blur is smoothed away."""
        return cls(*fit_curves(index, y, weights, bounds, steepest, blur, _SHAPE))

    def errors(self, bent: bool) -> Array:
        """Of the curve or of the line, fitted without the row."""
        return self.rows[int(bent)]

    @property
    def fitted(self) -> Array:
        return self.rows[2]

    @property
    def slopes(self) -> Array:
        return self.rows[3]

    def link(self, share: float) -> Link:
        """The line plus ``share`` of the spline, as one function."""
        intercept = self.level - self.slope * self.center
        if not (share and self.evidence):
            return LinearLink(intercept=intercept, slope=self.slope)
        inner = self.spline[0, :-2].tolist()
        knots = np.array(3 * inner[:1] + inner + 3 * inner[-1:])
        sites = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3  # A line's values here are its coefs.
        line, bends = intercept + self.slope * sites, self.spline[1]
        coefs = line + bends
        middle = np.interp(self.center, sites, coefs)

        def end_slope(end: int, next_in: int) -> float:
            """A few rows decide it. So it may flatten the curve, but not turn or steepen it."""
            local = (coefs[end] - coefs[next_in]) / (sites[end] - sites[next_in])
            overall = (coefs[end] - middle) / (sites[end] - self.center)
            return float(share * sorted((0, local, overall))[1] + (1 - share) * self.slope)

        slopes = end_slope(0, 1), end_slope(-1, -2)
        return SplineLink(knots=knots, coefficients=line + share * bends, end_slopes=slopes)
