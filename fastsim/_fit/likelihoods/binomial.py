"""Two classes. y is zero or one, and the link gives its log odds.

Outcomes with a second column have an offset there. y at unit scale is then the label less its
chance under no signal.
"""

import math

import numpy as np
from scipy import optimize, special

from ..._claims.regression import Classes, Linearized
from ..._link.curve import Curve, LinkFrame
from ..._link.links import LinearLink, OddsLink
from ..._link.response import Response
from ..._support.types import Floats
from ...kernels.link.scoring import score_logits
from ...kernels.rounding import TINY
from ...kernels.settings import SLOPE_FLOOR
from .base import FittedLink, Likelihood, Observations

MAX_ODDS_EACH = 10.0  # The fitted odds are at most this factor times n to one.
_MIN_SHARE = 1e-15  # Of a class. Extreme weights can round it to zero.
_MAX_SPREAD = 3.0  # Of the log odds, for tests. Wald's z of a normal index falls beyond about that.
_MAX_SOUGHT_SPREAD = 1.25  # The weights then leave the index three quarters of its variance.


class Binomial(Likelihood):
    allows_nonmonotone = False

    def __init__(self, response: Response, rows: Observations, outcomes: Floats) -> None:
        """Fits aim at Platt's (1999) targets, so that separable classes leave the log odds finite.

        Those lie inside zero and one by about one pseudo-observation.
        """
        super().__init__(response, rows, outcomes)
        self._offsets: Floats | float
        labels, self._offsets = outcomes.T if outcomes.ndim == 2 else (outcomes, 0.0)
        share = min(max(float(rows.weights @ labels), _MIN_SHARE), 1 - _MIN_SHARE)
        self._is_case = labels > 0
        self._level = float(special.logit(share))  # Of the log odds, under no signal.
        self._entropy = float(special.entr([share, 1 - share]).sum())
        if outcomes.ndim == 2:
            self._level = _level(outcomes, rows.weights)
            logits = (2 * labels - 1) * (self._level + self._offsets)
            self._entropy = -float(rows.validation_weights @ special.log_expit(logits))
        self._max_logit = math.log(MAX_ODDS_EACH * rows.n_effective)
        self._signs = np.where(self._is_case, 1.0, -1.0)
        lower = 1 / ((1 - share) * rows.n_effective + 2)
        upper = 1 - 1 / (share * rows.n_effective + 2)
        self._targets = np.where(self._is_case, upper, lower)

    @staticmethod
    def scale_response(outcomes: Floats, weights: Floats, copies: Floats | None) -> Response:
        if outcomes.ndim == 1:
            return Response.of(outcomes, weights)
        labels, offsets = outcomes.T
        return Response.of(labels - special.expit(_level(outcomes, weights) + offsets), weights)

    @staticmethod
    def exposures(outcomes: Floats) -> Floats | None:
        return np.ones(len(outcomes)) if outcomes.ndim == 1 else None

    @property
    def n_informative(self) -> float:
        """Twice the rows of the rarer class."""
        rows = self.rows
        upper = float(rows.copies @ self._is_case)
        return 2 * min(upper, rows.n_rows - upper)

    @property
    def flat_slope(self) -> float:
        return 1 / self.scale

    def first_values(self) -> Floats:
        return np.full(len(self._targets), self._level)

    def score(self, values: Floats) -> tuple[Floats, Floats]:
        response, curvatures = np.empty((2, len(values)))
        score_logits(values + self._offsets, self._targets, response, curvatures)
        return response - self._offsets, curvatures

    def judge(self, values: Floats) -> tuple[Floats, float]:
        """The loss is exp(mean deviance, less that of the classes' shares)."""
        missed = special.expit(-self._signs * self._logits(values))
        log_loss = -float(self.rows.validation_weights @ np.log1p(-missed))
        return self._signs * missed / self.scale, math.exp(2 * (log_loss - self._entropy))

    def _logits(self, values: Floats) -> Floats:
        return (values + self._offsets).clip(-self._max_logit, self._max_logit)

    def linearize(self, index: Floats, curve: Curve, sought_sd: float) -> Linearized:
        """The response is the line's log odds, plus the step (y - p) g / (p (1 - p) (g² + c)).

        The bounds that `score` puts on the step would bias the slopes of rare classes.
        """
        weights = self.rows.weights
        centred = index - weights @ index
        on_line = curve.line(index)
        spread = curve.slope * math.sqrt(weights @ centred**2)
        excess = max(spread / _MAX_SPREAD, curve.slope * sought_sd / _MAX_SOUGHT_SPREAD)
        if excess > 1:
            return self._tempered(centred, curve.slope, on_line, 1 / excess)
        if curve.is_bent:
            rises = np.maximum(curve.slopes / curve.slope, 0)
            return self._step(curve.slope, on_line, curve.values, rises, SLOPE_FLOOR)
        return self._step(curve.slope, on_line, on_line, np.ones(len(index)), 0.0)

    def _step(
        self, slope: float, on_line: Floats, logits: Floats, rises: Floats, damping: float
    ) -> Linearized:
        rows = self.rows
        logits = self._logits(logits)
        chances = special.expit(logits)
        labels = self._is_case.astype(np.float64)
        curvatures = chances * (1 - chances) * (rises**2 + damping)
        weights = rows.weights * curvatures
        weights *= rows.n_rows / weights.sum()
        response = on_line + rises * (labels - chances) / curvatures
        mean = weights @ response / rows.n_rows
        classes = Classes(labels, rows.weights * rises, logits, on_line - mean, rises)
        line = 1.0, 0.0
        if damping:
            informations = rows.weights * chances * (1 - chances)
            line = self._best_line(on_line, logits - self._offsets, informations)
        return Linearized(response - mean, weights, slope, *line, classes)

    def _tempered(self, index: Floats, slope: float, logits: Floats, factor: float) -> Linearized:
        """Linearise at log odds shrunk by a factor, and scale the slopes back to the fit's.

        Where the classes are nearly separate, only a few rows at the boundary keep any weight, and
        the strongest effect looks like none (Hauck and Donner, 1977). Well before that, the
        weights hide each effect until the others are in. The scale keeps the error of the fit's.
        """
        rows = self.rows
        milder = self._level + factor * (logits - self._level)
        step = self._step(factor * slope, milder, milder, np.ones(len(index)), 0.0)
        centred = index - step.weights @ index / rows.n_rows
        per_index = float(step.weights * centred @ step.response / (step.weights @ centred**2))
        logits = logits + self._offsets
        curvatures = rows.weights * special.expit(logits) * special.expit(-logits)
        error = (rows.n_effective * float(curvatures @ centred**2) + TINY) ** -0.5
        return step._replace(
            per_index=per_index, slope=slope / per_index, slope_error=error / per_index
        )

    def final_link(self, curve: Curve, rising: bool, frame: LinkFrame, index: Floats) -> FittedLink:
        """The link that a model keeps, which is always increasing."""
        bounds = -self._max_logit, self._max_logit
        return OddsLink(curve.as_link(True, LinkFrame(bounds=bounds) | frame))

    def flat_link(self) -> FittedLink:
        return OddsLink(LinearLink(intercept=self._level, slope=0.0))


def _level(outcomes: Floats, weights: Floats) -> float:
    """The intercept under which the offsets give the cases their share."""
    labels, offsets = outcomes.T
    share = min(max(float(weights @ labels), _MIN_SHARE), 1 - _MIN_SHARE)
    low, high = special.logit(share) - [offsets.max() + 1, offsets.min() - 1]
    return float(optimize.brentq(lambda b: weights @ special.expit(b + offsets) - share, low, high))
