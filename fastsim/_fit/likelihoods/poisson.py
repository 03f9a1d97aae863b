"""Counts, by Poisson's likelihood with a free dispersion (Wedderburn, 1974).

A row's outcomes are its count and its exposure. y is their ratio, and the row's weight has been
multiplied by the exposure, which gives the same likelihood as an offset of its logarithm.
"""

import math
from dataclasses import replace

import numpy as np

from ..._claims.regression import Linearized
from ..._link.curve import Curve, LinkFrame
from ..._link.links import LinearLink, RateLink
from ..._link.response import Response
from ..._support.types import Floats
from ...kernels.link.risk_sets import MAX_LOG_RATE, RiskSets
from ...kernels.rounding import TINY
from .base import FittedLink, LinkFit, Observations
from .log_linear import Expected, LogLinear

_VAST = 1e3  # Beside counts so large, a few rows decide the loss, and an early step may raise it.
_FEW_EVENTS = 10  # Under so many, a count's logarithm says little of its rate's.
COUNT, EXPOSURE = range(2)  # The columns of the outcomes.


def _rates(outcomes: Floats) -> Floats:
    return outcomes[:, COUNT] / outcomes[:, EXPOSURE]


class Poisson(LogLinear):
    allows_nonmonotone = True

    def __init__(self, response: Response, rows: Observations, outcomes: Floats) -> None:
        """The counts are the rates over their mean, and the dispersion is then their variance."""
        super().__init__(response, rows, outcomes)
        n = len(outcomes)
        self.center = max(self.center, TINY)
        counts = _rates(outcomes) / self.center
        numbers, zeros = np.zeros(n, np.intp), np.zeros(n)
        sets = RiskSets(counts, numbers, numbers, zeros, zeros, np.ones(1, bool))
        self.kept_outcomes = outcomes.T
        spread = self.scale / self.center
        mean_count = self.center / float(rows.weights @ (1 / outcomes[:, EXPOSURE]))
        distinct = np.unique(np.append(outcomes[:, COUNT], 0))
        self._least_count = distinct.item(1) / mean_count if len(distinct) > 1 else 1.0
        self._few = _FEW_EVENTS * self._least_count
        # An event is the least step between two counts, so amounts that vary freely have very many.
        event = max(float(np.diff(distinct).min(initial=math.inf)), TINY)
        self._event = event / mean_count
        self._describe(sets, spread, spread**2, rows.n_effective / self._event)
        self.max_setbacks = int(np.max(counts) > _VAST * self._least_count)
        # A few vast counts would set the dispersion, and make every other row's gain look small.
        self._power = max(self._power, self.n_informative / rows.n_rows)

    def first_values(self) -> Floats:
        """The logarithm of each rate, with the least count added, for the sake of the zeros."""
        return np.log(self._sets.counts + self._least_count)

    def first_response(self) -> tuple[Floats, float]:
        """`first_values`, standardised. A line through the rates would fit only the largest."""
        logs = Response.of(self.first_values(), self.rows.weights)
        return logs.values, logs.scale * (1 + self._least_count)

    @staticmethod
    def scale_response(outcomes: Floats, weights: Floats, copies: Floats | None) -> Response:
        return Response.of(_rates(outcomes), weights)

    @staticmethod
    def exposures(outcomes: Floats) -> Floats | None:
        return outcomes[:, EXPOSURE]

    def least_dispersion(self, pearson: float) -> float:
        """Counts may vary less than Poisson's do."""
        return min(self._event, pearson)

    def relative_error(self, link: LinkFit) -> float:
        """The share of the deviance that is left."""
        return float(link.loss ** (1 / self._power))

    def linearize(self, index: Floats, curve: Curve, sought_sd: float) -> Linearized:
        tangent = self._tangent(index, curve)
        expected = Expected.at(self._sets, self.rows.weights, tangent.log_rates)
        return self._step(tangent, expected)

    def final_link(self, curve: Curve, rising: bool, frame: LinkFrame, index: Floats) -> FittedLink:
        """Its level makes the held-out rates add up to the observed ones."""
        link = curve.as_link(rising, frame)
        (hazard,) = Expected.at(self._sets, self.rows.weights, link(index)).hazards
        level = math.log(self.center * hazard)
        return RateLink(replace(link, center=level, bounds=(-MAX_LOG_RATE, MAX_LOG_RATE)))

    def flat_link(self) -> FittedLink:
        return RateLink(LinearLink(intercept=math.log(self.center), slope=0.0))
