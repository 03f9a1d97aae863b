"""The inputs of a descent or a flow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data import Data
from .._data.folds import Folds
from .._data.standardized import Standardized
from .._link.links import KnownLink
from .._link.response import Response, bulk
from .._support.lazy import lazy
from .._support.types import Auto, Floats, Stops

_FENCE = 1.0  # Widths of the bulk. A normal response is so far beyond it once in 10⁹.


class Tuning(NamedTuple):
    """The user's settings. "auto" lets the fit choose."""

    n_steps: Auto | Stops = "auto"
    init_scale: Auto | float = "auto"
    step_size: Auto | float = "auto"
    step_decay: Auto | float = "auto"
    limit: Auto | float | None = "auto"  # τ or κ.
    threshold: Auto | float = "auto"
    standardize: bool = True


@dataclass(frozen=True)
class FoldedProblem:
    """The data of one fit. What follows from it is computed when first asked for."""

    data: Data
    response: Response
    folds: Folds
    link: KnownLink | None = None

    @property
    def y(self) -> Floats:
        return self.response.values

    @lazy
    def y_winsorized(self) -> Floats:
        """y, clipped a little beyond its bulk. Stein's identity holds for any function of y."""
        low, high = bulk(np.sort(self.y))
        return self.y.clip(low - _FENCE * (high - low), high + _FENCE * (high - low))

    @lazy
    def _measured(self) -> tuple[Standardized, Floats]:
        parts, mix = self.folds.parts()
        table, sums = Standardized.by_pass(self.data, self.folds.weights, parts * self.y)
        return table, mix @ sums

    @property
    def standardized(self) -> Standardized:
        return self._measured[0]

    @property
    def covariances(self) -> Floats:
        """The covariance of each standardised column with y, on each fold."""
        return self._measured[1]
