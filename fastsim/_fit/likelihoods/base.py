"""The interface that the fit needs from a likelihood."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from ..._claims.regression import Linearized
from ..._data.folds import Folds
from ..._link.curve import Curve, HeldOut, LinkFrame
from ..._link.response import Response
from ..._support.types import Floats
from ...kernels.link.scoring import move_towards
from ...kernels.rounding import TINY
from ...kernels.settings import MAX_LOG_SLOPE
from ...kernels.step import effective_rows

FittedLink = Callable[[Floats], Floats]
"""From the index that a user computes, to a prediction."""

_MAX_SCORING_STEPS = 30  # Most links take under five, and rates of many magnitudes about fifteen.


class Observations(NamedTuple):
    """The response and the weights of the rows, which stay fixed during a fit."""

    y: Floats  # Of mean zero and variance one.
    weights: Floats  # They sum to one.
    validation_weights: Floats  # The same, for the held-out loss.
    copies: Floats  # How many rows each stands for. Its weight is that of them all.
    n_rows: int  # Their sum.
    n_effective: float  # The effective sample size under the weights.

    @classmethod
    def of(
        cls, y: Floats, weights: Floats, copies: Floats, folds: Folds | None = None
    ) -> "Observations":
        n_rows = int(copies.sum())
        validation_weights = weights if folds is None else folds.test.sum(axis=0)
        n_effective = min(effective_rows(weights, copies, y), n_rows)
        return cls(y, weights, validation_weights, copies, n_rows, n_effective)

    @property
    def has_copies(self) -> bool:
        return self.n_rows > len(self.y)


class LinkFit(NamedTuple):
    """A curve of a held-out index, and how well it predicts."""

    curve: Curve
    errors: Floats  # Held out, of y at unit scale.
    loss: float  # About one for the mean. n log(loss) is a deviance.


class Likelihood(ABC):
    """The law of y given the link's value θ. One is made for each fit."""

    allows_nonmonotone: ClassVar[bool]  # Whether its link may fall as well as rise.
    is_quadratic: ClassVar[bool] = False  # Whether it is squared error, with a free noise.
    # Whether y's tail may be taken for outliers. For events, the tail is the signal.
    may_clip_y: ClassVar[bool] = True
    max_setbacks = 0  # Steps in a row that may raise the held-out loss, and not end a run.
    has_strata = False  # The test of signal ignores strata, and is then conservative.
    has_tails = False  # Whether Student's law may suit the errors.
    kept_outcomes: Floats | None = None  # What prediction intervals need, along the rows.

    def __init__(self, response: Response, rows: Observations, outcomes: Floats) -> None:
        """The ``outcomes`` are y as the estimator gave it, with one row for each."""
        self.center, self.scale, self.rows = response.center, response.scale, rows

    @staticmethod
    def scale_response(outcomes: Floats, weights: Floats, copies: Floats | None) -> Response:
        """y as the test of signal takes it. The weights sum to one."""
        return Response.of(outcomes, weights)

    @staticmethod
    def exposures(outcomes: Floats) -> Floats | None:
        """Each row's exposure, which fixes y's null distribution; None if no one number does."""
        return np.ones(len(outcomes))

    @property
    def n_informative(self) -> float:
        """The sample size that limits how many free effects can be estimated."""
        return self.rows.n_rows

    @property
    @abstractmethod
    def flat_slope(self) -> float:
        """The change on the scale of effects for one unit of y at unit scale, near its mean."""

    @property
    def link_unit(self) -> float:
        """One unit of θ, on the scale of effects."""
        return 1.0

    def first_response(self) -> tuple[Floats, float]:
        """What the first regression fits, at unit scale, and one unit of it in those of θ."""
        return self.rows.y, self.flat_slope

    def first_values(self) -> Floats:
        """The values of θ at which the first fit of the link starts."""
        return np.zeros(len(self.rows.y))

    @abstractmethod
    def score(self, values: Floats) -> tuple[Floats, Floats]:
        """Fisher's scoring at these θ: each row's θ + gradient / curvature, and its curvature."""

    def least_dispersion(self, pearson: float) -> float:
        """A floor on a working response's variance times its curvature, estimated by ``pearson``.

        With rare events the estimate is often too low, and a fit that trusted it would interpolate.
        """
        return 1.0

    @abstractmethod
    def judge(self, values: Floats) -> tuple[Floats, float]:
        """The errors and the loss of these θ, as `LinkFit` has them."""

    def fit_link(self, index: HeldOut, before: LinkFit | None = None) -> LinkFit:
        """By penalised quasi-likelihood (Breslow and Clayton, 1993), from the link ``before``."""
        values = self.first_values() if before is None else before.curve.values.copy()
        for _ in range(_MAX_SCORING_STEPS):
            response, curvatures = self.score(values)
            weighted = index._replace(weights=index.weights * curvatures)
            curve = Curve.fit(weighted, response, self.rows.copies, MAX_LOG_SLOPE)
            moved = move_towards(curve.values, curve.errors, weighted.weights, values)
            if not moved * self.rows.n_effective > 1:
                break
        return LinkFit(curve, *self.judge(response - curve.errors))

    def relative_error(self, link: LinkFit) -> float:
        """One less the R² that is reported."""
        weights = self.rows.validation_weights
        return float(weights @ link.errors**2 / (weights @ self.rows.y**2 or 1))

    @abstractmethod
    def linearize(self, index: Floats, curve: Curve, sought_sd: float) -> Linearized:
        """For tests: the regression of one more step, with nothing clipped or down-weighted.

        ``sought_sd`` is the deviation of the index's part whose columns must be found one by one.
        """

    def _best_line(self, index: Floats, values: Floats, weights: Floats) -> tuple[float, float]:
        """The slope of the best line through a link's ``values``, and its standard error.

        On a normal index it is the link's mean slope (Stein, 1981). Unlike that, it does not depend
        on the link between the values that the index takes, where the data say nothing.
        """
        weights = weights / weights.sum()
        centred, values = index - weights @ index, values - weights @ values
        shares = weights * centred / (weights @ centred**2 + TINY)
        slope = float(shares @ values)
        terms = shares * (values - slope * centred)
        return slope, math.sqrt(terms @ (terms / self.rows.copies))

    @abstractmethod
    def final_link(self, curve: Curve, rising: bool, frame: LinkFrame, index: Floats) -> FittedLink:
        """The link that a model keeps. ``index`` is the held-out one, in a user's units."""

    @abstractmethod
    def flat_link(self) -> FittedLink:
        """The link of a model with no signal."""
