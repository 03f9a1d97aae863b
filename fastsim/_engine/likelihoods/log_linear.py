"""What counts and survival times share: events, at a rate whose logarithm the link gives."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.types import Floats
from ...kernels.link.gaussian import MIN_SPLINE_LR, SLOPE_FLOOR
from ...kernels.link.poisson import MIN_EXPECTED, Events, fit_log_link, log_working_response
from ...kernels.link.risk_sets import RiskSets, expected_counts
from ...kernels.records import MIN_LOSS, TINY, HeldOut, LinkFit, WorkingResponse
from . import gaussian
from .base import Likelihood, Linearized


class Expected(NamedTuple):
    counts: Floats  # Of each row.
    hazards: Floats  # Of each risk set.
    log_likelihood: float

    @classmethod
    def at(cls, sets: RiskSets, weights: Floats, log_rates: Floats) -> "Expected":
        counts, hazards = np.empty(len(weights)), np.empty(len(sets.is_first))
        return cls(counts, hazards, expected_counts(sets, weights, log_rates, counts, hazards))


class Tangent(NamedTuple):
    """The link near each row, as a function of a working response."""

    responses: Floats
    log_rates: Floats
    slopes: Floats
    damping: float
    per_index: float  # The change in the response for one unit of the index.


class LogLinear(Likelihood):
    """y at unit scale is each row's count, less what no signal would give it."""

    may_clip_y = False

    def _describe(self, sets: RiskSets, scale: float, dispersion: float, n_events: float) -> None:
        """``scale`` is y's, in counts. Few events say little, so less is asked of an iteration.

        The targets add one event, spread as no signal would spread it, as Platt's do for classes.
        """
        observations = self.observations
        weights = observations.validation_weights
        saturated = float(weights @ special.xlogy(sets.counts, sets.counts / sets.shares))
        null = Expected.at(sets, weights, np.zeros(len(weights)))
        null_deviance = max(2 * (saturated - null.log_likelihood), MIN_LOSS)
        targets = sets.counts + (null.counts - sets.counts) / (n_events + 1)
        unit = float(observations.weights @ sets.counts) / (scale or 1) or 1.0
        rises = not self.allows_nonmonotone
        self.events = Events(
            sets, targets, unit, scale, saturated, null_deviance, dispersion, rises
        )
        share = min(self.n_informative / observations.n_rows, 1)
        usual = gaussian.SETTINGS
        self.settings = usual._replace(
            max_slope=usual.max_slope / unit,
            huber_corner=math.inf,
            loss_corner=math.inf,
            min_gain=share * usual.min_gain,
            harmless_share=share * usual.harmless_share,
        )

    @property
    def n_informative(self) -> float:
        """Twice the rows with an event, as for a rare class."""
        rows = self.observations
        return min(2 * float(rows.copies @ (self.events.sets.counts > 0)), rows.n_rows)

    @property
    def flat_slope(self) -> float:
        return 1 / self.events.unit

    def null_loss(self) -> float:
        return 1.0

    def fit_link(self, held_out: HeldOut) -> LinkFit:
        return fit_log_link(self.observations, self.settings, self.events, held_out)

    def working_response(
        self,
        index: Floats,
        link: LinkFit,
        one_minus_leverage: Floats,
        before: WorkingResponse,
        max_drift: float = 0.0,
    ) -> WorkingResponse:
        return log_working_response(
            self.observations, self.events, index, link, one_minus_leverage, before
        )

    def _tangent(self, index: Floats, link: LinkFit) -> Tangent:
        line = link.line
        if link.spline_lr <= MIN_SPLINE_LR:
            log_rates = line.slope * (index - line.center)
            return Tangent(log_rates, log_rates, np.ones(len(index)), 0.0, line.slope)
        slopes = np.maximum(link.slopes, 0) if self.events.rises else link.slopes
        damping = SLOPE_FLOOR * float(self.observations.weights @ link.slopes**2)
        return Tangent(index, link.values, slopes, damping, 1.0)

    def _step(self, tangent: Tangent, expected: Floats) -> Linearized:
        """As `log_working_response`, whose bound on the step would bias the slopes."""
        rows = self.observations
        least = MIN_EXPECTED * self.events.sets.counts + TINY
        curvatures = np.maximum(expected, least) * (tangent.slopes**2 + tangent.damping)
        weights = rows.weights * curvatures
        weights *= rows.n_rows / weights.sum()
        steps = tangent.slopes * (self.events.sets.counts - expected) / curvatures
        response = tangent.responses + steps
        response -= weights @ response / rows.n_rows
        slope, error = self._mean_and_error(tangent.slopes)
        return Linearized(response, weights, tangent.per_index, slope, error)
