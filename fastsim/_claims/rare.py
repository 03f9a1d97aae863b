"""Tests of columns that hold few rows of the rarer class, or few events."""

import math

import numpy as np
from scipy import special

from .._data.columns import Columns
from .._support.parallel import by_bands
from .._support.ranking import nonzeros
from .._support.types import Floats
from ..kernels.inference.saddlepoint import MIN_Z, saddlepoint_z
from ..kernels.link.risk_sets import expected_counts
from ..kernels.rounding import TINY
from .controls import Adjusted
from .regression import Regression
from .sandwich import Spread
from .signal.close import CLOSE_TEST_WORK

_MANY_EVENTS = 30.0  # Expected, among the rows that a score rests on. Its skew is then under 0.2.
EXACT_DF = 1e12  # Student's t with so many degrees of freedom is the normal law.
_MAX_LOGIT = 30.0  # A chance must not round to zero or one.


def with_saddlepoints(
    regression: Regression, columns: Columns, adjusted: Adjusted, spread: Spread
) -> Spread:
    """Set each such column's standard error so that its z gives its score's saddlepoint p-value.

    The score is Σ aᵢ (yᵢ - pᵢ), for the column's influence a and the chances p in a fit without it.
    """
    classes = regression.mean.classes
    if classes is None:
        return spread
    plain_z = adjusted.estimates / np.sqrt(spread.noise_var * adjusted.variances)
    share = float(classes.weights @ classes.labels / classes.weights.sum())
    is_rare = spread.dfs * min(share, 1 - share) < _MANY_EVENTS
    is_rare[-1] = False
    due = nonzeros(is_rare & (np.abs(plain_z) > MIN_Z))
    if not len(due):
        return spread
    fitted = columns.product(adjusted.coefs)

    def test(some: slice) -> None:
        for j in due[some]:
            influence = columns.product(adjusted.mixes[:, j] / adjusted.variances[j])
            without = fitted - adjusted.coefs[j] * influence
            chances = special.expit(classes.logits_at(without).clip(-_MAX_LOGIT, _MAX_LOGIT))
            z = _two_sided_z(
                classes.weights * influence, classes.labels, chances, regression.copies
            )
            spread.variances[j] = (adjusted.estimates[j] / z) ** 2 if z else np.inf
            spread.inflations[j] = (plain_z[j] / z) ** 2 if z else np.inf
            spread.dfs[j] = spread.inflation_dfs[j] = EXACT_DF

    by_bands(test, len(due), CLOSE_TEST_WORK * len(fitted))
    return spread


def _two_sided_z(terms: Floats, labels: Floats, chances: Floats, copies: Floats) -> float:
    """The score's two-sided z. The ``terms`` are centred first, since the intercept is refitted."""
    variances = copies * chances * (1 - chances)
    terms = terms / copies
    terms -= variances @ terms / variances.sum()
    score = abs(float((copies * terms) @ (labels - chances)))
    if (z := score / (math.sqrt(variances @ terms**2) or 1)) < MIN_Z:
        return z
    return saddlepoint_score(terms, chances, copies, score)


def saddlepoint_score(terms: Floats, chances: Floats, copies: Floats, score: float) -> float:
    """The normal score with the two tails of Σ aᵢ (yᵢ - pᵢ) beyond ± ``score``."""
    tails = [
        special.log_ndtr(-saddlepoint_z(sign * terms, chances, copies, score)) for sign in (1, -1)
    ]
    return -float(special.ndtri_exp(min(np.logaddexp(*tails), 0) - math.log(2)))


def with_null_scores(
    regression: Regression, columns: Columns, adjusted: Adjusted, spread: Spread
) -> Spread:
    """For a column with few events, lower the standard error so that z matches the score test's.

    Wald's z falls as an effect on few events grows (Hauck and Donner, 1977). The score Σ a (y - μ),
    for the counts μ that a fit without the column expects, does not. Its variance is taken from μ
    or from its own terms, whichever is more: the first covers a lack of events, and the second an
    excess.
    """
    events = regression.mean.events
    if events is None or regression.clusters is not None:
        return spread
    plain_vars = spread.noise_var * adjusted.variances
    is_rare = _MANY_EVENTS * plain_vars * regression.mean.slope**2 > 1
    is_due = is_rare & (adjusted.estimates**2 > MIN_Z**2 * plain_vars) & (spread.variances < np.inf)
    sets, weights = events.sets, events.weights
    expected, hazards = np.empty(len(weights)), np.empty(len(sets.is_first))
    for j in nonzeros(is_due[:-1]):
        influence = events.rises * columns.product(adjusted.mixes[:, j] / adjusted.variances[j])
        without = events.log_rates - regression.coefs[columns.features[j]] * influence
        expected_counts(sets, weights, without, expected, hazards, np.empty(len(weights)))
        influence -= (weights * expected) @ influence / (weights @ expected)
        terms = weights * (sets.counts - expected)
        own, shared = terms**2 / regression.copies, weights**2 * expected / regression.copies
        variance = max(influence**2 @ own, influence**2 @ shared * own.sum() / shared.sum())
        chi2 = max(float(influence @ terms * np.sign(adjusted.estimates[j])), 0) ** 2 / (
            variance + TINY
        )
        if chi2 * spread.variances[j] > adjusted.estimates[j] ** 2:
            spread.variances[j], spread.dfs[j] = adjusted.estimates[j] ** 2 / chi2, EXACT_DF
    return spread
