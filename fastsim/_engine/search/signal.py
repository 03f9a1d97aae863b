"""Whether y depends on X at all, at a level of about 5%."""

import numpy as np
from scipy import special

from ..problem import Problem
from ..records import Run

_SPARSE_LEVEL = 0.025  # Half of the level. The next test has the other half.
_DENSE_DEVIANCE = 3.84  # Level 2.5%: under noise, ridge's is zero or χ² with one degree of freedom.
_HELD_OUT_DEVIANCE = 10.0  # Noise gained so much in under 1% of fits, on 50 to 1,000 rows.


def shows_signal(problem: Problem, runs: list[Run]) -> bool:
    """By the best column, by ridge regression's likelihood, or by a clear gain on held-out rows."""
    df = max(problem.n_effective - 2, 1)
    square = min(float(np.abs(problem.moment).max()) ** 2, 1.0)
    chance = special.betainc(df / 2, 0.5, 1 - square)  # Of so high a correlation.
    if chance * problem.n_varying < _SPARSE_LEVEL:
        return True
    rows_are_independent = not problem.likelihood.observations.feature_icc
    if rows_are_independent and max(run.ridge_lr for run in runs) > _DENSE_DEVIANCE:
        return True
    best = min(
        iterate.deviance(problem) + 2 * iterate.selection_penalty
        for run in runs
        for iterate in run.iterates
    )
    return problem.null_deviance() - best > _HELD_OUT_DEVIANCE
