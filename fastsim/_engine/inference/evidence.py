"""What the last solves said of every column, gathered for a model to keep."""

import numpy as np

from ...kernels.columns import sandwich_factors
from ...kernels.ep.cavity import interpolate_bins
from ..problem import Problem
from ..records import Iteration
from ..solvers.columns import CachedColumns
from .stats import ColumnStats
from .twins import share_with_twins


def column_stats(problem: Problem, iteration: Iteration) -> ColumnStats:
    state, posterior, cavities, tilted = iteration
    working_set, cavity, all_z = cavities
    columns = state.solver.columns
    features = working_set.features
    size = len(features)
    out = ColumnStats.zeros(columns.Z.shape[1])
    if all_z is not None:
        out.z[:] = all_z
        out.errors[:] = problem.per_sd(cavity.precision[-1:] ** -0.5)
        interpolate_bins(tilted.mean_ratio[size:], out.z, out.mean_ratio)
        interpolate_bins(tilted.prob_detectable[size:], out.z, out.inclusion)
    out.z[features] = cavity.z[:size]
    out.errors[features] = cavity.precision[:size] ** -0.5
    out.mean_ratio[features] = tilted.mean_ratio[:size]
    out.inclusion[features] = tilted.prob_detectable[:size]
    if isinstance(columns, CachedColumns):  # The noise may be larger where a column is.
        weights = state.working.weights
        variances = (weights * posterior.residual) ** 2 / posterior.one_minus_leverage
        variances /= problem.likelihood.observations.copies
        factors = sandwich_factors(columns.Zt, columns.cache_idx, weights, variances)
        out.z[columns.features] /= factors
        out.errors[columns.features] *= factors
    if problem.clusters is not None:
        effects = problem.clusters.design_effects(state.error_inflation)
        np.multiply(out.errors, np.sqrt(effects), out=out.errors)
    share_with_twins(problem, iteration, out)
    np.multiply(out.errors, columns.Z.scale, out=out.errors)
    np.multiply(out.inclusion, columns.Z.scale > 0, out=out.inclusion)
    return out
