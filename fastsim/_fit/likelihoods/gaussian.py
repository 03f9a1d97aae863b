"""Squared error. The link estimates the mean of y."""

import numpy as np

from ..._claims.regression import Linearized
from ..._link.curve import Curve, HeldOut, LinkFrame
from ..._link.links import LinearLink
from ..._link.response import UNBOUNDED, Response
from ..._support.types import Floats
from ...kernels.rounding import MIN_LOSS
from ...kernels.step import normalize, through_link
from .base import FittedLink, Likelihood, LinkFit, Observations


class SquaredError(Likelihood):
    allows_nonmonotone = True
    is_quadratic = True

    def __init__(self, response: Response, rows: Observations, outcomes: Floats) -> None:
        """A two-valued y gets no robust weights: its large errors are the most informative."""
        super().__init__(response, rows, outcomes)
        self._bounds = response.bounds
        self.has_tails = response.bounds == UNBOUNDED

    @property
    def flat_slope(self) -> float:
        return self.scale

    @property
    def link_unit(self) -> float:
        return self.scale

    def first_response(self) -> tuple[Floats, float]:
        return self.rows.y, 1.0

    def score(self, values: Floats) -> tuple[Floats, Floats]:
        return self.rows.y.copy(), np.ones(len(values))

    def least_dispersion(self, pearson: float) -> float:
        return 0.0

    def judge(self, values: Floats) -> tuple[Floats, float]:
        errors = self.rows.y - values.clip(*self._bounds)
        return errors, self._loss(errors)

    def _loss(self, errors: Floats) -> float:
        return max(float(self.rows.validation_weights * errors @ errors), MIN_LOSS)

    def fit_link(self, index: HeldOut, before: LinkFit | None = None) -> LinkFit:
        """One step is exact. The index is a posterior mean, which the line may only shrink."""
        curve = Curve.fit(index, self.rows.y, self.rows.copies, 1.0)
        if self.has_tails:
            return LinkFit(curve, curve.errors, self._loss(curve.errors))
        return LinkFit(curve, *self.judge(self.rows.y - curve.errors))

    def linearize(self, index: Floats, curve: Curve, sought_sd: float) -> Linearized:
        rows = self.rows
        if not curve.is_bent:
            return Linearized(rows.y, rows.n_rows * rows.weights, curve.slope, self.scale, 0.0)
        response, weights = rows.y.copy(), rows.weights.copy()
        rate = through_link(index, curve.values, curve.slopes, response, weights)
        per_index = rate / normalize(response, weights, float(rows.n_rows))
        slope, error = self._best_line(index, curve.values, rows.weights)
        unit = self.scale / per_index
        return Linearized(response, weights, per_index, unit * slope, unit * error)

    def final_link(self, curve: Curve, rising: bool, frame: LinkFrame, index: Floats) -> FittedLink:
        own = LinkFrame(center=self.center, scale=self.scale, bounds=self._bounds)
        return curve.as_link(rising, own | frame)

    def flat_link(self) -> FittedLink:
        return LinearLink(intercept=0.0, slope=0.0, center=self.center)
