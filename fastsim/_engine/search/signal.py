"""Whether y depends on X at all."""

import math

import numpy as np
from scipy import special

from ..._support.ranking import largest
from ...kernels.records import TINY
from ..problem import Problem
from ..records import Run
from ..solvers.columns import cache_columns, max_cached

LEVEL = 0.05  # The usual one, for every test that steers a fit.
# For a variance of zero, the likelihood ratio is zero or χ²₁, as often (Self and Liang, 1987).
BOUNDARY_CHI2 = float(special.ndtri(LEVEL) ** 2)
_MIN_SKEW = 1e-3  # A gamma law with less is the normal one.
_SPARSE_LEVEL = 0.06  # That test is cautious, and then passes about 4.5% of noise.
_DIFFUSE_LEVEL = 0.01  # A diffuse signal that is fainter than that predicts next to nothing.
_N_STRONGEST = 32  # Columns. Leaving the others out only makes Simes's test more cautious.
_HELD_OUT_DEVIANCE = 10.0  # Noise gained so much in under 1% of fits, on 50 to 1,000 rows.


def shows_signal(problem: Problem, runs: list[Run]) -> bool:
    """By a clear gain on held-out rows, or by the test for a sparse or for a diffuse signal.

    Together they pass 5% to 7% of noise.
    """
    return (
        any(_gains_clearly(problem, run) for run in runs)
        or _diffuse_p_value(problem, runs) < _DIFFUSE_LEVEL
        or _sparse_p_value(problem) < _SPARSE_LEVEL
    )


def _gains_clearly(problem: Problem, run: Run) -> bool:
    best = min(each.deviance(problem) + each.selection_penalty for each in run.iterates)
    return problem.null_deviance() - best > _HELD_OUT_DEVIANCE and predicts_the_mean(problem, run)


def predicts_the_mean(problem: Problem, run: Run) -> bool:
    """Huber's loss also gains where a column moves only the spread of skewed noise.

    So the squared error must fall too, unless long tails hold most of it and it can show nothing.
    """
    weights = problem.weights
    variances = (weights @ errors**2 - (weights @ errors) ** 2 for errors in run.errors)
    return any(each < 1 for each in variances) or problem.likelihood.null_loss() < 1 / 2


def _sparse_p_value(problem: Problem) -> float:
    """Simes's (1986) min p₍ₖ₎ p / k, over the columns' correlations with y.

    Each is judged by its law over permutations of the column, as the first moments of that law
    give it (Zhou and Wright, 2015): by Student's t or, where a rare or skewed column meets a skewed
    y, by the longer tail of a gamma law.
    """
    Z, weights = problem.Z, problem.weights
    features = largest(np.abs(problem.marginal_z), min(_N_STRONGEST, max_cached(Z.shape)))
    features = features[problem.marginal_z[features] != 0]
    cached = cache_columns(Z, features, problem.cached)
    columns = cached.Zt[cached.cache_idx]
    if problem.column_sds is not None:
        columns /= problem.column_sds[features, None]
    correlations = problem.moment[features]
    counts = np.full(len(features), problem.likelihood.observations.n_effective)
    if (clusters := problem.clusters) is not None:
        errors = problem.y - correlations[:, None] * columns
        inflations = [clusters.inflation(weights * own) for own in errors]
        counts /= 1 + clusters.feature_icc[features] * inflations
    z = correlations * np.sqrt(counts)
    by_t = special.betainc(np.maximum(counts - 2, 1) / 2, 0.5, np.maximum(1 - correlations**2, 0))

    column_skews = (columns * columns * columns) @ weights
    copies = problem.likelihood.observations.copies
    terms = weights * problem.y / copies
    skews = np.abs(column_skews * (copies @ terms**3) / (copies @ terms**2) ** 1.5)
    shapes = 4 / np.maximum(skews, _MIN_SKEW) ** 2
    gaps = np.abs(z) * np.sqrt(shapes)
    by_gamma = special.gammaincc(shapes, shapes + gaps)
    by_gamma += special.gammainc(shapes, np.maximum(shapes - gaps, 0))
    p_values = np.sort(np.maximum(by_t, by_gamma))
    return float(np.min(p_values * problem.n_varying / np.arange(1, len(z) + 1), initial=1.0))


def _diffuse_p_value(problem: Problem, runs: list[Run]) -> float:
    """Whether ridge regression's held-out index η goes with y.

    Σ wᵢ yᵢ ηᵢ is a sum over pairs of different rows, or groups. So under noise of any kind it has
    mean zero, and twice the variance that its terms show (Zhong and Chen, 2011).
    """
    index = next((run.ridge_index for run in runs if run.ridge_index is not None), None)
    if index is None:
        return 1.0
    terms = problem.weights * problem.y * (index - problem.weights @ index)
    if problem.clusters is None:
        squares = float(terms @ (terms / problem.likelihood.observations.copies))
    else:
        squares = float(np.sum(np.bincount(problem.clusters.groups, terms) ** 2))
    return float(special.ndtr(-terms.sum() / math.sqrt(2 * squares + TINY)))
