"""What counts and survival times share: events, at a rate whose logarithm the link gives."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._claims.regression import Events, Linearized
from ..._link.curve import Curve
from ..._support.types import Floats
from ...kernels.link.risk_sets import RiskSets, expected_counts
from ...kernels.link.scoring import MIN_EXPECTED, score_rates
from ...kernels.rounding import MIN_LOSS, TINY
from ...kernels.settings import SLOPE_FLOOR
from .base import Likelihood


class Expected(NamedTuple):
    counts: Floats  # Of each row.
    hazards: Floats  # Of each risk set.
    log_likelihood: float
    excess: Floats  # Of each count, over the curvature.

    @classmethod
    def at(cls, sets: RiskSets, weights: Floats, log_rates: Floats) -> "Expected":
        counts, excess = np.empty((2, len(weights)))
        hazards = np.empty(len(sets.is_first))
        fit = expected_counts(sets, weights, log_rates, counts, hazards, excess)
        return cls(counts, hazards, fit, excess)

    @property
    def curvatures(self) -> Floats:
        return self.counts - self.excess


class Tangent(NamedTuple):
    """The link near each row, as a function of a working response."""

    responses: Floats
    log_rates: Floats
    slopes: Floats
    damping: float
    per_index: float  # The change in the response for one unit of the index.


class LogLinear(Likelihood):
    """A log-linear rate. y at unit scale is each row's count less its null expectation."""

    may_clip_y = False
    _few = math.inf  # See `score_rates`.

    def _describe(self, sets: RiskSets, scale: float, dispersion: float, n_events: float) -> None:
        """``scale`` is y's, in counts, and ``dispersion`` the unit of their deviance.

        The targets add one pseudo-event, spread as under the null, as Platt's do for classes.
        """
        rows = self.rows
        weights = rows.validation_weights
        self._sets, self._count_scale = sets, scale
        self._saturated = float(weights @ (special.xlogy(sets.counts, sets.counts) + sets.ties))
        null = Expected.at(sets, weights, np.zeros(len(weights)))
        self._null_deviance = max(2 * (self._saturated - null.log_likelihood), MIN_LOSS)
        self._targets = sets.counts + (null.counts - sets.counts) / (n_events + 1)
        self._power = self._null_deviance / (dispersion or 1)

    @property
    def n_informative(self) -> float:
        """Twice the rows with an event, as for a rare class."""
        rows = self.rows
        return min(2 * float(rows.copies @ (self._sets.counts > 0)), rows.n_rows)

    @property
    def flat_slope(self) -> float:
        return self._count_scale / float(self.rows.weights @ self._sets.counts) or 1.0

    def score(self, values: Floats) -> tuple[Floats, Floats]:
        """Fisher's scoring, at the maximum-likelihood baseline."""
        expected = Expected.at(self._sets, self.rows.weights, values)
        response, curvatures = np.empty(len(values)), expected.curvatures
        score_rates(values, self._targets - expected.excess, self._few, response, curvatures)
        return response, curvatures

    def judge(self, values: Floats) -> tuple[Floats, float]:
        """The loss is (deviance / null deviance)ᵏ, for the null deviance k in its own unit.

        So n log(loss) starts as the change in the scaled deviance, and falls without end as the
        fit becomes exact, as it does under squared error.
        """
        expected = Expected.at(self._sets, self.rows.validation_weights, values)
        share = max(2 * (self._saturated - expected.log_likelihood) / self._null_deviance, MIN_LOSS)
        errors = (self._sets.counts - expected.counts) / self._count_scale
        return errors, max(share**self._power, MIN_LOSS)

    def _tangent(self, index: Floats, curve: Curve) -> Tangent:
        if not curve.is_bent:
            log_rates = curve.slope * (index - curve.center)
            return Tangent(log_rates, log_rates, np.ones(len(index)), 0.0, curve.slope)
        slopes = curve.slopes if self.allows_nonmonotone else np.maximum(curve.slopes, 0)
        damping = SLOPE_FLOOR * float(self.rows.weights @ curve.slopes**2)
        return Tangent(index, curve.values, slopes, damping, 1.0)

    def _step(self, tangent: Tangent, expected: Expected) -> Linearized:
        """Like `score` through the link, but with no bound on the step, which would bias slopes."""
        rows = self.rows
        least = MIN_EXPECTED * self._sets.counts + TINY
        curvatures = np.maximum(expected.curvatures, least) * (tangent.slopes**2 + tangent.damping)
        weights = rows.weights * curvatures
        weights *= rows.n_rows / weights.sum()
        steps = tangent.slopes * (self._sets.counts - expected.counts) / curvatures
        response = tangent.responses + steps
        response -= weights @ response / rows.n_rows
        line = 1.0, 0.0
        if tangent.damping:
            line = self._best_line(
                tangent.responses, tangent.log_rates, rows.weights * expected.curvatures
            )
        events = Events(self._sets, rows.weights, tangent.log_rates, tangent.slopes)
        return Linearized(response, weights, tangent.per_index, *line, events=events)
