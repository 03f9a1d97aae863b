"""`learn_prior` for very many columns: on all threads, and under a bound on the variance."""

from functools import partial

import numpy as np

from ..._support.parallel import by_bands
from ..._support.types import Floats
from ...kernels.prior import (
    SURE_CHI2,
    Cavities,
    Hints,
    Prior,
    bound_variance,
    component_likelihoods,
    expected_counts,
    hinted_likelihoods,
    mixing_weights,
    tilted_moments,
)
from ...kernels.settings import N_EM_STEPS

_TABLE_WORK = (
    16  # A component's likelihood, or its moments, take as long as reading so many entries.
)


def learn_bounded_prior(
    cavities: Cavities, prior: Prior, hints: Hints | None, max_var: float
) -> None:
    """Learn the prior by EM, with its variance bounded. See `bound_variance`."""
    variances, counts = prior
    size, count = len(cavities.z), len(variances)
    likelihoods, weights = np.empty((count, size)), np.empty(count)

    def fill(band: slice) -> None:
        component_likelihoods(cavities, variances, band.start, band.stop, likelihoods)

    def tilt(band: slice) -> None:
        tilted_moments(cavities, variances, hints, likelihoods, weights, band.start, band.stop)

    if hints is None:
        by_bands(fill, size, _TABLE_WORK * count)
    else:
        hinted_likelihoods(cavities, variances, hints, likelihoods)
    sure_var = SURE_CHI2 / float(cavities.precisions.max())
    for _ in range(N_EM_STEPS):
        mixing_weights(counts, weights)
        parts = by_bands(partial(_count, cavities, likelihoods, weights), size, 2 * count)
        counts[:] = np.sum(parts, axis=0)
        bound_variance(variances, max_var, sure_var, counts)
    mixing_weights(counts, weights)
    by_bands(tilt, size, _TABLE_WORK * count)


def _count(cavities: Cavities, likelihoods: Floats, weights: Floats, band: slice) -> Floats:
    counts = np.empty(len(weights))
    expected_counts(cavities.multiplicities, likelihoods, weights, band.start, band.stop, counts)
    return counts
