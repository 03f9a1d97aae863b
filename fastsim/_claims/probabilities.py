"""Posterior inclusion probabilities and credible sets, from one spike-and-slab posterior."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Mask
from ..kernels.inference.forward import ALIASED, NormalEquations
from .background import beside_background, explained_by_all, whitened
from .candidates import Candidates
from .chains import Sample, sample
from .controls import invert
from .sets import find_members
from .signal.assess import LEVEL
from .stats import ColumnStats, Stored

_MIN_DF = 0.75  # The factor on a variance is then over a million.
_MAX_INFLATION = 1e6  # At this variance inflation, no column has any evidence left.
_LEAST_DF = 2.0  # Of the noise. With fewer, it has no mean precision.
_Z_GRID = np.linspace(0, 40, 161)  # A log Bayes factor is nearly linear in z² between these.


class _Moments(NamedTuple):
    products: Floats  # Of the candidates, the intercept and the response.
    df: float
    is_allowed: Mask


def with_probabilities(stored: Stored, candidates: Candidates) -> Stored:
    """The stored statistics, with inclusion probabilities and credible sets' members added."""
    columns = ColumnStats(*np.array(stored["columns"]))
    features, n_columns = candidates.features, candidates.n_columns
    gram = _given_forced(candidates.plain_gram, candidates)
    products, df, is_allowed = _moments(candidates, gram)
    z = columns.estimates / columns.errors
    if candidates.learns_background:
        is_outside = columns.sds > 0
        is_outside[features] = False
        products = beside_background(products, df, n_columns, z[is_outside] ** 2)
    positive = np.zeros(len(is_allowed), bool)
    if candidates.positive is not None:
        positive[:-1] = candidates.positive[features]
    found = sample(products, df, is_allowed, positive, n_columns)
    n_active = min(float(found.inclusion.sum()), n_columns - 1)
    log_odds = math.log((n_active + 1) / (n_columns - n_active))

    if candidates.was_searched and len(features) < n_columns:
        columns.inclusion[:] = _by_itself(z, found, df, log_odds, candidates.positive)
    columns.inclusion[features] = found.inclusion[:-1]
    members = find_members(found, gram, candidates.unseen_correlations)
    places = members.features.astype(np.intp)
    members = members._replace(
        features=features[places].astype(np.float64),
        sizes=members.sizes * candidates.scale[places],
        errors=members.errors * candidates.scale[places],
    )

    kept = features[candidates.forced[1:]]
    errors = columns.errors[kept] * np.sqrt(widening(columns.dfs[kept], n_columns))
    columns.inclusion[kept] = _by_itself(
        columns.estimates[kept] / errors, found, df, log_odds, None
    )
    numbers = members.effects.max(initial=-1) + 1 + np.arange(len(kept))
    own = np.array((numbers, kept, columns.inclusion[kept], columns.estimates[kept], errors))
    listed = np.hstack((members, own[:, np.isfinite(errors)]))
    return stored | {"columns": np.array(columns), "members": listed, "gap": np.array([found.gap])}


def widening(dfs: Floats, n_columns: int) -> Floats:
    """The factor on a variance that gives the normal law Student's tail at Bonferroni's level.

    It rests on z² ≈ (ν - ½) log(1 + t² / ν) (Wallace, 1959).
    """
    chi2 = float(special.ndtri(LEVEL / 2 / n_columns)) ** 2
    dfs = np.clip(dfs, _MIN_DF, _MAX_INFLATION)
    return np.expm1(chi2 / (dfs - 1 / 2)) * dfs / chi2


def _moments(candidates: Candidates, gram: Floats) -> _Moments:
    """The moments, adjusted so that the noise is equal and independent, as the sampler assumes.

    The likelihood is raised to the power 1 / κ, where κ is the factor by which a usual column's
    robust variance exceeds the plain one (Royall and Tsou, 2003). A column whose factor is larger
    gets a random effect that counts as noise. That also widens the errors of columns correlated
    with it, so none can replace it by seeming more precise.
    """
    equations = candidates.equations
    products = _bordered(equations)
    if candidates.is_partial:
        # The total divides the residuals by the diagonal W, which exceeds Cox's information. It is
        # thus too small, and as many columns as rows could explain more than all of it.
        products[-1, -1] = max(equations.total, explained_by_all(products))
    products = _given_forced(products, candidates)
    squares = gram.diagonal()
    is_allowed = squares > ALIASED * candidates.plain_gram.diagonal()
    is_allowed[candidates.forced] = False  # If they are aliased, the ridge leaves some.
    others = nonzeros(~is_allowed)
    products[others] = products[:, others] = 0

    places = nonzeros(is_allowed[candidates.tested])
    tested = candidates.tested[places]
    inflations = _inflations(candidates, places, squares[tested])
    _sharpen(products, tested, candidates.estimates[places], squares[tested] * (1 / inflations - 1))
    usual = max(float(np.median(inflations)), 1.0) if len(tested) else 1.0
    excess = np.zeros(len(squares))
    excess[tested] = np.maximum(inflations / usual - 1, 0)
    products = whitened(products, _noise_effects(products, excess))
    df = equations.n_rows - len(candidates.forced)
    tempering = candidates.dispersion * usual
    products, df = products / tempering, max(df / tempering, _LEAST_DF)
    return _Moments(products, df, is_allowed)


def _inflations(candidates: Candidates, places: Ints, squares: Floats) -> Floats:
    """The variance inflation of each marginal slope: its own robust one, or its test's if less.

    Under a steep link a marginal slope can rest on a few rows, which the test's controls explain.
    """
    spread, n_columns = candidates.spread, candidates.n_columns
    alone = spread.inflations[places] * widening(spread.inflation_dfs[places], n_columns)
    of_test = spread.variances[places] * widening(spread.dfs[places], n_columns)
    return np.minimum(np.minimum(alone, of_test * squares / spread.noise_var), _MAX_INFLATION)


def _sharpen(products: Floats, columns: Ints, estimates: Floats, lacking: Floats) -> None:
    """Where a score test is more precise than the moments, add a pseudo-observation."""
    lacking = np.maximum(lacking, 0)
    products[columns, columns] += lacking
    products[columns, -1] = products[-1, columns] = products[-1, columns] + lacking * estimates
    products[-1, -1] += lacking @ estimates**2


def _bordered(equations: NormalEquations) -> Floats:
    size = len(equations.gram)
    products = np.empty((size + 1, size + 1))
    products[:-1, :-1] = equations.gram
    products[-1, :-1] = products[:-1, -1] = equations.scores
    products[-1, -1] = equations.total
    return products


def _given_forced(products: Floats, candidates: Candidates) -> Floats:
    rows = products.take(candidates.forced, axis=0)
    return products - rows.T @ (invert(rows.take(candidates.forced, axis=1)) @ rows)


def _noise_effects(products: Floats, excess: Floats) -> Floats:
    """Variances λ that add about the share ``excess`` to the variance of each column's score.

    They add Σₖ r²ⱼₖ Gₖₖ λₖ, so correlated columns share the variance that they need.
    """
    some = nonzeros(excess)
    gram = products[np.ix_(some, some)]
    squares = gram.diagonal()
    shared = gram**2 @ (excess[some] / squares) / squares
    variances = np.zeros(len(excess))
    variances[some] = excess[some] ** 2 / shared / squares
    return variances


def _by_itself(
    z: Floats, found: Sample, df: float, log_odds: float, positive: Mask | None
) -> Floats:
    """The inclusion probability of columns outside the sampler, from their z-scores alone."""
    signals = df * found.slabs[:, None]
    each = (_Z_GRID**2 * signals / (1 + signals) - np.log1p(signals)) / 2
    peaks = each.max(axis=0)
    log_factors = peaks + np.log(np.exp(each - peaks).mean(axis=0))
    odds = log_odds + np.interp(z * z, _Z_GRID**2, log_factors)
    if positive is not None:
        odds += np.where(positive, np.where(z > 0, math.log(2), -np.inf), 0)
    return special.expit(odds) * (z != 0)
