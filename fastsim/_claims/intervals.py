"""P-values, intervals and selections, from the statistics that a model keeps."""

import math

import numpy as np
from scipy import special

from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Mask
from .stats import Claims, ColumnStats, Members, Ranked


def z_scores(columns: ColumnStats) -> Floats:
    return columns.estimates / columns.errors


def p_values(columns: ColumnStats) -> Floats:
    sizes = np.abs(z_scores(columns))
    out = special.erfc(sizes / math.sqrt(2))
    is_t = np.isfinite(columns.dfs)
    out[is_t] = 2 * special.stdtr(columns.dfs[is_t], -sizes[is_t])
    return out


def _half_widths(columns: ColumnStats, level: float) -> Floats:
    quantiles = np.full(len(columns.dfs), -special.ndtri((1 - level) / 2))
    is_t = np.isfinite(columns.dfs)
    quantiles[is_t] = -special.stdtrit(columns.dfs[is_t], (1 - level) / 2)
    return quantiles * columns.errors


def effect_intervals(claims: Claims, level: float) -> Floats:
    """Intervals for each estimate times the link's mean slope. Their errors add in quadrature."""
    estimates, slope = claims.columns.estimates, claims.slope
    of_slope = special.ndtri((1 + level) / 2) * slope.error * estimates
    of_estimate = _half_widths(claims.columns, level) * (abs(slope.value) or 1)
    return (slope.value * estimates)[:, None] + np.outer(np.hypot(of_estimate, of_slope), [-1, 1])


def direction_intervals(claims: Claims, level: float) -> Floats:
    """Intervals for the entries b / √(b² + R²) of the unit direction. R is the norm of the others.

    The ends are those of Fieller's (1954) interval for b / R, with a margin for R that differs on
    its two sides (Zou and Donner, 2008). So zero is outside exactly when the test of b says so.
    """
    columns = claims.columns
    out = np.tile([-1.0, 1.0], (len(columns.errors), 1))
    known = np.isfinite(columns.errors)
    if not known.any():
        return out
    unit = float(np.median(columns.errors[known]))  # So that no square overflows.
    quantile = float(special.ndtri((1 + level) / 2))
    least, likeliest, error = (each[known] for each in _other_norms(claims, unit))
    most = np.sqrt((likeliest + quantile * error) ** 2 + _hidden_square(columns, known, quantile))
    estimates = columns.estimates[known] / unit
    half_widths = _half_widths(columns, level)[known] / unit
    # A bend that raises b lowers R, so it moves their ratio on both counts.
    sizes = np.abs(estimates) + half_widths
    by_link = (
        quantile
        * columns.link_errors[known]
        / unit
        * (likeliest / sizes + sizes / np.maximum(most, 1))
    )
    below, above = np.hypot(quantile * error, by_link), np.hypot(most - likeliest, by_link)
    for side, sign in enumerate((-1, 1)):
        toward = sign * estimates
        outer = _outer_end(toward, half_widths, least, below)
        inner = _inner_end(-toward, half_widths, likeliest, above)
        out[known, side] = sign * np.where(toward + half_widths >= 0, outer, -inner)
    return out


def _outer_end(estimates: Floats, half_widths: Floats, norms: Floats, margins: Floats) -> Floats:
    squares = (norms * half_widths) ** 2 + margins**2 * (estimates**2 - half_widths**2)
    angles = np.arctan2(estimates * norms + np.sqrt(np.abs(squares)), norms**2 - margins**2)
    return np.where(norms > margins, np.sin(angles), 1.0)


def _inner_end(estimates: Floats, half_widths: Floats, norms: Floats, margins: Floats) -> Floats:
    excess = estimates**2 - half_widths**2
    squares = (norms * half_widths) ** 2 + margins**2 * excess
    return np.sin(np.arctan2(excess, estimates * norms + np.sqrt(np.abs(squares))))


def _other_norms(claims: Claims, unit: float) -> tuple[Floats, Floats, Floats]:
    """For each column, the norm of the probable effects that cannot lie on it, that of those that
    are expected not to, and a standard error for both.

    A null column in small units has a huge estimate, so improbable effects are left out of these.
    """
    members = claims.members
    p = len(claims.columns.errors)
    effects, features = members.effects.astype(np.intp), members.features.astype(np.intp)
    masses = np.bincount(effects, members.probabilities)[effects]
    shares = members.probabilities / masses * (masses > 1 / 2)
    parts = shares * (members.sizes / unit) ** 2
    squares = np.bincount(effects, parts)[effects]
    variances = parts * (members.errors / unit) ** 2
    least = np.maximum(parts.sum() - np.bincount(features, squares, p), 0)
    likeliest = np.maximum(parts.sum() - np.bincount(features, parts, p), 0)
    variance = np.maximum(variances.sum() - np.bincount(features, variances, p), 0)
    return np.sqrt(least), np.sqrt(likeliest), np.sqrt(variance / np.maximum(likeliest, 1))


def _hidden_square(columns: ColumnStats, known: Mask, quantile: float) -> float:
    """An upper bound for the squared norm of the effects too weak to find, in typical errors.

    Their columns' Σ z² is a noncentral χ², with the mean p + λ and the variance 2 p + 4 λ.
    """
    idle = 1 - columns.inclusion[known]
    excess = max(float(idle @ (z_scores(columns)[known] ** 2 - 1)), 0.0)
    return excess + quantile * math.sqrt(2 * idle.sum() + 4 * excess)


def rank_columns(columns: ColumnStats) -> Ranked:
    """The inclusion probabilities, with q-values if each column was tested given all the others."""
    tested = np.isfinite(columns.errors)
    q = np.ones(len(tested))
    if np.isfinite(columns.dfs[tested]).all():
        q[tested] = q_values(p_values(columns)[tested])
    return Ranked(np.arange(len(q), dtype=np.float64), columns.inclusion, q)


def q_values(values: Floats) -> Floats:
    """The least rate at which Benjamini and Hochberg's (1995) rule reports each p-value."""
    order = np.argsort(-values, kind="stable")
    out = np.empty(len(values))
    out[order] = np.minimum.accumulate(values[order] * len(values) / np.arange(len(values), 0, -1))
    return out


def select(ranked: Ranked, rate: float) -> Ints:
    """The most probable columns, as many as keep the expected share of false ones within a rate.

    That bound is loose on a few columns, too few for the prior to learn that effects are common. So
    the list by q-values is used if it is longer.
    """
    chosen = max(_by_inclusion(ranked.inclusion, rate), nonzeros(ranked.q_values < rate), key=len)
    return np.sort(ranked.features[chosen].astype(np.intp))


def _by_inclusion(inclusion: Floats, rate: float) -> Ints:
    """Select by inclusion probability. Probably null columns may not use up slack in the rate."""
    order = np.argsort(-inclusion, kind="stable")
    false = np.cumsum(1 - inclusion[order]) / np.arange(1, len(order) + 1)
    chosen = order[: np.count_nonzero(false <= rate)]
    return chosen[inclusion[chosen] > 1 / 2 - rate]


def credible_sets(members: Members, level: float) -> list[Ints]:
    """For each effect, the fewest columns that hold it with that probability. No set repeats."""
    sets = {}
    for effect in np.unique(members.effects):
        own = members.effects == effect
        held = members.probabilities[own].cumsum()
        if held[-1] >= level:
            features = np.sort(members.features[own][: held.searchsorted(level) + 1])
            sets[features.tobytes()] = features.astype(np.intp)
    return sorted(sets.values(), key=tuple)
