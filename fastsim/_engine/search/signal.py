"""Whether y depends on X at all."""

import math

import numpy as np
from scipy import special

from ..._support.ranking import largest
from ..problem import Problem
from ..records import Run

LEVEL = 0.05  # The usual one, for every test that steers a fit.
_N_STRONGEST = 32  # Columns. Leaving the others out only makes Simes's test more cautious.
_HELD_OUT_DEVIANCE = 10.0  # Noise gained so much in under 1% of fits, on 50 to 1,000 rows.


def shows_signal(problem: Problem, runs: list[Run]) -> bool:
    """By a clear gain on held-out rows, or by the tests for a sparse and for a diffuse signal.

    Their p-values are combined by Cauchy's rule (Liu and Xie, 2020), which holds its level whether
    they are independent, as on wide X, or the same test, as on one column.
    """
    best = min(
        iterate.deviance(problem) + 2 * iterate.selection_penalty
        for run in runs
        for iterate in run.iterates
    )
    if problem.null_deviance() - best > _HELD_OUT_DEVIANCE:
        return True
    p_values = [_sparse_p_value(problem)]
    ridge_lr = max(run.ridge_lr for run in runs)
    if problem.clusters is None:  # Its likelihood is that of independent rows.
        p_values.append(_diffuse_p_value(ridge_lr))
    cauchy = np.mean([1 / math.tan(math.pi * min(max(p, 1e-300), 0.5)) for p in p_values])
    return bool(cauchy > 1 / math.tan(math.pi * LEVEL))


def _sparse_p_value(problem: Problem) -> float:
    """Simes's (1986) min p₍ₖ₎ p / k, over the t tests of the columns' correlations with y."""
    chi2 = problem.marginal_z**2
    strongest = largest(chi2, _N_STRONGEST)
    strongest = strongest[chi2[strongest] > 0]
    squares = np.minimum(problem.moment[strongest] ** 2, 1.0)
    df = np.maximum(chi2[strongest] / squares - 2, 1)
    p_values = np.sort(special.betainc(df / 2, 0.5, 1 - squares))
    return float(np.min(p_values * problem.n_varying / np.arange(1, len(df) + 1), initial=1.0))


def _diffuse_p_value(ridge_lr: float) -> float:
    """Under noise, ridge's likelihood ratio is zero or χ² with one degree of freedom, as often."""
    return float(special.ndtr(-math.sqrt(max(ridge_lr, 0.0))))
