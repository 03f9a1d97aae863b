"""The cavities: what the data say of each effect, with its own site taken out."""

import numpy as np

from ..._support.types import Floats
from .._jit import kernel
from ..noise import effective_rows, estimate_noise
from ..records import (
    MIN_DF_FACTOR,
    MIN_NOISE,
    MIN_SHARE,
    TINY,
    Cavity,
    Observations,
    Posterior,
    Sites,
    WorkingResponse,
)
from .sites import MIN_MEAN_RATIO

# The histogram of |z| outside the working set. A column beyond its end of 8 soon joins the set.
BIN_WIDTH = 0.25
N_BINS = 33


@kernel("reassoc", "contract")
def cavities(
    observations: Observations,
    working: WorkingResponse,
    posterior: Posterior,
    sites: Sites,
    histogram: Floats,
    search_df: float,
) -> Cavity:
    """Of the working set, and then of each bin of the other columns' ``histogram``.

    Dividing the posterior by a site N(m, d) leaves N(r, 1 / q), with r = m + (μ - m) / γ and
    q = γ / ((1 - γ) d) (Minka, 2001; Opper and Winther, 2005).

    We depart from those in two ways. q is set against the noise that the residual shows, whatever
    the solve assumed. And the sites were learnt from these rows, which took ``search_df`` degrees
    of freedom and shrank the residual by k = max(1 - search_df / n, ½), for the effective n. So q
    gains the factor k², and the part of r that comes from the residual the factor 1 / k.

    Under a shared variance the fit may interpolate, so the noise is the likeliest one instead:
    Σ wᵢ eᵢ responseᵢ / (n - 1).
    """
    weights = working.weights
    n = observations.n_rows
    copies = observations.copies
    size = len(sites.variances)
    noise = estimate_noise(weights, copies, posterior.residual, posterior.one_minus_leverage)
    noise_var = noise.variance
    information = noise.information / posterior.noise_var
    likeliest_noise = 0.0
    for i in range(len(weights)):
        likeliest_noise += weights[i] * posterior.residual[i] * working.response[i] / (n - 1)
    if sites.shared_var:
        noise_var = max(likeliest_noise, MIN_NOISE)
        information = posterior.outside_information
    n_effective = effective_rows(weights, copies, posterior.residual)
    df_factor = max(1 - search_df / n_effective, MIN_DF_FACTOR)
    dispersion_ratio = noise_var / posterior.noise_var
    correction = df_factor * df_factor / dispersion_ratio

    z = np.empty(size + len(histogram))
    precision = np.empty(len(z))
    multiplicity = np.empty(len(z))
    for j in range(size):
        gamma = max(posterior.gamma[j], MIN_SHARE)
        one_minus_gamma = max(posterior.one_minus_gamma[j], TINY)
        precision[j] = gamma / (one_minus_gamma * sites.variances[j]) * correction
        moved = posterior.mean[j] - (sites.means[j] if len(sites.means) else 0.0)
        estimate = posterior.mean[j] + moved * (1 / gamma - 1) / df_factor
        z[j] = estimate * np.sqrt(precision[j])
        multiplicity[j] = 1.0
    one_minus_gamma = max(1 - sites.shared_var * information, MIN_MEAN_RATIO)
    for k in range(len(histogram)):
        z[size + k] = BIN_WIDTH * k
        precision[size + k] = information / one_minus_gamma * correction
        multiplicity[size + k] = histogram[k]
    sum_sd = posterior.noise_var * np.sqrt(information * one_minus_gamma * dispersion_ratio)
    return Cavity(z, precision, multiplicity, dispersion_ratio, 1 / sum_sd)


@kernel("contract")
def bin_z(z: Floats) -> Floats:
    """The histogram of |z|. A value is shared by its two nearest bins, or goes to the last."""
    counts = np.empty(N_BINS + 1)
    for k in range(len(counts)):
        counts[k] = 0.0
    for j in range(len(z)):
        position = min(abs(z[j]) / BIN_WIDTH, N_BINS - 1.0)
        below = int(position)
        counts[below] += 1 - (position - below)
        counts[below + 1] += position - below
    return counts[:N_BINS]


@kernel("contract")
def interpolate_bins(values: Floats, z: Floats, out: Floats) -> None:
    """Write the value at each |z|, given those at the bins."""
    for j in range(len(z)):
        position = min(abs(z[j]) / BIN_WIDTH, N_BINS - 1.0)
        below = min(int(position), N_BINS - 2)
        out[j] = values[below] + (position - below) * (values[below + 1] - values[below])
