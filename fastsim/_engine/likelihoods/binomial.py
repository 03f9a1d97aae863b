"""Two classes. y is zero or one, and the link gives its log odds."""

import math

import numpy as np
from scipy import special

from ..._link.curve import LinkFrame, blended_link
from ..._link.links import LinearLink, OddsLink
from ..._link.response import Response
from ..._support.types import Floats
from ...kernels.link.binomial import fit_logit_link, logit_working_response
from ...kernels.link.gaussian import MIN_SPLINE_LR, SLOPE_FLOOR
from ...kernels.records import TINY, HeldOut, LinkFit, Observations, WorkingResponse
from . import gaussian
from .base import Classes, FittedLink, IndexUnits, Likelihood, Linearized

MAX_ODDS_EACH = 10.0  # A class that no row contradicts is that much surer than n to one.
_MIN_SHARE = 1e-15  # Of a class. Extreme weights can round it to zero.
_MAX_SPREAD = 3.0  # Of the log odds, for tests. Wald's z of a normal index falls beyond about that.
_MAX_SOUGHT_SPREAD = 1.25  # The weights then leave the index three quarters of its variance.


class Binomial(Likelihood):
    allows_nonmonotone = False

    def __init__(self, response: Response, observations: Observations, outcomes: Floats) -> None:
        """A row says less when one class is rare, so less is asked of an iteration."""
        super().__init__(response, observations, outcomes)
        bits = float(special.entr([self.center, 1 - self.center]).sum() / math.log(2))
        usual = gaussian.SETTINGS
        self.settings = usual._replace(
            max_slope=usual.max_slope / (self.scale or 1),
            max_logit=math.log(MAX_ODDS_EACH * observations.n_effective),
            min_gain=bits * usual.min_gain,
            harmless_share=bits * usual.harmless_share,
        )

    @property
    def n_informative(self) -> float:
        """Twice the rows of the rarer class."""
        rows = self.observations
        upper = float(rows.copies @ (rows.y > 0))
        return 2 * min(upper, rows.n_rows - upper)

    @property
    def flat_slope(self) -> float:
        return 1 / self.scale

    def null_loss(self) -> float:
        return 1.0

    def fit_link(self, held_out: HeldOut) -> LinkFit:
        return fit_logit_link(self.observations, self.settings, held_out)

    def working_response(
        self,
        index: Floats,
        link: LinkFit,
        one_minus_leverage: Floats,
        before: WorkingResponse,
        max_drift: float = 0.0,
    ) -> WorkingResponse:
        return logit_working_response(self.observations, index, link, one_minus_leverage, before)

    def linearize(
        self, index: Floats, link: LinkFit, first: WorkingResponse, sought_sd: float
    ) -> Linearized:
        """The response is the line's log odds, plus the step (y - p) g / (p (1 - p) (g² + c)).

        See `logit_working_response`. Its bounds on the step would bias the slopes of rare classes.
        """
        line, weights = link.line, self.observations.weights
        centred = index - weights @ index
        on_line = line.level + line.slope * (index - line.center)
        spread = line.slope * math.sqrt(weights @ centred**2)
        excess = max(spread / _MAX_SPREAD, line.slope * sought_sd / _MAX_SOUGHT_SPREAD)
        if excess > 1:
            return self._tempered(centred, line.slope, on_line, 1 / excess)
        if link.spline_lr > MIN_SPLINE_LR:
            rises = np.maximum(link.slopes / line.slope, 0)
            return self._step(line.slope, on_line, link.values, rises, SLOPE_FLOOR)
        return self._step(line.slope, on_line, on_line, np.ones(len(index)), 0.0)

    def _step(
        self, slope: float, on_line: Floats, logits: Floats, rises: Floats, damping: float
    ) -> Linearized:
        rows = self.observations
        logits = logits.clip(-self.settings.max_logit, self.settings.max_logit)
        chances = special.expit(logits)
        labels = (rows.y > 0).astype(np.float64)
        curvatures = chances * (1 - chances) * (rises**2 + damping)
        weights = rows.weights * curvatures
        weights *= rows.n_rows / weights.sum()
        response = on_line + rises * (labels - chances) / curvatures
        mean = weights @ response / rows.n_rows
        classes = Classes(labels, rows.weights * rises, logits, on_line - mean, rises)
        return Linearized(response - mean, weights, slope, *self._mean_and_error(rises), classes)

    def _tempered(self, index: Floats, slope: float, logits: Floats, factor: float) -> Linearized:
        """From log odds that are smaller by a factor, with the slopes scaled back to the fit's.

        Where the classes are nearly separate, only a few rows at the boundary keep any weight, and
        the strongest effect looks like none (Hauck and Donner, 1977). Well before that, the
        weights hide each effect until the others are in. The scale keeps the error of the fit's.
        """
        rows = self.observations
        flat = special.logit(self.center)
        milder = flat + factor * (logits - flat)
        step = self._step(factor * slope, milder, milder, np.ones(len(index)), 0.0)
        centred = index - step.weights @ index / rows.n_rows
        per_index = float(step.weights * centred @ step.response / (step.weights @ centred**2))
        curvatures = rows.weights * special.expit(logits) * special.expit(-logits)
        error = (rows.n_effective * float(curvatures @ centred**2) + TINY) ** -0.5
        return step._replace(
            per_index=per_index, slope=slope / per_index, slope_error=error / per_index
        )

    def final_link(
        self, link: LinkFit, line_odds: float, rising: bool, units: IndexUnits
    ) -> FittedLink:
        """It always rises."""
        limit = self.settings.max_logit
        frame = LinkFrame(
            index_center=units.center, index_scale=units.scale, bounds=(-limit, limit)
        )
        return OddsLink(blended_link(link, 1 / (1 + line_odds), True, frame))

    def flat_link(self) -> FittedLink:
        share = min(max(self.center, _MIN_SHARE), 1 - _MIN_SHARE)
        return OddsLink(LinearLink(intercept=math.log(share / (1 - share)), slope=0.0))
