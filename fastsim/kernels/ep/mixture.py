"""Empirical Bayes: a scale mixture of normals, learnt from the cavities of the effects."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from .._jit import kernel
from ..records import TINY, Cavity, Tilted

# The expected columns that a component starts with. A lone one then needs z ≈ √(2 log p) to count.
PSEUDO_COUNT = 0.02
_DEAD = 1e-3  # Of that. A component with less is dropped, until it is given one again.
# The components that the data could tell from zero: from twice the finest noise's variance, up to
# three times the largest estimate.
_NARROWEST = 2.0
_WIDEST = 9.0
SURE_CHI2 = 100.0  # Of an effect that any prior leaves within a few hundredths of its estimate.
_N_BISECTIONS = 50  # Nearly to the digits of float64, and still short of one.
_MILLS_TAIL = -20.0  # Below this erfc nears underflow, and Mills's ratio is exact enough.


class MixtureConstraints(NamedTuple):
    """The two arrays are for the first cavities, which are the working set's."""

    positive: Mask  # Whether the column's components are half-normal.
    groups: Ints  # Columns with one number, which is less than their count, share a component.
    group_size: float  # On average.
    first_pooled: int  # From here on, a cavity stands for a whole group of columns like it.


@kernel("contract", inline=True)
def fast_exp(x: float) -> float:
    """exp of x ≤ 0, from a short series and ten squarings: libm's does not vectorise."""
    x = (x if x > -300.0 else -300.0) * (1 / 1024)  # Products of such values stay normal.
    e = 1 / 720 + x * (1 / 5040 + x * (1 / 40320))
    e = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * e)))))
    for _ in range(10):
        e *= e
    return e


@kernel("contract", callee=True)
def _constrained_likelihoods(
    cavity: Cavity, variances: Floats, constraints: MixtureConstraints, out: Floats
) -> None:
    """Write the likelihood of each component for each cavity: that of its whole group.

    A half-normal component has the normal one's likelihood times 2 Φ(z √(v q / (1 + v q))).
    """
    groups = constraints.groups
    logs = np.zeros((len(cavity.z), len(variances)))
    for j in range(len(cavity.z)):
        is_single = j < len(groups)
        for k in range(len(variances)):
            signal = variances[k] * cavity.precision[j]
            z = cavity.z[j] * np.sqrt(signal / (1 + signal))
            log = 0.5 * z * z
            if is_single and constraints.positive[j]:
                log += np.log(math.erfc(-z / np.sqrt(2.0)))
                if z < _MILLS_TAIL:
                    log = -np.log(-z * np.sqrt(np.pi / 2))
            log -= 0.5 * np.log1p(signal)
            if j >= constraints.first_pooled:
                log *= constraints.group_size
            logs[groups[j] if is_single else j, k] += log
    for j in range(len(cavity.z)):
        group_logs = logs[groups[j] if j < len(groups) else j]
        peak = -np.inf
        for k in range(len(variances)):
            peak = max(peak, group_logs[k])
        for k in range(len(variances)):
            out[k, j] = fast_exp(group_logs[k] - peak)


@kernel(callee=True)
def _bound_variance(variances: Floats, weights: Floats, max_var: float) -> None:
    """Make a step of EM the one under the bound: πₖ / (1 + b (vₖ / max_var - 1)), by Lagrange."""
    low, high = 0.0, 1.0
    b = 0.0
    for _ in range(_N_BISECTIONS):
        excess = 0.0
        for k in range(len(weights)):
            gap = variances[k] / max_var - 1
            excess += weights[k] * gap / (1 + b * gap)
        if excess > 0:
            low = b
        else:
            high = b
        b = (low + high) / 2
    total = 0.0
    for k in range(len(weights)):
        weights[k] /= 1 + b * (variances[k] / max_var - 1)
        total += weights[k]
    for k in range(len(weights)):
        weights[k] /= total


@kernel("reassoc", "contract")
def learn_mixture(
    cavity: Cavity,
    variances: Floats,
    mixture_weights: Floats,
    n_em_steps: int,
    max_var: float,
    constraints: MixtureConstraints | None,
) -> Tilted:
    """Update the ``mixture_weights`` in place by EM, and return the tilted laws.

    The prior is Σ πₖ N(0, vₖ), on a fixed grid of ``variances`` that rises from zero, as in
    adaptive shrinkage (Stephens, 2017) and mr.ash (Kim and others, 2024). With
    φⱼₖ ∝ πₖ N(rⱼ; 0, vₖ + 1 / qⱼ), a step of EM sets πₖ to the mean of φⱼₖ over the columns, and
    E[βⱼ] / rⱼ is the mean of vₖ qⱼ / (1 + vₖ qⱼ) under φⱼ. Var[βⱼ] qⱼ adds zⱼ² times its variance.

    Unlike them we take only a few steps, from the last weights. EM cannot revive an empty
    component, so the point mass, and each one that the data could tell from it, first get
    `PSEUDO_COUNT` columns. And Σ πₖ min(vₖ, `SURE_CHI2` / q) is held to ``max_var``.
    """
    z = cavity.z
    precision = cavity.precision
    size = len(z)
    group_size = 1.0 if constraints is None else constraints.group_size
    pseudo_count = PSEUDO_COUNT * group_size

    n_columns = max_precision = max_square = 0.0
    for j in range(size):
        n_columns += cavity.multiplicity[j]
        if cavity.multiplicity[j] > 0:
            max_precision = max(max_precision, precision[j] * group_size)
            if z[j] * z[j] > 1:
                max_square = max(max_square, z[j] * z[j] / precision[j])
    widest_seeded = _WIDEST * max(max_square, 1 / max_precision)
    live_vars = np.empty(len(variances))
    live_weights = np.empty(len(variances))
    n_live = 0
    for k in range(len(variances)):
        if k == 0 or _NARROWEST / max_precision <= variances[k] <= widest_seeded:
            mixture_weights[k] = max(mixture_weights[k], pseudo_count / n_columns)
        if mixture_weights[k] * n_columns > _DEAD * pseudo_count:
            live_vars[n_live] = variances[k]
            live_weights[n_live] = mixture_weights[k]
            n_live += 1
        else:
            mixture_weights[k] = 0

    likelihood = np.empty((n_live, size))
    if constraints is None:
        widest = live_vars[n_live - 1]
        for k in range(n_live):
            variance = live_vars[k]
            for j in range(size):  # Over the widest component's, so that not all underflow.
                noise_share = 1 / (1 + variance * precision[j])
                gap = 1 / (1 + widest * precision[j]) - noise_share
                likelihood[k, j] = fast_exp(0.5 * z[j] * z[j] * gap) * np.sqrt(noise_share)
    else:
        _constrained_likelihoods(cavity, live_vars[:n_live], constraints, likelihood)

    counted_vars = np.empty(n_live)
    for k in range(n_live):
        counted_vars[k] = min(live_vars[k], SURE_CHI2 / max_precision)
    marginal = np.empty(size)
    ratio = np.empty(size)
    for step in range(n_em_steps + 1):
        for j in range(size):
            marginal[j] = 0.0
        for k in range(n_live):
            weight = live_weights[k]
            for j in range(size):
                marginal[j] += weight * likelihood[k, j]
        if step == n_em_steps:
            break
        for j in range(size):
            ratio[j] = cavity.multiplicity[j] / marginal[j]
        for k in range(n_live):
            gain = 0.0
            for j in range(size):
                gain += ratio[j] * likelihood[k, j]
            live_weights[k] = max(live_weights[k] * gain / n_columns, TINY)
        if max_var < np.inf:
            _bound_variance(counted_vars, live_weights[:n_live], max_var)

    mean_ratio = np.empty(size)
    variance_ratio = np.empty(size)
    prob_detectable = np.empty(size)
    for j in range(size):
        mean_ratio[j] = variance_ratio[j] = prob_detectable[j] = 0.0
    on_grid = 0
    for k in range(n_live):
        variance = live_vars[k]
        weight = live_weights[k]
        while variances[on_grid] < variance:
            on_grid += 1
        mixture_weights[on_grid] = weight
        for j in range(size):
            responsibility = weight * likelihood[k, j] / marginal[j]
            signal = variance * precision[j]
            share = signal / (1 + signal)
            mean_ratio[j] += responsibility * share
            variance_ratio[j] += responsibility * share * share
            prob_detectable[j] += responsibility if signal * group_size > 1 else 0.0
    for j in range(size):
        spread = max(variance_ratio[j] - mean_ratio[j] * mean_ratio[j], 0.0)
        variance_ratio[j] = mean_ratio[j] + z[j] * z[j] * spread
    return Tilted(mean_ratio, variance_ratio, prob_detectable)
