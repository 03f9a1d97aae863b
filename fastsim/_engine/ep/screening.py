"""The columns outside the working set: a pass gives each a z, and the best become candidates.

It does for us what the check of optimality does in glmnet (Friedman and others, 2010). The
columns that stay outside are known only by the histogram of their |z|.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.ranking import largest
from ..._support.types import Floats, Ints
from ...kernels.ep.cavity import BIN_WIDTH, N_BINS, bin_z
from ...kernels.records import Cavity, Posterior, Sites
from ..problem import Problem
from ..records import ColumnCavities, EPState, WorkingSet
from ..solvers.columns import FIRST_SET_SIZE

_N_CANDIDATES = 32  # A pass names so many columns, and as many again as the working set has.
_MAX_SET_SIZE = 2048  # A solve on so many takes a quarter of a second.
_BINS = BIN_WIDTH * np.arange(N_BINS)
_NO_FEATURES = np.arange(0)


class _Candidates(NamedTuple):
    features: Ints
    z: Floats
    histogram: Floats  # Of the columns that are neither these nor in the working set.


def max_set_size(problem: Problem) -> int:
    """Twice the rows, or twice the largest group: a group joins whole, and may have a rival."""
    largest_group = 0 if problem.constraints is None else int(problem.constraints.group_sizes.max())
    return max(min(_MAX_SET_SIZE, 2 * problem.n_rows), 2 * largest_group)


def first_candidates(problem: Problem, ranking: Floats | None) -> ColumnCavities:
    """The columns in which a ``ranking`` is largest: by default, their covariance with y."""
    z = problem.marginal_z
    count = min(FIRST_SET_SIZE, max(problem.n_rows // 2, 2))
    if ranking is not None:  # At the size of z, by which groups are ranked.
        ranking = ranking * (np.abs(z).max() / (np.abs(ranking).max() or 1))
    found = _choose(problem, z, z if ranking is None else ranking, _NO_FEATURES, count)
    sites = Sites(np.zeros(len(found.features)), 0.0)
    nothing = np.zeros(0)
    precision = problem.likelihood.observations.n_effective
    cavity = _extended(Cavity(nothing, nothing, nothing, 1.0, 1.0), 0, found, precision)
    return ColumnCavities(WorkingSet(found.features, sites, found.histogram), cavity, z)


def screen_features(
    problem: Problem, state: EPState, posterior: Posterior, cavity: Cavity
) -> ColumnCavities:
    """One pass: zⱼ ∝ Σ wᵢ eᵢ Zᵢⱼ. The candidates follow the working set, at the shared variance."""
    features, sites, _ = state.working_set
    weighted = cavity.z_per_sum * state.working.weights * posterior.residual
    z = problem.per_sd(state.solver.columns.Z.weighted_sums(weighted))
    if problem.clusters is not None:
        z /= np.sqrt(problem.clusters.design_effects(state.error_inflation))
    found = _choose(problem, z, z, features, _N_CANDIDATES + len(features))
    variances = np.concatenate((sites.variances, np.full(len(found.features), sites.shared_var)))
    extended = WorkingSet(
        np.concatenate((features, found.features)),
        Sites(variances, sites.shared_var),
        found.histogram,
    )
    return ColumnCavities(
        extended, _extended(cavity, len(features), found, cavity.precision[-1]), z
    )


def _extended(cavity: Cavity, size: int, found: _Candidates, precision: float) -> Cavity:
    """The first ``size`` cavities, then those of the candidates, and then those of the bins."""
    n_found = len(found.z)
    return Cavity(
        np.concatenate((cavity.z[:size], found.z, _BINS)),
        np.concatenate((cavity.precision[:size], np.full(n_found + N_BINS, precision))),
        np.concatenate((np.ones(size + n_found), found.histogram)),
        cavity.dispersion_ratio,
        cavity.z_per_sum,
    )


def _choose(problem: Problem, z: Floats, ranking: Floats, inside: Ints, count: int) -> _Candidates:
    """About ``count`` columns that rank best, of those that are not ``inside`` the working set."""
    constraints = problem.constraints
    if constraints is not None:
        ranking = constraints.priorities(ranking)
        count = int(count * math.sqrt(constraints.group_sizes.mean()))
    ranking = np.abs(ranking)
    ranking[inside] = 0
    outside_z = z.copy()
    outside_z[inside] = 0
    best = largest(ranking, count)
    best = best[(outside_z[best] != 0) & (ranking[best] > 0)]
    if constraints is not None:
        chosen = (constraints.whole_groups(best) | constraints.unpenalized) & (problem.Z.scale > 0)
        chosen[inside] = False
        (best,) = chosen.nonzero()
    best_z = outside_z[best]
    outside_z[best] = 0
    histogram = bin_z(outside_z)
    n_zeroed = len(z) - problem.n_varying + len(inside) + len(best)
    histogram[0] = max(histogram[0] - n_zeroed, 0)
    return _Candidates(best, best_z, histogram)
