"""Survival times, by Cox's (1972) partial likelihood.

A row's outcomes are its event, time, stratum, entry and offset. y at unit scale is its martingale
residual under no signal, so the test of signal asks of each column what the log-rank test does.
"""

from typing import NamedTuple

import numpy as np

from ..._claims.baseline import Baseline, sums_before
from ..._claims.regression import Linearized
from ..._link.curve import Curve, LinkFrame
from ..._link.links import HazardLink, LinearLink, Link
from ..._link.response import UNBOUNDED, Response
from ..._support.ranking import nonzeros
from ..._support.types import Floats, Ints
from ...kernels.link.risk_sets import MAX_LOG_RATE, RiskSets
from ...kernels.rounding import MIN_LOSS, TINY
from .base import FittedLink, LinkFit, Observations
from .log_linear import Expected, LogLinear, Tangent

EVENT, TIME, STRATUM, ENTRY, OFFSET = range(5)  # The columns of the outcomes.
# In a stratum, for tests. Steps of the baseline within so small a share of its events would take
# about a thousandth as much information from a column as the whole baseline does.
_N_PERIODS = 32


class _Times(NamedTuple):
    sets: RiskSets
    firsts: Ints  # A row of each set.

    @classmethod
    def of(cls, outcomes: Floats, copies: Floats | None) -> "_Times":
        """A row is at risk from its entry to its time, with both ends."""
        events, times, strata, entries, offsets = outcomes.T
        order = np.lexsort((times, strata)) if strata.any() else times.argsort()
        opens_stratum = np.diff(strata[order], prepend=-1) > 0
        opens_set = opens_stratum | (np.diff(times[order], prepend=0) > 0)
        last = np.empty(len(order), np.intp)
        last[order] = opens_set.cumsum() - 1
        tied = np.bincount(last, events if copies is None else events * copies)[last]
        ties = events * (1 - 1 / np.maximum(tied, 1))
        firsts = order[opens_set]
        first = nonzeros(opens_stratum[opens_set])[opens_stratum[opens_set].cumsum() - 1][last]
        if entries.any():  # Complex numbers sort by their real parts first.
            first = (strata + 1j * times)[firsts].searchsorted(strata + 1j * entries)
        sets = RiskSets(events.copy(), first, last, ties, offsets.copy(), opens_stratum[opens_set])
        return cls(sets, firsts)


class Cox(LogLinear):
    allows_nonmonotone = False

    def __init__(self, response: Response, rows: Observations, outcomes: Floats) -> None:
        super().__init__(response, rows, outcomes)
        sets, firsts = _Times.of(outcomes, rows.copies)
        self._times, self._strata = outcomes[firsts, TIME], outcomes[firsts, STRATUM]
        self.has_strata = bool(sets.is_first[1:].any())
        n_events = rows.n_effective * float(rows.weights @ sets.counts)
        self._describe(sets, self.scale, 1.0, n_events)

    @staticmethod
    def scale_response(outcomes: Floats, weights: Floats, copies: Floats | None) -> Response:
        sets = _Times.of(outcomes, copies).sets
        residuals = sets.counts - Expected.at(sets, weights, np.zeros(len(weights))).counts
        if np.abs(residuals).max() < MIN_LOSS:  # No event had others at risk: it is all rounding.
            return Response(np.zeros(len(weights)), 0.0, 0.0, UNBOUNDED)
        return Response.of(residuals, weights)

    @staticmethod
    def exposures(outcomes: Floats) -> Floats | None:
        return None

    def relative_error(self, link: LinkFit) -> float:
        """One less the R² of Cox and Snell (1989)."""
        return link.loss

    def linearize(self, index: Floats, curve: Curve, sought_sd: float) -> Linearized:
        tangent = self._tangent(index, curve)
        expected = Expected.at(self._sets, self.rows.weights, tangent.log_rates)
        step = self._step(tangent, expected)
        return step._replace(baseline=self._baseline(tangent, expected))

    def _baseline(self, tangent: Tangent, expected: Expected) -> Baseline:
        sets, rows, hazards = self._sets, self.rows, expected.hazards
        informations, events = expected.curvatures, sets.counts - expected.excess
        has_events = np.sign(hazards)
        strata = sets.is_first.cumsum() - 1
        lengths = np.ceil(np.bincount(strata, has_events) / _N_PERIODS).clip(min=1)
        is_due = sums_before(has_events, sets.is_first) % lengths[strata] == 0
        opens = sets.is_first | (is_due & (hazards > 0))
        periods = opens.cumsum() - 1
        rates = np.exp((tangent.log_rates + sets.offsets).clip(-MAX_LOG_RATE, MAX_LOG_RATE))
        curvatures = tangent.slopes**2 + tangent.damping
        weights = rows.weights * rows.n_rows / (rows.weights @ (informations * curvatures))
        squares = (weights * tangent.slopes) ** 2 * informations / rows.copies
        within, lived = sums_before(hazards, opens), sums_before(hazards, sets.is_first)
        in_last = informations / rates - (lived[sets.last] - lived[sets.first])
        n_ends = 1 if sets.is_first[sets.first].all() else 2
        return Baseline(
            periods=periods[np.array((sets.last, sets.first)[:n_ends])],
            is_first=sets.is_first[opens],
            hazards=np.bincount(periods, hazards).astype(np.float64),
            own_hazards=np.array((within[sets.last] + in_last, within[sets.first])[:n_ends]),
            events=np.bincount(periods[sets.last], weights * events).astype(np.float64),
            risks=weights * rates * tangent.slopes,
            gains=rates * tangent.slopes / (informations * curvatures + TINY),
            responses=tangent.responses,
            noise_var=float(squares.sum() / rows.n_rows),
        )

    def final_link(self, curve: Curve, rising: bool, frame: LinkFrame, index: Floats) -> FittedLink:
        """An increasing link, with the baseline hazard estimated from the held-out index."""
        link = curve.as_link(True, frame)
        return self._with_baseline(link, link(index))

    def flat_link(self) -> FittedLink:
        flat = LinearLink(intercept=0.0, slope=0.0)
        return self._with_baseline(flat, np.zeros(len(self.rows.y)))

    def _with_baseline(self, curve: Link, log_rates: Floats) -> HazardLink:
        sets = self._sets
        hazards = Expected.at(sets, self.rows.weights, log_rates).hazards
        steps = nonzeros(hazards)
        return HazardLink(curve, self._times[steps], self._strata[steps], hazards[steps])
