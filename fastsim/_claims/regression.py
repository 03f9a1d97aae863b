"""The regression on which all inference rests: y's mean, linearised at the fitted link."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.columns import CachedColumns, Columns
from .._data.standardized import Standardized
from .._support.types import Floats, Ints, Mask
from ..kernels.inference.forward import NormalEquations
from ..kernels.link.risk_sets import RiskSets
from .baseline import Baseline
from .clusters import Clusters


class Classes(NamedTuple):
    """What an exact test needs of a y that is zero or one."""

    labels: Floats
    weights: Floats  # Of each row's y - p, in a score.
    logits: Floats  # The log odds where the link was linearised,
    responses: Floats  # the response that has those log odds,
    rises: Floats  # and their derivative with respect to the response.

    def logits_at(self, responses: Floats) -> Floats:
        return self.logits + self.rises * (responses - self.responses)


class Events(NamedTuple):
    """What a score test needs of counts or of survival times."""

    sets: RiskSets
    weights: Floats
    log_rates: Floats  # The log rates where the link was linearised,
    rises: Floats  # and their derivative with respect to the response.


class Linearized(NamedTuple):
    """A weighted regression whose slopes are those of y's mean, near a fitted link."""

    response: Floats
    weights: Floats  # They sum to the number of rows.
    per_index: float  # The change in the response for one unit of the index.
    slope: float  # Of the best line, from the response to the scale of effects,
    slope_error: float  # and its standard error over the rows.
    classes: Classes | None = None
    baseline: Baseline | None = None
    events: Events | None = None


class Regression(NamedTuple):
    Z: Standardized  # Every column has variance one, or zero.
    cached: CachedColumns | None
    mean: Linearized
    coefs: Floats  # The fit's, on Z and in the units of the response.
    errors: Floats  # The fit's, held out.
    total: float  # Σ w response²
    noise_var: float  # Σ w e² / n, of those errors,
    sandwich_var: float  # and Σ w² e² / n, which sets the variance of a null column's score.
    copies: Floats
    n_rows: int
    n_varying: int
    clusters: Clusters | None
    unpenalized: Ints
    positive: Mask | None
    # The moments of some columns beside the background, if the fit has learnt one.
    whiten: Callable[[Columns], NormalEquations] | None
    is_narrow: bool  # Whether the columns are so few that a background would take the whole signal.
    has_all_moments: bool  # Whether the fit has already computed the Gram matrix of all columns.

    @property
    def chance_chi2(self) -> float:
        """About the largest χ² that a null column reaches (Donoho and Johnstone, 1994)."""
        return 2 * math.log(self.n_varying + 1)

    def design_effects(self, features: Ints | slice) -> Floats | float:
        if self.clusters is None:
            return 1.0
        inflation = self.clusters.inflation(self.mean.weights * self.errors)
        return self.clusters.design_effects(inflation, features)

    def merged_groups(self, count: int) -> Ints:
        """At most ``count`` groups. Unions of independent groups are independent (Kott, 2001)."""
        assert self.clusters is not None
        _, numbers = np.unique(self.clusters.groups, return_inverse=True)
        return numbers * min(count, numbers.max() + 1) // (numbers.max() + 1)
