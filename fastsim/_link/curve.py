"""Fit a line plus a spline to an index, and convert the result to a link that a model keeps."""

from typing import NamedTuple, TypedDict

import numpy as np
from scipy.optimize import isotonic_regression

from .._support.parallel import by_bands
from .._support.types import Floats
from ..kernels.link.curve import (
    BENDS,
    CENTER,
    CURVE_LENGTH,
    KNOTS,
    LEVEL,
    LOG_ODDS,
    SLOPE,
    add_bend,
    fit_bend,
    fit_line,
)
from ..kernels.link.spline import PIECE_WIDTH, SUMS_WIDTH, TERMS_WIDTH, sum_powers
from ..kernels.settings import MAX_PIECES, MIN_BEND_ODDS
from .links import LinearLink, Link, SplineLink

_ROW_WORK = 16  # A row of either pass takes as long as reading so many entries of X.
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
    design_effect: float = 1.0  # The factor by which groups of rows raise the link's variance.
    may_turn: bool = False  # Whether the link may be nonmonotone, with no linear trend.


class Curve(NamedTuple):
    """level + slope (index - center), plus a bend."""

    center: float
    level: float
    slope: float
    log_odds: float  # The log odds that the link is nonlinear.
    knots: Floats  # Without repeats.
    bends: Floats  # The B-splines' coefficients.
    values: Floats  # At each row.
    slopes: Floats
    errors: Floats  # Leave-one-out residuals.

    @classmethod
    def fit(
        cls,
        index: HeldOut,
        response: Floats,
        copies: Floats,
        max_slope: float,
        averages: bool = True,
    ) -> "Curve":
        """See `kernels.link.curve`."""
        numbers, pieces = np.empty(CURVE_LENGTH), np.zeros((MAX_PIECES, PIECE_WIDTH))
        values, slopes, errors = np.empty((3, len(response)))
        out = values, slopes, errors
        x, weights, error_vars, effect, may_turn = index
        rows = x, response, weights, error_vars, copies
        n_pieces = fit_line(*rows, effect, max_slope, may_turn, numbers, pieces, *out)
        if n_pieces:
            _bend(index, copies, averages, numbers, pieces[:n_pieces], *out)
        center, level, slope, log_odds = map(numbers.item, (CENTER, LEVEL, SLOPE, LOG_ODDS))
        knots = numbers[KNOTS : KNOTS + n_pieces + 1 if n_pieces else 0]
        bends = numbers[BENDS : BENDS + n_pieces + 3 if n_pieces else 0]
        return cls(center, level, slope, log_odds, knots, bends, values, slopes, errors)

    @property
    def is_bent(self) -> bool:
        """Whether the evidence for a nonlinear link is strong."""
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
            """Few rows decide this slope. It may flatten the curve, not turn or steepen it."""
            local = (y[end] - y[next_in]) / (x[end] - x[next_in])
            overall = (y[end] - middle) / (x[end] - self.center or 1)
            _, median, _ = sorted((0.0, local, overall))
            return median

        end_slopes = end_slope(0, 1), end_slope(-1, -2)
        return SplineLink(knots=knots, coefficients=coefs, end_slopes=end_slopes, **frame)


def _bend(
    index: HeldOut,
    copies: Floats,
    averages: bool,
    numbers: Floats,
    pieces: Floats,
    values: Floats,
    slopes: Floats,
    errors: Floats,
) -> None:
    """The steps after `fit_line`, with its rows shared among the threads."""
    x, weights, error_vars, effect, _ = index
    terms = np.zeros((len(pieces), TERMS_WIDTH))

    def sum_band(rows: slice) -> Floats:
        sums = np.zeros((len(pieces), SUMS_WIDTH))
        own = x[rows], errors[rows], weights[rows], error_vars[rows]
        sum_powers(*own, pieces, values[rows], slopes[rows], sums)
        return sums

    def add_to_band(rows: slice) -> None:
        out = values[rows], slopes[rows], errors[rows]
        add_bend(x[rows], weights[rows], copies[rows], effect, numbers, pieces, terms, *out)

    first, *others = by_bands(sum_band, len(x), _ROW_WORK)
    fit_bend(pieces, sum(others, first), averages, numbers, terms)
    by_bands(add_to_band, len(x), _ROW_WORK)
