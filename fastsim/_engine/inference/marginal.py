"""The claims of a response that was not worth a fit: each column's, alone."""

import math

import numpy as np

from ..problem import Problem
from .stats import Claims, ColumnStats, MeanSlope, Members


def marginal_claims(problem: Problem) -> Claims:
    """Each score is normalised by its own terms, or as under equal noise if that is more.

    The probabilities are those of one effect or none, at even odds. Its z has the prior variance
    v = 2 log p, which is about what could have gone unseen, and so the Bayes factor
    exp(z² v / (2 + 2 v)) / √(1 + v) (Wakefield, 2009).
    """
    scale, variances = problem.table.Z.scale, problem.signal.variances
    assert variances is not None
    varying = scale > 0
    prior_var = 2 * math.log(problem.n_varying + 1)
    odds = np.exp(problem.moment**2 / variances * (prior_var / (2 + 2 * prior_var)))
    odds *= varying / (problem.n_varying * math.sqrt(1 + prior_var))
    columns = ColumnStats(
        estimates=problem.moment * scale,
        errors=np.where(varying, np.sqrt(variances) * scale, np.inf),
        dfs=np.full(len(scale), np.inf),
        inclusion=odds / (1 + odds.sum()),
        sds=1 / np.where(varying, scale, np.inf),
        link_errors=np.zeros(len(scale)),
    )
    return Claims(columns, Members.of_nothing(), MeanSlope(problem.likelihood.flat_slope, 0.0))
