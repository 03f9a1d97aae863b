"""How y is judged against an index: by its squared error, or as one of two classes."""

import math
from typing import Any, Protocol

from scipy import special

from .._link.curve import blended_link
from .._link.links import LinearLink, OddsLink
from .._link.response import Response
from .._support.types import Array
from ..kernels.odds import linearize_odds, review_odds
from ..kernels.records import Regression, Review, Rows, Rules
from ..kernels.rows import linearize
from ..kernels.spline import huber_loss, review
from .rules import RULES

_REACH = 0.03  # Ranges of y, for each unit of signal over noise. Compared as the `RULES` were.
_LEAST_SHARE = 1e-15  # Of a class. Extreme weights can round it to zero.


class Likelihood(Protocol):
    compiles_whole: bool  # Whether `kernels.iteration` is its iteration.
    may_turn: bool  # Whether its link may fall as well as rise.

    def rules(self, response: Response) -> Rules: ...

    def review(self, rows: Rows, index: Array, weights: Array, blur: float, rules: Rules) -> Review:
        """Fit a line and a spline to a held-out index. n log(loss) is a deviance."""

    def loss_of_mean(self, rows: Rows) -> float: ...

    def linearize(
        self, rows: Rows, seen: Review, rest: Array, before: Regression, drift: float
    ) -> Regression:
        """The next regression. It may keep the weights from ``before``, if they drift no more."""

    def link(self, rows: Rows, seen: Review, odds: float, rising: bool, **units: Any) -> Any:
        """The link that a model keeps, given the ``odds`` on the line against the spline."""

    def flat_link(self, mean: float) -> Any: ...


class SquaredError:
    """With Huber's weights for the direction. The link estimates the mean of y."""

    compiles_whole = may_turn = True

    def rules(self, response: Response) -> Rules:
        return RULES

    def review(self, rows: Rows, index: Array, weights: Array, blur: float, rules: Rules) -> Review:
        return review(rows, index, weights, blur, rules)

    def loss_of_mean(self, rows: Rows) -> float:
        return float(huber_loss(rows.y, rows.judges, RULES.loss_corner)[0])

    def linearize(
        self, rows: Rows, seen: Review, rest: Array, before: Regression, drift: float
    ) -> Regression:
        regression, renewed = linearize(rows, seen, rest, before, drift, RULES)
        return regression if renewed else regression._replace(weights=before.weights)

    def link(self, rows: Rows, seen: Review, odds: float, rising: bool, **units: Any) -> Any:
        """A line goes on beyond the range of y.

        The surer it is that the link bends, and the less it explains, the closer it keeps to it.
        """
        bounds = rows.low, rows.high
        if rows.high == math.inf:
            low, high = float(rows.y.min()), float(rows.y.max())
            reach = (high - low) * (odds + _REACH * max(1 / min(seen.losses) - 1, 0))
            bounds = low - reach, high + reach
        return blended_link(seen, 1 / (1 + odds), rising, bounds=bounds, **units)

    def flat_link(self, mean: float) -> Any:
        return LinearLink(intercept=0.0, slope=0.0, center=mean)


class Binomial:
    """y is zero or one, and the link gives its log odds."""

    compiles_whole = may_turn = False

    def rules(self, response: Response) -> Rules:
        """A row says less when one class is rare, so less is asked of an iteration."""
        if not response.scale:
            return RULES
        bits = float(special.entr([response.center, 1 - response.center]).sum() / math.log(2))
        gains = {name: bits * getattr(RULES, name) for name in ("least_gain", "harmless_share")}
        return RULES._replace(steepest=RULES.steepest / response.scale, **gains)

    def review(self, rows: Rows, index: Array, weights: Array, blur: float, rules: Rules) -> Review:
        return review_odds(rows, index, weights, blur, rules)

    def loss_of_mean(self, rows: Rows) -> float:
        return 1.0

    def linearize(
        self, rows: Rows, seen: Review, rest: Array, before: Regression, drift: float
    ) -> Regression:
        return linearize_odds(rows, seen, rest, before, RULES)

    def link(self, rows: Rows, seen: Review, odds: float, rising: bool, **units: Any) -> Any:
        units |= {"center": 0.0, "scale": 1.0, "bounds": (-rows.surest, rows.surest)}
        return OddsLink(blended_link(seen, 1 / (1 + odds), True, **units))

    def flat_link(self, mean: float) -> Any:
        share = min(max(mean, _LEAST_SHARE), 1 - _LEAST_SHARE)
        return OddsLink(LinearLink(intercept=math.log(share / (1 - share)), slope=0.0))
