"""Counts, by Poisson's likelihood with a free dispersion (Wedderburn, 1974).

A row's outcomes are its count and its exposure. y is their ratio, and the row's weight has been
multiplied by the exposure, which gives the same likelihood as an offset of its logarithm.
"""

import math
from dataclasses import replace

import numpy as np

from ..._link.curve import LinkFrame, blended_link
from ..._link.links import LinearLink, RateLink
from ..._link.response import Response
from ..._support.types import Floats
from ...kernels.link.risk_sets import MAX_LOG_RATE, RiskSets
from ...kernels.records import TINY, LinkFit, Observations, WorkingResponse
from .base import FittedLink, IndexUnits, Linearized
from .log_linear import Expected, LogLinear

COUNT, EXPOSURE = range(2)  # The columns of the outcomes.
# Over the largest rate that was seen. An exponential would throw a far row anywhere.
_HEADROOM = 2.0


def _rates(outcomes: Floats) -> Floats:
    return outcomes[:, COUNT] / outcomes[:, EXPOSURE]


class Poisson(LogLinear):
    allows_nonmonotone = True

    def __init__(self, response: Response, observations: Observations, outcomes: Floats) -> None:
        """The counts are the rates over their mean, and the dispersion is then their variance."""
        super().__init__(response, observations, outcomes)
        n = len(outcomes)
        self.center = max(self.center, TINY)
        counts = _rates(outcomes) / self.center
        sets = RiskSets(counts, np.zeros(n, np.intp), np.ones(n), np.ones(1, bool))
        self.kept_outcomes = outcomes.T
        spread = self.scale / self.center
        self._describe(sets, spread, spread**2, self._count_events(outcomes))

    def _count_events(self, outcomes: Floats) -> float:
        """One is the least step between two counts, so amounts that vary freely have very many."""
        rows = self.observations
        step = np.diff(np.unique(np.append(outcomes[:, COUNT], 0))).min(initial=math.inf)
        mean_count = self.center / float(rows.weights @ (1 / outcomes[:, EXPOSURE]))
        return rows.n_effective * mean_count / max(float(step), TINY)

    @staticmethod
    def scale_response(outcomes: Floats, weights: Floats, copies: Floats | None) -> Response:
        return Response.of(_rates(outcomes), weights)

    def relative_error(self, errors: Floats, loss: float) -> float:
        """The share of the deviance that is left."""
        return float(loss ** (self.events.dispersion / self.events.null_deviance))

    def linearize(
        self, index: Floats, link: LinkFit, first: WorkingResponse, sought_sd: float
    ) -> Linearized:
        tangent = self._tangent(index, link)
        expected = Expected.at(self.events.sets, self.observations.weights, tangent.log_rates)
        return self._step(tangent, expected.counts)

    def final_link(
        self, link: LinkFit, line_odds: float, rising: bool, units: IndexUnits
    ) -> FittedLink:
        """Its level makes the held-out rates add up to the observed ones."""
        frame = LinkFrame(index_center=units.center, index_scale=units.scale)
        curve = blended_link(link, 1 / (1 + line_odds), rising, frame)
        sets = self.events.sets
        (hazard,) = Expected.at(sets, self.observations.weights, curve(units.held_out)).hazards
        highest = math.log(_HEADROOM * sets.counts.max() / hazard)
        level = math.log(self.center * hazard)
        return RateLink(replace(curve, center=level, bounds=(-MAX_LOG_RATE, highest)))

    def flat_link(self) -> FittedLink:
        return RateLink(LinearLink(intercept=math.log(self.center), slope=0.0))
