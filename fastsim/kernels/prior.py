"""The prior of the effects: a scale mixture of normals, learnt from their cavities."""

import math
from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Ints, Mask
from ._jit import kernel
from .rounding import TINY
from .settings import N_EM_STEPS, NULL_COUNT, SLAB_COUNT

SURE_CHI2 = 100.0  # The χ² above which any prior shrinks an effect by only a few percent.
_N_BISECTIONS = 30  # The bound on the prior's variance then holds to nine digits.
_MILLS_TAIL = -20.0  # Below this erfc nears underflow, and Mills's ratio is exact enough.


class Prior(NamedTuple):
    """Σ πₖ N(0, vₖ). The weights π have a Dirichlet prior."""

    variances: Floats  # They rise from zero.
    counts: Floats  # The expected number of columns, or of groups, in each component.


class Cavities(NamedTuple):
    """Each effect's cavity, the likelihood r ~ N(β, 1 / q), and its moments under the prior.

    The columns that have a site come first. Entries for all the other columns may follow.
    """

    z: Floats  # r √q
    precisions: Floats  # q
    multiplicities: Floats  # How many columns, or groups, the entry counts as in the prior.
    mean_ratios: Floats  # E[β] / r. One means no shrinkage.
    variance_ratios: Floats  # Var[β] q. It is also the slope of E[β] in r.
    probabilities: Floats  # The mass on components that are wider than the noise 1 / q.


class Hints(NamedTuple):
    """The user's sign and group constraints on the entries of `Cavities`."""

    positive: Mask  # Whether its components are half-normal.
    groups: Ints  # Entries with one number, which is less than their count, share a component.
    sizes: Floats  # How many columns of its group an entry stands for.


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
def _log_half_normal(a: float) -> float:
    """a² / 2 + log 2Φ(a)."""
    if a < _MILLS_TAIL:
        return -np.log(-a * np.sqrt(np.pi / 2))
    return a * a / 2 + np.log(math.erfc(-a / np.sqrt(2.0)))


@kernel("contract")
def hinted_likelihoods(cavities: Cavities, variances: Floats, hints: Hints, out: Floats) -> None:
    """Write each component's likelihood for each entry, which is that of the entry's whole group.

    A half-normal component has the normal one's times 2Φ(a), with a = z √(v q / (1 + v q)).
    """
    logs = np.zeros((len(cavities.z), len(variances)))
    for j in range(len(logs)):
        for k in range(len(variances)):
            signal = variances[k] * cavities.precisions[j]
            a = cavities.z[j] * np.sqrt(signal / (1 + signal))
            log = _log_half_normal(a) if hints.positive[j] else a * a / 2
            logs[hints.groups[j], k] += hints.sizes[j] * (log - np.log1p(signal) / 2)
    for j in range(len(logs)):
        own = logs[hints.groups[j]]
        peak = -np.inf
        for k in range(len(variances)):
            peak = max(peak, own[k])
        for k in range(len(variances)):
            out[k, j] = fast_exp(own[k] - peak)


@kernel()
def bound_variance(variances: Floats, max_var: float, sure_var: float, counts: Floats) -> None:
    """Tilt the counts until their mean of min(v, sure_var) is at most ``max_var``, by Lagrange."""
    low, high = 0.0, 1.0
    multiplier = 0.0
    for _ in range(_N_BISECTIONS):
        excess = 0.0
        for k in range(len(counts)):
            gap = min(variances[k], sure_var) / max_var - 1
            excess += counts[k] * gap / (1 + multiplier * gap)
        if excess > 0:
            low = multiplier
        else:
            high = multiplier
        multiplier = (low + high) / 2
    for k in range(len(counts)):
        counts[k] /= 1 + multiplier * (min(variances[k], sure_var) / max_var - 1)


@kernel("reassoc", "contract")
def component_likelihoods(
    cavities: Cavities, variances: Floats, start: int, stop: int, out: Floats
) -> None:
    """Write N(rⱼ; 0, vₖ + 1 / qⱼ) for some entries j, up to a factor for each."""
    z, precisions = cavities.z[start:stop], cavities.precisions[start:stop]
    widest = variances[-1]
    for k in range(len(variances)):
        variance, likelihoods = variances[k], out[k, start:stop]
        for j in range(len(z)):  # Over the widest component's, so that not all underflow.
            noise_share = 1 / (1 + variance * precisions[j])
            gap = 1 / (1 + widest * precisions[j]) - noise_share
            likelihoods[j] = fast_exp(0.5 * z[j] * z[j] * gap) * np.sqrt(noise_share)


@kernel()
def mixing_weights(counts: Floats, out: Floats) -> None:
    """Write exp ψ(αₖ + Nₖ), to within a sixth."""
    for k in range(len(counts)):
        count = counts[k] + (SLAB_COUNT / (len(counts) - 1) if k else NULL_COUNT)
        out[k] = (count + 0.5) * np.exp(-1 / count)


@kernel("reassoc", "contract", callee=True)
def _marginals(likelihoods: Floats, weights: Floats, start: int, stop: int) -> Floats:
    marginals = np.empty(stop - start)
    for j in range(len(marginals)):
        marginals[j] = TINY * TINY
    for k in range(len(weights)):
        weight, own = weights[k], likelihoods[k, start:stop]
        for j in range(len(marginals)):
            marginals[j] += weight * own[j]
    return marginals


@kernel("reassoc", "contract")
def expected_counts(
    multiplicities: Floats, likelihoods: Floats, weights: Floats, start: int, stop: int, out: Floats
) -> None:
    """Write Nₖ = Σⱼ φⱼₖ over some entries, where φⱼₖ ∝ weight times likelihood."""
    shares, counted = _marginals(likelihoods, weights, start, stop), multiplicities[start:stop]
    for j in range(len(shares)):
        shares[j] = counted[j] / shares[j]
    for k in range(len(weights)):
        total, own = 0.0, likelihoods[k, start:stop]
        for j in range(len(shares)):
            total += shares[j] * own[j]
        out[k] = weights[k] * total


@kernel("reassoc", "contract")
def tilted_moments(
    cavities: Cavities,
    variances: Floats,
    hints: Hints | None,
    likelihoods: Floats,
    weights: Floats,
    start: int,
    stop: int,
) -> None:
    """Write the last three fields of some cavities.

    With sⱼₖ = vₖ qⱼ / (1 + vₖ qⱼ), E[βⱼ] / rⱼ is the mean of s under φⱼ, and Var[βⱼ] qⱼ adds zⱼ²
    times its variance.
    """
    z, precisions = cavities.z[start:stop], cavities.precisions[start:stop]
    means, squares = cavities.mean_ratios[start:stop], cavities.variance_ratios[start:stop]
    probabilities = cavities.probabilities[start:stop]
    inverses = _marginals(likelihoods, weights, start, stop)
    for j in range(len(z)):
        means[j] = squares[j] = probabilities[j] = 0.0
        inverses[j] = 1 / inverses[j]
    for k in range(len(weights)):
        own, variance, weight = likelihoods[k, start:stop], variances[k], weights[k]
        for j in range(len(z)):
            mass = own[j] * weight * inverses[j]
            signal = variance * precisions[j]
            share = signal / (1 + signal)
            means[j] += mass * share
            squares[j] += mass * share * (1 + share * z[j] * z[j])
            probabilities[j] += mass if signal > 1 else 0.0
    for j in range(len(z)):
        squares[j] = max(squares[j] - means[j] * means[j] * z[j] * z[j], 0.0)
    if hints is not None:  # A half-normal component gives its mode, which a site can match.
        for j in range(len(z)):
            if hints.positive[start + j] and z[j] < 0:
                means[j] = squares[j] = 0.0


@kernel()
def learn_prior(cavities: Cavities, prior: Prior, hints: Hints | None) -> None:
    """Update the prior's counts, and write the tilted moments.

    The grid of variances is fixed, as in adaptive shrinkage (Stephens, 2017). Each step of
    variational EM (Attias, 2000) sets φⱼₖ ∝ exp ψ(αₖ + Nₖ) N(rⱼ; 0, vₖ + 1 / qⱼ), and then the
    counts Nₖ = Σⱼ φⱼₖ.
    """
    variances, counts = prior
    start, stop = 0, len(cavities.z)
    likelihoods, weights = np.empty((len(variances), stop)), np.empty(len(variances))
    if hints is None:
        component_likelihoods(cavities, variances, start, stop, likelihoods)
    else:
        hinted_likelihoods(cavities, variances, hints, likelihoods)
    for _ in range(N_EM_STEPS):
        mixing_weights(counts, weights)
        expected_counts(cavities.multiplicities, likelihoods, weights, start, stop, counts)
    mixing_weights(counts, weights)
    tilted_moments(cavities, variances, hints, likelihoods, weights, start, stop)
