"""The update of the sites, and what learning them costs."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..records import Cavity, SelectionCost, Sites, Tilted

DAMPING = 0.5  # The share of the way that a site moves in one iteration. Tuned.
MIN_MEAN_RATIO = 1e-3  # Under a narrower site, float32 would lose the digits of a column's z.
MAX_MEAN_RATIO = 1 - 1e-15  # Its odds are still finite.
# A tilted law can be wider than its cavity, and no site gives that. From 0.9 to 0.99 all serve.
MAX_VARIANCE_RATIO = 0.95
_N_SHIFTS = 3  # Newton's steps on a sum that is nearly linear.


@kernel("reassoc", "contract")
def match_moments(cavity: Cavity, tilted: Tilted) -> Sites:
    """The sites under which the solve gives the tilted mean and variance (Minka, 2001).

    With f = Var[β] q they have d q = f / (1 - f) and m = (E[β] - f r) / (1 - f). Then m has the
    slope zero in r, so the sites take no degrees of freedom that the solve does not count.

    But f must stay under one. What some columns lose by that is spread over the others, so the
    slopes are still zero in the mean, as in vector approximate message passing (Rangan, Schniter
    and Fletcher, 2019).
    """
    size = len(cavity.z)
    shares = np.empty(size)
    shift = 0.0
    for _ in range(_N_SHIFTS + 1):
        unmatched = n_free = 0.0
        for j in range(size):
            wanted = tilted.variance_ratio[j]
            shares[j] = min(max(wanted + shift, MIN_MEAN_RATIO), MAX_VARIANCE_RATIO)
            unmatched += wanted - shares[j]
            n_free += shares[j] < MAX_VARIANCE_RATIO
        shift += unmatched / max(n_free, 1.0)
    variances = np.empty(size)
    means = np.empty(size)
    for j in range(size):
        estimate = cavity.z[j] / np.sqrt(cavity.precision[j])
        variances[j] = shares[j] / ((1 - shares[j]) * cavity.precision[j])
        means[j] = (tilted.mean_ratio[j] - shares[j]) * estimate / (1 - shares[j])
    return Sites(variances, 0.0, means)


@kernel("contract")
def update_site_vars(site_vars: Floats, cavity: Cavity, tilted: Tilted) -> Floats:
    """Move each site part of the way to the one under which the solve gives the tilted mean.

    A site N(0, d) keeps the share d q / (1 + d q) of r. So for s = E[β] / r, the goal is
    d q = s / (1 - s). Minka (2001) matches the tilted variance too, by a site with a mean of its
    own. These sites have none, and match the tilted mean alone.

    On the way up d is damped, so a strong effect is freed at once. On the way down the share is,
    so an idle effect is soon shed, and two copies do not take turns.
    """
    out = np.empty(len(site_vars))
    for j in range(len(site_vars)):
        share = min(max(tilted.mean_ratio[j], MIN_MEAN_RATIO), MAX_MEAN_RATIO)
        now = site_vars[j] * cavity.precision[j]
        goal = share / (1 - share)
        up = now + DAMPING * (goal - now)
        down = 1 / ((1 - DAMPING) / (1 + now) + DAMPING * (1 - share)) - 1
        out[j] = (up if goal > now else down) / cavity.precision[j]
    return out


@kernel("reassoc", "contract")
def selection_cost(sites: Sites, cavity: Cavity, tilted: Tilted) -> SelectionCost:
    """The effective number of selected columns, and the degrees of freedom that choosing took.

    Let a be the share of r that a column keeps, beyond what the shared variance would. The number
    is Σ a. Degrees of freedom are the covariance of the fit with the noise (Efron, 2004). By its
    tilted law a column fits a z² (1 - s) of noise, and the solve has counted a of that.
    """
    n_selected = search_df = 0.0
    for j in range(len(sites.variances)):
        precision = cavity.precision[j]
        share = 1 / (1 + sites.shared_var * precision) - 1 / (1 + sites.variances[j] * precision)
        n_selected += share
        search_df += share * (cavity.z[j] * cavity.z[j] * (1 - tilted.mean_ratio[j]) - 1)
    return SelectionCost(max(n_selected, 0.0), max(search_df, 0.0))
