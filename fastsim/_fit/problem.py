"""The problem that one fit solves: standardised X and y, with the user's constraints and groups."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._claims.clusters import Clusters
from .._claims.signal.assess import FirstLook
from .._data.columns import CachedColumns, Columns, select_columns
from .._data.folds import Folds
from .._data.standardized import Standardized
from .._support.lazy import lazy
from .._support.types import Floats, Ints, Mask
from ..kernels.rounding import MIN_SHARE
from ..kernels.settings import MIN_CARRIERS, TAIL_FENCE
from ..kernels.step import effective_rows
from .constraints import Constraints
from .likelihoods.base import Likelihood, Observations


@dataclass
class Problem:
    Z: Standardized
    cached: CachedColumns | None  # Every column, if X is small.
    look: FirstLook
    likelihood: Likelihood
    clusters: Clusters | None  # If a user has given groups of rows.
    folds: Folds | None  # The splits that a user asked for. None leaves out one row at a time.
    constraints: Constraints | None
    is_sparse: bool = False  # Whether nearly all of X is zero.
    is_linear: bool = False  # Whether a user has declared the link linear.
    column_sds: Floats | None = None  # Of the columns of Z, if they keep their relative scales.
    link_turns: bool = False  # Whether the start came from the second moment.

    def favours_own_scales(self) -> bool:
        """Whether effects are likelier to share one prior in X's units than in standardised units.

        In the first case a column's z² has the mean 1 + s v, for its variance v over the columns'
        mean, and in the second 1 + s. The z count as independent.
        """
        varying = self.Z.scale > 0
        if self.n_varying <= self.rows.n_rows:  # The prior then matters little.
            return False
        chi2, variances = self.marginal_z[varying] ** 2, self.Z.scale[varying] ** -2.0
        signal = max(float(chi2.mean()) - 1, 0.0)
        own, alike = 1 + signal * variances / variances.mean(), 1 + signal
        return bool(np.sum(chi2 / own + np.log(own)) < np.sum(chi2 / alike + np.log(alike)))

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
        return replace(self, Z=Z, cached=cached, column_sds=sds)

    def per_sd(self, values: Floats) -> Floats:
        """Sums over the columns of Z, as they would be if each had variance one."""
        return values if self.column_sds is None else values / self.column_sds

    def columns(self, features: Ints) -> Columns:
        return select_columns(self.Z, features, self.cached)

    @property
    def rows(self) -> Observations:
        return self.likelihood.rows

    @property
    def n_varying(self) -> int:
        """The number of columns that are not constant."""
        return self.look.table.n_varying

    @property
    def kept(self) -> Ints:
        """The unpenalised columns that vary."""
        return self.look.table.kept

    @property
    def groups(self) -> Ints | None:
        return None if self.clusters is None else self.clusters.groups

    @lazy
    def short_tailed(self) -> Standardized:
        """Z, rescaled so that a column with few nonzero rows does not get too wide a prior."""
        return self.Z if self.column_sds is not None else self._clipped

    @lazy
    def _clipped(self) -> Standardized:
        return self.look.table.Z.with_short_tails(TAIL_FENCE)

    def has_few_carriers(self, features: Ints) -> Mask:
        """Which columns owe their variance to a few rows.

        A 0/1 column with k ones keeps about the share k fence² / n of its variance when clipped.
        """
        kept = (self._clipped.scale[features] / self.look.table.Z.scale[features]) ** 2
        return kept * self.Z.shape[0] < MIN_CARRIERS * TAIL_FENCE**2 * (1 - kept)

    @lazy
    def has_signs(self) -> bool:
        return self.constraints is not None and bool(self.constraints.positive.any())

    @lazy
    def largest_group(self) -> int:
        """The size of the largest group of columns."""
        return 1 if self.constraints is None else int(self.constraints.group_sizes.max())

    @lazy
    def design_effects(self) -> Floats | None:
        """The factor by which groups of rows inflate the variance of each column's score."""
        if self.clusters is None:
            return None
        inflation = self.clusters.inflation(self.rows.weights * self.rows.y)
        return self.clusters.design_effects(inflation)

    @lazy
    def n_effective(self) -> float:
        """The effective sample size, given weights and groups. Deviances are scaled by it."""
        effects = self.design_effects
        return self.rows.n_effective / (1.0 if effects is None else float(effects.mean()))

    @lazy
    def marginal_z(self) -> Floats:
        """Each column's marginal z-score, adjusted for the unpenalised columns."""
        table, rows = self.look.table, self.rows
        scores = self.look.moment
        if table.has_kept:
            (scores,) = table.without_kept(scores[None], (rows.weights * rows.y)[None])
            scores *= table.inverse_sds
        z = scores * math.sqrt(rows.n_effective)
        return z if self.design_effects is None else z / np.sqrt(self.design_effects)

    @lazy
    def kept_leverage(self) -> Floats:
        """Each row's leverage on the unpenalised columns, beyond the intercept's."""
        share = self.rows.weights / self.rows.copies
        leverage = share * np.sum(self.look.table.rows.basis[1:] ** 2, axis=0)
        return np.minimum(leverage / np.maximum(1 - share, MIN_SHARE), 1 - MIN_SHARE)

    def deviance(self, loss: float) -> float:
        """A held-out loss on the scale of a likelihood. Predicting the mean gives about zero."""
        return self.n_effective * math.log(loss)

    def rows_worth(self, errors: Floats) -> float:
        """`n_effective` given these errors. It is larger if the weights act as their precisions."""
        rows = self.rows
        own = min(effective_rows(rows.weights, rows.copies, errors), rows.n_rows)
        return self.n_effective * max(own / rows.n_effective, 1)
