"""What one fit solves: X and y at unit scale, and how the rows are held out."""

import math
from typing import NamedTuple

import numpy as np

from .._data.standardized import Standardized
from .._link.response import Response
from .._start.folds import Folds
from .._support.types import Floats, Ints
from ..kernels.noise import effective_rows
from ..kernels.records import HeldOut, LinkFit, Observations, WorkingResponse
from .clusters import Clusters
from .constraints import Constraints
from .likelihoods.base import Likelihood
from .signal.assess import Signal
from .signal.table import Table
from .solvers.columns import CachedColumns


class FirstLook(NamedTuple):
    """The first pass over X, and the test of signal."""

    table: Table
    moment: Floats
    signal: Signal


class Problem(NamedTuple):
    Z: Standardized
    cached: CachedColumns | None  # Every column, if X is small.
    moment: Floats  # The covariance of each standardised column with y.
    marginal_z: Floats  # The same, over its standard error.
    n_effective: float  # For deviances: that of the observations, over the mean design effect.
    clusters: Clusters | None
    likelihood: Likelihood  # It holds y and the weights.
    folds: Folds | None  # The splits that a user asked for. None leaves out one row at a time.
    n_varying: int  # Columns that are not constant.
    constraints: Constraints | None
    table: Table
    signal: Signal
    column_sds: Floats | None = None  # Of the columns of Z, if they keep their relative scales.

    @classmethod
    def of(
        cls,
        look: FirstLook,
        clusters: Clusters | None,
        likelihood: Likelihood,
        folds: Folds | None,
        constraints: Constraints | None,
    ) -> "Problem":
        table, moment, signal = look
        observations = likelihood.observations
        n_effective = observations.n_effective
        marginal_z = moment * math.sqrt(n_effective)
        if clusters is not None:
            inflation = clusters.inflation(observations.weights * observations.y)
            design_effects = clusters.design_effects(inflation)
            marginal_z /= np.sqrt(design_effects)
            n_effective /= float(design_effects.mean())
        return cls(
            Z=table.Z,
            cached=table.cached,
            moment=moment,
            marginal_z=marginal_z,
            n_effective=n_effective,
            clusters=clusters,
            likelihood=likelihood,
            folds=folds,
            n_varying=table.n_varying,
            constraints=constraints,
            table=table,
            signal=signal,
        )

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
    def unpenalized(self) -> Ints:
        """The kept columns that vary."""
        return self.table.kept

    @property
    def y(self) -> Floats:
        return self.likelihood.observations.y

    @property
    def weights(self) -> Floats:
        """They sum to one."""
        return self.likelihood.observations.weights

    @property
    def n_rows(self) -> int:
        """With all their copies."""
        return int(self.likelihood.observations.n_rows)

    @property
    def has_copies(self) -> bool:
        return self.n_rows > self.Z.shape[0]

    def error_inflation(self, working: WorkingResponse, errors: Floats) -> float:
        """See `Clusters.inflation`."""
        return 0.0 if self.clusters is None else self.clusters.inflation(working.weights * errors)

    def held_out(self, index: Floats, weights: Floats, error_vars: Floats) -> HeldOut:
        """With the design effect of y along that index."""
        if self.clusters is None:
            return HeldOut(index, weights, error_vars)
        centred = index - self.weights @ index
        slope = self.weights @ (centred * self.y) / (self.weights @ centred**2 or 1)
        effect = self.clusters.design_effect_of(index, self.weights, self.y - slope * centred)
        return HeldOut(index, weights, error_vars, effect)

    def null_deviance(self) -> float:
        return self.n_effective * math.log(self.likelihood.null_loss())

    def least_squares(self) -> WorkingResponse:
        """The first working response: y itself."""
        weights = self.n_rows * self.weights if self.has_copies else self.Z.unit_weights
        return WorkingResponse(self.y, weights, self.weights, 1.0, 1.0, False)

    def fit_link_in_sample(self, index: Floats) -> LinkFit:
        """To an index that comes with no leverages."""
        return self.likelihood.fit_link(self.held_out(index, self.weights, np.zeros(len(index))))


def observe(
    response: Response, weights: Floats, copies: Floats | None, folds: Folds | None
) -> Observations:
    if copies is None:
        copies = np.ones(len(weights))
    low, high = response.bounds
    return Observations(
        y=response.values,
        weights=weights,
        validation_weights=weights if folds is None else folds.test.sum(axis=0),
        copies=copies,
        n_rows=float(copies.sum()),
        n_effective=effective_rows(weights, copies, response.values),
        low=low,
        high=high,
    )
