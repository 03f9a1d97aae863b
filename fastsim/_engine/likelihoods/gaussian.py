"""Squared error, with Huber's weights for the direction. The link estimates the mean of y."""

import math

import numpy as np

from ..._link.curve import LinkFrame, blended_link
from ..._link.links import LinearLink
from ..._link.response import UNBOUNDED, Response
from ..._support.types import Floats
from ...kernels.link.gaussian import fit_link, huber_loss, working_response
from ...kernels.records import TINY, HeldOut, LinkFit, Observations, Settings, WorkingResponse
from .base import FittedLink, IndexUnits, Likelihood, Linearized

SETTINGS = Settings(
    max_slope=3.0,  # An index is in y's units. Stretching a tiny one would stretch its leaks too.
    huber_corner=2.0,  # 99% efficient under normal noise.
    loss_corner=3.0,  # Wider for judging: the loss is the squared error unless tails are long.
    max_logit=math.inf,
    min_gain=0.003,  # Tuned.
    harmless_share=0.005,  # Tuned.
)
_MARGIN = 0.03  # Ranges of y, for each unit of signal over noise. Tuned.
_NORMAL_CORNER = 1.0  # `huber_loss` needs one, though its scale does not depend on it.


class SquaredError(Likelihood):
    allows_nonmonotone = True
    has_free_noise = True
    settings = SETTINGS

    @classmethod
    def of(cls, response: Response, observations: Observations, outcomes: Floats) -> Likelihood:
        is_two_valued = cls is SquaredError and response.bounds != UNBOUNDED
        return (TwoValued if is_two_valued else cls)(response, observations, outcomes)

    @property
    def has_compiled_loop(self) -> bool:
        """Not if a subclass has steps of its own."""
        kind = type(self)
        keeps_link = kind.fit_link is SquaredError.fit_link
        return keeps_link and kind.working_response is SquaredError.working_response

    def null_loss(self) -> float:
        rows = self.observations
        return huber_loss(rows.y, rows.validation_weights, self.settings.loss_corner).loss

    def error_scale(self, errors: Floats) -> float:
        """The unit of Huber's corner."""
        return huber_loss(errors, self.observations.weights, _NORMAL_CORNER).scale

    def clipped_part(self, errors: Floats) -> Floats:
        corner = self.settings.huber_corner * max(self.error_scale(errors), TINY)
        return errors - errors.clip(-corner, corner)

    def fit_link(self, held_out: HeldOut) -> LinkFit:
        return fit_link(self.observations, self.settings, held_out)

    def working_response(
        self,
        index: Floats,
        link: LinkFit,
        one_minus_leverage: Floats,
        before: WorkingResponse,
        max_drift: float = 0.0,
    ) -> WorkingResponse:
        working, renewed = working_response(
            self.observations, self.settings, index, link, one_minus_leverage, before, max_drift
        )
        # A solver knows its Gram matrix's weights by their identity.
        return working if renewed else working._replace(weights=before.weights)

    def linearize(
        self, index: Floats, link: LinkFit, first: WorkingResponse, sought_sd: float
    ) -> Linearized:
        working = self.without_clipping().working_response(index, link, np.ones(len(index)), first)
        if not working.uses_spline:
            return Linearized(working.response, working.weights, link.line.slope, self.scale, 0.0)
        slope, error = self._mean_and_error(link.slopes)
        return Linearized(
            working.response, working.weights, 1.0, self.scale * slope, self.scale * error
        )

    def final_link(
        self, link: LinkFit, line_odds: float, rising: bool, units: IndexUnits
    ) -> FittedLink:
        frame = LinkFrame(
            index_center=units.center,
            index_scale=units.scale,
            center=self.center,
            scale=self.scale,
            bounds=self._bounds(link, line_odds),
        )
        return blended_link(link, 1 / (1 + line_odds), rising, frame)

    def _bounds(self, link: LinkFit, line_odds: float) -> tuple[float, float]:
        """A line goes on beyond the range of y.

        The surer it is that the link bends, and the less it explains, the closer it keeps to it.
        """
        low = float(self.observations.y.min())
        high = float(self.observations.y.max())
        signal_to_noise = max(1 / min(link.line_loss, link.spline_loss) - 1, 0)
        margin = (high - low) * (line_odds + _MARGIN * signal_to_noise)
        return low - margin, high + margin

    def flat_link(self) -> FittedLink:
        return LinearLink(intercept=0.0, slope=0.0, center=self.center)


class TwoValued(SquaredError):
    """A y of two values has no tails, and the rows that are hard to predict say the most."""

    settings = SETTINGS._replace(huber_corner=math.inf, loss_corner=math.inf)

    def error_scale(self, errors: Floats) -> float:
        return math.sqrt(self.observations.weights @ errors**2)

    def _bounds(self, link: LinkFit, line_odds: float) -> tuple[float, float]:
        return self.observations.low, self.observations.high
