"""The rule that ends a run."""

import numpy as np

from .._jit import kernel
from ..records import MIN_LOSS, Progress, StoppingRule

PENALTY_SHARE = 0.3  # Of the selection penalty, in the deviance within a run. Tuned.
PENALTY_JITTER = 0.05  # Of it too, by which a changing working set jolts the deviance. Tuned.
GRACE = 4.0  # After so many iterations, the gain that is asked grows with their number. Tuned.
_NEGLIGIBLE = 1.0  # A deviance: half the cost of one parameter.

START = Progress(0, 0, np.inf, 0, False, False, False)


@kernel()
def track_progress(
    before: Progress, rule: StoppingRule, loss: float, selection_penalty: float, screened: bool
) -> Progress:
    """Take in one more iterate, whose deviance is n log(loss) + `PENALTY_SHARE` × penalty.

    A run has converged once that has not gained for ``patience`` iterations, if the other columns
    have been ``screened`` in that time; or if the fit is exact.
    """
    n_iterates = before.n_iterates + 1
    deviance = rule.n_rows * np.log(loss) + PENALTY_SHARE * selection_penalty
    asked = max(rule.min_gain * rule.n_rows, max(PENALTY_JITTER * selection_penalty, _NEGLIGIBLE))
    asked *= max(n_iterates / GRACE, 1.0)
    n_stalls = 0 if deviance < before.best_deviance - asked else before.n_stalls + 1
    out_of_patience = n_stalls >= rule.patience

    # The first step may be a slow one, so it shows nothing by standing still.
    stands_still = n_iterates > 2 and abs(deviance - before.best_deviance) < _NEGLIGIBLE
    stationary = stands_still and rule.has_all_columns and not out_of_patience
    converged = stationary or (out_of_patience and screened) or loss <= MIN_LOSS
    is_best = n_iterates == 1 or deviance < before.best_deviance
    return Progress(
        n_iterates=n_iterates,
        best=before.n_iterates if is_best else before.best,
        best_deviance=deviance if is_best else before.best_deviance,
        n_stalls=n_stalls,
        stationary=stationary,
        converged=converged,
        ended=converged or n_iterates >= rule.max_iterations,
    )
