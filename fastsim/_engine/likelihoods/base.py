"""What the engine asks of a likelihood."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import ClassVar, NamedTuple

import numpy as np

from ..._link.response import Response
from ..._support.types import Floats
from ...kernels.records import HeldOut, LinkFit, Observations, Settings, WorkingResponse
from .baseline import Baseline

FittedLink = Callable[[Floats], Floats]
"""From the index that a user computes, to a prediction."""


class IndexUnits(NamedTuple):
    """The engine's index is (a user's index - center) / scale."""

    center: float
    scale: float
    held_out: Floats  # Each row's, as a user's.


class Classes(NamedTuple):
    """What an exact test needs of a y that is zero or one."""

    labels: Floats
    weights: Floats  # Of each row's y - p, in a score.
    logits: Floats  # Where the link was made linear,
    responses: Floats  # the response that has those log odds,
    rises: Floats  # and how fast they follow it.

    def logits_at(self, responses: Floats) -> Floats:
        return self.logits + self.rises * (responses - self.responses)


class Linearized(NamedTuple):
    """A weighted regression whose slopes are those of y's mean, near a fitted link."""

    response: Floats
    weights: Floats  # They sum to the number of rows.
    per_index: float  # The change in the response for one unit of the index.
    slope: float  # The average change on the scale of effects, for one unit of the response,
    slope_error: float  # and its standard error as a mean over the rows.
    classes: Classes | None = None
    baseline: Baseline | None = None


class Likelihood(ABC):
    """The law of y given the link's value. One is made for each fit.

    It owns y's scale, its settings and its link. The rest of the engine sees only the working
    response that it makes, and the losses that it reports.
    """

    allows_nonmonotone: ClassVar[bool]  # Whether its link may fall as well as rise.
    has_free_noise: ClassVar[bool] = False  # Whether y's variance does not follow from its mean.
    # Whether y's tail may be taken for outliers. That of events is what there is to explain.
    may_clip_y: ClassVar[bool] = True
    settings: Settings
    has_strata = False  # The test of signal knows of none, and is then too cautious.
    kept_outcomes: Floats | None = None  # What prediction intervals need, along the rows.

    def __init__(self, response: Response, observations: Observations, outcomes: Floats) -> None:
        """The ``outcomes`` are y as the estimator gave it, with one row for each."""
        self.center = response.center
        self.scale = response.scale
        self.observations = observations

    @staticmethod
    def scale_response(outcomes: Floats, weights: Floats, copies: Floats | None) -> Response:
        """y as its kernels take it. The weights sum to one."""
        return Response.of(outcomes, weights)

    @classmethod
    def of(cls, response: Response, observations: Observations, outcomes: Floats) -> "Likelihood":
        """The one for these rows."""
        return cls(response, observations, outcomes)

    @property
    def has_compiled_loop(self) -> bool:
        """Whether `kernels.ep.loop` runs its steps."""
        return False

    @property
    def n_informative(self) -> float:
        """The number of rows, for how many free effects they can bear."""
        return self.observations.n_rows

    @property
    def flat_slope(self) -> float:
        """The change on the scale of effects for one unit of y at unit scale, near its mean."""
        return self.scale

    def relative_error(self, errors: Floats, loss: float) -> float:
        """One less the R² that is reported, of a fit with these held-out errors and that loss."""
        rows = self.observations
        return float(
            rows.validation_weights @ errors**2 / (rows.validation_weights @ rows.y**2 or 1)
        )

    def clipped_part(self, errors: Floats) -> Floats:
        """What its weights hide of each error."""
        return np.zeros(len(errors))

    def without_clipping(self) -> "Likelihood":
        other = copy(self)
        other.settings = self.settings._replace(huber_corner=math.inf, loss_corner=math.inf)
        return other

    @abstractmethod
    def null_loss(self) -> float:
        """Of predicting the mean."""

    @abstractmethod
    def fit_link(self, held_out: HeldOut) -> LinkFit:
        """Fit a line and a spline to a held-out index, and judge them."""

    @abstractmethod
    def working_response(
        self,
        index: Floats,
        link: LinkFit,
        one_minus_leverage: Floats,
        before: WorkingResponse,
        max_drift: float = 0.0,
    ) -> WorkingResponse:
        """The next one. It may keep the weights from ``before``, if they drift no more."""

    @abstractmethod
    def linearize(
        self, index: Floats, link: LinkFit, first: WorkingResponse, sought_sd: float
    ) -> Linearized:
        """For tests: the working response that follows the ``first``, with nothing clipped.

        ``sought_sd`` is the deviation of the index's part whose columns must be found one by one.
        """

    def _mean_and_error(self, slopes: Floats) -> tuple[float, float]:
        weights = self.observations.weights
        mean = float(weights @ slopes)
        return mean, math.sqrt(weights @ (slopes - mean) ** 2 / self.observations.n_effective)

    @abstractmethod
    def final_link(
        self, link: LinkFit, line_odds: float, rising: bool, units: IndexUnits
    ) -> FittedLink:
        """The link that a model keeps, given the odds on the line against the spline."""

    @abstractmethod
    def flat_link(self) -> FittedLink:
        """The link of a model with no signal."""
