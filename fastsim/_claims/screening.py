"""One pass that tests every column of a wide table, and picks candidates for joint tests."""

import math
from typing import NamedTuple

import numpy as np

from .._data import EntryScore
from .._support.parallel import spans
from .._support.ranking import largest, nonzeros
from .._support.types import Floats, Ints
from ..kernels.rounding import MIN_SHARE, TINY
from ..kernels.sums import SQUARE
from .regression import Regression

_MAX_FITTED = 1024  # Candidates from the fit. Their Gram matrix costs less than one of its solves.
MAX_NAMED = 256  # From each score. An effect with more rivals gets no credible set.
_N_CONFOUNDERS = 64  # Candidates, as many as a first working set has.
_AT_ONCE = 16  # Vectors of weights in a pass, and so groups of rows.
_CAPPED_Z = 5.0  # Of an effect in the sketch. Its near copies then stand well above chance.
_MARGIN = 1.0  # Below a null's largest z. Such a column has a few hundredths of the best's weight.


class Screened(NamedTuple):
    estimates: Floats
    errors: Floats
    candidates: Ints
    unseen_correlations: Floats  # See `Candidates`.


def screen(regression: Regression) -> Screened:
    """Each column's slope, given the fit on the others.

    It is the column's coefficient plus its score Σ wᵢ eᵢ Zᵢⱼ / Σ wᵢ against the held-out errors, as
    in the debiased lasso (Javanmard and Montanari, 2014). The score is normalised by its own terms,
    so unequal noise and a few outliers cannot make it large (Efron, 1969).

    The candidates are the fit's columns, those with a large score, and those correlated with a
    *sketch*: the response with its strong effects capped. The last could replace the first.
    """
    Z, n = regression.Z, regression.n_rows
    weights, coefs = regression.mean.weights, regression.coefs
    terms = weights * regression.errors
    plain_var = n * regression.sandwich_var
    plain_error = math.sqrt(plain_var) / n
    fitted = nonzeros(np.abs(coefs) > plain_error)
    fitted = fitted[largest(np.abs(coefs[fitted]), min(_MAX_FITTED, n // 2))]
    strong = fitted[np.abs(coefs[fitted]) > _CAPPED_Z * plain_error]
    sketch = regression.mean.response
    if len(strong):
        excess = coefs[strong] - np.copysign(_CAPPED_Z * plain_error, coefs[strong])
        sketch = _centred(sketch - Z.product(excess[None], strong)[0], weights)
    sketch = weights * sketch
    scores, sketch_scores, variances = _take_sums(regression, terms, sketch)

    bar = (math.sqrt(regression.chance_chi2) - _MARGIN) * np.sqrt(
        regression.design_effects(slice(None))
    )
    sizes = np.abs(scores)
    passed = nonzeros(sizes > bar * math.sqrt(plain_var))
    named = [fitted, passed[largest(sizes[passed], MAX_NAMED)]]
    is_rival = np.abs(sketch_scores) > bar * math.sqrt(sketch @ (sketch / regression.copies))
    is_rival[fitted] = False
    # Rank by covariance with the fit, not with y, so that noise does not decide who is left out.
    covariances = np.abs(sketch_scores - scores)
    passed = nonzeros(is_rival)
    named.append(rivals := passed[largest(covariances[passed], MAX_NAMED)])
    unseen = covariances[rivals].min() if len(passed) > len(rivals) else 0.0
    if len(regression.unpenalized):
        named += [regression.unpenalized, _confounders(regression)]
    errors = np.sqrt(np.maximum(variances, plain_var)) / n
    # A column whose rows lie where the link is flat has small terms, and its slope is known less.
    stretch = np.sqrt(plain_var / np.clip(variances, MIN_SHARE * plain_var, plain_var))
    candidates = np.unique(np.concatenate(named))
    correlations = unseen / np.maximum(covariances[candidates], unseen + TINY)
    return Screened(stretch * (coefs + scores / n), stretch * errors, candidates, correlations)


def _centred(values: Floats, weights: Floats) -> Floats:
    return values - weights @ values / weights.sum()


def _take_sums(
    regression: Regression, terms: Floats, sketch: Floats
) -> tuple[Floats, Floats, Floats]:
    """The two scores of each column, and the sum of the first one's squared terms, by group."""
    Z = regression.Z
    if regression.clusters is None:
        squares = terms**2 / regression.copies
        if regression.cached is not None:
            Zt = regression.cached.Zt
            return Zt @ terms, Zt @ sketch, Zt**2 @ squares
        # A pass shared among fits costs per vector, not per read of X.
        if Z.data.shares_passes and Z.data.n_fits > 1:
            scores, sketch_scores = Z.sums(np.array((terms, sketch)))
            (variances,) = Z.data.sums(squares[None], EntryScore(SQUARE, Z.mean))
            return scores, sketch_scores, variances * Z.scale**2
        score = EntryScore(loc=Z.mean, gain=Z.scale)
        scores, sketch_scores, _, variances = Z.data.sums(
            np.array((terms, sketch, squares)), score, True
        )
        return scores, sketch_scores, variances
    groups = regression.merged_groups(_AT_ONCE)
    by_group = terms * (groups == np.arange(groups.max() + 1)[:, None])
    sums = Z.sums(np.vstack([by_group, sketch]))
    return sums[:-1].sum(axis=0), sums[-1], np.sum(sums[:-1] ** 2, axis=0)


def _confounders(regression: Regression) -> Ints:
    """The columns most correlated with any unpenalised one."""
    Z, weights, kept = regression.Z, regression.mean.weights, regression.unpenalized
    sizes = np.zeros(Z.shape[1])
    for batch in spans(len(kept), _AT_ONCE):
        columns = Z.read(kept[batch])
        columns -= (columns @ weights / regression.n_rows)[:, None]
        sizes = np.maximum(sizes, np.abs(Z.sums(columns * weights)).max(axis=0))
    sizes[kept] = 0
    best = largest(sizes, min(_N_CONFOUNDERS * len(kept), MAX_NAMED))
    return best[sizes[best] > 0]
