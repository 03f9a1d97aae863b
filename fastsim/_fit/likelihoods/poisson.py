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

COUNT, EXPOSURE = range(2)  # The columns of the outcomes.
_LEAST_STEP = 0.01  # Of the mean. The first steps take a rate that is smaller down to its own.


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
        sets = RiskSets(counts, np.zeros(n, np.intp), np.ones(n), np.ones(1, bool))
        self.kept_outcomes = outcomes.T
        spread = self.scale / self.center
        self._n_events = self._count_events(outcomes)
        self._describe(sets, spread, spread**2, self._n_events)
        # A few vast counts would set the dispersion, and make every other row's gain look small.
        self._power = max(self._power, self.n_informative / rows.n_rows)

    def first_values(self) -> Floats:
        """The logarithm of each rate, with one more event in it."""
        return np.log(self._sets.counts + self._one_event)

    def first_response(self) -> tuple[Floats, float]:
        """The same. A line through the rates themselves would fit only the largest."""
        logs = Response.of(self.first_values(), self.rows.weights)
        return logs.values, logs.scale * (1 + self._one_event)

    @property
    def _one_event(self) -> float:
        """Over the mean count. Amounts that vary freely still have a step beside their zeros."""
        return max(self.rows.n_effective / self._n_events, _LEAST_STEP)

    def _count_events(self, outcomes: Floats) -> float:
        """One is the least step between two counts, so amounts that vary freely have very many."""
        rows = self.rows
        step = np.diff(np.unique(np.append(outcomes[:, COUNT], 0))).min(initial=math.inf)
        mean_count = self.center / float(rows.weights @ (1 / outcomes[:, EXPOSURE]))
        return rows.n_effective * mean_count / max(float(step), TINY)

    @staticmethod
    def scale_response(outcomes: Floats, weights: Floats, copies: Floats | None) -> Response:
        return Response.of(_rates(outcomes), weights)

    def relative_error(self, link: LinkFit) -> float:
        """The share of the deviance that is left."""
        return float(link.loss ** (1 / self._power))

    def linearize(self, index: Floats, curve: Curve, sought_sd: float) -> Linearized:
        tangent = self._tangent(index, curve)
        expected = Expected.at(self._sets, self.rows.weights, tangent.log_rates)
        return self._step(tangent, expected.counts)

    def final_link(self, curve: Curve, rising: bool, frame: LinkFrame, index: Floats) -> FittedLink:
        """Its level makes the held-out rates add up to the observed ones."""
        link = curve.as_link(rising, frame)
        (hazard,) = Expected.at(self._sets, self.rows.weights, link(index)).hazards
        level = math.log(self.center * hazard)
        return RateLink(replace(link, center=level, bounds=(-MAX_LOG_RATE, MAX_LOG_RATE)))

    def flat_link(self) -> FittedLink:
        return RateLink(LinearLink(intercept=math.log(self.center), slope=0.0))
