"""The sites of the next solve, and which columns have one of their own."""

import numpy as np

from ..._support.ranking import largest
from ...kernels.ep.cavity import bin_z
from ...kernels.ep.sites import match_moments, update_site_vars
from ...kernels.records import Sites, Tilted
from ..constraints import UNPENALIZED_VAR
from ..problem import Problem
from ..records import ColumnCavities, WorkingSet
from ..solvers.columns import max_cached
from .screening import max_set_size

# So many candidates join whatever their z, and one more for every few columns that stay. Tuned.
_N_ON_TRIAL = 16
_STAYERS_PER_TRIAL = 4
_MIN_MERIT = 0.05  # The deviance by which a column must move the fit, to stay. Tuned.
_MIN_SHARED_DF = 0.1  # Of all the other columns. With fewer, float32 would lose them.


def free_unpenalized(problem: Problem, working_set: WorkingSet) -> WorkingSet:
    if problem.constraints is None:
        return working_set
    unpenalized = problem.constraints.unpenalized[working_set.features]
    sites = working_set.sites
    variances = np.where(unpenalized, max(UNPENALIZED_VAR, sites.shared_var), sites.variances)
    means = sites.means * ~unpenalized if len(sites.means) else sites.means
    return working_set._replace(sites=Sites(variances, sites.shared_var, means))


def update_sites(
    problem: Problem, cavities: ColumnCavities, tilted: Tilted, n_solved: int
) -> WorkingSet:
    """See `update_site_vars`, or `match_moments` for sites with means.

    The variance that all but the first ``n_solved`` columns shared takes MacKay's (1992) step:
    it is multiplied by their mean z². Unlike the prior's, that holds however they are correlated.
    """
    features, sites, histogram = cavities.working_set
    cavity = cavities.cavity
    if len(sites.means):
        return free_unpenalized(
            problem, WorkingSet(features, match_moments(cavity, tilted), histogram)
        )
    variances = update_site_vars(sites.variances, cavity, tilted)
    shared_var = sites.shared_var
    if shared_var:
        multiplicity = cavity.multiplicity[n_solved:]
        count = max(multiplicity.sum(), 1)
        mean_chi2 = float(cavity.z[n_solved:] ** 2 @ multiplicity / count)
        shared_var *= cavity.dispersion_ratio * mean_chi2
        shared_var = float(max(shared_var, _MIN_SHARED_DF / (cavity.precision[-1] * count)))
        variances = np.maximum(variances, shared_var)
    return free_unpenalized(problem, WorkingSet(features, Sites(variances, shared_var), histogram))


def update_working_set(
    problem: Problem, working_set: WorkingSet, cavities: ColumnCavities, n_solved: int
) -> WorkingSet:
    """Keep the columns that move the fit, and try the best candidates, if there are any.

    A column's merit is the deviance between its fit under its own site and under the shared one.
    A candidate that is correlated with the working set has too small a z until it has joined.
    """
    features, sites, histogram = working_set
    if len(features) == n_solved:
        return working_set
    constraints = problem.constraints_on(features)
    chi2 = cavities.cavity.z[: len(features)] ** 2
    precision = cavities.cavity.precision[: len(features)]
    own_share = 1 / (1 + sites.shared_var * precision) - 1 / (1 + sites.variances * precision)
    merit = chi2 * own_share**2
    if constraints is not None:
        merit = constraints.group_maxima(np.where(constraints.unpenalized, np.inf, merit))
    keep = merit > _MIN_MERIT
    n_on_trial = _N_ON_TRIAL + int(np.count_nonzero(keep[:n_solved])) // _STAYERS_PER_TRIAL
    keep[n_solved + largest(chi2[n_solved:], n_on_trial)] = True
    if constraints is not None:
        keep = constraints.group_maxima(keep) > 0
    room = _room(problem, working_set)
    if np.count_nonzero(keep) > room:
        keep &= (merit > np.sort(merit)[-room - 1]) | (merit == np.inf)
    (kept,) = keep.nonzero()
    kept = kept[features[kept].argsort()]
    histogram = histogram + bin_z(np.sqrt(chi2[~keep]))
    return WorkingSet(features[kept], Sites(sites.variances[kept], sites.shared_var), histogram)


def _room(problem: Problem, working_set: WorkingSet) -> int:
    n = problem.n_rows
    if working_set.route == "rows":
        return min(n, max_cached(problem.Z.shape))
    return max_set_size(problem)
