"""Every row held out, from one solve."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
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

    We depart from them in two ways. With s the row's share of the weights, its error is
    e (1 - s) / ((1 - h) max(1 - s × search_df, ½)). The sites have seen the row, and took those
    degrees of freedom. And the intercept stays as it is: refitted, it would fall as the row's own
    response rises. ``fold_errors`` replace e (1 - s) / (1 - h) where they are given and not NaN.

    Holding a row out moves its index against its own y, by the share c of its error e that the fit
    had taken up. A link that resolved so small a shift would read y from it. So each row's index
    is given the error variance c e², which is what the fit's own uncertainty comes to. Then a bend
    can gain at most Σ w c e² from the shifts: the cost of the fit's degrees of freedom, once more.
    Where the fit nearly interpolates, the shifts are no longer fine detail, and smoothing would
    only flatten the link. So the variances are multiplied by (1 - mean h)⁴.
    """
    one_minus_leverage = posterior.one_minus_leverage
    n = len(one_minus_leverage)
    index = np.empty(n)
    link_weights = np.empty(n)
    error_vars = np.empty(n)
    mean_leverage = 0.0
    for i in range(n):
        weight = working.weights[i] / observations.n_rows
        share = weight / observations.copies[i]
        error = posterior.residual[i] * (1 - share) / one_minus_leverage[i]
        if len(fold_errors) and fold_errors[i] == fold_errors[i]:
            error = fold_errors[i]
        df_factor = max(1 - search_df * share, MIN_DF_FACTOR)
        error /= df_factor
        index[i] = working.response[i] - error
        link_weights[i] = working.robust_weights[i] * one_minus_leverage[i]
        error_vars[i] = (1 - one_minus_leverage[i] * df_factor) * error * error
        mean_leverage += weight * (1 - one_minus_leverage[i])
    left = (1 - mean_leverage) * (1 - mean_leverage)
    for i in range(n):
        error_vars[i] *= left * left
    return HeldOut(index, link_weights, error_vars, 1.0)
