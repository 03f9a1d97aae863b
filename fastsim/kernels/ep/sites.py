"""The update of the sites, and what learning them costs."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..records import Cavity, SelectionCost, Sites, Tilted

DAMPING = 0.5  # The share of the way that a site moves in one iteration. Tuned.
MIN_MEAN_RATIO = 1e-3  # Under a narrower site, float32 would lose the digits of a column's z.
_MAX_MEAN_RATIO = 1 - 1e-15  # Its odds are still finite.


@kernel("contract")
def update_site_vars(site_vars: Floats, cavity: Cavity, tilted: Tilted) -> Floats:
    """Move each site part of the way to the one under which the solve gives the tilted mean.

    A site N(0, d) keeps the share d q / (1 + d q) of r. So for s = E[β] / r, the goal is
    d q = s / (1 - s). Minka (2001) matches the tilted variance too, by a site with a mean of its
    own. Our sites have no mean, and match the tilted mean alone.

    On the way up d is damped, so a strong effect is freed at once. On the way down the share is,
    so an idle effect is soon shed, and two copies do not take turns.
    """
    out = np.empty(len(site_vars))
    for j in range(len(site_vars)):
        share = min(max(tilted.mean_ratio[j], MIN_MEAN_RATIO), _MAX_MEAN_RATIO)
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
