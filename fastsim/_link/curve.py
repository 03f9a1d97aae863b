"""A line and a spline of an index: their fit, and the function that a model keeps of it."""

from typing import NamedTuple, TypedDict

import numpy as np
from scipy.optimize import isotonic_regression

from .._support.types import Floats
from ..kernels.link.curve import (
    BENDS,
    CENTER,
    CURVE_LENGTH,
    KNOTS,
    LEVEL,
    LOG_ODDS,
    SLOPE,
    fit_curve,
)
from ..kernels.settings import MIN_BEND_ODDS
from .links import LinearLink, Link, SplineLink

_LINE_SHARE = 0.01  # Of a link that must rise. It then does so strictly, and ranks as the index.


class LinkFrame(TypedDict, total=False):
    """The fields that every `Link` has."""

    index_center: float
    index_scale: float
    center: float
    scale: float
    bounds: tuple[float, float]
    span: tuple[float, float]
    reach: float


class HeldOut(NamedTuple):
    """Each row's index in a fit that has not seen the row."""

    values: Floats
    weights: Floats  # In the fit of the link.
    error_vars: Floats  # The link must not follow a row's index in finer detail than this.
    design_effect: float = 1.0  # By which groups of rows raise the variance of the link.
    may_turn: bool = False  # Whether the index is meant to matter with no trend.


class Curve(NamedTuple):
    """level + slope (index - center), plus a bend."""

    center: float
    level: float
    slope: float
    log_odds: float  # That it bends.
    knots: Floats  # Each once.
    bends: Floats  # The B-splines' coefficients.
    values: Floats  # At each row.
    slopes: Floats
    errors: Floats  # Of its response, with the row left out.

    @classmethod
    def fit(
        cls,
        index: HeldOut,
        response: Floats,
        copies: Floats,
        max_slope: float,
        averages: bool = True,
    ) -> "Curve":
        """See `fit_curve`."""
        numbers = np.empty(CURVE_LENGTH)
        values, slopes, errors = np.empty((3, len(response)))
        n_pieces = fit_curve(
            index.values,
            response,
            index.weights,
            index.error_vars,
            copies,
            index.design_effect,
            max_slope,
            index.may_turn,
            averages,
            numbers,
            values,
            slopes,
            errors,
        )
        center, level, slope, log_odds = map(numbers.item, (CENTER, LEVEL, SLOPE, LOG_ODDS))
        knots = numbers[KNOTS : KNOTS + n_pieces + 1 if n_pieces else 0]
        bends = numbers[BENDS : BENDS + n_pieces + 3 if n_pieces else 0]
        return cls(center, level, slope, log_odds, knots, bends, values, slopes, errors)

    @property
    def is_bent(self) -> bool:
        """Beyond doubt."""
        return self.log_odds > MIN_BEND_ODDS

    def line(self, index: Floats) -> Floats:
        return self.level + self.slope * (index - self.center)

    def as_link(self, rising: bool, frame: LinkFrame) -> Link:
        if not (len(self.knots) and self.log_odds):
            return LinearLink(
                intercept=self.level - self.slope * self.center, slope=self.slope, **frame
            )
        distinct = self.knots.tolist()
        knots = np.array(3 * distinct[:1] + distinct + 3 * distinct[-1:])
        # Greville's abscissae: a line's values there are its coefficients.
        abscissae = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
        on_line = self.line(abscissae)
        coefs = on_line + self.bends
        if rising and (np.diff(coefs) <= 0).any():  # A spline rises if its coefficients do.
            coefs = _LINE_SHARE * on_line + (1 - _LINE_SHARE) * isotonic_regression(coefs).x
        middle = float(np.interp(self.center, abscissae, coefs))
        x, y = abscissae.tolist(), coefs.tolist()

        def end_slope(end: int, next_in: int) -> float:
            """A few rows decide it. So it may flatten the curve, but not turn or steepen it."""
            local = (y[end] - y[next_in]) / (x[end] - x[next_in])
            overall = (y[end] - middle) / (x[end] - self.center or 1)
            _, median, _ = sorted((0.0, local, overall))
            return median

        end_slopes = end_slope(0, 1), end_slope(-1, -2)
        return SplineLink(knots=knots, coefficients=coefs, end_slopes=end_slopes, **frame)
