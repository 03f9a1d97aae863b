"""Every row held out, from one solve."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..noise import estimate_noise
from ..records import MIN_DF_FACTOR, HeldOut, Observations, Posterior, WorkingResponse


@kernel("reassoc", "contract")
def leave_one_out(
    observations: Observations,
    working: WorkingResponse,
    posterior: Posterior,
    search_df: float,
    fold_errors: Floats,
) -> HeldOut:
    """Each row's index in a fit without it: its response less e / (1 - h) (Rad and Maleki, 2020).

    We depart from them in two ways. The sites have seen the row, so its error grows by the row's
    share of the ``search_df`` that they took. And the intercept stays as it is: refitted, it would
    fall as the row's own response rises, and a link could read the response from that.

    ``fold_errors`` replace those of leave-one-out where they are not NaN. They may be empty.
    """
    one_minus_leverage = posterior.one_minus_leverage
    n = len(one_minus_leverage)
    if len(observations.groups):
        noise = estimate_noise(
            observations, working.weights, posterior.residual, one_minus_leverage
        )
        search_df *= noise.design_effect
    index = np.empty(n)
    link_weights = np.empty(n)
    mean_leverage = mean_square = 0.0
    for i in range(n):
        share = working.weights[i] / n
        error = posterior.residual[i] * (1 - share) / one_minus_leverage[i]
        if len(fold_errors) and fold_errors[i] == fold_errors[i]:
            error = fold_errors[i]
        error /= max(1 - search_df * share, MIN_DF_FACTOR)
        index[i] = working.response[i] - error
        link_weights[i] = working.robust_weights[i] * one_minus_leverage[i]
        mean_leverage += share * (1 - one_minus_leverage[i])
        mean_square += (share * error) * (share * error) * n
    # Rows with one x have held-out indexes that fall as their own y rises. That pattern is √h
    # times as fine as the index is uncertain, so a link must not follow such detail. Where the fit
    # nearly interpolates, rows share no index, and smoothing would only flatten the link.
    left = (1 - mean_leverage) * (1 - mean_leverage)
    return HeldOut(index, link_weights, mean_leverage * left * left * mean_square)
