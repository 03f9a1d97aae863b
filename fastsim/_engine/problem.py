"""What one fit solves: X and y at unit scale, and how the rows are held out."""

import math
from typing import NamedTuple

import numpy as np

from .._data import Data
from .._data.standardized import Standardized
from .._link.response import Response
from .._start.folds import Folds
from .._support.types import Floats, Ints
from ..kernels.records import HeldOut, LinkFit, Observations, WorkingResponse
from .constraints import Constraints
from .likelihoods.base import Likelihood
from .solvers.columns import CachedColumns

_ROUNDING = 1e-9  # What is left of the clustering when every group has one row.
_ICC_ERRORS = 3.0  # Standard errors, by which independent rows seldom seem alike.
_NO_GROUPS = np.arange(0)


class Problem(NamedTuple):
    Z: Standardized
    cached: CachedColumns | None  # Every column, if X is small.
    moment: Floats  # The covariance of each standardised column with y.
    likelihood: Likelihood  # It holds y and the weights.
    folds: Folds | None  # The splits that a user asked for. None leaves out one row at a time.
    n_varying: int  # Columns that are not constant.
    constraints: Constraints | None
    column_sds: Floats | None = None  # Of the columns of Z, if they keep their relative scales.

    @classmethod
    def of(
        cls,
        data: Data,
        cached: CachedColumns | None,
        likelihood: Likelihood,
        folds: Folds | None,
        constraints: Constraints | None,
    ) -> "Problem":
        """Measure X, which checks it, unless it is ``cached``."""
        weights = likelihood.observations.weights
        weighted = weights * likelihood.observations.y
        if cached is None:
            Z, (moment,) = Standardized.by_pass(data, weights, weighted[None])
        else:
            Z = cached.Z
            moment = cached.sums(weighted)[:-1]
        n_varying = int(np.count_nonzero(Z.scale))
        return cls(Z, cached, moment, likelihood, folds, n_varying, constraints)

    def with_own_scales(self) -> "Problem":
        """With one scale for all columns, so that the prior is on the effects in X's units."""
        if not self.n_varying:
            return self
        varying = self.Z.scale > 0
        raw_sds = 1 / np.where(varying, self.Z.scale, np.inf)
        common = math.sqrt(self.n_varying / (raw_sds @ raw_sds))
        Z = self.Z.rescaled(np.where(varying, common, 0.0))
        sds = np.where(varying, common * raw_sds, 1)
        cached = self.cached
        if cached is not None:
            cached = CachedColumns(Z, cached.features, cached.Zt * sds[:, None])
        return self._replace(Z=Z, cached=cached, column_sds=sds)

    def per_sd(self, values: Floats) -> Floats:
        """Sums over the columns of Z, as they would be if each had variance one."""
        return values if self.column_sds is None else values / self.column_sds

    def constraints_on(self, features: Ints) -> Constraints | None:
        return None if self.constraints is None else self.constraints.on(features)

    @property
    def has_signs(self) -> bool:
        """Whether any effect must not be negative."""
        return self.constraints is not None and bool(self.constraints.positive.any())

    @property
    def has_unpenalized(self) -> bool:
        return self.constraints is not None and bool(self.constraints.unpenalized.any())

    @property
    def y(self) -> Floats:
        return self.likelihood.observations.y

    @property
    def weights(self) -> Floats:
        """They sum to one."""
        return self.likelihood.observations.weights

    @property
    def n_effective(self) -> float:
        return self.likelihood.observations.n_effective

    @property
    def marginal_z(self) -> Floats:
        """Of each column alone, against y."""
        return self.moment * math.sqrt(self.n_effective)

    def null_deviance(self) -> float:
        return self.n_effective * math.log(self.likelihood.null_loss())

    def least_squares(self) -> WorkingResponse:
        """The first working response: y itself."""
        return WorkingResponse(self.y, self.Z.unit_weights, self.weights, 1.0, 1.0, False)

    def fit_link_in_sample(self, index: Floats) -> LinkFit:
        """To an index that comes with no leverages."""
        return self.likelihood.fit_link(HeldOut(index, self.weights, 0.0))


def observe(
    response: Response, weights: Floats, folds: Folds | None, groups: Ints | None, probes: Floats
) -> Observations:
    """``probes`` are a few columns of X, which show how alike the rows of a group are.

    The effective number of rows is Kish's (1965), 1 / Σ w², over Moulton's (1986) design effect.
    """
    n_effective = float(1 / (weights @ weights))
    feature_icc = 0.0 if groups is None else _feature_icc(probes, weights, groups)
    if groups is not None and feature_icc:
        n_effective /= 1 + feature_icc * max(_clustering(weights * response.values, groups), 0)
    else:
        groups = _NO_GROUPS
    low, high = response.bounds
    return Observations(
        y=response.values,
        weights=weights,
        validation_weights=weights if folds is None else folds.test.sum(axis=0),
        groups=groups,
        feature_icc=feature_icc,
        n_effective=n_effective,
        low=low,
        high=high,
    )


def _clustering(terms: Floats, groups: Ints) -> float:
    """By what share the sum of squares grows if the terms are first added within groups."""
    return float(np.sum(np.bincount(groups, terms) ** 2) / (terms @ terms or np.inf) - 1)


def _feature_icc(probes: Floats, weights: Floats, groups: Ints) -> float:
    """The columns' mean correlation within groups, less what chance could give."""
    centred = (probes - weights @ probes)[:, np.ptp(probes, axis=0) > 0]
    within = [_clustering(weights * column, groups) for column in centred.T]
    if_identical = _clustering(weights, groups)
    if not within or if_identical <= _ROUNDING:
        return 0.0
    error = math.sqrt(2 * (weights @ weights) / (if_identical * len(within)))
    return float(np.clip(np.mean(within) / if_identical - _ICC_ERRORS * error, 0, 1))
