"""Expectation propagation (Minka, 2001) on the moments of a regression, with no rows."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Mask, Reals
from ._jit import kernel
from .prior import Cavities, Hints, Prior, learn_prior
from .ridge import invert_factor, posterior_mean
from .rounding import MIN_LOSS, MIN_SHARE, TINY
from .settings import DAMPING, MIN_FREE_SHARE

MIN_MEAN_RATIO = 1e-3  # Under a narrower site, float32 would lose the digits of a column's z.
_MAX_MEAN_RATIO = 1 - 1e-15  # Its odds are still finite.
# A tilted law can be wider than its cavity, and no site gives that. From 0.9 to 0.99 all serve.
MAX_VARIANCE_RATIO = 0.95
_N_SHIFTS = 3  # Newton's steps on a sum that is nearly linear.

SETTLED, UNSETTLED, INEXACT = range(3)  # The return codes of `propagate`.
# The entries of `Sites.numbers`: the noise's variance σ², the least that it may be, and the
# degrees of freedom ν that learning the sites has taken.
NOISE, LEAST_NOISE, SEARCH_DF, N_NUMBERS = range(4)


class Moments(NamedTuple):
    """The sufficient statistics of columns Z under the row precision P. The intercept is last."""

    gram: Reals  # ZᵀPZ
    scores: Floats  # ZᵀPu
    total: float  # uᵀPu
    n_rows: float
    dispersion: float  # The variance of a null column's score, over that implied by P.
    least_noise: float  # The floor on the noise variance, before scaling by the dispersion.
    max_inflation: float  # The largest rounding amplification that the Gram matrix allows.


class Sites(NamedTuple):
    """The normal laws N(0, d) that stand in for the prior, and the posterior under them."""

    variances: Floats
    is_kept: Mask  # Whether the site is wide, and stays so.
    mean: Floats
    one_minus_gamma: Floats  # Σⱼⱼ / dⱼ. The column's degrees of freedom are γ.
    numbers: Floats


@kernel("reassoc", "contract")
def update_sites(
    moments: Moments,
    sites: Sites,
    cavities: Cavities,
    prior: Prior,
    hints: Hints | None,
    inverse: Reals,
    inflation: float,
    tolerance: float,
) -> int:
    """One iteration, given what `invert_factor` makes of the sites.

    1. Solve: Σ = (G / σ² + D⁻¹)⁻¹ and μ = Σ c / σ².
    2. Noise: σ² = rss / (n - Σγ - ν), where ν = Σ z² Var[s] is the part of Stein's (1981)
       unbiased degrees of freedom that the solve does not count.
    3. Cavities: r = μ / γ and q = γ / ((1 - γ) d) (Opper and Winther, 2005).
    4. Prior: see `learn_prior`.
    5. Sites: N(0, d) keeps the share d q / (1 + d q) of r, and moves towards the share E[β] / r.
       Minka's sites match the tilted variance too. These have no mean, and cannot.
    """
    variances, mean, numbers = sites.variances, sites.mean, sites.numbers
    size = len(variances)
    scale = np.empty(size)
    move = np.empty(size)
    for j in range(size):
        scale[j] = np.sqrt(variances[j] / numbers[NOISE])
        move[j] = mean[j]
    for j in range(size):  # A cavity is a difference too: its variance inflation counts.
        left = sites.one_minus_gamma[j]
        odds = max(1 - left, MIN_SHARE) / max(left, TINY)
        inflation = max(inflation, scale[j] * moments.gram[j, j] * scale[j] / odds)
    if inflation > moments.max_inflation:
        return INEXACT
    rss = moments.total - posterior_mean(inverse, scale, moments.scores, mean)

    free = moments.n_rows - size
    for j in range(size):
        free += sites.one_minus_gamma[j]
        move[j] -= mean[j]
    edf = moments.n_rows - free
    free = max(max(free - numbers[SEARCH_DF], MIN_FREE_SHARE * free), MIN_SHARE)
    noise = moments.dispersion * max(rss / free, moments.least_noise)
    noise = max(noise, max(numbers[LEAST_NOISE], MIN_LOSS))

    for j in range(size):
        gamma = max(1 - sites.one_minus_gamma[j], MIN_SHARE)
        odds = gamma / max(sites.one_minus_gamma[j], TINY)
        cavities.precisions[j] = odds / (scale[j] * scale[j] * noise)
        cavities.z[j] = mean[j] / gamma * np.sqrt(cavities.precisions[j])
    learn_prior(cavities, prior, hints)

    search_df = moved = 0.0
    for j in range(size):
        if not sites.is_kept[j]:
            search_df += max(cavities.variance_ratios[j] - abs(cavities.mean_ratios[j]), 0.0)
        for k in range(size):
            moved += move[j] * moments.gram[j, k] * move[k]
    numbers[SEARCH_DF] += DAMPING * (search_df - numbers[SEARCH_DF])
    if not moved > tolerance * edf * noise:
        return SETTLED

    # When a site widens, d is damped, so a strong effect is unshrunk at once. When it narrows, the
    # share is damped, so a null effect soon vanishes and two duplicate columns do not oscillate.
    for j in range(size):
        if sites.is_kept[j]:
            continue
        share = min(max(cavities.mean_ratios[j], MIN_MEAN_RATIO), _MAX_MEAN_RATIO)
        now = 1 / max(sites.one_minus_gamma[j], TINY) - 1
        goal = share / (1 - share)
        up = now + DAMPING * (goal - now)
        down = 1 / ((1 - DAMPING) / (1 + now) + DAMPING * (1 - share)) - 1
        variances[j] = (up if goal > now else down) / cavities.precisions[j]
    numbers[NOISE] = noise
    return UNSETTLED


@kernel()
def propagate(
    moments: Moments,
    sites: Sites,
    cavities: Cavities,
    prior: Prior,
    hints: Hints | None,
    inverse: Reals,
    tolerance: float,
    n_iterations: int,
) -> int:
    """Iterate until the fit moves by a small share of its variance. ``inverse`` is then L⁻¹."""
    scale = np.empty(len(inverse))
    for _ in range(n_iterations):
        for j in range(len(scale)):
            scale[j] = np.sqrt(sites.variances[j] / sites.numbers[NOISE])
        inflation = invert_factor(moments.gram, scale, inverse, sites.one_minus_gamma)
        end = update_sites(moments, sites, cavities, prior, hints, inverse, inflation, tolerance)
        if end != UNSETTLED:
            return end
    return UNSETTLED


@kernel("reassoc", "contract")
def match_moments(cavities: Cavities, variances: Floats, means: Floats) -> None:
    """Write the sites N(m, d) under which a solve gives the tilted mean and variance.

    With f = Var[β] q they have d q = f / (1 - f) and m = (E[β] - f r) / (1 - f). Then m has the
    slope zero in r, so the sites take no degrees of freedom that the solve does not count.

    But f must stay under one. What some columns lose by that is spread over the others, so the
    slopes are still zero in the mean, as in vector approximate message passing (Rangan, Schniter
    and Fletcher, 2019).
    """
    shares = np.empty(len(variances))
    shift = 0.0
    for _ in range(_N_SHIFTS + 1):
        unmatched = n_free = 0.0
        for j in range(len(shares)):
            wanted = cavities.variance_ratios[j]
            shares[j] = min(max(wanted + shift, MIN_MEAN_RATIO), MAX_VARIANCE_RATIO)
            unmatched += wanted - shares[j]
            n_free += shares[j] < MAX_VARIANCE_RATIO
        shift += unmatched / max(n_free, 1.0)
    for j in range(len(shares)):
        estimate = cavities.z[j] / np.sqrt(cavities.precisions[j])
        variances[j] = shares[j] / ((1 - shares[j]) * cavities.precisions[j])
        means[j] = (cavities.mean_ratios[j] - shares[j]) * estimate / (1 - shares[j])
