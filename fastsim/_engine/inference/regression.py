"""The regression that every claim is about: y's mean, made linear at the fitted link."""

import math
from typing import NamedTuple

import numpy as np

from ..._data.standardized import Standardized
from ..._support.ranking import nonzeros
from ..._support.types import Floats, Ints, Mask
from ...kernels.records import MIN_NOISE
from ..clusters import Clusters, blocks_in_order
from ..finish import Fit
from ..likelihoods.base import Linearized
from ..problem import Problem
from ..solvers.columns import CachedColumns


class Regression(NamedTuple):
    Z: Standardized  # Every column has variance one, or zero.
    cached: CachedColumns | None
    mean: Linearized
    coefs: Floats  # The fit's, on Z and in the units of the response.
    errors: Floats  # The fit's, held out.
    total: float  # Σ w response²
    noise_var: float  # Σ w e² / n, of those errors,
    sandwich_var: float  # and Σ w² e² / n: what they give the score of an idle column.
    copies: Floats
    n_rows: int
    n_varying: int
    clusters: Clusters | None
    unpenalized: Ints
    positive: Mask | None

    @classmethod
    def of(cls, problem: Problem, fit: Fit, controls_all: bool) -> "Regression":
        Z, cached = problem.Z, problem.cached
        if problem.column_sds is not None:
            Z, cached = Z.rescaled(problem.per_sd(Z.scale)), None
        constraints = problem.constraints
        unpenalized = problem.unpenalized
        index, link, length = fit.index_fit
        coefs = fit.coef * length / np.where(Z.scale, Z.scale, np.inf)
        sought_sd = 0.0
        if not controls_all:
            sought = index - Z.product(coefs[None, unpenalized], unpenalized)[0]
            sought_sd = math.sqrt(problem.weights @ (sought - problem.weights @ sought) ** 2)
        mean = problem.likelihood.linearize(index, link, problem.least_squares(), sought_sd)
        errors = mean.response - mean.per_index * index
        errors -= mean.weights @ errors / problem.n_rows
        copies = problem.likelihood.observations.copies
        terms = mean.weights * errors
        clusters = problem.clusters
        if clusters is None and problem.folds is not None:
            # Not by the held-out errors, in which each fold has an offset of its own.
            support = nonzeros(coefs)
            residual = mean.response - mean.per_index * Z.product(coefs[None, support], support)[0]
            residual -= mean.weights @ residual / problem.n_rows
            blocks = blocks_in_order(problem.folds, mean.weights * residual)
            clusters = None if blocks is None else Clusters.of(Z, blocks, copies)
        return cls(
            Z=Z,
            cached=cached,
            mean=mean,
            coefs=mean.per_index * coefs,
            errors=errors,
            total=float(mean.weights * mean.response @ mean.response),
            noise_var=max(float(terms @ errors) / problem.n_rows, MIN_NOISE),
            sandwich_var=max(float(terms @ (terms / copies)) / problem.n_rows, MIN_NOISE),
            copies=copies,
            n_rows=problem.n_rows,
            n_varying=problem.n_varying,
            clusters=clusters,
            unpenalized=unpenalized,
            positive=constraints.positive if constraints and constraints.signs_are_true else None,
        )

    @property
    def chance_chi2(self) -> float:
        """About the largest that an idle column reaches (Donoho and Johnstone, 1994)."""
        return 2 * math.log(self.n_varying + 1)

    def design_effects(self, features: Ints | slice) -> Floats | float:
        if self.clusters is None:
            return 1.0
        inflation = self.clusters.inflation(self.mean.weights * self.errors)
        return self.clusters.design_effects(inflation, features)

    def merged_groups(self, count: int) -> Ints:
        """At most so many. Unions of independent groups are independent (Kott, 2001)."""
        assert self.clusters is not None
        _, numbers = np.unique(self.clusters.groups, return_inverse=True)
        return numbers * min(count, numbers.max() + 1) // (numbers.max() + 1)
