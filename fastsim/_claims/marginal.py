"""Marginal tests and probabilities of the columns, for when the signal is too weak to fit."""

import math

import numpy as np
from scipy import special

from .._support.ranking import largest
from .._support.types import Floats, Ints
from .screening import MAX_NAMED
from .signal.assess import FirstLook
from .signal.table import Table
from .stats import Claims, ColumnStats, MeanSlope, Members


def marginal_claims(look: FirstLook, y: Floats, flat_slope: float) -> Claims:
    """The marginal tests and probabilities, in X's units, for a model that predicts the mean."""
    scale = look.table.Z.scale
    columns = marginal_stats(look, y, 1.0)
    columns.estimates[:] *= scale
    np.multiply(columns.errors, scale, out=columns.errors, where=scale > 0)
    return Claims(columns, Members.of_nothing(), MeanSlope(flat_slope, 0.0))


def marginal_stats(look: FirstLook, y: Floats, unit: float) -> ColumnStats:
    """Marginal statistics on Z, given the unpenalised columns, with y's deviation as ``unit``.

    Each score is normalised by its own terms, or as under equal noise if that is more.

    The probabilities are those of one effect or none, at even odds. Its z has the prior variance
    v = 2 log p, which is about what could have gone unseen, and so the Bayes factor
    exp(z² v / (2 + 2 v)) / √(1 + v) (Wakefield, 2009).
    """
    table, variances = look.table, look.signal.variances
    assert variances is not None
    scale, is_tested = table.Z.scale, table.left > 0
    (scores,) = table.without_kept(look.moment[None], (table.rows.weights * y)[None])
    prior_var = 2 * math.log(table.n_tested + 1)
    log_odds = np.where(is_tested, scores**2 / variances * prior_var / (2 + 2 * prior_var), -np.inf)
    peak = max(float(log_odds.max()), 0.0)
    odds = np.exp(log_odds - peak)
    of_none = max(table.n_tested, 1) * math.sqrt(1 + prior_var) * math.exp(-peak)
    per_score = unit * table.inverse_sds**2
    return ColumnStats(
        estimates=scores * per_score,
        errors=np.where(is_tested, np.sqrt(variances) * abs(per_score), np.inf),
        dfs=np.full(len(scale), np.inf),
        inclusion=odds / (of_none + odds.sum()),
        sds=1 / np.where(scale, scale, np.inf),
        link_errors=np.zeros(len(scale)),
    )


def beside_kept(table: Table) -> Ints:
    """The unpenalised columns, and possible confounders: those clearly correlated with them."""
    shared = (table.Z.scale > 0) - table.left
    chance = special.chdtri(len(table.loadings), 1 / table.n_varying) / table.n_rows
    suspects = largest(shared, MAX_NAMED + len(table.kept))
    return np.union1d(table.kept, suspects[shared[suspects] > chance])
