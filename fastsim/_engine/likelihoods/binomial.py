"""Two classes. y is zero or one, and the link gives its log odds."""

import math

from scipy import special

from ..._link.curve import LinkFrame, blended_link
from ..._link.links import LinearLink, OddsLink
from ..._link.response import Response
from ..._support.types import Floats
from ...kernels.link.binomial import fit_logit_link, logit_working_response
from ...kernels.records import HeldOut, LinkFit, Observations, WorkingResponse
from . import gaussian
from .base import FittedLink, IndexUnits, Likelihood

_MAX_ODDS_EACH = 10.0  # A class that no row contradicts is that much surer than n to one.
_MIN_SHARE = 1e-15  # Of a class. Extreme weights can round it to zero.


class Binomial(Likelihood):
    allows_nonmonotone = False

    def __init__(self, response: Response, observations: Observations) -> None:
        """A row says less when one class is rare, so less is asked of an iteration."""
        super().__init__(response, observations)
        bits = float(special.entr([self.center, 1 - self.center]).sum() / math.log(2))
        usual = gaussian.SETTINGS
        self.settings = usual._replace(
            max_slope=usual.max_slope / (self.scale or 1),
            max_logit=math.log(_MAX_ODDS_EACH * observations.n_effective),
            min_gain=bits * usual.min_gain,
            harmless_share=bits * usual.harmless_share,
        )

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
